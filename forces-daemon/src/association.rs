//! The thread that supervises one association: it follows who is the FE's master, takes the FE over,
//! and keeps it configured.

use std::convert::Infallible;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, bounded};
use forces_ce::{Batch, Error, Fe, Result};
use forces_image::Image;
use forces_mirror::{Mirror, Port};
use forces_proto::lfb::{
    Capacities, EtherPHYCop, ExtElement, ExtHost, ExtRedirectControl, FEPO, Interface, PortStatus,
};
use forces_proto::wire::Message;
use forces_proto::{Code, Id};

use crate::carriers::{self, read_carriers};
use crate::clock::SystemClock;
use crate::context::Context;
use crate::managed::ManagedFe;
use crate::packets;
use crate::protocol::Role;
use crate::readback::read_configuration;
use crate::watchers::message_notice;

/// How often what events announce is also asked for, since an event may be lost.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How long the thread waits before it starts over, after an error that left the association up.
const RESTART_DELAY: Duration = Duration::from_secs(5);
/// The most queued events that are taken between two polls, so that a flood cannot stop the polls.
const MAX_QUEUED_EVENTS: usize = 1024;
/// How often the thread looks whether a mirrored FE has come back.
const RETURN_CHECK_INTERVAL: Duration = Duration::from_millis(10);

/// Serves an association until it ends.
pub fn serve(context: &Context, managed: &ManagedFe, fe: &Arc<Fe>) {
    let mirror = context.mirrors.get(&managed.id());
    let (event_sender, events) = bounded(MAX_QUEUED_EVENTS);
    let supervisor = Supervisor { context, managed, fe, mirror, events };

    thread::scope(|scope| {
        let packet_thread = thread::Builder::new()
            .name("forces-packets".into())
            .spawn_scoped(scope, || packets::serve(context, managed, fe));
        let carrier_thread = mirror.map(|mirror| {
            thread::Builder::new()
                .name("forces-carriers".into())
                .spawn_scoped(scope, move || carriers::serve(managed, fe, mirror, &event_sender))
        });
        let error = match packet_thread.and(carrier_thread.transpose()) {
            Ok(_) => supervisor.run(),
            Err(error) => error.into(),
        };

        // This ends the other threads too.
        let cause = error.to_string();
        fe.disconnect(&cause);
        managed.forget_association(fe);
        managed.set_role(Role::Away, Some(cause));
    });

    if let Some(mirror) = mirror {
        drop_carriers_after_failover(context, managed, mirror);
    }
}

/// Takes the carrier from the mirror's devices once the FE has stopped forwarding, unless the FE comes
/// back first. While the FE still forwards, routing daemons need not look for another way.
fn drop_carriers_after_failover(context: &Context, managed: &ManagedFe, mirror: &Mirror) {
    let deadline = Instant::now() + managed.failover_timeout;
    while managed.association().is_err() && !context.is_stopping() {
        if deadline <= Instant::now() {
            mirror.set_carriers(Vec::new());
            return;
        }
        thread::sleep(RETURN_CHECK_INTERVAL);
    }
}

struct Supervisor<'a> {
    context: &'a Context,
    managed: &'a ManagedFe,
    fe: &'a Arc<Fe>,
    mirror: Option<&'a Mirror>,
    /// The events that the carriers' thread passes on. It has no sender if the FE is not mirrored.
    events: Receiver<Message>,
}

