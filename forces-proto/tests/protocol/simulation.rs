//! Two CEs and three FEs on virtual time, under crashes, delays and partitions. The associations,
//! the choice of master, the transactions and the order of a commit's steps are the real ones.

mod control;
mod element;
mod network;

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use fastrand::Rng;
use forces_proto::Id;
use forces_proto::fe::{Availability, Components};

use crate::toy::{State, Toy};
use control::Ce;
use element::Fe;
use network::{End, Network};

const CES: [Id; 2] = [Id(0x4000_0001), Id(0x4000_0002)];
const TICK: Duration = Duration::from_millis(25);
const DEAD_INTERVAL: Duration = Duration::from_millis(600);

/// All but the elements themselves.
struct World {
    now: Instant,
    rng: Rng,
    network: Network,
    availability: Availability,
    /// Whether faults still happen, and operators still make changes.
    stormy: bool,
    /// The CEs' shared record, every version that it has ever had, and who has its lock.
    record: u32,
    recorded: BTreeSet<u32>,
    lock: Option<usize>,
    last_version: u32,
    acknowledged: u32,
    seen: Seen,
}

/// Shows that the schedules reach what they are meant to.
#[derive(Debug, Default)]
struct Seen {
    commits: u32,
    aborts: u32,
    unrecorded: u32,
    failovers: u32,
    fenced: u32,
}

impl World {
    fn befalls(&mut self, one_in: u32) -> bool {
        self.stormy && self.rng.u32(..one_in) == 0
    }
}

fn run(seed: u64, components: &Components<State>, seen: Seen) -> Seen {
    let (mut rng, now) = (Rng::with_seed(seed), Instant::now());
    let availability = Availability {
        patience: (rng.u8(..4) > 0).then_some(Duration::from_millis(rng.u64(100..2000))),
        hot: rng.bool(),
    };
    let network = Network::new(rng.fork());
    let world = &mut World {
        now,
        rng,
        network,
        availability,
        stormy: true,
        record: 100,
        recorded: [0, 100].into(),
        lock: None,
        last_version: 100,
        acknowledged: 0,
        seen,
    };
    let (mut fes, mut ces) = ([0, 1, 2].map(|fe| Fe::new(fe, now)), [0, 1].map(Ce::new));
    let mut calm = 0;
    for tick in 0..2000 {
        (world.now, world.stormy) = (world.now + TICK, tick < 160);
        let (fe, ce, outage) =
            (world.rng.usize(..3), world.rng.usize(..2), world.now + TICK * world.rng.u32(..60));
        if world.befalls(120) {
            world.network.crash(End::Fe, fe, outage);
            fes[fe] = Fe::new(fe, world.now);
        }
        if world.befalls(60) {
            world.network.crash(End::Ce, ce, outage);
            world.lock.take_if(|holder| *holder == ce);
            ces[ce] = Ce::new(ce);
        }
        if world.befalls(60) {
            world.network.partition(fe, ce, outage);
        }
        fes.iter_mut().for_each(|fe| fe.run(world, components));
        ces.iter_mut().for_each(|ce| ce.run(world));
        assert!(world.record >= world.acknowledged, "seed {seed}: an acknowledged change is lost");
        fes.iter().for_each(|fe| fe.check(seed, world));
        let settled = !world.stormy
            && world.lock.is_none()
            && fes.iter().all(|fe| fe.is_led_to(world.record));
        calm = if settled { calm + 1 } else { 0 };
        if TICK * calm > DEAD_INTERVAL * 2 {
            return std::mem::take(&mut world.seen);
        }
    }
    panic!("seed {seed}: the FEs never agree on version {}", world.record)
}

#[test]
fn ten_thousand_schedules_show_no_second_master_and_no_partial_commit() {
    let mut components = Components::<State>::default();
    components.add(Toy::class(), 1);
    components.setting(Toy::Number, |state, _| &state.number, |state, _| &mut state.number);
    components.setting(Toy::Small, |state, _| &state.small, |state, _| &mut state.small);
    let seen = (0..10_000).fold(Seen::default(), |seen, seed| run(seed, &components, seen));
    println!("{seen:?}");
    assert!(
        [seen.commits, seen.aborts, seen.unrecorded, seen.failovers, seen.fenced]
            .iter()
            .all(|count| *count > 100),
        "{seen:?}"
    );
}
