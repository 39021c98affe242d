//! Runs the attached XDP program on a frame, which sends nothing.

use std::net::IpAddr;

use aya::maps::{Array, Map, MapData};
use aya::programs::{TestRun, TestRunOptions, Xdp, loaded_programs};
use fe_abi::{Punt, Reason};
use forces_testbed::{Testbed, packet};

const XDP_DROP: u32 = 1;
const XDP_REDIRECT: u32 = 4;

#[derive(Debug, PartialEq)]
pub enum Fate {
    Sent(Vec<u8>),
    Punted(Reason),
    Dropped,
}

/// Frames arrive on port 1.
pub struct Probe {
    program: Xdp,
    ifindex: u32,
}

impl Probe {
    /// Moves the calling thread into the router's namespace.
    pub fn new(testbed: &Testbed) -> Self {
        let id = testbed.router.xdp_program("p1").unwrap().unwrap();
        let info = loaded_programs().flatten().find(|info| info.id() == id).unwrap();
        testbed.router.enter().unwrap();
        let program = Xdp::from_program_info(
            info,
            "forces".into(),
            aya_obj::programs::XdpAttachType::Interface,
        )
        .unwrap();
        Self { program, ifindex: testbed.router.ifindex("p1").unwrap() }
    }

    /// Stops the meters' clock at a time other than 0.
    pub fn set_clock(&self, nanos: u64) {
        let ids = self.program.info().unwrap().map_ids().unwrap().unwrap();
        let mut maps = ids.into_iter().map(|id| MapData::from_id(id).unwrap());
        let clock = maps.find(|map| map.info().unwrap().name() == b"CLOCK").unwrap();
        Array::try_from(Map::Array(clock)).unwrap().set(0, nanos, 0).unwrap();
    }

    pub fn run(&self, frame: &[u8]) -> Fate {
        // struct xdp_md: data, data_end, data_meta, ingress_ifindex, rx_queue_index, egress_ifindex.
        let context = [0, frame.len() as u32, 0, self.ifindex, 0, 0];
        let mut out = vec![0; frame.len() + 64];
        let options = TestRunOptions {
            data_in: Some(frame),
            data_out: Some(&mut out),
            ctx_in: Some(bytemuck::bytes_of(&context)),
            ..TestRunOptions::new()
        };
        let result = self.program.test_run(options).unwrap();
        out.truncate(result.data_size_out as usize);
        match result.return_value {
            XDP_DROP => Fate::Dropped,
            XDP_REDIRECT if out.len() == frame.len() + size_of::<Punt>() => {
                assert_eq!(&out[size_of::<Punt>()..], frame, "the CE gets the frame as it came");
                Fate::Punted(Reason::from_u8(out[0]).unwrap())
            }
            XDP_REDIRECT => Fate::Sent(out),
            other => panic!("XDP action {other}"),
        }
    }

    pub fn to(&self, destination: IpAddr) -> Fate {
        self.run(&packet::udp(1, destination, b"probe"))
    }

    /// The mark of the encapsulation row that a packet gets, if it is forwarded.
    pub fn mark(&self, destination: IpAddr) -> Option<u32> {
        self.to(destination).mark()
    }
}

impl Fate {
    pub fn mark(&self) -> Option<u32> {
        let Self::Sent(frame) = self else { return None };
        Some(u32::from_be_bytes(frame[8..12].try_into().unwrap()))
    }
}
