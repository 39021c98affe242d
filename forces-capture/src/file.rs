//! The packets of a pcap or pcapng file.
//!
//! The pcap-parser crate is not used, because it panics on some damaged pcapng blocks.

mod input;
mod interface;
mod pcap;
mod pcapng;
#[cfg(test)]
mod tests;

use std::io::Read;
use std::ops::Range;
use std::time::Duration;

use crate::CaptureError;
use input::{Fault, Input};
use interface::Interface;
pub use interface::LinkType;

/// The bytes that are read before a record or a file's header is looked at. No record of either
/// format is shorter, and these bytes include the record's length.
const PREFIX_SIZE: usize = 12;

/// One captured packet.
#[derive(Debug, PartialEq, Eq)]
pub struct Record<'a> {
    /// The packet's number in the file, from 1.
    pub number: u64,
    /// The time since 1970.
    pub time: Duration,
    pub link_type: LinkType,
    /// The captured part of the packet, from its link-layer header on.
    pub bytes: &'a [u8],
}

/// What the header of a packet's record says.
struct PacketHeader {
    interface: Interface,
    /// The time since 1970, in the interface's ticks.
    ticks: u64,
    /// Where the packet is within its record. In a damaged file, this may exceed the record.
    data: Range<usize>,
}

enum Format {
    /// A pcap file has one interface.
    Pcap(Interface),
    Pcapng(pcapng::Section),
}

/// Reads a file's packets one by one.
pub struct Reader<R> {
    input: Input<R>,
    format: Format,
    /// The number of packets that have been read.
    packets: u64,
}

impl<R: Read> Reader<R> {
    /// Reads the file's header.
    pub fn new(input: R) -> Result<Self, CaptureError> {
        let mut input = Input::new(input);
        let format = read_format(&mut input).map_err(|fault| CaptureError(fault.to_string()))?;
        Ok(Self { input, format, packets: 0 })
    }

    /// The next packet, or `None` at the end of the file.
    pub fn next_record(&mut self) -> Result<Option<Record<'_>>, CaptureError> {
        let packets = self.packets;
        self.read_record().map_err(|fault| CaptureError(format!("{fault} after packet {packets}")))
    }

    fn read_record(&mut self) -> Result<Option<Record<'_>>, Fault> {
        let Some(header) = self.read_until_packet()? else { return Ok(None) };
        self.packets += 1;
        Ok(Some(Record {
            number: self.packets,
            time: header.interface.time(header.ticks),
            link_type: header.interface.link_type,
            bytes: self.input.record().get(header.data).ok_or(Fault::Damaged)?,
        }))
    }

    /// Reads records until one holds a packet, and leaves that record in `input`.
    fn read_until_packet(&mut self) -> Result<Option<PacketHeader>, Fault> {
        while self.input.start_record()? {
            self.input.fill(PREFIX_SIZE)?;
            let header = match &mut self.format {
                Format::Pcap(interface) => Some(pcap::read_packet(&mut self.input, *interface)?),
                Format::Pcapng(section) => section.read_block(&mut self.input)?,
            };
            if header.is_some() {
                return Ok(header);
            }
        }
        Ok(None)
    }
}

fn read_format(input: &mut Input<impl Read>) -> Result<Format, Fault> {
    if !input.try_fill(PREFIX_SIZE)? {
        return Err(Fault::NotACapture);
    }

    if input.u32_at(0)? == pcapng::SECTION_HEADER_BLOCK {
        let mut section = pcapng::Section::default();
        section.read_block(input)?;
        Ok(Format::Pcapng(section))
    } else {
        Ok(Format::Pcap(pcap::read_file_header(input)?))
    }
}
