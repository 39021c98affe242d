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
        // Room for what our FE sends with most packets.
        let mut redirect = Self { metadata: Vec::with_capacity(12), packet: Bytes::new() };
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

/// The body of a Packet Redirect message, written packet by packet with no allocation for each.
#[derive(Clone, Debug, Default)]
pub struct Redirects(pub(crate) Vec<u8>);

/// Writes one packet's metadata.
pub struct MetadataWriter<'a>(&'a mut Vec<u8>);

impl MetadataWriter<'_> {
    /// Adds a metadatum.
    #[inline]
    pub fn put<T: Codec>(&mut self, metadatum: Metadatum<T>, value: T) {
        // Every declared metadatum has a small fixed size, so it encodes.
        let _ = tlv::put_ilv(self.0, metadatum.id(), |out| value.encode(out));
    }
}

impl Redirects {
    /// Whether it is time to send them. One more packet of any size still fits a message.
    pub fn is_full(&self) -> bool {
        self.0.len() >= 1 << 15
    }

    /// Adds a packet. Returns false, and adds nothing, if `describe` gives up or it exceeds a TLV.
    pub fn push(
        &mut self,
        packet: &[u8],
        describe: impl FnOnce(&mut MetadataWriter<'_>) -> Option<()>,
    ) -> bool {
        let start = self.0.len();
        let written = tlv::put_with(&mut self.0, tlv::REDIRECT, |out| {
            tlv::put_with(out, tlv::METADATA, |out| {
                describe(&mut MetadataWriter(out))
                    .ok_or_else(|| crate::Code::INTERNAL_ERROR.because(""))
            })?;
            tlv::put(out, tlv::REDIRECT_DATA, packet)
        });
        let fits = written.is_ok() && super::HEADER_SIZE + self.0.len() <= super::MAX_MESSAGE;
        if !fits {
            self.0.truncate(start);
        }
        fits
    }
}
