//! The thread that gives a mirror's devices the carriers of the FE's ports.
//!
//! It takes the FE's events before the supervisor, which waits for every commit.

use std::time::{Duration, Instant};

use crossbeam_channel::Sender;
use forces_ce::{Fe, Result};
use forces_mirror::Mirror;
use forces_proto::lfb::{EtherPHYCop, ExtElement, PortStatus};
use forces_proto::wire::Message;

use crate::managed::ManagedFe;

/// How often the carriers are also asked for, since an event may be lost.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How soon a poll is tried again that has met a commit.
const POLL_DELAY: Duration = Duration::from_millis(50);

/// Follows the carriers until the association ends, and passes every event on to `supervisor`.
pub fn serve(managed: &ManagedFe, fe: &Fe, mirror: &Mirror, supervisor: &Sender<Message>) {
    let mut carriers = Vec::new();
    let mut next_poll = Instant::now();
    while let Ok(event) = fe.receive_notice(next_poll.saturating_duration_since(Instant::now())) {
        if let Some(event) = event {
            // Each event counts, so that Linux also learns of a link that is back already.
            if apply_event(&event, &mut carriers) {
                mirror.set_carriers(carriers.clone());
                // A port that has been disabled is reported as down too, and only a poll tells.
                next_poll = next_poll.min(Instant::now() + POLL_DELAY);
            }
            // The supervisor also polls for what events announce.
            let _ = supervisor.try_send(event);
        } else if managed.state.is_locked() && !carriers.is_empty() {
            // The answer would wait for the commit, and the events would wait for the answer.
            next_poll = Instant::now() + POLL_DELAY;
        } else {
            // The supervisor meets any error too, and reports it.
            if let Ok(latest) = poll(fe) {
                carriers = latest;
                mirror.set_carriers(carriers.clone());
            }
            next_poll = Instant::now() + POLL_INTERVAL;
        }
    }
}

/// Returns whether the event is about any port's state.
fn apply_event(event: &Message, carriers: &mut [bool]) -> bool {
    let mut is_about_ports = false;
    for (port, carrier) in (1..).zip(carriers) {
        if let Some(status) = EtherPHYCop::PHYPortStatusChanged.of(port).report(event) {
            *carrier = status == PortStatus::Up;
            is_about_ports = true;
        }
    }
    is_about_ports
}

fn poll(fe: &Fe) -> Result<Vec<bool>> {
    read_carriers(fe, fe.get(ExtElement::Interfaces)?.len())
}

/// Whether each port has a carrier, from port 1.
pub fn read_carriers(fe: &Fe, port_count: usize) -> Result<Vec<bool>> {
    (1..=port_count as u32).map(|port| fe.get(EtherPHYCop::CarrierStatus.of(port))).collect()
}
