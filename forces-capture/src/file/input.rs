//! Reads a file one record at a time, and reads numbers from that record.

use std::io::{self, BufReader, Read};

/// The largest record: four times the usual snapshot length.
const MAX_RECORD: usize = 1 << 20;

/// What is wrong with a file.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("it is not a pcap or pcapng file")]
    NotACapture,
    #[error("it is damaged")]
    Damaged,
    #[error("it is cut short")]
    CutShort,
    #[error("a record is over the limit of 1 MiB")]
    RecordTooLarge,
    #[error("a packet has no interface")]
    NoInterface,
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// The byte order of the numbers in a file's own headers.
#[derive(Clone, Copy)]
pub enum ByteOrder {
    Little,
    Big,
}

/// A file, and the record that is being read from it. A record is a pcap file's header, a pcap
/// packet with its header, or a pcapng block. Offsets and lengths count from the record's start.
pub struct Input<R> {
    file: BufReader<R>,
    /// As much of the current record as has been read.
    record: Vec<u8>,
    pub byte_order: ByteOrder,
}

impl<R: Read> Input<R> {
    pub fn new(file: R) -> Self {
        Self { file: BufReader::new(file), record: Vec::new(), byte_order: ByteOrder::Little }
    }

    /// Forgets the current record, and returns whether the file has another.
    pub fn start_record(&mut self) -> Result<bool, Fault> {
        self.record.clear();
        self.try_fill(1)
    }

    /// Reads until the record has `length` bytes. Returns false if the file ends first.
    pub fn try_fill(&mut self, length: usize) -> Result<bool, Fault> {
        if length > MAX_RECORD {
            return Err(Fault::RecordTooLarge);
        }
        let missing = length.saturating_sub(self.record.len());
        self.file.by_ref().take(missing as u64).read_to_end(&mut self.record)?;
        Ok(self.record.len() >= length)
    }

    /// Reads until the record has `length` bytes, which the file must hold.
    pub fn fill(&mut self, length: usize) -> Result<(), Fault> {
        if self.try_fill(length)? { Ok(()) } else { Err(Fault::CutShort) }
    }

    /// Drops the end of the record, so that it cannot be read as a field or as packet data.
    pub fn truncate(&mut self, length: usize) {
        self.record.truncate(length);
    }

    pub fn record(&self) -> &[u8] {
        &self.record
    }

    /// The `N` bytes at `offset`, as they are in the file.
    pub fn bytes_at<const N: usize>(&self, offset: usize) -> Result<[u8; N], Fault> {
        let rest = self.record.get(offset..).ok_or(Fault::Damaged)?;
        rest.first_chunk().copied().ok_or(Fault::Damaged)
    }

    pub fn u16_at(&self, offset: usize) -> Result<u16, Fault> {
        let bytes = self.bytes_at(offset)?;
        match self.byte_order {
            ByteOrder::Little => Ok(u16::from_le_bytes(bytes)),
            ByteOrder::Big => Ok(u16::from_be_bytes(bytes)),
        }
    }

    pub fn u32_at(&self, offset: usize) -> Result<u32, Fault> {
        let bytes = self.bytes_at(offset)?;
        match self.byte_order {
            ByteOrder::Little => Ok(u32::from_le_bytes(bytes)),
            ByteOrder::Big => Ok(u32::from_be_bytes(bytes)),
        }
    }
}
