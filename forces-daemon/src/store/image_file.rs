//! The format of a file of images: a first line, each FE's ID, length and image, and a CRC-32 of all
//! that. In version 2, each image is followed by the length and the bytes of its FE's plan. Numbers have
//! 32 bits, in network order.

use std::collections::BTreeMap;
use std::sync::Arc;

use forces_image::{HostPlan, Image};
use forces_proto::Id;

use super::Contents;

const FIRST_LINE: &[u8] = b"forces images 1\n";
const FIRST_LINE_WITH_PLANS: &[u8] = b"forces images 2\n";

/// Whether a file needs version 2.
pub fn has_plans(records: &BTreeMap<Id, Contents>) -> bool {
    records.values().any(|contents| *contents.plan != HostPlan::default())
}

pub fn encode(records: &BTreeMap<Id, Contents>) -> Vec<u8> {
    let has_plans = has_plans(records);
    let mut bytes = if has_plans { FIRST_LINE_WITH_PLANS } else { FIRST_LINE }.to_vec();
    for (fe, contents) in records {
        bytes.extend(fe.0.to_be_bytes());
        put_part(&mut bytes, &contents.image.to_bytes());
        if has_plans {
            put_part(&mut bytes, &contents.plan.to_bytes());
        }
    }
    let checksum = crc32fast::hash(&bytes);
    bytes.extend(checksum.to_be_bytes());
    bytes
}

/// The records in a file. `None` if the file is damaged.
pub fn decode(bytes: &[u8]) -> Option<BTreeMap<Id, Contents>> {
    let (content, checksum) = bytes.split_last_chunk()?;
    if crc32fast::hash(content) != u32::from_be_bytes(*checksum) {
        return None;
    }

    let has_plans = content.starts_with(FIRST_LINE_WITH_PLANS);
    let mut rest =
        content.strip_prefix(if has_plans { FIRST_LINE_WITH_PLANS } else { FIRST_LINE })?;
    let mut records = BTreeMap::new();
    while let Some(fe) = take_number(&mut rest) {
        let mut contents = Contents::from(Image::from_bytes(take_part(&mut rest)?)?);
        if has_plans {
            contents.plan = Arc::new(HostPlan::from_bytes(take_part(&mut rest)?)?);
        }
        records.insert(Id(fe), contents);
    }
    Some(records)
}

fn put_part(out: &mut Vec<u8>, part: &[u8]) {
    out.extend((part.len() as u32).to_be_bytes());
    out.extend(part);
}

fn take_part<'a>(input: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = take_number(input)? as usize;
    input.split_off(..length)
}

fn take_number(input: &mut &[u8]) -> Option<u32> {
    let (number, rest) = input.split_first_chunk()?;
    *input = rest;
    Some(u32::from_be_bytes(*number))
}
