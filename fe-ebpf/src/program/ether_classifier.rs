//! EtherClassifier (RFC 6956 section 5.1.3).

use fe_abi::{Class, Ingress, Reason, exact};

use super::arena::Tables;
use super::frame::{Frame, Header, IPV4, IPV6, VLAN};
use super::maps;
use super::metadata::{Metadata, Step, stop};

/// Chooses a validator, or stops the frame for the CE.
#[inline(always)]
pub fn classify(
    tables: &Tables,
    ingress: &Ingress,
    frame: Frame,
    header: Header<14>,
    meta: &mut Metadata,
) -> Step {
    let mut ether_type = header.be16(12);
    meta.logical_port = ingress.logical_port;
    let known = |class: Class| match ingress.untagged[class as usize & 1] {
        Ingress::ROUTED => true,
        other => other == Ingress::FILTERED && (meta.is_lean() || !meta.is_plain()),
    };
    if ether_type == IPV4 && known(Class::V4) {
        meta.class = Class::V4;
        return Ok(());
    }
    if ether_type == IPV6 && known(Class::V6) {
        meta.class = Class::V6;
        return Ok(());
    }

    meta.leave_plain_path()?;
    let mut vlan = 0;
    if ether_type == VLAN {
        let tag = frame.header::<4>(14).ok_or(Reason::Runt)?;
        (vlan, meta.vlan_priority) = (tag.be16(0) & 0xfff, tag.be16(0) >> 13);
        ether_type = tag.be16(2);
        meta.network_offset = 18;
    }
    let find = |key| tables.version.exact.get(tables.arena, key).ok_or(Reason::ClassifyNoMatching);
    meta.logical_port = find(exact::vlan_key(ingress.port.into(), vlan))?;
    let output = find(exact::dispatch_key(meta.logical_port, ether_type))?;
    if meta.is_real() {
        maps::count_ether_type(ether_type);
    }
    meta.class = match output {
        0 => Class::V4,
        1 => Class::V6,
        _ => return stop(Reason::Classified),
    };
    if meta.is_real() {
        maps::count(meta.port, |counters| counters.looked_up[meta.family()] += 1);
    }
    Ok(())
}
