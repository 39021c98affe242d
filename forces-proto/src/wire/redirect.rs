//! The REDIRECT TLV (RFC 5810 section 7.9).

use bytes::Bytes;

use super::tlv;
use crate::Result;
use crate::model::{Codec, Metadatum};

/// A packet and its metadata, on the way to or from the CE.
#[derive(Clone, Debug, Default, Eq)]
pub struct Redirect {
    /// Well-formed ILVs, kept as they came, since most are never read.
    ilvs: Bytes,
    /// The packet; may be empty.
    pub packet: Bytes,
}

/// Padding does not count.
impl PartialEq for Redirect {
    fn eq(&self, other: &Self) -> bool {
        self.packet == other.packet && self.metadata().eq(other.metadata())
    }
}

fn each(mut ilvs: &[u8]) -> impl Iterator<Item = (u32, &[u8])> {
    std::iter::from_fn(move || (!ilvs.is_empty()).then(|| tlv::take_ilv(&mut ilvs).ok())?)
}

fn put_all<'a>(out: &mut Vec<u8>, mut metadata: impl Iterator<Item = (u32, &'a [u8])>) -> Result {
    metadata.try_for_each(|(id, value)| {
        tlv::put_ilv(out, id, |out| {
            out.extend_from_slice(value);
            Ok(())
        })
    })
}

impl Redirect {
    /// A packet with no metadata.
    pub fn new(packet: impl Into<Bytes>) -> Self {
        Self { ilvs: Bytes::new(), packet: packet.into() }
    }

    /// Adds a metadatum.
    #[must_use]
    pub fn with<T: Codec>(mut self, metadatum: Metadatum<T>, value: T) -> Self {
        let mut ilvs = Vec::with_capacity(self.ilvs.len() + 24);
        let _ = put_all(&mut ilvs, self.metadata());
        MetadataWriter(&mut ilvs).put(metadatum, value);
        self.ilvs = ilvs.into();
        self
    }

    /// Adds a metadatum that has no declaration here.
    ///
    /// A value that is too long for a message is refused when the message is encoded.
    #[must_use]
    pub fn with_bytes(mut self, id: u32, value: &[u8]) -> Self {
        let mut ilvs = Vec::new();
        let _ = put_all(&mut ilvs, self.metadata().chain([(id, value)]));
        self.ilvs = ilvs.into();
        self
    }

    /// Metadata IDs and values.
    pub fn metadata(&self) -> impl Iterator<Item = (u32, &[u8])> {
        each(&self.ilvs)
    }

    /// A metadatum's value, if it is present and well formed.
    pub fn get<T: Codec>(&self, metadatum: Metadatum<T>) -> Option<T> {
        let (_, value) = self.metadata().find(|(id, _)| *id == metadatum.id())?;
        T::from_bytes(value).ok()
    }

    pub(super) fn decode(frame: &Bytes, mut input: &[u8]) -> Result<Self> {
        let (mut first, mut joined, mut packet) = (&[][..], Vec::new(), None);
        while !input.is_empty() {
            match tlv::take_tlv(&mut input)? {
                (tlv::METADATA, ilvs) => {
                    let mut rest = ilvs;
                    while !rest.is_empty() {
                        tlv::take_ilv(&mut rest)?;
                    }
                    if first.is_empty() && joined.is_empty() {
                        first = ilvs;
                    } else {
                        put_all(&mut joined, each(std::mem::take(&mut first)).chain(each(ilvs)))?;
                    }
                }
                (tlv::REDIRECT_DATA, data) if packet.is_none() => packet = Some(data),
                (found, _) => return Err(tlv::misplaced(found)),
            }
        }
        let ilvs = if joined.is_empty() { frame.slice_ref(first) } else { joined.into() };
        Ok(Self { ilvs, packet: frame.slice_ref(packet.unwrap_or_default()) })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) -> Result {
        tlv::put_with(out, tlv::REDIRECT, |out| {
            tlv::put_with(out, tlv::METADATA, |out| put_all(out, self.metadata()))?;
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lfb::metadata::{LogicalPortID, PHYPortID};

    #[test]
    fn metadata_in_several_tlvs_is_joined_in_order_and_a_bad_ilv_is_refused() {
        let tlv = |redirect: Redirect| {
            let mut out = Vec::new();
            tlv::put(&mut out, tlv::METADATA, &redirect.ilvs).map(|()| out).unwrap()
        };
        let none = Redirect::default;
        let parts = [none(), none().with(PHYPortID, 1), none(), none().with(LogicalPortID, 2)];
        let frame = Bytes::from(parts.map(tlv).concat());
        let both = none().with(PHYPortID, 1).with(LogicalPortID, 2);
        assert_eq!(Redirect::decode(&frame, &frame).unwrap(), both);
        assert_eq!((both.get(LogicalPortID), both.metadata().count()), (Some(2), 2));

        let mut long = tlv(both);
        long[11] = 200;
        let frame = Bytes::from(long);
        assert!(Redirect::decode(&frame, &frame).is_err());
    }
}
