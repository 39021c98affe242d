//! A full table is read while it changes.

use std::time::Instant;

use fe_control::Capacity;
use forces_ce::Batch;
use forces_proto::ce::Request;
use forces_proto::lfb::{FEPO, IPv4UcastLPM};
use forces_proto::wire::{Body, Data, LfbSelect, MessageType, OpKind, PathData};
use forces_testbed::tables::Family;
use ipnet::IpNet;

use crate::{Rows, open_rig};

#[test]
#[ignore = "needs root"]
fn a_full_table_dumps_as_one_version_while_commits_and_heartbeats_go_on() {
    let prefixes = Family::V4
        .real()
        .unwrap()
        .unwrap_or_else(|| Family::V4.generate(Family::V4.real_size(), 1));
    let (rig, table, last) =
        (open_rig(Capacity::default()), IPv4UcastLPM::IPv4PrefixTable, prefixes.len() - 1);
    let (fe, batch) = (&rig.fe, &mut Batch::new());
    (0..).zip(&prefixes).for_each(|(index, prefix)| _ = batch.route(index, *prefix, 0));
    fe.commit(batch.set(FEPO::CEHDI, &3000)).unwrap();

    // Each commit gives the first and the last row its number.
    let mut generation = 0;
    let mut meanwhile = |busy: &dyn Fn() -> bool| {
        let mut round_trips = Vec::new();
        while busy() {
            generation += 1;
            let ends = &mut Batch::new();
            ends.route(0, prefixes[0], generation).route(last as u32, prefixes[last], generation);
            fe.commit(ends).unwrap();
            round_trips.push(fe.ping().unwrap());
        }
        round_trips
    };
    std::thread::scope(|scope| {
        let selects = vec![LfbSelect::new(
            table.lfb,
            OpKind::GET,
            vec![PathData::new(&[table.id], Data::None)],
        )];
        let query = Request::new(MessageType::QUERY, Body { selects, ..Body::default() }).unwrap();
        let overlaps = |query| {
            let (start, parts) =
                (Instant::now(), scope.spawn(move || fe.exchange(query).unwrap().len()));
            let round_trips = meanwhile(&|| !parts.is_finished());
            println!(
                "{} parts in {:.2?}, beside {} commits and heartbeats; the slowest heartbeat took {:.2?}",
                parts.join().unwrap(),
                start.elapsed(),
                round_trips.len(),
                round_trips.iter().max()
            );
            round_trips.len() >= 3
        };
        // A busy machine may starve the committing thread for the whole of one dump.
        assert!(std::iter::repeat_n(query, 50).any(overlaps), "commits wait for the dump");

        let rows = scope.spawn(|| fe.get(table).unwrap());
        meanwhile(&|| !rows.is_finished());
        let rows = rows.join().unwrap();
        let version = rows[&0].hop_selector;
        assert!(version > 0);
        let expected = prefixes
            .iter()
            .enumerate()
            .map(|(index, prefix)| (index, *prefix, if index % last == 0 { version } else { 0 }));
        let found = rows.iter().map(|(index, row)| {
            (
                *index as usize,
                IpNet::new(row.address.into(), row.length.get()).unwrap(),
                row.hop_selector,
            )
        });
        assert!(found.eq(expected));
    });
}
