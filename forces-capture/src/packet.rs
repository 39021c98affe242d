//! From a link-layer frame to the flow that it belongs to.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use etherparse::{EtherType, IpNumber, LaxNetSlice, LaxSlicedPacket, TcpSlice};

use crate::file::Record;
use crate::{CaptureError, Item, MAX_FLOWS, Origin, PORTS, sctp, tcp};

const NULL: u16 = 0;
const ETHERNET: u16 = 1;
const RAW: u16 = 101;
const LOOP: u16 = 108;
const LINUX_SLL: u16 = 113;
const IPV4: u16 = 228;
const IPV6: u16 = 229;
const LINUX_SLL2: u16 = 276;

/// One direction of a connection. SCTP's has no addresses, since it may use several.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Key {
    Tcp(SocketAddr, SocketAddr),
    /// The ports and the verification tag.
    Sctp([u8; 8]),
}

enum Flow {
    Tcp(tcp::Flow),
    Sctp(sctp::Flow),
}

/// Each flow, with its latest packet.
#[derive(Default)]
pub struct Flows(BTreeMap<Key, (Origin, Flow)>);

fn slice<'a>(
    &Record { link, bytes, .. }: &Record<'a>,
) -> Result<Option<LaxSlicedPacket<'a>>, CaptureError> {
    let cooked = |at: usize, header| {
        let ether_type = EtherType(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?));
        Some(LaxSlicedPacket::from_ether_type(ether_type, bytes.get(header..)?))
    };
    Ok(match link {
        ETHERNET => LaxSlicedPacket::from_ethernet(bytes).ok(),
        LINUX_SLL => cooked(14, 16),
        LINUX_SLL2 => cooked(0, 20),
        RAW | IPV4 | IPV6 => LaxSlicedPacket::from_ip(bytes).ok(),
        NULL | LOOP => bytes.get(4..).and_then(|ip| LaxSlicedPacket::from_ip(ip).ok()),
        other => {
            return Err(CaptureError(format!(
                "its link type {other} is not Ethernet, Linux cooked, loopback or raw IP"
            )));
        }
    })
}

impl Flows {
    pub fn take(&mut self, record: &Record<'_>, items: &mut Vec<Item>) -> Result<(), CaptureError> {
        let (source, destination, payload): (IpAddr, IpAddr, _) =
            match slice(record)?.and_then(|packet| packet.net) {
                Some(LaxNetSlice::Ipv4(ip)) => (
                    ip.header().source().into(),
                    ip.header().destination().into(),
                    ip.payload().clone(),
                ),
                Some(LaxNetSlice::Ipv6(ip)) => (
                    ip.header().source().into(),
                    ip.header().destination().into(),
                    ip.payload().clone(),
                ),
                _ => return Ok(()),
            };
        let Some(&start @ [a, b, c, d, ..]) = payload.payload.first_chunk::<8>() else {
            return Ok(());
        };
        let ports = [u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d])];
        if ![IpNumber::TCP, IpNumber::SCTP].contains(&payload.ip_number)
            || !ports.iter().any(|port| PORTS.contains(port))
        {
            return Ok(());
        }
        if payload.fragmented || payload.incomplete {
            let why = if payload.fragmented {
                "it is an IP fragment"
            } else {
                "the capture has only part of it; capture with -s 0"
            };
            items.push(Item::Gap(record.number, why));
            return Ok(());
        }
        let (source, destination) =
            (SocketAddr::new(source, ports[0]), SocketAddr::new(destination, ports[1]));
        let origin = Origin { number: record.number, time: record.time, source, destination };
        let key = if payload.ip_number == IpNumber::TCP {
            Key::Tcp(source, destination)
        } else {
            Key::Sctp(start)
        };
        if self.0.len() >= MAX_FLOWS && !self.0.contains_key(&key) {
            let oldest =
                self.0.iter().min_by_key(|(_, (origin, _))| origin.number).map(|(key, _)| *key);
            oldest
                .and_then(|key| self.0.remove(&key))
                .into_iter()
                .for_each(|flow| finish(flow, items));
        }
        let new = || {
            (
                origin,
                if matches!(key, Key::Tcp(..)) {
                    Flow::Tcp(tcp::Flow::default())
                } else {
                    Flow::Sctp(sctp::Flow::default())
                },
            )
        };
        let (latest, flow) = self.0.entry(key).or_insert_with(new);
        *latest = origin;
        match flow {
            Flow::Tcp(flow) => TcpSlice::from_slice(payload.payload)
                .iter()
                .for_each(|segment| flow.take(origin, segment, items)),
            Flow::Sctp(flow) => flow.take(origin, payload.payload, items),
        }
        Ok(())
    }

    pub fn finish(self, items: &mut Vec<Item>) {
        self.0.into_values().for_each(|flow| finish(flow, items));
    }
}

fn finish((origin, flow): (Origin, Flow), items: &mut Vec<Item>) {
    let unfinished = match flow {
        Flow::Tcp(flow) => flow.finish(origin, items),
        Flow::Sctp(flow) => flow.is_unfinished(),
    };
    items.extend(unfinished.then_some(Item::Gap(origin.number, "its flow ends inside a message")));
}
