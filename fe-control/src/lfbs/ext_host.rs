//! Ext-Host: what it tells the CE, and what it only keeps.
//!
//! The tables that packets see are bound with the data path's others, and ClassStats with the counters.

use forces_proto::lfb::{ExtHost, HostDifference};
use forces_proto::{Code, Result};

use super::Bindings;
use crate::state::State;

/// The most rows of DifferenceTable. Each is two series of a metric.
const MAX_DIFFERENCES: usize = 256;

pub fn bind(bindings: &mut Bindings) {
    bindings.table(
        ExtHost::WatchTable,
        |state| state.config.watched_hops(),
        |state, selector, row| state.config.put_watched_hop(selector, row),
    );
    bindings.counters(
        ExtHost::UsedHops,
        |state, range| {
            let watched = state.config.watched_hops().range(range).map(|(selector, _)| *selector);
            Ok(watched.filter(|selector| state.facts.statistics.is_hop_used(*selector)).collect())
        },
        |_, _| Ok(true),
        |_, _| Err(Code::READ_ONLY.because("make the row of WatchTable again")),
    );
    bindings.table(ExtHost::DifferenceTable, |state| &state.differences, put_difference);
    bindings.fixed(ExtHost::Capacities, |state, _| Ok(state.config.capacities()));
}

/// Sets a row of DifferenceTable, or removes the row if `row` is `None`.
fn put_difference(state: &mut State, index: u32, row: Option<HostDifference>) -> Result {
    let differences = state.differences.alter(|_| row, index);
    if differences.len() > MAX_DIFFERENCES {
        return Err(
            Code::MEMORY_ERROR.because(format!("the table is full at {MAX_DIFFERENCES} rows"))
        );
    }
    state.differences = differences;
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use forces_proto::lfb::{
        ExtRedirectControl, GenericScheduler, HostClass, HostInterface, Ipv4Prefix, Peer,
        RedirectClass, Station, VlanId,
    };
    use forces_proto::model::Mac;

    use super::*;
    use crate::testing::TestFe;

    fn station(port: u32, vlan: u16, first_byte: u8) -> Station {
        let mac = Mac([first_byte, 0, 0, 0, 0, 1]);
        Station::new(port, VlanId::new(vlan).unwrap(), mac, HostInterface::default())
    }

    #[test]
    fn a_station_is_one_unicast_address_on_one_vlan_of_a_port_that_exists() {
        let mut fe = TestFe::new();
        for (index, (row, expected)) in (0..).zip([
            (station(1, 0, 2), Ok(())),
            (station(1, 7, 2), Ok(())),
            (station(2, 7, 2), Ok(())),
            (station(1, 7, 2), Err(Code::EXISTS)),
            (station(1, 7, 3), Err(Code::VALUE_OUT_OF_RANGE)),
            (station(3, 7, 2), Err(Code::VALUE_OUT_OF_RANGE)),
        ]) {
            assert_eq!(fe.set_row(ExtHost::StationTable, index, &row), expected, "{row:?}");
        }
    }

    #[test]
    fn no_two_rows_have_the_same_peer_or_own_source() {
        let mut fe = TestFe::new();
        let peer = Peer::from(IpAddr::from([192, 0, 2, 1]));
        fe.set_row(ExtHost::PeerTable, 0, &peer).unwrap();
        assert_eq!(fe.set_row(ExtHost::PeerTable, 1, &peer), Err(Code::EXISTS));

        let source = Ipv4Prefix::new([192, 0, 2, 1].into(), 32, 0).unwrap();
        fe.set_row(ExtHost::OwnSourceTable, 0, &source).unwrap();
        assert_eq!(fe.set_row(ExtHost::OwnSourceTable, 1, &source), Err(Code::EXISTS));
    }

    #[test]
    fn each_limit_table_has_its_own_classes_alone() {
        let mut fe = TestFe::new();
        assert!(fe.get(ExtHost::LimitTable).keys().copied().eq(12..16));
        assert!(fe.get(ExtHost::ClassStats).keys().copied().eq(12..16));
        assert!(fe.get(ExtRedirectControl::LimitTable).keys().copied().eq(0..12));
        assert!(fe.get(ExtRedirectControl::ClassStats).keys().copied().eq(0..12));

        let limit = HostClass::Bfd.default_limit();
        assert!(fe.set_row(ExtHost::LimitTable, RedirectClass::Local as u32, &limit).is_err());
        assert!(fe.set_row(ExtRedirectControl::LimitTable, HostClass::Bfd as u32, &limit).is_err());
    }

    #[test]
    fn only_a_ce_that_describes_a_host_sees_the_hosts_queues() {
        let mut fe = TestFe::new();
        assert_eq!(fe.get(GenericScheduler::QueueStats).len(), 12);
        fe.set_row(ExtHost::InterfaceTable, 1, &HostInterface::default()).unwrap();
        assert_eq!(fe.get(GenericScheduler::QueueStats).len(), 16);
    }

    #[test]
    fn only_a_next_hop_within_the_capacity_can_be_watched() {
        let mut fe = TestFe::new();
        let next_hops = fe.get(ExtHost::Capacities).next_hops;
        assert_eq!(next_hops, fe.capacity.next_hops);
        fe.set_row(ExtHost::WatchTable, next_hops - 1, &true).unwrap();
        assert_eq!(
            fe.set_row(ExtHost::WatchTable, next_hops, &true),
            Err(Code::INVALID_ARRAY_CREATION)
        );
        assert!(fe.get(ExtHost::UsedHops).is_empty());
    }

    #[test]
    fn the_differences_are_limited() {
        let mut fe = TestFe::new();
        let row = HostDifference::none("netfilter");
        let rows = (0..MAX_DIFFERENCES as u32).map(|index| (index, row.clone())).collect();
        fe.set(ExtHost::DifferenceTable, &rows).unwrap();
        assert_eq!(fe.set_row(ExtHost::DifferenceTable, 1000, &row), Err(Code::MEMORY_ERROR));
    }
}
