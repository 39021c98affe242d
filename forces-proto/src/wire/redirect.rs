//! The REDIRECT TLV (RFC 5810 section 7.9).

use bytes::Bytes;

use super::{HEADER_SIZE, MAX_MESSAGE, tlv};
use crate::model::{Codec, Metadatum};
use crate::{Code, Result};

/// The room for one more ILV whose value is no longer than an IPv6 address.
const ILV_ROOM: usize = 24;
/// A body of this many bytes is worth sending.
const FULL_BODY: usize = 32 * 1024;

/// A packet and its metadata, on the way to or from the CE.
#[derive(Clone, Debug, Default, Eq)]
pub struct Redirect {
    /// Well-formed ILVs, kept as they came, since most are never read.
    ilvs: Bytes,
    /// The packet; may be empty.
    pub packet: Bytes,
}

/// Compares the metadata one by one, so that padding does not count.
impl PartialEq for Redirect {
    fn eq(&self, other: &Self) -> bool {
        self.packet == other.packet && self.metadata().eq(other.metadata())
    }
}

/// The IDs and values in a run of well-formed ILVs.
fn split_ilvs(mut ilvs: &[u8]) -> impl Iterator<Item = (u32, &[u8])> {
    std::iter::from_fn(move || {
        if ilvs.is_empty() {
            return None;
        }
        tlv::take_ilv(&mut ilvs).ok()
    })
}

/// Checks that `ilvs` is a run of well-formed ILVs.
fn check_ilvs(mut ilvs: &[u8]) -> Result {
    while !ilvs.is_empty() {
        tlv::take_ilv(&mut ilvs)?;
    }
    Ok(())
}

/// Appends a run of well-formed ILVs one by one, which adds any padding that the last one lacks.
fn copy_ilvs(out: &mut Vec<u8>, ilvs: &[u8]) {
    for (id, value) in split_ilvs(ilvs) {
        put_raw_ilv(out, id, value);
    }
}

fn put_raw_ilv(out: &mut Vec<u8>, id: u32, value: &[u8]) {
    // `put_ilv` fails only if the closure does.
    let _ = tlv::put_ilv(out, id, |out| {
        out.extend_from_slice(value);
        Ok(())
    });
}

impl Redirect {
    /// A packet with no metadata.
    pub fn new(packet: impl Into<Bytes>) -> Self {
        Self { ilvs: Bytes::new(), packet: packet.into() }
    }

    /// Adds a metadatum.
    #[must_use]
    pub fn with<T: Codec>(mut self, metadatum: Metadatum<T>, value: T) -> Self {
        let mut ilvs = Vec::with_capacity(self.ilvs.len() + ILV_ROOM);
        copy_ilvs(&mut ilvs, &self.ilvs);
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
        copy_ilvs(&mut ilvs, &self.ilvs);
        put_raw_ilv(&mut ilvs, id, value);
        self.ilvs = ilvs.into();
        self
    }

    /// Metadata IDs and values.
    pub fn metadata(&self) -> impl Iterator<Item = (u32, &[u8])> {
        split_ilvs(&self.ilvs)
    }

    /// A metadatum's value, if it is present and well formed.
    pub fn get<T: Codec>(&self, metadatum: Metadatum<T>) -> Option<T> {
        let (_, value) = self.metadata().find(|(id, _)| *id == metadatum.id())?;
        T::from_bytes(value).ok()
    }

    pub(super) fn decode(frame: &Bytes, mut input: &[u8]) -> Result<Self> {
        // Usually one METADATA TLV has all the ILVs, and `shared` refers to them in the frame. Only
        // the ILVs of several TLVs are copied, into `joined`. At most one of the two is filled.
        let mut shared: &[u8] = &[];
        let mut joined = Vec::new();
        let mut packet = None;

        while !input.is_empty() {
            let (kind, value) = tlv::take_tlv(&mut input)?;
            match kind {
                tlv::METADATA => {
                    check_ilvs(value)?;
                    if shared.is_empty() && joined.is_empty() {
                        shared = value;
                    } else {
                        copy_ilvs(&mut joined, std::mem::take(&mut shared));
                        copy_ilvs(&mut joined, value);
                    }
                }
                tlv::REDIRECT_DATA if packet.is_none() => packet = Some(value),
                _ => return Err(tlv::misplaced(kind)),
            }
        }

        let ilvs = if joined.is_empty() { frame.slice_ref(shared) } else { joined.into() };
        let packet = frame.slice_ref(packet.unwrap_or_default());
        Ok(Self { ilvs, packet })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) -> Result {
        put_redirect(out, &self.packet, |out| {
            copy_ilvs(out, &self.ilvs);
            Ok(())
        })
    }
}

