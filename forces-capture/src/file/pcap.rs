//! The pcap format: a file header, and then a record for each packet.

use std::io::Read;

use super::PacketHeader;
use super::input::{ByteOrder, Fault, Input};
use super::interface::{Interface, LinkType, MICROSECONDS, NANOSECONDS};

const MAGIC_MICROSECONDS: u32 = 0xa1b2_c3d4;
const MAGIC_NANOSECONDS: u32 = 0xa1b2_3c4d;
/// The most significant byte of both magic numbers, which a big-endian file starts with.
const MAGIC_HIGH_BYTE: u8 = 0xa1;

/// Offsets in the file's header.
mod file_header {
    pub const MAGIC: usize = 0;
    pub const LINK_TYPE: usize = 20;
    pub const SIZE: usize = 24;
}

/// Offsets in a packet's record.
mod record {
    pub const SECONDS: usize = 0;
    pub const FRACTION: usize = 4;
    pub const CAPTURED_LENGTH: usize = 8;
    pub const DATA: usize = 16;
}

/// Reads the rest of the file's header, whose first bytes are in `input`.
pub(super) fn read_file_header(input: &mut Input<impl Read>) -> Result<Interface, Fault> {
    if input.bytes_at(file_header::MAGIC)? == [MAGIC_HIGH_BYTE] {
        input.byte_order = ByteOrder::Big;
    }
    let ticks_per_second = match input.u32_at(file_header::MAGIC)? {
        MAGIC_MICROSECONDS => MICROSECONDS,
        MAGIC_NANOSECONDS => NANOSECONDS,
        _ => return Err(Fault::NotACapture),
    };

    input.fill(file_header::SIZE)?;
    // The link type is the low half of its field.
    let link_type = LinkType(input.u32_at(file_header::LINK_TYPE)? as u16);
    Ok(Interface { link_type, ticks_per_second })
}

/// Reads the rest of a packet's record, whose first bytes are in `input`.
pub(super) fn read_packet(
    input: &mut Input<impl Read>,
    interface: Interface,
) -> Result<PacketHeader, Fault> {
    let captured_length = input.u32_at(record::CAPTURED_LENGTH)? as usize;
    let end = record::DATA.saturating_add(captured_length);
    input.fill(end)?;

    let seconds = u64::from(input.u32_at(record::SECONDS)?);
    let fraction = u64::from(input.u32_at(record::FRACTION)?);
    let ticks = seconds * interface.ticks_per_second + fraction;
    Ok(PacketHeader { interface, ticks, data: record::DATA..end })
}
