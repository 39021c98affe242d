//! A CE that is nothing but three sockets and bytes written out by hand.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use fe_control::CeAddress;
use forces_proto::Id;
use forces_testbed::{CE_ID, RunningFe, Testbed};
use forces_tml::Dialer;

use crate::{PATIENCE, small};

pub const HIGH: usize = 0;
pub const LOW: usize = 2;
/// AlwaysACK, priority 4, all-or-none.
pub const STAND_ALONE: u32 = 0xe040_0000;
pub const SOT: u32 = 0xe060_0000;
pub const MOT: u32 = 0xe068_0000;
pub const EOT: u32 = 0xe070_0000;

/// Bytes from hex digits, with any spacing.
pub fn hex(text: &str) -> Vec<u8> {
    let digits: String = text.split_whitespace().collect();
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

/// A message from the CE to FE 2, with correlator 7.
pub fn message(kind: u8, flags: u32, body: &str) -> Vec<u8> {
    let words = 6 + hex(body).len() / 4;
    hex(&format!("10 {kind:02x} {words:04x} 40000001 00000002 0000000000000007 {flags:08x} {body}"))
}

pub struct RawCe {
    pub channels: Vec<TcpStream>,
    listeners: Vec<TcpListener>,
    pub running: Option<RunningFe>,
    pub testbed: Testbed,
}

impl RawCe {
    pub fn new() -> Self {
        let mut ce = Self::unassociated(CE_ID, false);
        ce.associate();
        ce
    }

    /// With an FE that is dialling the CE `id`.
    pub fn unassociated(id: Id, strict: bool) -> Self {
        let testbed = Testbed::silent(&[0, 1]).unwrap();
        let listen =
            |port| testbed.router.with(|| Ok(TcpListener::bind(("127.0.0.1", port))?)).unwrap();
        let listeners = (6704..=6706).map(listen).collect();
        let ce = CeAddress { id, dialer: Dialer::tcp([127, 0, 0, 1].into()).strict(strict) };
        let running = Some(RunningFe::start_with(&testbed, small(), ce, |_| {}).unwrap());
        Self { channels: Vec::new(), listeners, running, testbed }
    }

    pub fn accept(&mut self) {
        self.channels =
            self.listeners.iter().map(|listener| listener.accept().unwrap().0).collect();
        self.channels.iter().for_each(|channel| channel.set_read_timeout(Some(PATIENCE)).unwrap());
    }

    pub fn associate(&mut self) {
        self.accept();
        assert_eq!(
            self.receive(HIGH),
            hex("10 01 0006 00000002 40000001 0000000000000001 f8400000")
        );
        self.send(
            HIGH,
            &hex("10 11 0008 40000001 00000002 0000000000000001 38400000  0010 0008 00000000"),
        );
    }

    pub fn send(&mut self, channel: usize, bytes: &[u8]) {
        self.channels[channel].write_all(bytes).unwrap();
    }

    pub fn receive(&mut self, channel: usize) -> Vec<u8> {
        let mut frame = vec![0; 4];
        self.channels[channel].read_exact(&mut frame).unwrap();
        frame.resize(usize::from(u16::from_be_bytes([frame[2], frame[3]])) * 4, 0);
        self.channels[channel].read_exact(&mut frame[4..]).unwrap();
        frame
    }

    pub fn ask(&mut self, request: &[u8]) -> Vec<u8> {
        self.send(HIGH, request);
        self.receive(HIGH)
    }

    /// The code of the RESULT that ends the response.
    pub fn code(&mut self, request: &[u8]) -> u8 {
        let response = self.ask(request);
        let [0x01, 0x14, 0, 8, code, 0, 0, 0] = *response.last_chunk().unwrap() else {
            panic!("no RESULT in {response:02x?}")
        };
        code
    }
}
