use super::*;

const HOLE: &str = "its TCP stream has a hole, or bytes that are no message";

/// A message that is only a header, filled with `mark`.
fn message(mark: u8) -> Vec<u8> {
    [&[0x10, 0x0f, 0, 6][..], &[mark; 20]].concat()
}

/// The message with `mark`, as packet `number` completes it.
fn found(number: u64, mark: u8) -> Item {
    let origin = Origin::numbered(number);
    Item::Message(Captured { origin, ppid: None, frame: message(mark).into() })
}

fn syn(sequence: u32) -> Segment<'static> {
    Segment { sequence, syn: true, payload: &[] }
}

fn data(sequence: u32, payload: &[u8]) -> Segment<'_> {
    Segment { sequence, syn: false, payload }
}

/// What is found in a flow of `segments`, which are numbered from 1, and at the flow's end.
fn reassemble(segments: &[Segment<'_>]) -> Vec<Item> {
    let mut flow = StreamReassembler::default();
    let mut items = Vec::new();
    for (number, segment) in (1..).zip(segments) {
        flow.add_segment(Origin::numbered(number), segment, &mut items);
    }
    flow.skip_holes(Origin::numbered(segments.len() as u64), &mut items);
    items
}

#[test]
fn reordered_and_overlapping_segments_are_joined_where_sequence_numbers_wrap() {
    let stream = [message(1), message(2)].concat();
    let start = u32::MAX - 9;
    let segments = [
        syn(start),
        data(20, &stream[30..]),
        data(start, &stream[..26]),
        data(start, &stream[..26]),
        data(10, &stream[20..36]),
    ];
    assert_eq!(reassemble(&segments), [found(3, 1), found(5, 2)]);
}

#[test]
fn a_hole_is_reported_once_and_the_messages_behind_it_are_found() {
    let first = message(1);
    let second = message(2);
    let segments = [data(0, &first[..8]), data(16, &first[16..]), data(24, &second)];
    assert_eq!(reassemble(&segments), [Item::Gap(3, HOLE), found(3, 2)]);
}

#[test]
fn only_a_new_syn_starts_a_new_connection() {
    let bytes = message(1);
    let repeated = [syn(0), data(0, &bytes[..8]), syn(0), data(8, &bytes[8..])];
    assert_eq!(reassemble(&repeated), [found(4, 1)]);

    let new = [syn(0), data(0, &bytes[..8]), syn(500), data(500, &bytes)];
    let gap = Item::Gap(3, "its ports' last connection ended inside a message");
    assert_eq!(reassemble(&new), [gap, found(4, 1)]);
}
