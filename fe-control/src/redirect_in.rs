//! RedirectIn (RFC 6956 section 5.4.1): packets from the CE.

use fe_dataplane::{Class, Dataplane, Punted};
use forces_proto::lfb::{RedirectIn, metadata};
use forces_proto::wire::Redirect;
use forces_proto::{Code, Result};

/// Sends a packet to the output that its RedirectIndex names. Returns it if it raised an exception.
pub fn inject(dataplane: &mut Dataplane, redirect: Redirect) -> Result<Option<Punted>> {
    let refuse = |cause| Code::INVALID_PARAMETERS.because(cause);
    let packet = &redirect.packet;
    if !dataplane.committed().enabled {
        return Err(refuse("the FE is disabled"));
    }
    Ok(
        match redirect
            .get(metadata::RedirectIndex)
            .ok_or_else(|| refuse("it has no RedirectIndex"))?
        {
            RedirectIn::TO_IPV4 => dataplane.route(Class::V4, packet),
            RedirectIn::TO_IPV6 => dataplane.route(Class::V6, packet),
            RedirectIn::TO_ENCAP => {
                let index = redirect
                    .get(metadata::MediaEncapInfoIndex)
                    .ok_or_else(|| refuse("it has no MediaEncapInfoIndex"))?;
                let class = match packet.first().map(|byte| byte >> 4) {
                    Some(4) => Class::V4,
                    Some(6) => Class::V6,
                    _ => return Err(refuse("EtherEncap takes only IPv4 and IPv6")),
                };
                let priority = redirect.get(metadata::VlanPriority).unwrap_or_default().get();
                dataplane.encapsulate(class, index, priority, packet)
            }
            index if index <= RedirectIn::to_port(dataplane.ports().len() as u32) => {
                dataplane.transmit(index - RedirectIn::TO_ENCAP, redirect.packet);
                None
            }
            _ => return Err(refuse("its RedirectIndex names no output")),
        },
    )
}
