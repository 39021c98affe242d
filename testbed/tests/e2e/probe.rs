//! Runs the attached XDP program on a frame, which sends nothing.

use std::net::IpAddr;

use aya::maps::{Array, Map, MapData};
use aya::programs::{TestRun, TestRunOptions, Xdp, XdpMode, loaded_programs};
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

/// A fate, and the frame and the number of its class of redirect if the CE gets it.
#[derive(Debug, PartialEq)]
pub struct Outcome {
    pub fate: Fate,
    pub for_ce: Option<Vec<u8>>,
    pub class: Option<u32>,
}

/// Frames arrive on port 1, unless another is named.
pub struct Probe {
    program: Xdp,
    /// By port, less one.
    ifindices: Vec<u32>,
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
        let ifindex = |port| testbed.router.ifindex(&format!("p{port}")).unwrap();
        Self { program, ifindices: testbed.ports().map(ifindex).collect() }
    }

    /// Puts the program on a device that is no port, as a bond does for its members.
    pub fn attach_to(&mut self, device: &str) {
        self.program.attach(device, XdpMode::Driver).unwrap();
    }

    /// Stops the meters' clock at a time other than 0.
    pub fn set_clock(&self, nanos: u64) {
        let ids = self.program.info().unwrap().map_ids().unwrap().unwrap();
        let mut maps = ids.into_iter().map(|id| MapData::from_id(id).unwrap());
        let clock = maps.find(|map| map.info().unwrap().name() == b".data.clock").unwrap();
        Array::try_from(Map::Array(clock)).unwrap().set(0, nanos, 0).unwrap();
    }

    pub fn run(&self, frame: &[u8]) -> Fate {
        let Outcome { fate, for_ce, .. } = self.run_on(1, frame);
        assert!(for_ce.is_none_or(|got| got == frame), "the CE gets the frame as it came");
        fate
    }

    pub fn run_on(&self, port: u8, frame: &[u8]) -> Outcome {
        self.run_on_device(self.ifindices[usize::from(port) - 1], frame)
    }

    pub fn run_on_device(&self, ifindex: u32, frame: &[u8]) -> Outcome {
        // struct xdp_md: data, data_end, data_meta, ingress_ifindex, rx_queue_index, egress_ifindex.
        let context = [0, frame.len() as u32, 0, ifindex, 0, 0];
        let mut out = vec![0; frame.len() + 64];
        let options = TestRunOptions {
            data_in: Some(frame),
            data_out: Some(&mut out),
            ctx_in: Some(bytemuck::bytes_of(&context)),
            ..TestRunOptions::new()
        };
        let result = self.program.test_run(options).unwrap();
        out.truncate(result.data_size_out as usize);
        // No test's neighbour has an address that starts like the note of a redirect.
        match (result.return_value, Reason::from_u8(out[0])) {
            (XDP_DROP, _) => Outcome { fate: Fate::Dropped, for_ce: None, class: None },
            (XDP_REDIRECT, Some(reason)) if !reason.is_drop() => Outcome {
                fate: Fate::Punted(reason),
                class: Some(bytemuck::pod_read_unaligned::<Punt>(&out[..size_of::<Punt>()]).queue),
                for_ce: Some(out.split_off(size_of::<Punt>())),
            },
            (XDP_REDIRECT, _) => Outcome { fate: Fate::Sent(out), for_ce: None, class: None },
            (other, _) => panic!("XDP action {other}"),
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
