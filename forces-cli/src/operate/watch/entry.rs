//! Turns the CE's notices into the entries that `forces watch` prints.

use std::net::IpAddr;

use anyhow::Result;
use etherparse::{IpNumber, LaxNetSlice, LaxSlicedPacket};
use forces_daemon::Notice;
use forces_mirror::whole_frame;
use forces_proto::model::Library;
use forces_proto::wire::{Message, MessageType};
use serde_json::{Value as Json, json};

use crate::arguments::WatchKind;
use crate::decode::describe;
use crate::operate::show::differences_as_json;
use crate::output::lowercase_name;

/// One thing that has happened: an event, an FE's new state, or a redirected packet.
pub struct Entry {
    /// A JSON object.
    pub fields: Json,
    /// The frame of a packet.
    pub frame: Option<Vec<u8>>,
}

impl Entry {
    /// The entry's kind. An FE's new state counts as an event.
    pub fn kind(&self) -> WatchKind {
        if self.frame.is_some() { WatchKind::Packets } else { WatchKind::Events }
    }
}

/// The entries in a notice. One message may hold several.
pub fn from_notice(library: &Library, notice: Notice) -> Result<Vec<Entry>> {
    match notice {
        Notice::Message(bytes) => {
            let message = Message::decode(&bytes.into())?;
            if message.header.kind == MessageType::EVENT {
                Ok(events(library, &message))
            } else {
                Ok(packets(library, &message))
            }
        }
        Notice::Role(fe) => {
            let mut fields =
                json!({ "fe": fe.id, "state": lowercase_name(fe.role), "cause": fe.cause });
            if !fe.differences.is_empty() {
                fields["differences"] = differences_as_json(&fe);
            }
            Ok(vec![Entry { fields, frame: None }])
        }
        Notice::Missed(_) | Notice::Nothing => Ok(Vec::new()),
    }
}

fn events(library: &Library, message: &Message) -> Vec<Entry> {
    let mut entries = Vec::new();
    for report in describe::operations(library, &message.body) {
        let fields = json!({
            "fe": message.header.source.0,
            "event": report["path"],
            "value": report["value"],
        });
        entries.push(Entry { fields, frame: None });
    }
    entries
}

fn packets(library: &Library, message: &Message) -> Vec<Entry> {
    let mut entries = Vec::new();
    for redirect in message.body.redirects.iter() {
        let frame = whole_frame(redirect);
        let fields = json!({
            "fe": message.header.source.0,
            "packet": summarise(&frame),
            "bytes": frame.len(),
            "metadata": describe::metadata(library, redirect),
        });
        entries.push(Entry { fields, frame: Some(frame) });
    }
    entries
}

/// A frame's addresses and protocol, like `192.0.2.1 > 192.0.2.2 UDP`.
fn summarise(frame: &[u8]) -> String {
    let packet = LaxSlicedPacket::from_ethernet(frame).ok();
    match packet.and_then(|packet| packet.net) {
        Some(LaxNetSlice::Ipv4(ip)) => summarise_ip(
            ip.header().source_addr().into(),
            ip.header().destination_addr().into(),
            ip.payload().ip_number,
        ),
        Some(LaxNetSlice::Ipv6(ip)) => summarise_ip(
            ip.header().source_addr().into(),
            ip.header().destination_addr().into(),
            ip.payload().ip_number,
        ),
        Some(LaxNetSlice::Arp(_)) => "ARP".into(),
        None => "not IP".into(),
    }
}

fn summarise_ip(source: IpAddr, destination: IpAddr, protocol: IpNumber) -> String {
    match protocol.keyword_str() {
        Some(name) => format!("{source} > {destination} {name}"),
        None => format!("{source} > {destination} {}", protocol.0),
    }
}

#[cfg(test)]
mod tests {
    use etherparse::PacketBuilder;

    use super::*;

    fn ipv4_frame(protocol: IpNumber) -> Vec<u8> {
        let mut frame = Vec::new();
        let headers =
            PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64);
        headers.write(&mut frame, protocol, &[0; 8]).unwrap();
        frame
    }

    #[test]
    fn a_packet_is_summarised_by_its_addresses_and_protocol() {
        assert_eq!(summarise(&ipv4_frame(IpNumber::UDP)), "192.0.2.1 > 192.0.2.2 UDP");
        assert_eq!(summarise(&ipv4_frame(IpNumber(200))), "192.0.2.1 > 192.0.2.2 200");
    }

    #[test]
    fn a_truncated_frame_is_not_ip() {
        assert_eq!(summarise(&[]), "not IP");
        assert_eq!(summarise(&ipv4_frame(IpNumber::UDP)[..20]), "not IP");
    }
}
