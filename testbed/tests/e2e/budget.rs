//! What the fast path may cost, in measures that need no clock.

use std::collections::BTreeMap;

use aya::maps::{Array, Map, MapData, MapType};
use aya::programs::{ProgramInfo, loaded_programs};
use fe_abi::counters::BLOCK_SIZE;
use forces_ce::{Batch, Target};
use forces_proto::lfb::{ExtHost, Meter, ReversePathCheck, ReversePathMode, Rule};
use forces_proto::model::Bounded;
use forces_testbed::{End, Rig, Testbed, packet};

use crate::probe::{Fate, Probe};
use crate::{cpus, ip, move_to, net, small};

/// docs/performance.md states it.
const INSTRUCTIONS: u32 = 20_000;

fn program(rig: &Rig) -> ProgramInfo {
    let id = rig.testbed.router.xdp_program("p1").unwrap().unwrap();
    loaded_programs().flatten().find(|info| info.id() == id).unwrap()
}

#[test]
#[ignore = "needs root"]
fn the_program_is_within_its_budget() {
    let info = program(&Rig::new(Testbed::silent(&[0]).unwrap(), small()).unwrap());
    let instructions = info.size_translated().unwrap() / 8;
    println!("{instructions} instructions");
    assert!(instructions <= INSTRUCTIONS);
}

/// The values of an array, which have `N` bytes each.
fn values<const N: usize>(map: MapData) -> Vec<Vec<u8>> {
    let read = move || {
        let array = Array::<_, [u8; N]>::try_from(Map::Array(map)).unwrap();
        array.iter().map(|value| value.unwrap().to_vec()).collect()
    };
    std::thread::Builder::new().stack_size((1 << 20) + N * 32).spawn(read).unwrap().join().unwrap()
}

/// The content of every map that the program could write, but for what is `cpu`'s own.
fn shared_memory(info: &ProgramInfo, cpu: usize) -> BTreeMap<String, Vec<Vec<u8>>> {
    let mut memory = BTreeMap::new();
    for id in info.map_ids().unwrap().unwrap() {
        let map = MapData::from_id(id).unwrap();
        let about = map.info().unwrap();
        let name = about.name_as_str().unwrap().to_owned();
        let content = match (about.map_type().unwrap(), &*name) {
            // A CPU has its own part of the first two, and a program can only read the next two.
            (MapType::PerCpuArray | MapType::PerCpuHash | MapType::DevMap | MapType::XskMap, _) => {
                continue;
            }
            (MapType::Array, name) if name.starts_with(".rodata") => continue,
            // Only samples and log lines go there, which the test's packets cause none of.
            (MapType::RingBuf, "SAMPLES" | "AYA_LOGS") => continue,
            (MapType::Array, "ARENA") => {
                values::<{ (1 << 20) + fe_abi::ARENA_SLACK as usize }>(map)
            }
            (MapType::Array, "COUNTERS") => {
                let mut blocks = values::<{ BLOCK_SIZE as usize }>(map);
                blocks.remove(cpu);
                blocks
            }
            (MapType::Array, "BUCKETS") => {
                values::<{ 8 + size_of::<fe_abi::meter::Bucket>() }>(map)
            }
            (MapType::Array, "LIMITS") => values::<{ 8 + size_of::<fe_abi::limit::Limit>() }>(map),
            (MapType::Array, ".data.clock" | "USED_HOPS") => values::<8>(map),
            other => {
                panic!("{other:?} is shared between CPUs; show here that packets do not write it")
            }
        };
        memory.insert(name, content);
    }
    memory
}

#[test]
#[ignore = "needs root"]
fn a_flood_writes_nothing_that_cpus_share_whatever_becomes_of_it() {
    let mut capacity = small();
    capacity.memory_mib = Some(1);
    capacity.meters = 8;
    let rig = Rig::new(Testbed::silent(&[0, 1]).unwrap(), capacity).unwrap();
    let mut plan = rig.testbed.plan().unwrap();
    let group = plan.add_group(&End::host(2).addresses().map(|address| (address, 1))).unwrap();
    plan.add_route(net("10.0.0.0/8"), Target::Group(group)).unwrap();
    plan.set_reverse_path(1.into(), ReversePathCheck::new(ReversePathMode::Strict)).unwrap();
    // The DSCP chooses a green meter, a dry one, or a dry one whose burst lasts less than a tick.
    for (dscp, (rate, burst)) in (1..).zip([(1 << 30, 1 << 30), (1000, 1500), (1 << 30, 1500)]) {
        let meter = plan.add_meter(Meter::policer(rate, burst)).unwrap();
        let rule = Rule { meter, dscp: Bounded::new(dscp).unwrap(), ..Rule::default() };
        plan.add_rule(rule, None).unwrap();
    }
    plan.program(&rig.fe).unwrap();
    let watched = (0..capacity.next_hops).map(|selector| (selector, true)).collect();
    rig.fe.apply(Batch::new().set(ExtHost::WatchTable, &watched)).unwrap();
    let info = program(&rig);
    let probe = Probe::new(&rig.testbed);
    let cpu = cpus()[0];
    move_to(cpu);
    probe.set_clock(1);

    let with_dscp = |dscp: u8| {
        let mut frame = packet::udp(1, End::host(2).v4().into(), b"metered");
        frame[15] = dscp << 2;
        packet::fix_checksum(&mut frame);
        frame
    };
    let floods = [
        ("forwarded", packet::udp(1, End::host(2).v6().into(), b"plain"), true),
        ("balanced", packet::udp(1, ip("10.0.0.1"), b"by a group"), true),
        ("green", with_dscp(1), true),
        ("dry", with_dscp(2), false),
        ("dry and shallow", with_dscp(3), false),
        ("without a route", packet::udp(1, ip("192.0.2.1"), b"over its limit"), false),
    ];
    for (name, frame, is_forwarded) in floods {
        // Enough to drain a bucket, or to be given a loan that lasts for the next hundred.
        for _ in 0..270 {
            probe.run(&frame);
        }
        let before = shared_memory(&info, cpu);
        for _ in 0..100 {
            let fate = probe.run(&frame);
            assert!(
                matches!((&fate, is_forwarded), (Fate::Sent(_), true) | (Fate::Dropped, false)),
                "{name}"
            );
        }
        assert!(shared_memory(&info, cpu) == before && before.contains_key("ARENA"), "{name}");
    }
}
