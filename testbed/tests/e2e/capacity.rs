//! Full tables, and lookup memory that is used over and over.

use forces_ce::{Batch, Error};
use forces_proto::Code;
use forces_proto::lfb::{IPv4UcastLPM, IPv6UcastLPM};
use forces_testbed::tables::Family;

use crate::probe::Probe;
use crate::{Rows, ip, net, open_rig, small};

#[test]
#[ignore = "needs root"]
fn a_full_table_is_refused_in_the_prepare_phase_and_nothing_changes() {
    let rig = open_rig(small());
    let probe = Probe::new(&rig.testbed);
    rig.fe.commit(Batch::new().path(5).route(0, net("0.0.0.0/0"), 5)).unwrap();
    let before = rig.fe.get(IPv4UcastLPM::IPv4PrefixTable).unwrap();

    let prefixes = Family::V4.generate(20_000, 1);
    let batch = &mut Batch::new();
    batch.encap(5, 666);
    (1..).zip(&prefixes).for_each(|(index, prefix)| _ = batch.route(index, *prefix, 5));
    let Err(Error::Refused(failure)) = rig.fe.transaction().prepare(&batch.build().unwrap()) else {
        panic!("20,001 rows fit")
    };
    assert_eq!(
        failure.to_string(),
        "IPv4UcastLPM.1/IPv4PrefixTable/20000: the table is full at 20000 rows (E_MEMORY_ERROR)"
    );
    assert_eq!(rig.fe.get(IPv4UcastLPM::IPv4PrefixTable).unwrap(), before);
    assert_eq!(probe.mark(ip("198.18.2.2")), Some(5));

    (1..).zip(&prefixes[1..]).for_each(|(index, prefix)| _ = batch.route(index, *prefix, 5));
    rig.fe.commit(batch).expect("one row fewer fits");
    rig.fe.apply(Batch::new().route(7, prefixes[0], 5)).expect("a full table takes a replacement");
}

#[test]
#[ignore = "needs root"]
fn full_lookup_memory_is_refused_and_can_be_emptied_and_filled_again() {
    let mut capacity = small();
    (capacity.ipv6_prefixes, capacity.memory_mib) = (100_000, Some(1));
    let rig = open_rig(capacity);
    let probe = Probe::new(&rig.testbed);
    rig.fe.commit(Batch::new().path(5)).unwrap();
    let prefixes = Family::V6.generate(100_000, 1);
    let fill = || {
        let add = |(chunk, prefixes): &(usize, &[_])| {
            let batch = &mut Batch::new();
            (*chunk as u32 * 200..)
                .zip(*prefixes)
                .for_each(|(index, prefix)| _ = batch.route(index, *prefix, 5));
            rig.fe
                .commit(batch)
                .map_err(|error| assert_eq!(error.code(), Some(Code::MEMORY_ERROR)))
                .is_ok()
        };
        prefixes.chunks(200).enumerate().take_while(add).count() * 200
    };
    let fitted = fill();
    assert!((5000..100_000).contains(&fitted), "{fitted}");
    assert_eq!(rig.fe.get(IPv6UcastLPM::IPv6PrefixTable).unwrap().len(), fitted);
    assert_eq!(probe.mark(prefixes[fitted - 1].addr()), Some(5));
    rig.fe.apply(Batch::new().unroute(0, prefixes[0])).expect("there is always room to delete");

    for _ in 0..5 {
        rig.fe.apply(Batch::new().clear(IPv6UcastLPM::IPv6PrefixTable)).unwrap();
        assert_eq!(probe.mark(prefixes[1].addr()), None);
        assert_eq!(fill(), fitted, "nothing leaks");
    }
}
