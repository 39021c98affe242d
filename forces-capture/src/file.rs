//! The packets of a pcap or pcapng file. The pcap-parser crate is not used: it panics on some
//! damaged pcapng blocks.

use std::io::{BufReader, Read};
use std::time::Duration;

use crate::CaptureError;

/// The largest record: four times the usual snapshot length.
const MAX_RECORD: usize = 1 << 20;
const MAX_INTERFACES: usize = 1 << 16;

const PCAP_MICROS: u32 = 0xa1b2_c3d4;
const PCAP_NANOS: u32 = 0xa1b2_3c4d;
const BYTE_ORDER: u32 = 0x1a2b_3c4d;
const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const IF_TSRESOL: u16 = 9;

const NOT_A_CAPTURE: &str = "it is not a pcap or pcapng file";
const DAMAGED: &str = "it is damaged";

type Result<T> = std::result::Result<T, String>;

pub struct Record<'a> {
    pub number: u64,
    pub time: Duration,
    pub link: u16,
    pub bytes: &'a [u8],
}

#[derive(Clone, Copy)]
struct Interface {
    link: u16,
    ticks_per_second: u64,
}

pub struct Reader<R> {
    input: BufReader<R>,
    legacy: bool,
    big_endian: bool,
    interfaces: Vec<Interface>,
    number: u64,
    /// The record that is being read.
    buffer: Vec<u8>,
}

impl<R: Read> Reader<R> {
    pub fn new(input: R) -> std::result::Result<Self, CaptureError> {
        let mut reader = Self {
            input: BufReader::new(input),
            legacy: false,
            big_endian: false,
            interfaces: Vec::new(),
            number: 0,
            buffer: Vec::new(),
        };
        reader.start().map_err(CaptureError).map(|()| reader)
    }

    fn start(&mut self) -> Result<()> {
        if !self.more(12)? {
            return Err(NOT_A_CAPTURE.into());
        }
        if self.word(0)? == SECTION {
            return self.block().map(drop);
        }
        self.legacy = true;
        self.big_endian = self.buffer[0] == 0xa1;
        let ticks_per_second = match self.word(0)? {
            PCAP_MICROS => 1_000_000,
            PCAP_NANOS => 1_000_000_000,
            _ => return Err(NOT_A_CAPTURE.into()),
        };
        self.all(24)?;
        self.interfaces.push(Interface { link: self.word(20)? as u16, ticks_per_second });
        Ok(())
    }

    /// Reads until the buffer has `length` bytes, and returns whether it has.
    fn more(&mut self, length: usize) -> Result<bool> {
        if length > MAX_RECORD {
            return Err("a record is over the limit of 1 MiB".into());
        }
        let missing = length.saturating_sub(self.buffer.len()) as u64;
        self.input
            .by_ref()
            .take(missing)
            .read_to_end(&mut self.buffer)
            .map_err(|error| error.to_string())?;
        Ok(self.buffer.len() >= length)
    }

    fn all(&mut self, length: usize) -> Result<()> {
        if self.more(length)? { Ok(()) } else { Err("it is cut short".into()) }
    }

    fn bytes<const N: usize>(&self, at: usize) -> Result<[u8; N]> {
        let mut bytes = *self.buffer.get(at..).and_then(<[u8]>::first_chunk).ok_or(DAMAGED)?;
        if self.big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }

    fn word(&self, at: usize) -> Result<u32> {
        self.bytes(at).map(u32::from_le_bytes)
    }

    fn half(&self, at: usize) -> Result<u16> {
        self.bytes(at).map(u16::from_le_bytes)
    }

    pub fn next(&mut self) -> std::result::Result<Option<Record<'_>>, CaptureError> {
        let number = self.number;
        self.record().map_err(|fault| CaptureError(format!("{fault} after packet {number}")))
    }

    fn record(&mut self) -> Result<Option<Record<'_>>> {
        let (interface, ticks, range) = loop {
            self.buffer.clear();
            if !self.more(1)? {
                return Ok(None);
            }
            self.all(12)?;
            if let Some(packet) = if self.legacy { self.packet().map(Some)? } else { self.block()? }
            {
                break packet;
            }
        };
        let Interface { link, ticks_per_second } =
            *self.interfaces.get(interface).ok_or("a packet has no interface")?;
        let nanos =
            u128::from(ticks % ticks_per_second) * 1_000_000_000 / u128::from(ticks_per_second);
        self.number += 1;
        let (time, bytes) = (
            Duration::new(ticks / ticks_per_second, nanos as u32),
            self.buffer.get(range).ok_or(DAMAGED)?,
        );
        Ok(Some(Record { number: self.number, time, link, bytes }))
    }

    /// The rest of a pcap record.
    fn packet(&mut self) -> Result<Packet> {
        let end = (self.word(8)? as usize).saturating_add(16);
        self.all(end)?;
        Ok((
            0,
            u64::from(self.word(0)?) * self.interfaces[0].ticks_per_second
                + u64::from(self.word(4)?),
            16..end,
        ))
    }

    /// The rest of a pcapng block.
    fn block(&mut self) -> Result<Option<Packet>> {
        let kind = self.word(0)?;
        if kind == SECTION {
            self.big_endian = self.buffer[8..12] == BYTE_ORDER.to_be_bytes();
            self.interfaces.clear();
        }
        let length = self.word(4)? as usize;
        self.all(length)?;
        if length < 12 || self.word(length - 4)? as usize != length {
            return Err(DAMAGED.into());
        }
        self.buffer.truncate(length - 4);
        Ok(match kind {
            INTERFACE if self.interfaces.len() < MAX_INTERFACES => {
                self.interfaces.push(Interface {
                    link: self.half(8)?,
                    ticks_per_second: self.ticks_per_second(),
                });
                None
            }
            ENHANCED_PACKET => {
                let ticks = u64::from(self.word(12)?) << 32 | u64::from(self.word(16)?);
                Some((
                    self.word(8)? as usize,
                    ticks,
                    28..(self.word(20)? as usize).saturating_add(28),
                ))
            }
            SIMPLE_PACKET => {
                Some((0, 0, 12..(self.word(8)? as usize).saturating_add(12).min(length - 4)))
            }
            _ => None,
        })
    }

    /// From an interface's options: a negative power of two if the top bit is set, and otherwise of ten.
    fn ticks_per_second(&self) -> u64 {
        let mut at = 16;
        while let (Ok(code), Ok(length), Ok([value])) =
            (self.half(at), self.half(at + 2), self.bytes(at + 4))
        {
            if code == IF_TSRESOL {
                return if value & 0x80 == 0 { 10_u64 } else { 2 }
                    .saturating_pow((value & 0x7f).into());
            }
            at += 4 + usize::from(length).next_multiple_of(4);
        }
        1_000_000
    }
}

/// A packet's interface, its time in that interface's ticks, and its place in the buffer.
type Packet = (usize, u64, std::ops::Range<usize>);
