//! Decides which connections make a link, and which connection to close when there are too many.
//!
//! Nothing here touches a socket, so the socket's type is a parameter.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use crate::channel::{Channel, PerChannel};

/// A connection that waits for the other two channels of its link.
pub struct Pending<S> {
    pub channel: Channel,
    pub peer: SocketAddr,
    pub socket: S,
    /// When the connection was accepted.
    pub since: Instant,
}

/// The three connections of one link.
pub struct ChannelSet<S> {
    pub host: IpAddr,
    pub sockets: PerChannel<S>,
}

/// What connections must have in common to make a link.
#[derive(PartialEq, Eq, Hash)]
struct GroupKey {
    host: IpAddr,
    /// `None` for all of a host's connections that have a source port to themselves.
    shared_port: Option<u16>,
}

/// The connections with one [`GroupKey`]. Each channel's oldest connection is last.
type Group<S> = PerChannel<Vec<Pending<S>>>;

/// Takes out the connections that make links. `pending` is oldest first, before and after.
///
/// Connections from one host and one source port belong together. Among a host's other connections,
/// the oldest of each channel belong together.
pub fn take_complete_sets<S>(pending: &mut Vec<Pending<S>>) -> Vec<ChannelSet<S>> {
    let mut sets = Vec::new();
    for (key, mut group) in take_groups(pending) {
        while let Some(sockets) = take_oldest_of_each(&mut group) {
            sets.push(ChannelSet { host: key.host, sockets });
        }
        for channel in Channel::ALL {
            pending.append(&mut group[channel]);
        }
    }
    pending.sort_by_key(|connection| connection.since);
    sets
}

/// Moves all of `pending` into groups.
fn take_groups<S>(pending: &mut Vec<Pending<S>>) -> HashMap<GroupKey, Group<S>> {
    let mut connections_from = HashMap::<SocketAddr, usize>::new();
    for connection in pending.iter() {
        *connections_from.entry(connection.peer).or_default() += 1;
    }

    let mut groups = HashMap::<GroupKey, Group<S>>::new();
    for connection in pending.drain(..).rev() {
        let peer = connection.peer;
        let shared_port = (connections_from[&peer] > 1).then_some(peer.port());
        let group = groups.entry(GroupKey { host: peer.ip(), shared_port }).or_default();
        group[connection.channel].push(connection);
    }
    groups
}

/// Takes one socket for each channel, or takes nothing if a channel has none.
fn take_oldest_of_each<S>(group: &mut Group<S>) -> Option<PerChannel<S>> {
    if Channel::ALL.iter().any(|&channel| group[channel].is_empty()) {
        return None;
    }
    Some(PerChannel {
        high: group.high.pop()?.socket,
        medium: group.medium.pop()?.socket,
        low: group.low.pop()?.socket,
    })
}

/// One host's part of the pending connections.
struct HostShare {
    connections: usize,
    /// The position of the host's oldest connection.
    oldest: usize,
}

/// Closes the oldest connection of the host that has most, so that no host can shut another out.
/// Among hosts that have equally many, the oldest connection is closed. `pending` is oldest first.
pub fn evict<S>(pending: &mut Vec<Pending<S>>) {
    let mut shares = HashMap::new();
    for (position, connection) in pending.iter().enumerate() {
        let host = connection.peer.ip();
        let share = shares.entry(host).or_insert(HostShare { connections: 0, oldest: position });
        share.connections += 1;
    }

    let largest = shares.values().max_by_key(|share| (share.connections, Reverse(share.oldest)));
    if let Some(share) = largest {
        pending.remove(share.oldest);
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::channel::Channel::{High, Low, Medium};

    /// Connections in their order of arrival. Each one's socket is its number in that order.
    fn arrivals(connections: &[(Channel, &str)]) -> Vec<Pending<u64>> {
        let start = Instant::now();
        let mut pending = Vec::new();
        for (number, &(channel, peer)) in (0..).zip(connections) {
            let since = start + Duration::from_millis(number);
            pending.push(Pending { channel, peer: peer.parse().unwrap(), socket: number, since });
        }
        pending
    }

    fn sockets(pending: &[Pending<u64>]) -> Vec<u64> {
        pending.iter().map(|connection| connection.socket).collect()
    }

    #[test]
    fn connections_from_one_source_port_belong_together() {
        let mut pending = arrivals(&[
            (Low, "192.0.2.1:1000"),
            (Low, "192.0.2.1:2000"),
            (Medium, "192.0.2.1:1000"),
            (Medium, "192.0.2.1:2000"),
            (High, "192.0.2.1:2000"),
        ]);
        let sets = take_complete_sets(&mut pending);

        assert_eq!(sets.len(), 1);
        assert_eq!(sets[0].sockets, PerChannel { high: 4, medium: 3, low: 1 });
        assert_eq!(sockets(&pending), [0, 2]);
    }

    #[test]
    fn otherwise_the_oldest_from_one_host_belong_together() {
        let mut pending = arrivals(&[
            (Low, "192.0.2.9:1"),
            (High, "192.0.2.1:2"),
            (High, "192.0.2.1:3"),
            (Medium, "192.0.2.1:4"),
            (Low, "192.0.2.1:5"),
        ]);
        let sets = take_complete_sets(&mut pending);

        assert_eq!(sets.len(), 1);
        assert_eq!(sets[0].host.to_string(), "192.0.2.1");
        assert_eq!(sets[0].sockets, PerChannel { high: 1, medium: 3, low: 4 });
        assert_eq!(sockets(&pending), [0, 2]);
    }

    #[test]
    fn the_host_with_most_connections_loses_its_oldest() {
        let mut pending =
            arrivals(&[(Low, "192.0.2.1:1"), (Low, "192.0.2.9:1"), (Low, "192.0.2.9:2")]);

        evict(&mut pending);
        assert_eq!(sockets(&pending), [0, 2]);
        evict(&mut pending);
        assert_eq!(sockets(&pending), [2]);
    }
}
