//! The format of a file of images: a first line, each FE's ID, length and image, and a CRC-32 of all
//! that. Numbers have 32 bits, in network order.

use std::collections::BTreeMap;

use forces_image::Image;
use forces_proto::Id;

const FIRST_LINE: &[u8] = b"forces images 1\n";

pub fn encode(images: &BTreeMap<Id, Image>) -> Vec<u8> {
    let mut bytes = FIRST_LINE.to_vec();
    for (fe, image) in images {
        let image = image.to_bytes();
        bytes.extend(fe.0.to_be_bytes());
        bytes.extend((image.len() as u32).to_be_bytes());
        bytes.extend(image);
    }
    let checksum = crc32fast::hash(&bytes);
    bytes.extend(checksum.to_be_bytes());
    bytes
}

/// The images in a file. `None` if the file is damaged.
pub fn decode(bytes: &[u8]) -> Option<BTreeMap<Id, Image>> {
    let (content, checksum) = bytes.split_last_chunk()?;
    if crc32fast::hash(content) != u32::from_be_bytes(*checksum) {
        return None;
    }

    let mut rest = content.strip_prefix(FIRST_LINE)?;
    let mut images = BTreeMap::new();
    while let Some(fe) = take_number(&mut rest) {
        let length = take_number(&mut rest)? as usize;
        let image = Image::from_bytes(rest.split_off(..length)?)?;
        images.insert(Id(fe), image);
    }
    Some(images)
}

fn take_number(input: &mut &[u8]) -> Option<u32> {
    let (number, rest) = input.split_first_chunk()?;
    *input = rest;
    Some(u32::from_be_bytes(*number))
}
