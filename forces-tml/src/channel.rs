//! The three channels of RFC 5811 section 4.2.1.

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

    /// The channel for a type of message.
    pub fn of(kind: MessageType) -> Self {
        match kind {
            MessageType::EVENT => Self::Medium,
            MessageType::REDIRECT | MessageType::HEARTBEAT => Self::Low,
            _ => Self::High,
        }
    }

    /// Whether a message may arrive on this channel. Deployed peers send heartbeats at priority 0.
    pub(crate) fn admits(self, header: &Header) -> bool {
        let priorities = match self {
            Self::High => 4..=7,
            Self::Medium => 3..=3,
            Self::Low if header.kind == MessageType::HEARTBEAT => 0..=2,
            Self::Low => 1..=2,
        };
        Self::of(header.kind) == self && priorities.contains(&header.priority)
    }
}
