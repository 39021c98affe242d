//! The two threads that serve one association: one for its state, and one for its packets.

use std::sync::Arc;
use std::time::{Duration, Instant};

use forces_proto::Id;
use forces_proto::lfb::{EtherPHYCop, ExtElement, ExtRedirectControl, FEPO, Interface};
use forces_proto::wire::{Body, Header, Message, MessageType};

use super::member::Member;
use super::{Image, Notice, Role, Shared};
use forces_ce::{Batch, Error, Fe, Result};

/// How often what events announce is also asked for, since an event may be lost.
const POLL: Duration = Duration::from_secs(1);

pub fn attend(shared: &Shared, fe: &Arc<Fe>) {
    let member = &shared.members[&fe.id()];
    std::thread::scope(|scope| {
        let packets = std::thread::Builder::new().name("forces-packets".into());
        let mut result = packets
            .spawn_scoped(scope, || carry_packets(shared, member, fe))
            .map(drop)
            .map_err(Error::from);
        while result.is_ok() {
            result = match (Attendant { shared, member, fe, ports: Vec::new() }).run() {
                Err(error @ (Error::Refused(_) | Error::Data(_) | Error::Io(_))) => {
                    member.slot.lock().control = None;
                    member.set_role(Role::Failed, Some(error.to_string()));
                    fe.receive_notice(POLL * 5).map(drop)
                }
                other => other,
            };
        }
        let cause = result.err().map(|error| error.to_string());
        fe.disconnect(cause.as_deref().unwrap_or_default());
        member.forget(fe);
        member.set_role(Role::Away, cause);
    });
    if let Some(mirror) = shared.mirrors.get(&member.id) {
        // While the FE still forwards, routing daemons need not look for another way.
        let end = Instant::now() + member.patience;
        while member.associated().is_err() && !shared.is_stopping() {
            if end <= Instant::now() {
                return mirror.set_carriers(Vec::new());
            }
            std::thread::sleep(super::TICK / 10);
        }
    }
}

fn carry_packets(shared: &Shared, member: &Member, fe: &Fe) {
    let mirror = shared.mirrors.get(&member.id);
    while let Ok(packet) = fe.receive_packet(POLL * 60) {
        let Some(packet) = packet else { continue };
        shared.watchers.tell(member.id, || {
            let body = Body { redirects: vec![packet.clone()], ..Body::default() };
            notice(&Message {
                header: Header::new(MessageType::REDIRECT, member.id, shared.id),
                body,
            })
        });
        let responder = member.responder.read();
        match (mirror, responder.as_ref().and_then(|responder| responder.answer(&packet))) {
            (Some(mirror), _) => mirror.deliver(&packet),
            (None, Some(answer)) => drop(fe.send_packet(answer)),
            _ => tracing::debug!(
                port = packet.get(forces_proto::lfb::metadata::PHYPortID),
                class = ?packet.get(forces_proto::lfb::metadata::RedirectClass),
                exception = ?packet.get(forces_proto::lfb::metadata::ExceptionID),
                "the CE dropped a packet"
            ),
        }
    }
}

fn notice(message: &Message) -> Option<Notice> {
    message.encode().ok().map(|frame| Notice::Message(frame.into()))
}

struct Attendant<'a> {
    shared: &'a Shared,
    member: &'a Member,
    fe: &'a Arc<Fe>,
    ports: Vec<Interface>,
}

impl Attendant<'_> {
    fn run(&mut self) -> Result {
        let (member, mirror) = (self.member, self.shared.mirrors.get(&self.member.id));
        self.ports = self.fe.get(ExtElement::Interfaces)?.values().cloned().collect();
        let mut carriers = self.carriers()?;
        mirror
            .map(|mirror| {
                mirror.attach(
                    self.ports
                        .iter()
                        .cloned()
                        .zip(carriers.clone())
                        .map(|(interface, carrier)| forces_mirror::Port { interface, carrier })
                        .collect(),
                )
            })
            .transpose()?;
        let mut patience = Duration::ZERO;
        loop {
            let first = self.fe.receive_notice(std::mem::replace(&mut patience, POLL))?;
            for event in first.into_iter().chain(
                std::iter::from_fn(|| self.fe.receive_notice(Duration::ZERO).ok().flatten())
                    .take(1024),
            ) {
                self.shared.watchers.tell(member.id, || notice(&event));
                // Another CE may have been the master since the FE was read.
                if FEPO::PrimaryCEChanged.report(&event).is_some() {
                    member.slot.lock().control = None;
                }
            }
            if Id(self.fe.get(FEPO::CEID)?) != self.shared.id {
                member.slot.lock().control = None;
                member.set_role(Role::Standby, None);
            } else if member.slot.lock().control.is_none() {
                self.take_over()?;
            }
            member.converge(&mut member.slot.lock());
            if let Some(mirror) = mirror {
                let now = self.carriers()?;
                if std::mem::replace(&mut carriers, now) != carriers {
                    mirror.set_carriers(carriers.clone());
                }
            }
        }
    }

    fn carriers(&self) -> Result<Vec<bool>> {
        let ports = (1..=self.ports.len() as u32).filter(|_| self.member.mirrored);
        ports.map(|port| self.fe.get(EtherPHYCop::CarrierStatus.of(port))).collect()
    }

    fn take_over(&self) -> Result {
        let (member, fe) = (self.member, self.fe);
        if member.status().role != Role::Ready {
            member.set_role(Role::Restoring, None);
        }
        fe.explain_errors()?;
        let batch = &mut Batch::new();
        batch.subscribe(&FEPO::PrimaryCEDown, true).subscribe(&FEPO::PrimaryCEChanged, true);
        batch.subscribe(&ExtRedirectControl::FloodChanged, true);
        (1..=self.ports.len() as u32).for_each(|port| {
            _ = batch.subscribe(&EtherPHYCop::PHYPortStatusChanged.of(port), true)
        });
        fe.apply(batch)?;
        let (defaults, actual) =
            (Image::defaults(&self.ports), read_configuration(fe, self.ports.len() as u32)?);
        let mut store = self.shared.store.lock();
        store.refresh()?;
        // A CE that shares no folder with this one has committed something since.
        let revision = actual.get(ExtElement::Revision).unwrap_or(0);
        if revision > store.record(member.id).revision {
            let _lock = store.lock()?;
            if revision > store.record(member.id).revision {
                let image = actual
                    .clone()
                    .only(|place| member.is_open(place) && place.class != FEPO::ID)
                    .differing_from(&defaults);
                store.write_as(revision, [(member.id, image)].into(), None)?;
                tracing::info!(
                    fe = member.id.0,
                    revision,
                    "the FE's configuration is newer than the record, and is kept"
                );
            }
        }
        let slot = &mut *member.slot.lock();
        slot.record = store.record(member.id);
        member.take_control(slot, fe.clone(), defaults, actual);
        Ok(())
    }
}

/// What an FE with this many ports has now.
fn read_configuration(fe: &Fe, ports: u32) -> Result<Image> {
    let mut image = Image::default();
    for (place, setting) in super::Place::configured(ports) {
        let Some(ty) = place.ty() else { continue };
        let address = forces_proto::model::Address::new(place.lfb(), &[place.id], ty.clone());
        match forces_ce::Answer::new(fe.query(address.lfb, &address.ids)?) {
            Ok(answer) => image.set_full_data(place, &answer.full_data(&address)?)?,
            Err(error)
                if setting.is_optional()
                    && error.code() == Some(forces_proto::Code::LFB_UNKNOWN) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(image)
}
