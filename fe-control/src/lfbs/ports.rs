//! EtherPHYCop, EtherMACIn and EtherMACOut. The instance ID is the port's number.

use fe_dataplane::LinkState;
use forces_proto::lfb::{Duplex, EtherMACIn, EtherMACOut, EtherPHYCop, LanSpeed, PortStatus};
use forces_proto::{Code, Result};

use super::{Bindings, table};
use crate::state::State;

/// The least MTU of IPv4.
const MIN_MTU: u32 = 68;

pub fn bind(bindings: &mut Bindings) {
    bind_phy(bindings);
    // EtherMACOut has aliases of EtherMACIn's components, which must be bound first.
    bind_mac_in(bindings);
    bind_mac_out(bindings);
}

fn bind_phy(bindings: &mut Bindings) {
    bindings.fixed(EtherPHYCop::PHYPortID, |_, port| Ok(port));
    bindings.setting(
        EtherPHYCop::AdminStatus,
        |state, port| &state.config.port(port).phy_status,
        |state, port| &mut state.config.port_mut(port).phy_status,
    );
    bindings.fixed(EtherPHYCop::OperStatus, |state, port| Ok(oper_status(state, port)));
    bindings.fixed(EtherPHYCop::CarrierStatus, |state, port| Ok(link(state, port).carrier));

    // The FE reports the link's speed and duplex mode, but does not set them.
    bindings.fixed(EtherPHYCop::AdminLinkSpeed, |_, _| Ok(LanSpeed::Auto));
    bindings.fixed(EtherPHYCop::SupportedLinkSpeed, |_, _| Ok(table([LanSpeed::Auto])));
    bindings.fixed(EtherPHYCop::OperLinkSpeed, |state, port| Ok(speed(&link(state, port))));

    bindings.fixed(EtherPHYCop::AdminDuplexMode, |_, _| Ok(Duplex::Auto));
    bindings.fixed(EtherPHYCop::SupportedDuplexMode, |_, _| Ok(table([Duplex::Auto])));
    bindings.fixed(EtherPHYCop::OperDuplexMode, |state, port| Ok(duplex(&link(state, port))));
}

fn bind_mac_in(bindings: &mut Bindings) {
    bindings.setting(
        EtherMACIn::AdminStatus,
        |state, port| &state.config.port(port).mac_status,
        |state, port| &mut state.config.port_mut(port).mac_status,
    );
    bindings.setting(
        EtherMACIn::LocalMACAddresses,
        |state, port| &state.config.port(port).local_macs,
        |state, port| &mut state.config.port_mut(port).local_macs,
    );
    bindings.setting(
        EtherMACIn::PromiscuousMode,
        |state, port| &state.config.port(port).promiscuous,
        |state, port| &mut state.config.port_mut(port).promiscuous,
    );

    bindings.fixed(EtherMACIn::L2BridgingPathEnable, |_, _| Ok(false));
    bindings.fixed(EtherMACIn::TxFlowControl, |state, port| {
        let (sends_pause, _) = state.facts.port(port).flow_control();
        Ok(sends_pause)
    });
    bindings.fixed(EtherMACIn::RxFlowControl, |state, port| {
        let (_, obeys_pause) = state.facts.port(port).flow_control();
        Ok(obeys_pause)
    });
}

fn bind_mac_out(bindings: &mut Bindings) {
    bindings.alias(EtherMACOut::AdminStatus, EtherMACIn::AdminStatus);
    bindings.alias(EtherMACOut::TxFlowControl, EtherMACIn::TxFlowControl);
    bindings.alias(EtherMACOut::RxFlowControl, EtherMACIn::RxFlowControl);
    bindings.value(EtherMACOut::MTU, |state, port| Ok(state.config.port(port).mtu), set_mtu);
}

fn set_mtu(state: &mut State, port: u32, mtu: u32) -> Result {
    let interface_mtu = state.facts.port(port).mtu;
    if !(MIN_MTU..=interface_mtu).contains(&mtu) {
        let cause = format!("the interface takes {MIN_MTU} to {interface_mtu}");
        return Err(Code::VALUE_OUT_OF_RANGE.because(cause));
    }
    state.config.port_mut(port).mtu = mtu;
    Ok(())
}

/// Asks the kernel for the state of a port's link.
fn link(state: &State, port: u32) -> LinkState {
    state.facts.port(port).link()
}

/// A port's AdminStatus, except that a port without a carrier is not up.
fn oper_status(state: &State, port: u32) -> PortStatus {
    match state.config.port(port).phy_status {
        PortStatus::Up if !link(state, port).carrier => PortStatus::Down,
        status => status,
    }
}

fn speed(link: &LinkState) -> LanSpeed {
    if !link.carrier {
        return LanSpeed::None;
    }
    // The kernel counts megabits a second.
    match link.speed {
        Some(10) => LanSpeed::M10,
        Some(100) => LanSpeed::M100,
        Some(1_000) => LanSpeed::G1,
        Some(10_000) => LanSpeed::G10,
        Some(40_000) => LanSpeed::G40,
        Some(100_000) => LanSpeed::G100,
        Some(400_000) => LanSpeed::G400,
        Some(1_000_000) => LanSpeed::T1,
        _ => LanSpeed::Other,
    }
}

fn duplex(link: &LinkState) -> Duplex {
    match link.full_duplex {
        Some(true) => Duplex::FullDuplex,
        Some(false) => Duplex::HalfDuplex,
        None => Duplex::Auto,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::TestFe;

    #[test]
    fn the_mtu_lies_between_the_minimum_of_ipv4_and_the_interfaces_mtu() {
        let mut fe = TestFe::new();
        for mtu in [67, 1501] {
            assert_eq!(fe.set(EtherMACOut::MTU.of(2), &mtu), Err(Code::VALUE_OUT_OF_RANGE));
        }

        fe.set(EtherMACOut::MTU.of(2), &68).unwrap();
        assert_eq!(fe.get(EtherMACOut::MTU.of(2)), 68);
        assert_eq!(fe.get(EtherMACOut::MTU.of(1)), 1500);
    }

    #[test]
    fn the_two_macs_share_a_status_and_the_phy_has_its_own() {
        let mut fe = TestFe::new();
        fe.set(EtherMACOut::AdminStatus.of(2), &PortStatus::Up).unwrap();

        assert_eq!(fe.get(EtherMACIn::AdminStatus.of(2)), PortStatus::Up);
        assert_eq!(fe.get(EtherMACIn::AdminStatus.of(1)), PortStatus::Down);
        assert_eq!(fe.get(EtherPHYCop::OperStatus.of(2)), PortStatus::Down);
    }
}
