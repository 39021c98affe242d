//! A copy of Linux's tables of ARP and ND.

use std::collections::BTreeMap;

use forces_netlink::NeighbourState;
use forces_proto::model::Mac;
use ipnet::IpNet;

use super::IfIndex;
use super::devices::NeighbourKey;

#[derive(Default)]
pub struct Neighbours {
    pub states: BTreeMap<NeighbourKey, NeighbourState>,
}

impl Neighbours {
    /// A neighbour's MAC address, if Linux has resolved it.
    pub fn mac(&self, key: NeighbourKey) -> Option<Mac> {
        match self.states.get(&key)? {
            NeighbourState::Valid(mac) | NeighbourState::Stale(mac) => Some(Mac(*mac)),
            _ => None,
        }
    }

    /// Whether Linux would resolve or check a neighbour if it saw a packet for it.
    pub fn needs_probe(&self, key: NeighbourKey) -> bool {
        !matches!(self.states.get(&key), Some(NeighbourState::Valid(_) | NeighbourState::Unusable))
    }

    /// The neighbours within a prefix, on any device.
    pub fn within(&self, prefix: IpNet) -> impl Iterator<Item = NeighbourKey> {
        let first = NeighbourKey { address: prefix.network(), device: IfIndex::MIN };
        let last = NeighbourKey { address: prefix.broadcast(), device: IfIndex::MAX };
        self.states.range(first..=last).map(|(key, _)| *key)
    }
}
