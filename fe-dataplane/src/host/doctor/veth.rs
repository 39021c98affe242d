//! Checks the peer of a veth port. The peer's offloads decide which frames cross the pair.

use std::os::fd::AsFd;

use forces_netlink::Link;

use super::netlink;
use super::report::Report;
use crate::ids::IfIndex;
use crate::sys::netdev::{Features, Netdev};

/// What the doctor knows of the far end of a veth pair.
pub struct PeerFacts {
    name: String,
    has_xdp_program: bool,
    features: Features,
}

impl PeerFacts {
    /// Inspects the peer of `link`. Returns `None` if the peer cannot be seen from here.
    pub fn read(link: &Link) -> Option<Self> {
        let index = IfIndex::new(link.parent);
        let Some(nsid) = link.parent_namespace else {
            return Self::read_in_this_namespace(index);
        };

        let namespace = netlink::open_namespace(nsid)?;
        forces_netlink::within(namespace.as_fd(), || Ok(Self::read_in_this_namespace(index)))
            .ok()?
    }

    fn read_in_this_namespace(index: IfIndex) -> Option<Self> {
        let links = netlink::links();
        let peer = netlink::find_link(&links, index)?;
        let device = Netdev::inspect(&peer.name, index).ok()?;
        Some(Self {
            name: peer.name.clone(),
            has_xdp_program: peer.xdp.is_some(),
            features: device.features(),
        })
    }

    /// The text of a finding that an option of `ethtool -K` on the peer mends.
    fn advice(&self, port: &str, symptom: &str, option: &str) -> String {
        let peer = &self.name;
        format!("{port}: {symptom}; in its peer's namespace run `ethtool -K {peer} {option}`")
    }
}

pub fn check(report: &mut Report, port: &str, peer: Option<&PeerFacts>) {
    let Some(peer) = peer else {
        report.note(format!(
            "{port}'s peer cannot be seen from here; \
             it needs `ethtool -K PEER gro on tx off txvlan off`"
        ));
        return;
    };

    // A veth takes frames from XDP only while it runs NAPI, which GRO or a program turns on.
    if !peer.features.is_active(Features::GRO) && !peer.has_xdp_program {
        report.fault(peer.advice(port, "forwarded frames would vanish", "gro on"));
    }
    if peer.features.is_active(Features::CSUM_MASK) {
        report.warning(peer.advice(port, "ping would cross, and TCP would not", "tx off"));
    }
    if peer.features.is_active(Features::HW_VLAN_CTAG_TX) {
        report.note(peer.advice(port, "VLAN tags would not reach XDP", "txvlan off"));
    }
}

#[cfg(test)]
mod tests {
    use super::super::report::lines_of;
    use super::*;

    fn peer(active: u32) -> PeerFacts {
        let features = Features { active, changeable: 0 };
        PeerFacts { name: "far".into(), has_xdp_program: false, features }
    }

    fn findings(peer: Option<&PeerFacts>) -> Vec<String> {
        lines_of(|report| check(report, "p1", peer))
    }

    #[test]
    fn a_peer_needs_gro_or_an_xdp_program() {
        assert!(findings(Some(&peer(Features::GRO))).is_empty());
        assert!(findings(Some(&PeerFacts { has_xdp_program: true, ..peer(0) })).is_empty());
        assert_eq!(
            findings(Some(&peer(0))),
            ["Fault: p1: forwarded frames would vanish; \
              in its peer's namespace run `ethtool -K far gro on`"]
        );
    }

    #[test]
    fn a_peers_transmit_offloads_are_reported() {
        let active = Features::GRO | Features::HW_CSUM | Features::HW_VLAN_CTAG_TX;
        let findings = findings(Some(&peer(active)));
        assert!(findings[0].starts_with("Warning: p1: ping would cross"));
        assert!(findings[1].starts_with("Note: p1: VLAN tags would not reach XDP"));
    }

    #[test]
    fn a_hidden_peer_gets_all_the_advice() {
        assert_eq!(
            findings(None),
            ["Note: p1's peer cannot be seen from here; \
              it needs `ethtool -K PEER gro on tx off txvlan off`"]
        );
    }
}
