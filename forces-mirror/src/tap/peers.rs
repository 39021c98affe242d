//! The routers that Linux has lately sent a session's packets to.

use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use forces_proto::lfb::ExtHost;

/// How long a peer is remembered. The usual keepalives of BGP are 60 or 80 s apart.
const LIFETIME: Duration = Duration::from_secs(300);

#[derive(Default)]
pub struct Peers {
    last_sent: HashMap<IpAddr, Instant>,
    has_changed: bool,
}

impl Peers {
    /// Takes note of a packet to `peer`, and returns whether the peer is new. Known peers never make
    /// room for another.
    pub fn note(&mut self, peer: IpAddr, now: Instant) -> bool {
        if self.is_full() && !self.last_sent.contains_key(&peer) {
            return false;
        }
        let is_new = self.last_sent.insert(peer, now).is_none();
        self.has_changed |= is_new;
        is_new
    }

    pub fn is_full(&self) -> bool {
        self.last_sent.len() >= ExtHost::MAX_PEERS as usize
    }

    pub fn forget_silent(&mut self, now: Instant) {
        let before = self.last_sent.len();
        self.last_sent.retain(|_, sent| now.duration_since(*sent) < LIFETIME);
        self.has_changed |= self.last_sent.len() != before;
    }

    /// Every peer, if they have changed since the last call.
    pub fn take_changed(&mut self) -> Option<BTreeSet<IpAddr>> {
        std::mem::take(&mut self.has_changed).then(|| self.last_sent.keys().copied().collect())
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    fn peer(number: u32) -> IpAddr {
        Ipv4Addr::from(0xc612_0000 + number).into()
    }

    #[test]
    fn a_peer_lasts_while_it_is_sent_to() {
        let start = Instant::now();
        let mut peers = Peers::default();
        assert!(peers.note(peer(1), start));
        assert!(peers.note(peer(2), start));
        assert_eq!(peers.take_changed(), Some([peer(1), peer(2)].into()));

        assert!(!peers.note(peer(1), start + LIFETIME / 2));
        peers.forget_silent(start + LIFETIME / 2);
        assert_eq!(peers.take_changed(), None);
        peers.forget_silent(start + LIFETIME);
        assert_eq!(peers.take_changed(), Some([peer(1)].into()));
    }

    #[test]
    fn a_full_table_keeps_its_peers_until_they_are_silent() {
        let start = Instant::now();
        let mut peers = Peers::default();
        for number in 0..ExtHost::MAX_PEERS {
            assert!(peers.note(peer(number), start));
        }
        assert!(!peers.note(peer(ExtHost::MAX_PEERS), start));
        peers.note(peer(0), start + LIFETIME);
        peers.forget_silent(start + LIFETIME);
        assert!(peers.note(peer(ExtHost::MAX_PEERS), start + LIFETIME));
        assert_eq!(peers.take_changed().unwrap().len(), 2);
    }
}
