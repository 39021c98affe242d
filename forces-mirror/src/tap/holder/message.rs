//! What a CE and a holder say to each other.
//!
//! The holder answers a connection with `Busy`, or with any number of `Device` and then `Offer`. The CE
//! may then send any number of `Device` and then `Keep`, as often as it likes.
//!
//! A holder outlives upgrades of the program, so a later CE must still speak every earlier version.

use std::io;
use std::time::Duration;

use forces_image::Link;

/// The first byte of every message.
const VERSION: u8 = 1;
/// The version, the kind, and a number of eight bytes, most significant first.
pub const LENGTH: usize = 10;

const BUSY: u8 = 1;
const DEVICE: u8 = 2;
const OFFER: u8 = 3;
const KEEP: u8 = 4;
const PREDECESSOR: u8 = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message {
    /// Another CE is attached.
    Busy,
    /// Comes with a device's descriptor. A renamed device of release 4471299 has no known link.
    Device(Option<Link>),
    /// Those are the holder's devices. The FE forwards for this much longer.
    Offer(Duration),
    /// Those devices replace the holder's. The FE forwards for this long without a CE.
    Keep(Duration),
    /// Comes with the pidfd of a CE that knows of no holder, and that counts as attached until it ends.
    /// CEs of its user are trusted.
    Predecessor { user: u32 },
}

impl Message {
    pub fn encode(self) -> [u8; LENGTH] {
        let (kind, number) = match self {
            Self::Busy => (BUSY, 0),
            Self::Device(None) => (DEVICE, 0),
            Self::Device(Some(link)) => (DEVICE, link.logical_port().into()),
            Self::Offer(time) => (OFFER, milliseconds(time)),
            Self::Keep(time) => (KEEP, milliseconds(time)),
            Self::Predecessor { user } => (PREDECESSOR, user.into()),
        };
        let mut bytes = [VERSION, kind, 0, 0, 0, 0, 0, 0, 0, 0];
        bytes[2..].copy_from_slice(&number.to_be_bytes());
        bytes
    }

    pub fn decode(bytes: &[u8]) -> io::Result<Self> {
        let malformed = || io::Error::new(io::ErrorKind::InvalidData, "a message is malformed");
        let [version, kind, number @ ..] = bytes else { return Err(malformed()) };
        if *version != VERSION {
            let cause = format!("it speaks version {version}, and this program only {VERSION}");
            return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
        }
        let number = u64::from_be_bytes(number.try_into().map_err(|_| malformed())?);
        let number = u32::try_from(number).map_err(|_| malformed())?;
        match *kind {
            BUSY => Ok(Self::Busy),
            DEVICE => Ok(Self::Device((number != 0).then(|| Link::of_logical_port(number)))),
            OFFER => Ok(Self::Offer(Duration::from_millis(number.into()))),
            KEEP => Ok(Self::Keep(Duration::from_millis(number.into()))),
            PREDECESSOR => Ok(Self::Predecessor { user: number }),
            _ => Err(malformed()),
        }
    }
}

/// No more than the FE's own timer, CEFTI, can count.
fn milliseconds(time: Duration) -> u64 {
    u32::try_from(time.as_millis()).unwrap_or(u32::MAX).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_version_keeps_its_bytes() {
        for (message, bytes) in [
            (Message::Busy, [1, 1, 0, 0, 0, 0, 0, 0, 0, 0]),
            (Message::Device(None), [1, 2, 0, 0, 0, 0, 0, 0, 0, 0]),
            (Message::Device(Some(2.into())), [1, 2, 0, 0, 0, 0, 0, 1, 0, 2]),
            (Message::Offer(Duration::from_millis(7)), [1, 3, 0, 0, 0, 0, 0, 0, 0, 7]),
            (Message::Keep(Duration::from_millis(256)), [1, 4, 0, 0, 0, 0, 0, 0, 1, 0]),
            (Message::Predecessor { user: 9 }, [1, 5, 0, 0, 0, 0, 0, 0, 0, 9]),
        ] {
            assert_eq!(message.encode(), bytes);
            assert_eq!(Message::decode(&bytes).unwrap(), message);
        }
    }

    #[test]
    fn anything_else_is_refused() {
        let newer = Message::decode(&[2, 1]).unwrap_err();
        assert!(newer.to_string().contains("version 2"));
        for bytes in [&[][..], &[1, 1], &[1, 9, 0, 0, 0, 0, 0, 0, 0, 0], &[1; 10], &[1; 11]] {
            assert!(Message::decode(bytes).is_err());
        }
    }
}