impl Supervisor<'_> {
    /// Supervises the FE, and returns the error that ends the association.
    fn run(&self) -> Error {
        loop {
            let Err(error) = self.supervise();
            if !matches!(error, Error::Refused(_) | Error::Data(_) | Error::Io(_)) {
                return error;
            }

            self.managed.state.lock().end_mastership();
            self.managed.set_role(Role::Failed, Some(error.to_string()));
            // Unlike a sleep, this wait ends with the association.
            if let Err(error) = self.receive_event(RESTART_DELAY) {
                return error;
            }
        }
    }

    /// Reads the ports, and then polls the FE after each event and at intervals, until a call fails.
    fn supervise(&self) -> Result<Infallible> {
        let interfaces: Vec<_> = self.fe.get(ExtElement::Interfaces)?.values().cloned().collect();
        if let Some(mirror) = self.mirror {
            // An FE that has kept forwarding can send at once. Any other must get its tables first.
            mirror.set_sending(self.fe.get(EtherPHYCop::AdminStatus.of(1))? == PortStatus::Up);
            let carriers = read_carriers(self.fe, interfaces.len())?;
            mirror.attach(ports(&interfaces, &carriers), self.read_capacities()?)?;
        }

        self.take_events(Duration::ZERO)?;
        loop {
            self.follow_master(&interfaces)?;
            self.managed.converge(&mut self.managed.state.lock(), &SystemClock);

            if let Some(mirror) = self.mirror {
                mirror.set_sending(true);
            }
            self.take_events(POLL_INTERVAL)?;
        }
    }

    /// The next event, if one comes within `timeout`.
    fn receive_event(&self, timeout: Duration) -> Result<Option<Message>> {
        match self.events.recv_timeout(timeout) {
            Ok(event) => Ok(Some(event)),
            Err(RecvTimeoutError::Timeout) => Ok(None),
            Err(RecvTimeoutError::Disconnected) => self.fe.receive_notice(timeout),
        }
    }

    /// Waits up to `timeout` for an event, and takes it and those that are queued behind it.
    fn take_events(&self, timeout: Duration) -> Result {
        if let Some(event) = self.receive_event(timeout)? {
            self.take_event(&event);
        }
        for _ in 0..MAX_QUEUED_EVENTS {
            // If the association is lost, the poll that follows says so.
            let Ok(Some(event)) = self.receive_event(Duration::ZERO) else { break };
            self.take_event(&event);
        }
        Ok(())
    }

    fn take_event(&self, event: &Message) {
        self.context.watchers.notify(self.managed.id(), || message_notice(event));
        // Another CE may have been the master since the FE was read.
        if FEPO::PrimaryCEChanged.report(event).is_some() {
            self.managed.state.lock().end_mastership();
        }
    }

    /// Asks the FE who its master is, and stands by or takes over.
    fn follow_master(&self, interfaces: &[Interface]) -> Result {
        let master = Id(self.fe.get(FEPO::CEID)?);
        if master != self.context.id {
            self.managed.state.lock().end_mastership();
            self.managed.set_role(Role::Standby, None);
            return Ok(());
        }

        let has_mastership = self.managed.state.lock().mastership().is_some();
        if has_mastership { Ok(()) } else { self.take_over(interfaces) }
    }

    fn take_over(&self, interfaces: &[Interface]) -> Result {
        if self.managed.role() != Role::Ready {
            self.managed.set_role(Role::Restoring, None);
        }
        let port_count = interfaces.len() as u32;
        self.fe.explain_errors()?;
        self.subscribe(port_count)?;

        let defaults = Image::defaults(interfaces);
        let actual = read_configuration(self.fe, port_count)?;
        let fleet = &self.context.fleet;
        fleet.begin_mastership(self.managed, self.fe.clone(), defaults, actual, &SystemClock)?;
        Ok(())
    }

    fn subscribe(&self, port_count: u32) -> Result {
        let mut batch = Batch::new();
        batch.subscribe(&FEPO::PrimaryCEDown, true);
        batch.subscribe(&FEPO::PrimaryCEChanged, true);
        batch.subscribe(&ExtRedirectControl::FloodChanged, true);
        for port in 1..=port_count {
            batch.subscribe(&EtherPHYCop::PHYPortStatusChanged.of(port), true);
        }
        self.fe.apply(&mut batch)
    }

    /// `None` for an FE of an earlier release.
    fn read_capacities(&self) -> Result<Option<Capacities>> {
        match self.fe.get(ExtHost::Capacities) {
            Err(error) if error.code() == Some(Code::LFB_UNKNOWN) => Ok(None),
            other => other.map(Some),
        }
    }
}

fn ports(interfaces: &[Interface], carriers: &[bool]) -> Vec<Port> {
    let mut ports = Vec::new();
    for (interface, carrier) in interfaces.iter().zip(carriers) {
        ports.push(Port { interface: interface.clone(), carrier: *carrier });
    }
    ports
}
