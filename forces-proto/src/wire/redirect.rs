//! The REDIRECT TLV (RFC 5810 section 7.9).

use bytes::Bytes;

use super::tlv;
use crate::Result;
use crate::model::{Codec, Metadatum};

/// A packet and its metadata, on the way to or from the CE.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Redirect {
    /// Metadata IDs and values.
    pub metadata: Vec<(u32, Bytes)>,
    /// The packet; may be empty.
    pub packet: Bytes,
}

impl Redirect {
    /// A packet with no metadata.
    pub fn new(packet: impl Into<Bytes>) -> Self {
        Self { metadata: Vec::new(), packet: packet.into() }
    }

    /// Adds a metadatum.
    #[must_use]
    pub fn with<T: Codec>(mut self, metadatum: Metadatum<T>, value: T) -> Self {
        // Every declared metadatum has a small fixed size, so it encodes.
        self.metadata.extend(value.to_bytes().map(|value| (metadatum.id(), value)));
        self
    }

    /// A metadatum's value, if it is present and well formed.
    pub fn get<T: Codec>(&self, metadatum: Metadatum<T>) -> Option<T> {
        let (_, value) = self.metadata.iter().find(|(id, _)| *id == metadatum.id())?;
        T::from_bytes(value).ok()
    }

    pub(super) fn decode(frame: &Bytes, mut input: &[u8]) -> Result<Self> {
        let mut redirect = Self::default();
        let mut has_packet = false;
        while !input.is_empty() {
            match tlv::take_tlv(&mut input)? {
                (tlv::METADATA, mut ilvs) => {
                    while !ilvs.is_empty() {
                        let (id, value) = tlv::take_ilv(&mut ilvs)?;
                        redirect.metadata.push((id, frame.slice_ref(value)));
                    }
                }
                (tlv::REDIRECT_DATA, packet) if !has_packet => {
                    (redirect.packet, has_packet) = (frame.slice_ref(packet), true);
                }
                (found, _) => return Err(tlv::misplaced(found)),
            }
        }
        Ok(redirect)
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) -> Result {
        tlv::put_with(out, tlv::REDIRECT, |out| {
            tlv::put_with(out, tlv::METADATA, |out| {
                self.metadata.iter().try_for_each(|(id, value)| {
                    tlv::put_ilv(out, *id, |out| {
                        out.extend_from_slice(value);
                        Ok(())
                    })
                })
            })?;
            tlv::put(out, tlv::REDIRECT_DATA, &self.packet)
        })
    }
}
