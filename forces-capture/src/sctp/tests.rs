use super::*;

const PPID: u32 = 21;

/// A message that is only a header, filled with `mark`.
fn message(mark: u8) -> Vec<u8> {
    [&[0x10, 0x0f, 0, 6][..], &[mark; 20]].concat()
}

/// The message with `mark`, as packet `number` completes it.
fn found(number: u64, mark: u8) -> Item {
    let origin = Origin::numbered(number);
    Item::Message(Captured { origin, ppid: Some(PPID), frame: message(mark).into() })
}

/// A padded DATA chunk.
fn data(tsn: u32, flags: u8, data: &[u8]) -> Vec<u8> {
    let mut chunk = vec![DATA, flags];
    chunk.extend(u16::try_from(16 + data.len()).unwrap().to_be_bytes());
    chunk.extend([tsn, 0, PPID].map(u32::to_be_bytes).concat());
    chunk.extend(data);
    chunk.resize(chunk.len().next_multiple_of(4), 0);
    chunk
}

/// What is found in packets with these chunks. The packets are numbered from 1.
fn reassemble(packets: &[Vec<u8>]) -> Vec<Item> {
    let mut flow = ChunkReassembler::default();
    let mut items = Vec::new();
    for (number, chunks) in (1..).zip(packets) {
        let packet = [&[0; COMMON_HEADER_SIZE][..], chunks].concat();
        flow.add_packet(Origin::numbered(number), &packet, &mut items);
    }
    items
}

#[test]
fn fragments_are_joined_in_any_order_where_tsns_wrap() {
    let bytes = [message(1), message(2)].concat();
    let first = data(u32::MAX, BEGINNING, &bytes[..5]);
    let middle = data(0, 0, &bytes[5..30]);
    let last = data(1, ENDING, &bytes[30..]);
    assert_eq!(reassemble(&[last, [first, middle].concat()]), [found(2, 1), found(2, 2)]);
}

#[test]
fn a_retransmission_is_ignored() {
    let chunk = data(7, BEGINNING | ENDING, &message(1));
    assert_eq!(reassemble(&[chunk.clone(), chunk]), [found(1, 1)]);
}

#[test]
fn chunks_that_cannot_be_read_are_gaps() {
    let expected = [
        Item::Gap(1, "SCTP's I-DATA chunks are not read"),
        Item::Gap(2, "an SCTP chunk has a wrong length"),
    ];
    assert_eq!(reassemble(&[vec![I_DATA, 0, 0, 4], vec![DATA, 0, 0, 0]]), expected);
}

#[test]
fn fragments_that_never_complete_are_given_up() {
    let count = MAX_FRAGMENTS + 2;
    let packets: Vec<_> = (0..).take(count).map(|tsn| data(tsn, BEGINNING, &[0])).collect();
    let reason = "too many fragments of its flow wait for missing ones";
    assert_eq!(reassemble(&packets), [Item::Gap(count as u64, reason)]);
}
