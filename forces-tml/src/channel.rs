//! The three channels of RFC 5811 section 4.2.1.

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
    /// Highest priority first.
    pub const ALL: [Self; 3] = [Self::High, Self::Medium, Self::Low];

    /// The CE's port.
    pub fn port(self) -> u16 {
        6704 + self as u16
    }

    /// The SCTP payload protocol ID.
    pub fn ppid(self) -> u32 {
        21 + self as u32
    }

    /// How long SCTP tries to deliver a message, if not for ever.
    pub(crate) fn lifetime(self) -> Option<Duration> {
        [None, Some(Duration::from_secs(5)), Some(Duration::from_secs(1))][self as usize]
    }

    /// The channel for a type of message.
    pub fn of(kind: MessageType) -> Self {
        match kind {
            MessageType::EVENT => Self::Medium,
            MessageType::REDIRECT | MessageType::HEARTBEAT => Self::Low,
            _ => Self::High,
        }
    }

    /// Whether a message may arrive on this channel. Deployed peers send PPID 0, and heartbeats at
    /// priority 0; and a type that RFC 5811 does not list may be a vendor's.
    pub(crate) fn admits(self, header: &Header, ppid: Option<u32>, strict: bool) -> bool {
        use MessageType as M;
        let listed = self != Self::High
            || matches!(
                header.kind,
                M::SETUP
                    | M::SETUP_RESPONSE
                    | M::TEARDOWN
                    | M::CONFIG
                    | M::CONFIG_RESPONSE
                    | M::QUERY
                    | M::QUERY_RESPONSE
            );
        let priorities = match self {
            Self::High => 4..=7,
            Self::Medium => 3..=3,
            Self::Low if header.kind == M::HEARTBEAT && !strict => 0..=2,
            Self::Low => 1..=2,
        };
        Self::of(header.kind) == self
            && priorities.contains(&header.priority)
            && (listed || !strict)
            && ppid.is_none_or(|ppid| ppid == self.ppid() || (ppid == 0 && !strict))
    }
}

#[cfg(test)]
mod tests {
    use forces_proto::Id;

    use super::*;

    #[test]
    fn only_what_the_rfc_lists_is_admitted_when_strict() {
        let listed = [
            (Channel::High, &[1, 2, 3, 4, 0x11, 0x13, 0x14][..], 4..=7, 21),
            (Channel::Medium, &[5], 3..=3, 22),
            (Channel::Low, &[6, 0x0f], 1..=2, 23),
        ];
        for (channel, kinds, priorities, right) in listed {
            for (kind, priority) in
                (0..=255).flat_map(|kind| (0..8).map(move |priority| (kind, priority)))
            {
                let header = Header { priority, ..Header::new(MessageType(kind), Id(1), Id(2)) };
                let legal = kinds.contains(&kind) && priorities.contains(&priority);
                for ppid in [0, 21, 22, 23] {
                    assert_eq!(channel.admits(&header, Some(ppid), true), legal && ppid == right);
                    assert!(
                        !legal
                            || channel.admits(&header, Some(ppid), false)
                                == [0, right].contains(&ppid)
                    );
                }
            }
        }
        assert!(Channel::Low.lifetime().unwrap() < Channel::Medium.lifetime().unwrap());
    }
}
