//! A frame that the XDP program has passed to user space.

use bytes::Bytes;
use fe_abi::classifier::SAMPLE_BYTES;
use fe_abi::{Punt, Queue};
use forces_proto::lfb::{HostClass, RedirectClass};

/// A frame for the CE, as it was received.
pub struct Punted {
    /// The frame's metadata.
    pub note: Punt,
    /// The whole frame, or the start of a sampled one.
    pub frame: Bytes,
}

/// The class of Ext-Host that has this queue, if any.
pub(crate) fn host_class(queue: u32) -> Option<HostClass> {
    HostClass::ALL.iter().copied().find(|class| *class as u32 == queue)
}

impl Punted {
    /// The class that the frame has in its metadata, and by which it is steered. `None` if the note
    /// names no queue.
    pub fn redirect_class(&self) -> Option<RedirectClass> {
        let own = RedirectClass::ALL.get(self.note.queue as usize).copied();
        own.or_else(|| host_class(self.note.queue).map(HostClass::redirect_class))
    }

    /// Parses a [`Punt`] and the frame behind it.
    ///
    /// Returns `None` if the frame is not all there. That happens to jumbo frames before Linux 6.6.
    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        let (note, rest) = bytes.split_at_checked(size_of::<Punt>())?;
        let note: Punt = bytemuck::pod_read_unaligned(note);

        let mut length = note.length as usize;
        if note.queue == Queue::Sample as u32 {
            length = length.min(SAMPLE_BYTES);
        }
        let frame = Bytes::copy_from_slice(rest.get(..length)?);
        Some(Self { note, frame })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The length that is parsed, if the note claims `length` bytes and `present` bytes follow it.
    fn parsed_length(queue: Queue, length: u32, present: usize) -> Option<usize> {
        let note = Punt { queue: queue as u32, length, ..Punt::default() };
        let bytes = [bytemuck::bytes_of(&note), &vec![7; present]].concat();
        Punted::parse(&bytes).map(|punted| punted.frame.len())
    }

    #[test]
    fn a_frame_must_be_whole() {
        assert_eq!(parsed_length(Queue::Local, 60, 64), Some(60));
        assert_eq!(parsed_length(Queue::Local, 9000, 3000), None);
        assert!(Punted::parse(&[0; 8]).is_none());
    }

    #[test]
    fn a_sample_is_only_the_start_of_a_frame() {
        assert_eq!(parsed_length(Queue::Sample, 9000, SAMPLE_BYTES), Some(SAMPLE_BYTES));
        assert_eq!(parsed_length(Queue::Sample, 60, SAMPLE_BYTES), Some(60));
    }
}
