//! The three channels of RFC 5811 section 4.2.1.

use std::ops::{Index, IndexMut, RangeInclusive};
use std::time::Duration;

use forces_proto::wire::{Header, MessageType};

/// One of the three connections between an FE and a CE.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channel {
    /// Associations, Config and Query. Never drops a message.
    High,
    /// Events.
    Medium,
    /// Redirects and heartbeats.
    Low,
}

impl Channel {
    /// All channels, highest priority first.
    pub const ALL: [Self; 3] = [Self::High, Self::Medium, Self::Low];

    /// The CE's port.
    pub fn port(self) -> u16 {
        match self {
            Self::High => 6704,
            Self::Medium => 6705,
            Self::Low => 6706,
        }
    }

    /// The SCTP payload protocol ID (PPID).
    pub fn ppid(self) -> u32 {
        match self {
            Self::High => 21,
            Self::Medium => 22,
            Self::Low => 23,
        }
    }

    /// How long SCTP tries to deliver a message, if not for ever.
    pub(crate) fn lifetime(self) -> Option<Duration> {
        match self {
            Self::High => None,
            Self::Medium => Some(Duration::from_secs(5)),
            Self::Low => Some(Duration::from_secs(1)),
        }
    }

    /// The channel for a type of message.
    pub fn of(kind: MessageType) -> Self {
        match kind {
            MessageType::EVENT => Self::Medium,
            MessageType::REDIRECT | MessageType::HEARTBEAT => Self::Low,
            _ => Self::High,
        }
    }

    /// Whether a message may arrive on this channel. `ppid` is `None` if the transport has no PPIDs.
    ///
    /// Unless `strict` is set, three things that RFC 5811 forbids are admitted. Deployed peers send
    /// PPID 0, and heartbeats at priority 0. A type that the RFC does not list may be a vendor's.
    pub(crate) fn admits(self, header: &Header, ppid: Option<u32>, strict: bool) -> bool {
        let right_type = Self::of(header.kind) == self && (!strict || is_listed(header.kind));
        right_type && self.admits_priority(header, strict) && self.admits_ppid(ppid, strict)
    }

    fn admits_priority(self, header: &Header, strict: bool) -> bool {
        let tolerated = !strict && header.kind == MessageType::HEARTBEAT && header.priority == 0;
        tolerated || self.priorities().contains(&header.priority)
    }

    fn admits_ppid(self, ppid: Option<u32>, strict: bool) -> bool {
        match ppid {
            None => true,
            Some(0) => !strict,
            Some(ppid) => ppid == self.ppid(),
        }
    }

    /// The priorities that RFC 5811 gives to the channel's messages.
    fn priorities(self) -> RangeInclusive<u8> {
        match self {
            Self::High => 4..=7,
            Self::Medium => 3..=3,
            Self::Low => 1..=2,
        }
    }
}

/// Whether RFC 5811 assigns the type of message to a channel.
fn is_listed(kind: MessageType) -> bool {
    matches!(
        kind,
        MessageType::SETUP
            | MessageType::SETUP_RESPONSE
            | MessageType::TEARDOWN
            | MessageType::CONFIG
            | MessageType::CONFIG_RESPONSE
            | MessageType::QUERY
            | MessageType::QUERY_RESPONSE
            | MessageType::EVENT
            | MessageType::REDIRECT
            | MessageType::HEARTBEAT
    )
}

/// One `T` for each [`Channel`].
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct PerChannel<T> {
    pub high: T,
    pub medium: T,
    pub low: T,
}

impl<T> Index<Channel> for PerChannel<T> {
    type Output = T;

    fn index(&self, channel: Channel) -> &T {
        match channel {
            Channel::High => &self.high,
            Channel::Medium => &self.medium,
            Channel::Low => &self.low,
        }
    }
}

impl<T> IndexMut<Channel> for PerChannel<T> {
    fn index_mut(&mut self, channel: Channel) -> &mut T {
        match channel {
            Channel::High => &mut self.high,
            Channel::Medium => &mut self.medium,
            Channel::Low => &mut self.low,
        }
    }
}

#[cfg(test)]
mod tests {
    use forces_proto::Id;

    use super::*;

    /// What RFC 5811 section 4.2.1 allows on a channel.
    struct Allowed {
        channel: Channel,
        kinds: &'static [u8],
        priorities: RangeInclusive<u8>,
        ppid: u32,
    }

    const RFC_5811: [Allowed; 3] = [
        Allowed {
            channel: Channel::High,
            kinds: &[1, 2, 3, 4, 0x11, 0x13, 0x14],
            priorities: 4..=7,
            ppid: 21,
        },
        Allowed { channel: Channel::Medium, kinds: &[5], priorities: 3..=3, ppid: 22 },
        Allowed { channel: Channel::Low, kinds: &[6, 0x0f], priorities: 1..=2, ppid: 23 },
    ];

    fn header(kind: MessageType, priority: u8) -> Header {
        Header { priority, ..Header::new(kind, Id(1), Id(2)) }
    }

    fn check_each_ppid(allowed: &Allowed, kind: u8, priority: u8) {
        let header = header(MessageType(kind), priority);
        let legal = allowed.kinds.contains(&kind) && allowed.priorities.contains(&priority);
        for ppid in [0, 21, 22, 23] {
            let when_strict = allowed.channel.admits(&header, Some(ppid), true);
            assert_eq!(when_strict, legal && ppid == allowed.ppid);
            if legal {
                let when_lenient = allowed.channel.admits(&header, Some(ppid), false);
                assert_eq!(when_lenient, ppid == 0 || ppid == allowed.ppid);
            }
        }
    }

    #[test]
    fn only_what_the_rfc_lists_is_admitted_when_strict() {
        for allowed in &RFC_5811 {
            for kind in 0..=u8::MAX {
                for priority in 0..8 {
                    check_each_ppid(allowed, kind, priority);
                }
            }
        }
        assert!(Channel::Low.lifetime().unwrap() < Channel::Medium.lifetime().unwrap());
    }

    #[test]
    fn vendors_types_and_heartbeats_at_priority_0_are_admitted_when_not_strict() {
        assert!(Channel::High.admits(&header(MessageType(0x80), 4), None, false));
        assert!(Channel::Low.admits(&header(MessageType::HEARTBEAT, 0), None, false));

        assert!(!Channel::High.admits(&header(MessageType::HEARTBEAT, 0), None, false));
        assert!(!Channel::Low.admits(&header(MessageType::REDIRECT, 0), None, false));
    }
}
