//! The thread that takes the packets which one FE redirects to the CE.

use std::time::Duration;

use forces_ce::Fe;
use forces_proto::Id;
use forces_proto::lfb::metadata;
use forces_proto::wire::{Body, Header, Message, MessageType, Redirect};

use crate::context::Context;
use crate::managed::ManagedFe;
use crate::watchers::message_notice;

/// Any time will do, since the end of the association ends the wait too.
const RECEIVE_TIMEOUT: Duration = Duration::from_secs(60);

/// Passes packets on until the association ends: to the watchers, and to Linux if the FE is mirrored.
/// For any other FE, the CE answers ARP and ND and drops the rest.
pub fn serve(context: &Context, managed: &ManagedFe, fe: &Fe) {
    let mirror = context.mirrors.get(&fe.id());
    while let Ok(received) = fe.receive_packet(RECEIVE_TIMEOUT) {
        let Some(packet) = received else { continue };
        context
            .watchers
            .notify(fe.id(), || message_notice(&redirect(&packet, fe.id(), context.id)));

        if let Some(mirror) = mirror {
            mirror.deliver(&packet);
        } else if let Some(answer) = managed.answer(&packet) {
            // If the answer is lost, the host asks again.
            let _ = fe.send_packet(answer);
        } else {
            tracing::debug!(
                port = packet.get(metadata::PHYPortID),
                class = ?packet.get(metadata::RedirectClass),
                exception = ?packet.get(metadata::ExceptionID),
                "the CE dropped a packet"
            );
        }
    }
}

/// A Packet Redirect message with one packet.
fn redirect(packet: &Redirect, fe: Id, ce: Id) -> Message {
    Message {
        header: Header::new(MessageType::REDIRECT, fe, ce),
        body: Body { redirects: vec![packet.clone()], ..Body::default() },
    }
}