/// Writes a REDIRECT TLV for `packet`, with the ILVs that `put_metadata` appends.
#[inline]
fn put_redirect(
    out: &mut Vec<u8>,
    packet: &[u8],
    put_metadata: impl FnOnce(&mut Vec<u8>) -> Result,
) -> Result {
    let start = tlv::open(out, tlv::REDIRECT);
    tlv::put_with(out, tlv::METADATA, put_metadata)?;
    tlv::put(out, tlv::REDIRECT_DATA, packet)?;
    tlv::close(out, start)
}

/// The body of a Packet Redirect message, written packet by packet with no allocation for each.
#[derive(Clone, Debug, Default)]
pub struct Redirects(Vec<u8>);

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
    /// Whether it is time to send the packets. One more packet of any size still fits a message.
    pub fn is_full(&self) -> bool {
        self.0.len() >= FULL_BODY
    }

    /// Adds a packet, whose metadata `describe` writes. Returns false, and adds nothing, if
    /// `describe` returns `None` or the packet does not fit.
    pub fn push(
        &mut self,
        packet: &[u8],
        describe: impl FnOnce(&mut MetadataWriter<'_>) -> Option<()>,
    ) -> bool {
        let start = self.0.len();
        let written = put_redirect(&mut self.0, packet, |out| {
            let described = describe(&mut MetadataWriter(out));
            described.ok_or_else(|| Code::INTERNAL_ERROR.because(""))
        });

        if written.is_err() || HEADER_SIZE + self.0.len() > MAX_MESSAGE {
            self.0.truncate(start);
            return false;
        }
        true
    }

    /// The encoded REDIRECT TLVs.
    pub(crate) fn body(&self) -> &[u8] {
        &self.0
    }

    /// Removes the packets, and keeps the buffer for the next ones.
    pub(crate) fn clear(&mut self) {
        self.0.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lfb::metadata::{LogicalPortID, PHYPortID};
    use crate::wire::hex;

    #[test]
    fn metadata_in_several_tlvs_is_joined_in_order() {
        let physical = Redirect::default().with(PHYPortID, 1);
        let logical = Redirect::default().with(LogicalPortID, 2);
        let mut frame = Vec::new();
        for ilvs in [&[][..], &physical.ilvs, &[], &logical.ilvs] {
            tlv::put(&mut frame, tlv::METADATA, ilvs).unwrap();
        }
        let frame = Bytes::from(frame);

        let decoded = Redirect::decode(&frame, &frame).unwrap();
        assert_eq!(decoded, physical.with(LogicalPortID, 2));
        assert_eq!(decoded.get(LogicalPortID), Some(2));
        assert_eq!(decoded.metadata().count(), 2);
    }

    #[test]
    fn an_ilv_that_exceeds_its_tlv_is_refused() {
        let frame = hex("0115 0010  00000001 000000c8 00000001");
        assert_eq!(Redirect::decode(&frame, &frame).unwrap_err().code, Code::INVALID_TLV);
    }

    #[test]
    fn a_packet_that_is_not_added_leaves_nothing_behind() {
        let mut packets = Redirects::default();
        assert!(packets.push(&[0xaa], |_| Some(())));
        assert!(!packets.push(&[0xbb], |_| None));
        assert!(!packets.push(&[0; 65_535], |_| Some(())));
        assert_eq!(packets.body(), hex("0001 0010  0115 0004  0116 0005 aa000000"));
    }
}
