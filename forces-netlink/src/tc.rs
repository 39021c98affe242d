//! Traffic control: queueing disciplines, and whether they have filters.

use std::io;

use bytemuck::{Pod, Zeroable};

use crate::attribute::{Attributes, to_u32};
use crate::request::Request;
use crate::socket::Socket;
use crate::uapi::split_header;

// pkt_sched.h
const TC_H_ROOT: u32 = 0xffff_ffff;
const TC_H_INGRESS: u32 = 0xffff_fff1;
const TC_H_MIN_INGRESS: u32 = 0xfff2;
const TC_H_MIN_EGRESS: u32 = 0xfff3;
const TCA_FQ_FLOW_MAX_RATE: u16 = 7;

/// `struct tcmsg`, for a qdisc or a filter.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct TcMsg {
    family: u8,
    padding: [u8; 3],
    index: u32,
    handle: u32,
    parent: u32,
    info: u32,
}

/// The way in which packets pass a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Direction {
    /// They are received.
    Ingress,
    /// They are sent.
    Egress,
}

/// A queueing discipline.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Qdisc {
    /// Its device's index.
    pub device: u32,
    /// Its name, such as "tbf".
    pub kind: String,
    /// Whether it may do more than queue packets while the device is busy. One of an unknown kind may.
    pub may_shape: bool,
    handle: u32,
    parent: u32,
}

impl Qdisc {
    fn parse(body: &[u8]) -> Option<Self> {
        let (header, attributes) = split_header::<TcMsg>(body)?;
        let attributes = Attributes(attributes);
        let kind = attributes.text(libc::TCA_KIND)?;
        let options = attributes.get(libc::TCA_OPTIONS).unwrap_or_default();
        let may_shape = match kind.as_str() {
            // Only the qdiscs that Linux has made itself lack a handle, and their options cannot be changed.
            _ if header.handle == 0 => false,
            "ingress" | "clsact" | "noqueue" | "mq" | "pfifo_fast" => false,
            "codel" | "fq_codel" | "fq_pie" | "sfq" => false,
            // A queue of length 0 drops everything.
            "pfifo" | "bfifo" => to_u32(options) == Some(0),
            "fq" => Attributes(options).number(TCA_FQ_FLOW_MAX_RATE) != Some(u32::MAX),
            _ => true,
        };
        let TcMsg { index, handle, parent, .. } = header;
        Some(Self { device: index, kind, may_shape, handle, parent })
    }

    /// The parent that this qdisc's filters have, if it can have any for that direction.
    fn filter_parent(&self, direction: Direction) -> Option<u32> {
        match (self.parent, direction) {
            (TC_H_INGRESS, Direction::Ingress) => Some(self.handle | TC_H_MIN_INGRESS),
            (TC_H_INGRESS, Direction::Egress) => {
                (self.kind == "clsact").then_some(self.handle | TC_H_MIN_EGRESS)
            }
            (_, Direction::Ingress) => None,
            // The parent 0 stands for the root. No other qdisc without a handle can be named.
            (parent, Direction::Egress) => {
                (self.handle != 0 || parent == TC_H_ROOT).then_some(self.handle)
            }
        }
    }
}

impl Socket {
    /// The qdiscs of every device.
    pub fn qdiscs(&mut self) -> io::Result<Vec<Qdisc>> {
        self.parse_all(&Request::dump(libc::RTM_GETQDISC, TcMsg::default()), Qdisc::parse)
    }

    /// Whether a qdisc has a filter, of its own or in a shared block. Those of its classes do not count.
    pub fn has_filter(&mut self, qdisc: &Qdisc, direction: Direction) -> io::Result<bool> {
        let Some(parent) = qdisc.filter_parent(direction) else { return Ok(false) };
        let header = TcMsg { index: qdisc.device, parent, ..TcMsg::default() };
        self.has_any(&Request::dump(libc::RTM_GETTFILTER, header))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::attribute::{put, random_body};

    const HANDLE: u32 = 0x8001_0000;

    fn qdisc(kind: &str, handle: u32, parent: u32, options: &[u8]) -> Qdisc {
        let message = Request::dump(0, TcMsg { handle, parent, ..TcMsg::default() })
            .with(libc::TCA_KIND, kind.as_bytes())
            .with(libc::TCA_OPTIONS, options);
        Qdisc::parse(&message.body).unwrap()
    }

    #[test]
    fn only_a_qdisc_that_is_known_just_to_queue_does_not_shape() {
        let may_shape = |kind, options: &[u8]| qdisc(kind, HANDLE, TC_H_ROOT, options).may_shape;
        assert!(may_shape("tbf", &[]) && may_shape("cake", &[]) && may_shape("new", &[]));
        assert!(!may_shape("fq_codel", &[]));
        assert!(!qdisc("cake", 0, TC_H_ROOT, &[]).may_shape);
        assert!(may_shape("pfifo", &[0; 4]) && !may_shape("pfifo", &[1; 4]));
        for (rate, expected) in [(u32::MAX, false), (1000, true)] {
            let mut options = Vec::new();
            put(&mut options, TCA_FQ_FLOW_MAX_RATE, &rate.to_ne_bytes());
            assert_eq!(may_shape("fq", &options), expected);
        }
    }

    #[test]
    fn filters_are_asked_for_only_where_they_can_be() {
        for (kind, handle, parent, expected) in [
            ("clsact", 0xffff_0000, TC_H_INGRESS, [Some(0xffff_fff2), Some(0xffff_fff3)]),
            ("ingress", 0xffff_0000, TC_H_INGRESS, [Some(0xffff_fff2), None]),
            ("fq_codel", 0, TC_H_ROOT, [None, Some(0)]),
            ("fq_codel", 0, 1, [None, None]),
            ("fq_codel", HANDLE, 1, [None, Some(HANDLE)]),
        ] {
            let qdisc = qdisc(kind, handle, parent, &[]);
            let directions = [Direction::Ingress, Direction::Egress];
            assert_eq!(directions.map(|direction| qdisc.filter_parent(direction)), expected);
        }
    }

    #[test]
    fn no_bytes_panic() {
        let mut rng = fastrand::Rng::with_seed(1);
        let bodies = (0..20_000).map(|_| random_body(&mut rng, size_of::<TcMsg>()));
        assert!(bodies.filter_map(|body| Qdisc::parse(&body)).count() > 100);
    }
}
