//! An image as bytes, for the record and the control socket.
//!
//! Each component is its class, instance, ID and number of rows. Each of its rows follows as its index,
//! its length and its FULLDATA. Numbers have 32 bits, in network order.

use forces_proto::model::Codec;

use crate::image::{Image, Row};
use crate::place::Place;

impl Image {
    /// Encodes the image.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        for (place, rows) in &self.components {
            for number in [place.class, place.instance, place.id, rows.len() as u32] {
                out.extend(number.to_be_bytes());
            }
            for (index, row) in rows {
                out.extend(index.to_be_bytes());
                out.extend((row.len() as u32).to_be_bytes());
                out.extend_from_slice(row);
            }
        }
        out
    }

    /// Decodes what [`Self::to_bytes`] has made. `None` if the bytes end early.
    pub fn from_bytes(mut input: &[u8]) -> Option<Self> {
        let mut image = Self::default();
        while !input.is_empty() {
            let class = take_number(&mut input)?;
            let instance = take_number(&mut input)?;
            let id = take_number(&mut input)?;
            let rows = image.components.entry(Place { class, instance, id }).or_default();
            for _ in 0..take_number(&mut input)? {
                let index = take_number(&mut input)?;
                let length = take_number(&mut input)? as usize;
                rows.insert(index, Row::from_slice(input.split_off(..length)?));
            }
        }
        Some(image)
    }
}

fn take_number(input: &mut &[u8]) -> Option<u32> {
    u32::decode(input).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_image_survives_its_encoding() {
        let image = Image::defaults(&[]);
        let bytes = image.to_bytes();
        assert_eq!(Image::from_bytes(&bytes), Some(image));
        assert_eq!(Image::from_bytes(&bytes[..bytes.len() - 1]), None);
    }

    #[test]
    fn damaged_bytes_never_give_the_same_image() {
        let image = Image::defaults(&[]);
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut bytes = image.to_bytes();
            let at = rng.usize(..bytes.len());
            bytes[at] ^= rng.u8(1..);
            assert_ne!(Image::from_bytes(&bytes).as_ref(), Some(&image));
        }
    }
}
