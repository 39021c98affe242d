//! RedirectIn (RFC 6956 section 5.4.1): packets from the CE.

use fe_dataplane::{Class, PacketPath, Punted};
use forces_proto::lfb::{RedirectIn, metadata};
use forces_proto::wire::Redirect;
use forces_proto::{Code, Error, Result};

/// Sends a packet to the output that its RedirectIndex names. If the packet raises an exception,
/// it is returned, to go back to a CE.
pub fn inject(path: &PacketPath, redirect: Redirect) -> Result<Option<Punted>> {
    if !path.is_enabled() {
        return Err(refusal("the FE is disabled"));
    }
    let Some(output) = redirect.get(metadata::RedirectIndex) else {
        return Err(refusal("it has no RedirectIndex"));
    };

    let last_output = RedirectIn::to_port(path.port_count());
    match output {
        RedirectIn::TO_IPV4 => Ok(path.route(Class::V4, &redirect.packet)),
        RedirectIn::TO_IPV6 => Ok(path.route(Class::V6, &redirect.packet)),
        RedirectIn::TO_ENCAP => encapsulate(path, &redirect),
        _ if output <= last_output => {
            // The ports' outputs follow TO_ENCAP, from port 1 on.
            let port = output - RedirectIn::TO_ENCAP;
            path.transmit(port, redirect.packet);
            Ok(None)
        }
        _ => Err(refusal("its RedirectIndex names no output")),
    }
}

/// Gives an IP packet to the row of EtherEncap that its metadata names.
fn encapsulate(path: &PacketPath, redirect: &Redirect) -> Result<Option<Punted>> {
    let Some(encap_index) = redirect.get(metadata::MediaEncapInfoIndex) else {
        return Err(refusal("it has no MediaEncapInfoIndex"));
    };
    let class = match ip_version(&redirect.packet) {
        Some(4) => Class::V4,
        Some(6) => Class::V6,
        _ => return Err(refusal("EtherEncap takes only IPv4 and IPv6")),
    };
    let priority = redirect.get(metadata::VlanPriority).unwrap_or_default().get();

    Ok(path.encapsulate(class, encap_index, priority, &redirect.packet))
}

fn ip_version(packet: &[u8]) -> Option<u8> {
    packet.first().map(|byte| byte >> 4)
}

fn refusal(cause: &'static str) -> Error {
    Code::INVALID_PARAMETERS.because(cause)
}

#[cfg(test)]
mod tests {
    use fe_abi::Reason;
    use forces_proto::lfb::EtherMACOut;

    use super::*;
    use crate::testing::{PORTS, TestFe};

    fn packet_for(output: u32, packet: &'static [u8]) -> Redirect {
        Redirect::new(packet).with(metadata::RedirectIndex, output)
    }

    #[track_caller]
    fn assert_refused(fe: &TestFe, redirect: Redirect, cause: &'static str) {
        let error = inject(fe.engine.dataplane.packet_path(), redirect).err().unwrap();
        assert_eq!(error, refusal(cause));
    }

    #[test]
    fn a_disabled_fe_refuses_packets() {
        let mut fe = TestFe::new();
        fe.engine.reset_and_disable();
        assert_refused(&fe, packet_for(RedirectIn::TO_IPV4, &[0x45]), "the FE is disabled");
    }

    #[test]
    fn a_packet_must_name_an_output_that_exists() {
        let fe = TestFe::new();
        assert_refused(&fe, Redirect::new(vec![0x45]), "it has no RedirectIndex");
        for output in [RedirectIn::to_port(PORTS + 1), u32::MAX] {
            assert_refused(&fe, packet_for(output, &[]), "its RedirectIndex names no output");
        }
    }

    #[test]
    fn a_frame_goes_to_the_port_that_it_names() {
        let fe = TestFe::new();
        let frame = packet_for(RedirectIn::to_port(PORTS), &[0; 60]);
        assert!(inject(fe.engine.dataplane.packet_path(), frame).unwrap().is_none());

        // The ports are down, so the frame shows as a drop.
        assert_eq!(fe.get(EtherMACOut::MACOutStats.of(1)).dropped, 0);
        assert_eq!(fe.get(EtherMACOut::MACOutStats.of(PORTS)).dropped, 1);
    }

    #[test]
    fn encapsulation_needs_an_index_and_an_ip_packet() {
        let fe = TestFe::new();
        let without_index = packet_for(RedirectIn::TO_ENCAP, &[0x45]);
        assert_refused(&fe, without_index, "it has no MediaEncapInfoIndex");

        for packet in [&[][..], &[0x55]] {
            let not_ip =
                packet_for(RedirectIn::TO_ENCAP, packet).with(metadata::MediaEncapInfoIndex, 1);
            assert_refused(&fe, not_ip, "EtherEncap takes only IPv4 and IPv6");
        }
    }

    #[test]
    fn a_packet_whose_encapsulation_row_is_missing_comes_back() {
        let fe = TestFe::new();
        for (packet, class) in [(&[0x45], Class::V4), (&[0x60], Class::V6)] {
            let redirect =
                packet_for(RedirectIn::TO_ENCAP, packet).with(metadata::MediaEncapInfoIndex, 3);
            let punted = inject(fe.engine.dataplane.packet_path(), redirect).unwrap().unwrap();

            assert_eq!(punted.note.reason, Reason::NoEncap as u8);
            assert_eq!(punted.note.class, class as u8);
            assert_eq!(punted.note.encap_index, 3);
        }
    }
}
