//! The pcapng format: sections of blocks, where each block starts and ends with its length.

use std::io::Read;

use super::PacketHeader;
use super::input::{ByteOrder, Fault, Input};
use super::interface::{Interface, LinkType, MICROSECONDS};

/// The type of a section's first block, which reads the same in both byte orders.
pub const SECTION_HEADER_BLOCK: u32 = 0x0a0d_0d0a;
const INTERFACE_DESCRIPTION_BLOCK: u32 = 1;
const SIMPLE_PACKET_BLOCK: u32 = 3;
const ENHANCED_PACKET_BLOCK: u32 = 6;

const BYTE_ORDER_MAGIC: u32 = 0x1a2b_3c4d;

/// The option that gives the resolution of an interface's timestamps, as a negative power of ten.
const IF_TSRESOL: u16 = 9;
/// The bit of [`IF_TSRESOL`] that makes it a power of two.
const TSRESOL_BINARY: u8 = 0x80;

/// The most interfaces of one section that are remembered.
const MAX_INTERFACES: usize = 1 << 16;

/// Offsets and sizes in every block.
mod block {
    pub const TYPE: usize = 0;
    pub const LENGTH: usize = 4;
    /// The size of the second copy of the length.
    pub const TRAILER_SIZE: usize = 4;
    pub const MIN_SIZE: usize = 12;
}

/// Offsets in a Section Header Block.
mod section_header {
    pub const BYTE_ORDER_MAGIC: usize = 8;
}

/// Offsets in an Interface Description Block.
mod interface_description {
    pub const LINK_TYPE: usize = 8;
    pub const OPTIONS: usize = 16;
}

/// Offsets in an Enhanced Packet Block.
mod enhanced_packet {
    pub const INTERFACE_ID: usize = 8;
    pub const TIMESTAMP_HIGH: usize = 12;
    pub const TIMESTAMP_LOW: usize = 16;
    pub const CAPTURED_LENGTH: usize = 20;
    pub const DATA: usize = 28;
}

/// Offsets in a Simple Packet Block.
mod simple_packet {
    pub const ORIGINAL_LENGTH: usize = 8;
    pub const DATA: usize = 12;
}

/// Offsets in an option.
mod option {
    pub const CODE: usize = 0;
    pub const LENGTH: usize = 2;
    pub const VALUE: usize = 4;
}

/// The section that is being read.
#[derive(Default)]
pub(super) struct Section {
    /// The interfaces that the section has described so far. An interface's ID is its position.
    interfaces: Vec<Interface>,
}

impl Section {
    /// Reads the rest of a block, whose first bytes are in `input`. Returns the header of the
    /// block's packet, if the block holds one.
    pub fn read_block(
        &mut self,
        input: &mut Input<impl Read>,
    ) -> Result<Option<PacketHeader>, Fault> {
        let block_type = input.u32_at(block::TYPE)?;
        // A section's byte order applies to the length of its first block too.
        if block_type == SECTION_HEADER_BLOCK {
            input.byte_order = read_byte_order(input)?;
            self.interfaces.clear();
        }
        read_body(input)?;

        match block_type {
            INTERFACE_DESCRIPTION_BLOCK if self.interfaces.len() < MAX_INTERFACES => {
                self.interfaces.push(read_interface(input)?);
                Ok(None)
            }
            ENHANCED_PACKET_BLOCK => self.read_enhanced_packet(input).map(Some),
            SIMPLE_PACKET_BLOCK => self.read_simple_packet(input).map(Some),
            _ => Ok(None),
        }
    }

    fn read_enhanced_packet(&self, input: &Input<impl Read>) -> Result<PacketHeader, Fault> {
        let interface_id = input.u32_at(enhanced_packet::INTERFACE_ID)?;
        let ticks_high = u64::from(input.u32_at(enhanced_packet::TIMESTAMP_HIGH)?);
        let ticks_low = u64::from(input.u32_at(enhanced_packet::TIMESTAMP_LOW)?);
        let captured_length = input.u32_at(enhanced_packet::CAPTURED_LENGTH)? as usize;

        Ok(PacketHeader {
            interface: self.interface(interface_id)?,
            ticks: ticks_high << 32 | ticks_low,
            data: enhanced_packet::DATA..enhanced_packet::DATA.saturating_add(captured_length),
        })
    }

    /// Reads a Simple Packet Block, which has no time, and is from the first interface.
    fn read_simple_packet(&self, input: &Input<impl Read>) -> Result<PacketHeader, Fault> {
        let original_length = input.u32_at(simple_packet::ORIGINAL_LENGTH)? as usize;
        // The block may hold only the start of the packet.
        let end = simple_packet::DATA.saturating_add(original_length).min(input.record().len());
        Ok(PacketHeader { interface: self.interface(0)?, ticks: 0, data: simple_packet::DATA..end })
    }

    fn interface(&self, id: u32) -> Result<Interface, Fault> {
        self.interfaces.get(id as usize).copied().ok_or(Fault::NoInterface)
    }
}

fn read_byte_order(input: &Input<impl Read>) -> Result<ByteOrder, Fault> {
    let magic = input.bytes_at(section_header::BYTE_ORDER_MAGIC)?;
    if magic == BYTE_ORDER_MAGIC.to_be_bytes() { Ok(ByteOrder::Big) } else { Ok(ByteOrder::Little) }
}

/// Reads a block to its end, checks that its two lengths agree, and drops the second one.
fn read_body(input: &mut Input<impl Read>) -> Result<(), Fault> {
    let length = input.u32_at(block::LENGTH)? as usize;
    if length < block::MIN_SIZE {
        return Err(Fault::Damaged);
    }
    input.fill(length)?;

    let trailer = length - block::TRAILER_SIZE;
    if input.u32_at(trailer)? as usize != length {
        return Err(Fault::Damaged);
    }
    input.truncate(trailer);
    Ok(())
}

fn read_interface(input: &Input<impl Read>) -> Result<Interface, Fault> {
    let link_type = LinkType(input.u16_at(interface_description::LINK_TYPE)?);
    let ticks_per_second = find_tsresol(input).map_or(MICROSECONDS, ticks_per_second);
    Ok(Interface { link_type, ticks_per_second })
}

/// The value of [`IF_TSRESOL`], if the Interface Description Block in `input` has that option.
fn find_tsresol(input: &Input<impl Read>) -> Option<u8> {
    let mut start = interface_description::OPTIONS;
    loop {
        let code = input.u16_at(start + option::CODE).ok()?;
        if code == IF_TSRESOL {
            return input.record().get(start + option::VALUE).copied();
        }
        let length = input.u16_at(start + option::LENGTH).ok()?;
        start += option::VALUE + usize::from(length).next_multiple_of(4);
    }
}

fn ticks_per_second(tsresol: u8) -> u64 {
    let base: u64 = if tsresol & TSRESOL_BINARY == 0 { 10 } else { 2 };
    let exponent = tsresol & !TSRESOL_BINARY;
    base.saturating_pow(exponent.into())
}
