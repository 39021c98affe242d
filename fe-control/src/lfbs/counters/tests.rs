use bytes::Bytes;
use forces_proto::fe::Store;
use forces_proto::lfb::{MacOutStats, Meter};

use super::*;
use crate::testing::TestFe;

/// Has EtherMACOut drop frames, as it does because its port is down.
fn drop_frames(fe: &TestFe, port: u32, count: usize) {
    for _ in 0..count {
        fe.engine.dataplane.transmit(port, Bytes::from_static(&[0; 60]));
    }
}

fn dropped(fe: &TestFe, port: u32) -> u64 {
    fe.get(EtherMACOut::MACOutStats.of(port)).dropped
}

#[test]
fn a_reset_affects_one_instance_and_counting_goes_on() {
    let mut fe = TestFe::new();
    drop_frames(&fe, 1, 3);
    drop_frames(&fe, 2, 5);

    fe.clear(EtherMACOut::MACOutStats.of(1)).unwrap();
    drop_frames(&fe, 1, 1);
    assert_eq!(dropped(&fe, 1), 1);
    assert_eq!(dropped(&fe, 2), 5);
}

#[test]
fn a_rollback_undoes_a_reset_and_loses_no_count() {
    let mut fe = TestFe::new();
    drop_frames(&fe, 1, 3);
    let before = fe.engine.committed().clone();

    fe.clear(EtherMACOut::MACOutStats).unwrap();
    drop_frames(&fe, 1, 1);
    fe.engine.publish(before);
    assert_eq!(dropped(&fe, 1), 4);
}

#[test]
fn only_a_read_write_counter_takes_a_value_other_than_zero() {
    let mut fe = TestFe::new();
    fe.engine.facts().redirects.received.increment();

    fe.set(RedirectIn::NumPacketsReceived, &100).unwrap();
    fe.engine.facts().redirects.received.increment();
    assert_eq!(fe.get(RedirectIn::NumPacketsReceived), 101);
    assert_eq!(fe.get(RedirectOut::NumPacketsSent), 0);

    let stats = MacOutStats { transmitted: 1, dropped: 0 };
    assert_eq!(fe.set(EtherMACOut::MACOutStats, &stats), Err(Code::READ_ONLY));
}

#[test]
fn a_new_meter_starts_at_zero_and_a_changed_meter_counts_on() {
    let mut fe = TestFe::new();
    let counts = MeterCounts { green: 5, yellow: 0, red: 2 };
    // No packet meets this data plane, so a baseline stands in for the traffic at index 3.
    let add_traffic = |fe: &mut TestFe| {
        let mut state = fe.engine.committed().clone();
        let key = CounterKey::row(ExtMeter::MeterStats, 3);
        state.baselines.set(key, &MeterCounts::default(), &counts).unwrap();
        fe.engine.publish(state);
    };

    add_traffic(&mut fe);
    fe.set_row(ExtMeter::MeterTable, 3, &Meter::policer(1000, 2000)).unwrap();
    assert_eq!(fe.get(ExtMeter::MeterStats), Table::unit(3, MeterCounts::default()));

    add_traffic(&mut fe);
    fe.set_row(ExtMeter::MeterTable, 3, &Meter::policer(5000, 2000)).unwrap();
    assert_eq!(fe.get(ExtMeter::MeterStats), Table::unit(3, counts));
}

#[test]
fn the_control_threads_drops_have_rows_of_their_own() {
    let fe = TestFe::new();
    let facts = fe.engine.facts();
    facts.redirects.refused.increment();

    let table = fe.get(ExtDrops::DropTable);
    assert_eq!(table.len(), facts.statistics.drops().unwrap().len() + 2);
    assert_eq!(table[&110].reason.0, "InjectedRefused");
    assert_eq!(table[&110].packets, 1);
    assert_eq!(table[&111].reason.0, "RedirectUnsent");
    assert_eq!(table[&111].packets, 0);
}
