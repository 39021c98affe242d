//! Checks the driver and the offloads of an interface that is no veth.

use super::interface::InterfaceFacts;
use super::report::Report;
use crate::hook::Attachment;
use crate::sys::netdev::Features;

/// Drivers that have only generic XDP, by the names that `ethtool -i` shows.
const WITHOUT_NATIVE_XDP: [&str; 6] =
    ["bridge", "802.1Q VLAN Support", "macvlan", "ipvlan", "vxlan", "dummy"];

pub fn check(report: &mut Report, interface: &InterfaceFacts, attachment: &Attachment) {
    let name = &interface.name;
    if !attachment.generic && WITHOUT_NATIVE_XDP.contains(&interface.driver.as_str()) {
        report.fault(format!(
            "{name} has no native XDP; name the interface below it, or set xdp_mode = \"generic\""
        ));
    }

    check_offloads(report, name, interface.features);

    if interface.driver == "virtio_net" {
        report.note(format!(
            "{name} refuses native XDP if the host forces offloads on it, and is slow without a \
             spare queue for each CPU; in QEMU give it mq=on and \
             guest_csum=off,guest_tso4=off,guest_tso6=off,guest_ecn=off,guest_ufo=off"
        ));
    } else if !interface.is_virtual {
        report.note(format!("{name} may lose its link for a moment when XDP or AF_XDP is set up"));
    }
}

fn check_offloads(report: &mut Report, name: &str, features: Features) {
    if features.is_active(Features::LRO) {
        report.warning(format!(
            "{name} has LRO, with which drivers refuse XDP; run `ethtool -K {name} lro off`"
        ));
    }
    if features.is_active(Features::HW_VLAN_CTAG_RX) {
        report.warning(format!(
            "{name} strips VLAN tags before XDP sees them; run `ethtool -K {name} rxvlan off`"
        ));
    }
    if features.is_active(Features::HW_VLAN_CTAG_FILTER) {
        let remedy = if features.is_changeable(Features::HW_VLAN_CTAG_FILTER) {
            format!("run `ethtool -K {name} rx-vlan-filter off`")
        } else {
            "make the port promiscuous".into()
        };
        report.warning(format!(
            "{name} drops tagged frames before XDP sees them; if you use VLANs, {remedy}"
        ));
    }
}

#[cfg(test)]
mod tests {
    use super::super::report::lines_of;
    use super::*;

    fn offload_findings(active: u32, changeable: u32) -> Vec<String> {
        lines_of(|report| check_offloads(report, "eth0", Features { active, changeable }))
    }

    #[test]
    fn a_bridge_is_a_fault_only_in_native_mode() {
        let driver = "bridge".into();
        let bridge = InterfaceFacts { driver, is_virtual: true, ..InterfaceFacts::example() };

        let native = lines_of(|report| check(report, &bridge, &Attachment::default()));
        assert_eq!(native.len(), 1);
        assert!(native[0].starts_with("Fault: eth0 has no native XDP"));

        let generic = Attachment { generic: true, pins: None };
        assert!(lines_of(|report| check(report, &bridge, &generic)).is_empty());
    }

    #[test]
    fn only_offloads_that_are_on_are_reported() {
        assert!(offload_findings(Features::GRO, u32::MAX).is_empty());

        let findings = offload_findings(Features::LRO | Features::HW_VLAN_CTAG_RX, 0);
        assert!(findings[0].ends_with("`ethtool -K eth0 lro off`"));
        assert!(findings[1].ends_with("`ethtool -K eth0 rxvlan off`"));
    }

    #[test]
    fn a_fixed_vlan_filter_has_another_remedy() {
        let filter = Features::HW_VLAN_CTAG_FILTER;
        assert!(offload_findings(filter, filter)[0].ends_with("rx-vlan-filter off`"));
        assert!(offload_findings(filter, 0)[0].ends_with("make the port promiscuous"));
    }
}
