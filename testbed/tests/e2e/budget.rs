//! What the fast path may cost, in measures that need no clock.

use std::collections::BTreeMap;

use aya::maps::{Array, Map, MapData, MapType};
use aya::programs::{ProgramInfo, loaded_programs};
use forces_proto::lfb::{Meter, Rule};
use forces_testbed::{End, Rig, Testbed, needs_root, packet};

use crate::probe::{Fate, Probe};
use crate::small;

/// docs/performance.md states these.
const INSTRUCTIONS: u32 = 9_000;
const VERIFIER_STEPS: u32 = 350_000;

fn program(rig: &Rig) -> ProgramInfo {
    let id = rig.testbed.router.xdp_program("p1").unwrap().unwrap();
    loaded_programs().flatten().find(|info| info.id() == id).unwrap()
}

#[test]
fn the_program_is_within_its_budget() {
    needs_root!();
    let info = program(&Rig::new(Testbed::silent(&[0]).unwrap(), small()).unwrap());
    let (instructions, steps) =
        (info.size_translated().unwrap() / 8, info.verified_instruction_count().unwrap());
    println!("{instructions} instructions; the verifier takes {steps} steps");
    assert!(instructions <= INSTRUCTIONS && steps <= VERIFIER_STEPS);
}

/// The content of every map that CPUs share and that the program could write.
fn shared_memory(info: &ProgramInfo) -> BTreeMap<String, Vec<u8>> {
    let content = |map: MapData| {
        let about = map.info().unwrap();
        let name = about.name_as_str().unwrap().to_owned();
        let bytes = match (about.map_type().unwrap(), &*name) {
            // A CPU has its own part of the first two, and a program can only read the next two.
            (MapType::PerCpuArray | MapType::PerCpuHash | MapType::DevMap | MapType::XskMap, _) => {
                return None;
            }
            (MapType::Array, name) if name.starts_with(".rodata") => return None,
            (MapType::Array, "ARENA") => {
                const SIZE: usize = (1 << 20) + fe_abi::ARENA_SLACK as usize;
                let read = move || {
                    Array::<_, [u8; SIZE]>::try_from(Map::Array(map))
                        .unwrap()
                        .get(&0, 0)
                        .unwrap()
                        .to_vec()
                };
                std::thread::Builder::new()
                    .stack_size(SIZE * 32)
                    .spawn(read)
                    .unwrap()
                    .join()
                    .unwrap()
            }
            (MapType::Array, "BUCKETS") => Array::<_, [u8; 80]>::try_from(Map::Array(map))
                .unwrap()
                .iter()
                .flat_map(Result::unwrap)
                .collect(),
            (MapType::Array, "CLOCK") => Array::<_, [u8; 8]>::try_from(Map::Array(map))
                .unwrap()
                .iter()
                .flat_map(Result::unwrap)
                .collect(),
            // Only samples and log lines go there, which the test's packets cause none of.
            (MapType::RingBuf, "SAMPLES" | "AYA_LOGS") => return None,
            other => panic!(
                "{other:?} is shared between CPUs; show here that forwarding does not write it"
            ),
        };
        Some((name, bytes))
    };
    info.map_ids()
        .unwrap()
        .unwrap()
        .into_iter()
        .filter_map(|id| content(MapData::from_id(id).unwrap()))
        .collect()
}

#[test]
fn forwarding_writes_nothing_that_cpus_share_but_a_meters_bucket() {
    needs_root!();
    let mut capacity = small();
    capacity.memory_mib = Some(1);
    let rig = Rig::new(Testbed::silent(&[0, 1]).unwrap(), capacity).unwrap();
    let mut plan = rig.testbed.plan().unwrap();
    let group = plan.add_group(&End::host(2).addresses().map(|address| (address, 1))).unwrap();
    plan.add_route(crate::net("10.0.0.0/8"), forces_ce::Target::Group(group)).unwrap();
    let meter = plan.add_meter(Meter::policer(1 << 30, 1 << 30)).unwrap();
    plan.add_rule(
        Rule { meter, dscp: forces_proto::model::Bounded::new(1).unwrap(), ..Rule::default() },
        None,
    )
    .unwrap();
    plan.add_rule(Rule::default(), None).unwrap();
    plan.program(&rig.fe).unwrap();
    let (info, probe) = (program(&rig), Probe::new(&rig.testbed));
    let before = shared_memory(&info);
    for address in End::host(2).addresses().into_iter().chain([crate::ip("10.0.0.1")]) {
        assert!(matches!(probe.to(address), Fate::Sent(_)));
    }
    assert!(shared_memory(&info) == before && before.contains_key("ARENA"));
    let mut metered = packet::udp(1, End::host(2).v4().into(), b"metered");
    metered[15] = 1 << 2;
    packet::fix_checksum(&mut metered);
    assert!(matches!(probe.run(&metered), Fate::Sent(_)));
    assert!(
        shared_memory(&info)
            .into_iter()
            .filter(|(name, bytes)| before[name] != *bytes)
            .map(|(name, _)| name)
            .eq(["BUCKETS"])
    );
}
