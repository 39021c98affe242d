use super::*;

/// Writes a number in one of the two byte orders.
type Encode = fn(u32) -> [u8; 4];

const BYTE_ORDERS: [Encode; 2] = [u32::to_le_bytes, u32::to_be_bytes];
const PACKET: &[u8] = b"data";

fn words(encode: Encode, words: &[u32]) -> Vec<u8> {
    words.iter().copied().flat_map(encode).collect()
}

/// A pcap file with one Ethernet packet, at 7 seconds and 500 ticks.
fn pcap(encode: Encode, magic: u32) -> Vec<u8> {
    let header = words(encode, &[magic, 0, 0, 0, 65_535, 1]);
    let record = words(encode, &[7, 500, 4, 4]);
    [&header, &record, PACKET].concat()
}

/// A big-endian pcapng block.
fn block(block_type: u32, body: &[u8]) -> Vec<u8> {
    let length = u32::try_from(body.len() + 12).unwrap().to_be_bytes();
    [&block_type.to_be_bytes(), &length, body, &length].concat()
}

fn section_header() -> Vec<u8> {
    block(0x0a0d_0d0a, &words(u32::to_be_bytes, &[0x1a2b_3c4d, 1 << 16, u32::MAX, u32::MAX]))
}

/// A raw IP interface. Its name comes ahead of its resolution.
fn interface(tsresol: u8) -> Vec<u8> {
    let fields = [0, 101, 0, 0, 0, 0, 0, 0];
    let if_name = [0, 2, 0, 2, b'l', b'o', 0, 0];
    let if_tsresol = [0, 9, 0, 1, tsresol, 0, 0, 0];
    block(1, &[fields, if_name, if_tsresol].concat())
}

fn enhanced_packet(interface_id: u32, ticks: u32) -> Vec<u8> {
    let fields = words(u32::to_be_bytes, &[interface_id, 0, ticks, 4, 4]);
    block(6, &[&fields, PACKET].concat())
}

fn assert_next(reader: &mut Reader<&[u8]>, number: u64, time: Duration, link_type: LinkType) {
    let expected = Record { number, time, link_type, bytes: PACKET };
    assert_eq!(reader.next_record().unwrap(), Some(expected));
}

fn first_error(file: &[u8]) -> String {
    let mut reader = match Reader::new(file) {
        Ok(reader) => reader,
        Err(error) => return error.to_string(),
    };
    loop {
        match reader.next_record() {
            Ok(record) => assert!(record.is_some(), "the file has no fault"),
            Err(error) => return error.to_string(),
        }
    }
}

#[test]
fn pcap_is_read_in_both_byte_orders_and_resolutions() {
    for encode in BYTE_ORDERS {
        for (magic, nanoseconds) in [(0xa1b2_c3d4, 500_000), (0xa1b2_3c4d, 500)] {
            let file = pcap(encode, magic);
            let mut reader = Reader::new(&file[..]).unwrap();
            assert_next(&mut reader, 1, Duration::new(7, nanoseconds), LinkType::ETHERNET);
            assert_eq!(reader.next_record().unwrap(), None);
        }
    }
}

#[test]
fn each_pcapng_interface_has_its_own_resolution() {
    let unknown_block = block(99, &[]);
    let simple_packet = block(3, &[&1500_u32.to_be_bytes(), PACKET].concat());
    let file = [
        section_header(),
        interface(3),
        interface(0x82),
        unknown_block,
        enhanced_packet(0, 6),
        enhanced_packet(1, 6),
        simple_packet,
    ]
    .concat();

    let mut reader = Reader::new(&file[..]).unwrap();
    assert_next(&mut reader, 1, Duration::from_millis(6), LinkType::RAW);
    assert_next(&mut reader, 2, Duration::from_millis(1500), LinkType::RAW);
    assert_next(&mut reader, 3, Duration::ZERO, LinkType::RAW);
}

#[test]
fn a_new_section_forgets_the_interfaces() {
    let packet = enhanced_packet(0, 0);
    let file = [section_header(), interface(6), packet.clone(), section_header(), packet].concat();
    assert_eq!(first_error(&file), "a packet has no interface after packet 1");
}

#[test]
fn each_fault_is_named() {
    assert_eq!(first_error(b""), "it is not a pcap or pcapng file");
    assert_eq!(first_error(&[b'x'; 40]), "it is not a pcap or pcapng file");

    let file = pcap(u32::to_be_bytes, 0xa1b2_c3d4);
    assert_eq!(first_error(&file[..file.len() - 1]), "it is cut short after packet 0");
    let huge_record = [file, vec![0xff; 16]].concat();
    assert_eq!(first_error(&huge_record), "a record is over the limit of 1 MiB after packet 1");

    let mut unequal_lengths = section_header();
    *unequal_lengths.last_mut().unwrap() += 4;
    assert_eq!(first_error(&unequal_lengths), "it is damaged");
}
