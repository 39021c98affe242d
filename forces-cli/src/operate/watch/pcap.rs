//! Writes Ethernet frames as a pcap file, in little-endian byte order.

use std::io::{self, Write};
use std::time::Duration;

/// The magic number of a file whose times are in microseconds.
const MAGIC: u32 = 0xa1b2_c3d4;
const VERSION_MAJOR: u16 = 2;
const VERSION_MINOR: u16 = 4;
/// The time zone and the accuracy of the times, which are always zero.
const RESERVED: [u8; 8] = [0; 8];
/// The size of the largest frame.
const SNAPLEN: u32 = 256 * 1024;
const LINKTYPE_ETHERNET: u32 = 1;

/// Writes the start of the file.
pub fn write_header(out: &mut impl Write) -> io::Result<()> {
    let mut header = Vec::new();
    header.extend(MAGIC.to_le_bytes());
    header.extend(VERSION_MAJOR.to_le_bytes());
    header.extend(VERSION_MINOR.to_le_bytes());
    header.extend(RESERVED);
    header.extend(SNAPLEN.to_le_bytes());
    header.extend(LINKTYPE_ETHERNET.to_le_bytes());
    out.write_all(&header)
}

/// Writes a whole frame that arrived at `time` after the Unix epoch.
pub fn write_record(out: &mut impl Write, time: Duration, frame: &[u8]) -> io::Result<()> {
    let seconds = time.as_secs() as u32;
    let captured_length = frame.len() as u32;
    let original_length = captured_length;
    let header =
        [seconds, time.subsec_micros(), captured_length, original_length].map(u32::to_le_bytes);

    // In one write, so that Ctrl-C does not leave a header without its frame in a file.
    out.write_all(&[header.as_flattened(), frame].concat())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::values::from_hex;

    #[test]
    fn a_file_is_a_header_and_its_records() {
        let mut file = Vec::new();
        write_header(&mut file).unwrap();
        write_record(&mut file, Duration::from_micros(5_000_007), &[0xaa, 0xbb]).unwrap();

        let expected = "d4c3b2a1 0200 0400 00000000 00000000 00000400 01000000
                        05000000 07000000 02000000 02000000 aabb";
        assert_eq!(file, from_hex(expected).unwrap());
    }
}
