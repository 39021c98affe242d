//! A CE: it carries out each [`Step`] of a change, and makes its FEs agree with the record.

use std::time::Instant;

use forces_proto::ce::{Association, Batch, Changes, Failure, Heartbeats, Input, Request, Step};

use super::network::End;
use super::{CES, DEAD_INTERVAL, World};
use crate::toy::{Pair, Toy};

struct Session {
    link: usize,
    association: Association,
    is_master: bool,
    /// The version that the FE has, once its responses are in.
    known: Option<u32>,
    /// Responses that are due, since when, and whether any has been a refusal.
    awaited: u32,
    since: Instant,
    refused: bool,
}

impl Session {
    fn ask(&mut self, request: &Request, now: Instant) {
        self.association.send(request, 1);
        (self.awaited, self.since) = (self.awaited + 1, now);
    }
}

struct Change {
    step: Step,
    versions: [u32; 2],
    /// The link that each FE had at the start.
    links: [usize; 3],
    /// Whether the step has succeeded, if the FEs have no say in that.
    stored: Option<bool>,
}

pub struct Ce {
    index: usize,
    waiting: Vec<usize>,
    sessions: [Option<Session>; 3],
    change: Option<Change>,
}

/// A version is in two places, and in two messages.
fn halves(version: u32) -> [Changes; 2] {
    [
        Batch::new().set(Toy::Number, &version),
        Batch::new().set_row(Toy::Small, 0, &Pair { a: version, b: 0 }),
    ]
    .map(|batch| batch.build().unwrap())
}

fn prepare(session: &mut Session, version: u32, now: Instant) {
    let [first, second] = halves(version);
    first.prepare(true).chain(second.prepare(false)).for_each(|request| session.ask(&request, now));
}

impl Ce {
    pub fn new(index: usize) -> Self {
        Self { index, waiting: Vec::new(), sessions: Default::default(), change: None }
    }

    pub fn run(&mut self, world: &mut World) {
        self.accept(world);
        (0..3).for_each(|fe| self.listen(fe, world));
        self.coordinate(world);
        for session in self.sessions.iter_mut().flatten() {
            if self.change.is_none()
                && session.is_master
                && session.awaited == 0
                && session.known != Some(world.record)
            {
                prepare(session, world.record, world.now);
                session.ask(&Request::commit(), world.now);
                session.association.send(&Request::complete(), 0);
                session.known = Some(world.record);
            }
            while let Some(frame) = session.association.poll_transmit(world.now) {
                world.network.send(session.link, End::Fe, Some(frame), world.now);
            }
        }
    }

    fn accept(&mut self, world: &mut World) {
        let (now, heartbeats) =
            (world.now, Heartbeats { interval: DEAD_INTERVAL / 6, dead_interval: DEAD_INTERVAL });
        self.waiting.append(&mut world.network.backlog[self.index]);
        for link in std::mem::take(&mut self.waiting) {
            match world.network.receive(link, End::Ce, now) {
                None => self.waiting.push(link),
                Some(None) => {}
                Some(Some(setup)) => {
                    let association =
                        Association::accept(CES[self.index], &setup, Some, heartbeats, now)
                            .unwrap();
                    let fe = association.fe().0 as usize - 1;
                    self.end(fe, world);
                    self.sessions[fe] = Some(Session {
                        link,
                        association,
                        is_master: false,
                        known: None,
                        awaited: 0,
                        since: now,
                        refused: false,
                    });
                }
            }
        }
    }

    fn end(&mut self, fe: usize, world: &mut World) {
        self.sessions[fe]
            .take()
            .inspect(|session| world.network.send(session.link, End::Fe, None, world.now));
    }

    fn listen(&mut self, fe: usize, world: &mut World) {
        let (Some(session), now) = (&mut self.sessions[fe], world.now) else { return };
        while let Some(received) = world.network.receive(session.link, End::Ce, now) {
            match received.map(|frame| session.association.handle_frame(&frame, now)) {
                Some(Input::Message(message)) if message.header.kind.is_vendors() => {
                    (session.is_master, session.known) =
                        (usize::from(message.body.other[0].1[0]) == self.index, None);
                }
                Some(Input::Message(message)) if !message.body.selects.is_empty() => {
                    session.awaited -= 1;
                    session.refused |= Failure::find(&message.body.selects).is_some();
                }
                Some(Input::Message(_)) => {}
                _ => return self.end(fe, world),
            }
        }
        let late = session.awaited > 0 && now - session.since > DEAD_INTERVAL;
        if late
            || session.association.handle_timeout(now).is_some()
            || (session.refused && self.change.is_none())
        {
            self.end(fe, world);
        }
    }

    fn coordinate(&mut self, world: &mut World) {
        let Some(change) = &mut self.change else {
            let ready = |session: &Option<Session>| {
                session.as_ref().is_some_and(|one| {
                    one.is_master && one.awaited == 0 && one.known == Some(world.record)
                })
            };
            if world.lock.is_none() && self.sessions.iter().all(ready) && world.befalls(2) {
                (world.lock, world.last_version) = (Some(self.index), world.last_version + 1);
                let links = self.sessions.each_ref().map(|session| session.as_ref().unwrap().link);
                self.change = Some(Change {
                    step: Step::Prepare,
                    versions: [world.record, world.last_version],
                    links,
                    stored: None,
                });
                self.take_step(world);
            }
            return;
        };
        let parts = || {
            self.sessions
                .iter()
                .zip(change.links)
                .map(|(session, link)| session.as_ref().filter(|one| one.link == link))
        };
        if parts().flatten().any(|session| session.awaited > 0) {
            return;
        }
        match change.step.next(
            change
                .stored
                .take()
                .unwrap_or_else(|| parts().all(|session| session.is_some_and(|one| !one.refused))),
        ) {
            Some(next) => {
                change.step = next;
                self.take_step(world);
            }
            None => (self.change, world.lock) = (None, None),
        }
    }

    fn take_step(&mut self, world: &mut World) {
        let Some(Change { step, versions: [old, new], links, stored }) = &mut self.change else {
            return;
        };
        match step {
            Step::Record | Step::Unrecord if world.befalls(20) => *stored = Some(false),
            Step::Record | Step::Unrecord => {
                (world.record, *stored) =
                    (if *step == Step::Record { *new } else { *old }, Some(true));
                world.recorded.insert(world.record);
                world.seen.unrecorded += u32::from(*step == Step::Unrecord);
            }
            Step::Complete => {
                (world.acknowledged, world.seen.commits) = (*new, world.seen.commits + 1)
            }
            Step::Abort => world.seen.aborts += 1,
            _ => {}
        }
        for session in
            self.sessions.iter_mut().flatten().filter(|session| links.contains(&session.link))
        {
            match step {
                // No FE has room for version 13.
                Step::Prepare => {
                    prepare(session, if world.befalls(30) { 13 } else { *new }, world.now)
                }
                Step::Commit => session.ask(&Request::commit(), world.now),
                Step::Complete if !session.refused => {
                    session.association.send(&Request::complete(), 0);
                    session.known = session.known.and(Some(*new));
                }
                Step::Abort => {
                    session.refused = false;
                    session.ask(&Request::abort(), world.now);
                }
                _ => {}
            }
        }
    }
}
