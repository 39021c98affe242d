//! Meters of which each CPU takes tokens ahead.

use fastrand::Rng;
use fe_abi::meter::LOAN_SHARE;
use forces_ce::Batch;
use forces_proto::lfb::{ExtMeter, Meter};

use crate::meters::{RfcMeter, meter_everything, offer, remark};
use crate::probe::Probe;
use crate::{cpus, move_to, open_rig, small};

const SIZE: u64 = 50;
const BURST: u32 = 4 * SIZE as u32 * 1024;
const LOAN: u64 = BURST as u64 / LOAN_SHARE;

#[test]
#[ignore = "needs root"]
fn on_one_cpu_every_packet_has_the_colour_that_the_rfcs_give_it() {
    let rig = open_rig(small());
    let (probe, mut now) = (Probe::new(&rig.testbed), 1);
    move_to(cpus()[0]);
    for index in 1..=4 {
        let rng = &mut Rng::with_seed(index.into());
        let row = Meter {
            colour_aware: index % 2 == 0,
            peak_rate: if index > 2 { 150_000 } else { 0 },
            other_burst: BURST + 50_000,
            green: remark(0),
            yellow: remark(1),
            red: remark(2),
            ..Meter::policer(100_000, BURST)
        };
        rig.fe.commit(meter_everything(&mut Batch::new(), index, row)).unwrap();
        let mut model = RfcMeter::new(row);
        for number in 0..6000 {
            // The buckets overflow while a loan is out, and later run dry.
            if number % 20 == 0 {
                now += rng.u64(..if number < 1000 { 100_000_000 } else { 2_000_000 });
                probe.set_clock(now);
            }
            let size = if rng.u8(..10) == 0 { rng.u64(28..1400) } else { rng.u64(28..90) };
            let dscp = rng.choice([0, 0, 0, 0, 10, 46, 12, 22]).unwrap();
            let colour = model.mark(now, size, dscp).dscp.get();
            assert_eq!(offer(&probe, size, dscp), Some(colour), "{row:?}, packet {number}");
        }
        assert!(model.counts.yellow > 100 && model.counts.red > 100, "{:?}", model.counts);
        assert_eq!(rig.fe.get_row(ExtMeter::MeterStats, index).unwrap(), model.counts);
    }
}

#[test]
#[ignore = "needs root"]
fn another_cpus_loan_changes_a_burst_by_its_size_at_most() {
    let (rig, cpus) = (open_rig(small()), cpus());
    let probe = Probe::new(&rig.testbed);
    rig.fe.commit(meter_everything(&mut Batch::new(), 1, Meter::policer(1000, BURST))).unwrap();
    let drain = |cpu: usize| {
        move_to(cpus[cpu % cpus.len()]);
        std::iter::from_fn(|| offer(&probe, SIZE, 0)).take(BURST as usize).count() as u64 * SIZE
    };
    // A CPU's appetite grows with its traffic, and these packets bring it to the most.
    const SPENT: u64 = 1100 * SIZE;
    let borrow = || {
        move_to(cpus[0]);
        assert!((0..SPENT / SIZE).all(|_| offer(&probe, SIZE, 0).is_some()));
    };

    probe.set_clock(1);
    borrow();
    let [by_other, held] = [drain(1), drain(0)];
    assert_eq!(by_other + held + SPENT, u64::from(BURST));
    assert!(held <= LOAN && (held > 0) == (cpus.len() == 2), "{held}");
    probe.set_clock(1 << 40);
    borrow();
    probe.set_clock(1 << 41);
    assert_eq!([drain(1), drain(0)], [BURST.into(), held]);
}

#[test]
#[ignore = "needs root"]
fn a_smaller_burst_ends_a_loan_and_the_kernels_clock_gives_no_more() {
    let rig = open_rig(small());
    let probe = Probe::new(&rig.testbed);
    let commit = |index, burst| {
        rig.fe.commit(meter_everything(&mut Batch::new(), index, Meter::policer(1, burst))).unwrap()
    };
    let passing = || std::iter::from_fn(|| offer(&probe, SIZE, 0)).take(BURST as usize).count();
    move_to(cpus()[0]);
    commit(1, BURST);
    // A token a second may buy a few packets more.
    let passed = passing() as u64;
    assert!((0..5).contains(&(passed - u64::from(BURST) / SIZE)), "{passed}");
    assert_eq!(rig.fe.get_row(ExtMeter::MeterStats, 1).unwrap().green, passed);

    probe.set_clock(1);
    commit(2, BURST);
    assert!((0..10).all(|_| offer(&probe, SIZE, 0).is_some()));
    commit(2, SIZE as u32);
    assert_eq!(passing(), 1);
}
