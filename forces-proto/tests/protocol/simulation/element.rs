//! An FE: what its control thread does with [`Peers`] and [`Transactions`].

use std::time::Instant;

use forces_proto::Id;
use forces_proto::fe::{Action, Components, Input, Peers, Settings, Transactions};
use forces_proto::lfb::CeStatus;
use forces_proto::wire::{Body, MessageType};

use super::network::End;
use super::{CES, DEAD_INTERVAL, World};
use crate::toy::State;

pub struct Fe {
    index: usize,
    peers: Peers,
    links: [Option<usize>; 2],
    transactions: Transactions<State>,
    state: State,
    /// The CE that the FE has last called its master, unless it has since said that it has none.
    leader: Option<usize>,
}

impl Fe {
    pub fn new(index: usize, now: Instant) -> Self {
        let peers = Peers::new(Id(index as u32 + 1), CES, now);
        Self {
            index,
            peers,
            links: [None; 2],
            transactions: Transactions::default(),
            state: State::default(),
            leader: None,
        }
    }

    pub fn check(&self, seed: u64, world: &World) {
        let masters: Vec<_> = (0..)
            .zip(self.peers.rows())
            .filter(|(_, ce)| ce.status == CeStatus::IsMaster)
            .map(|(ce, _)| ce)
            .collect();
        assert_eq!(masters, Vec::from_iter(self.leader), "seed {seed}");
        let (version, other_half) =
            (self.state.number, self.state.small.get(&0).map_or(0, |row| row.a));
        assert!(
            version == other_half && world.recorded.contains(&version),
            "seed {seed}: {version} and {other_half}"
        );
    }

    pub fn is_led_to(&self, version: u32) -> bool {
        self.leader.is_some() && self.state.number == version
    }

    pub fn run(&mut self, world: &mut World, components: &Components<State>) {
        let now = world.now;
        for ce in 0..2 {
            while let Some(received) =
                self.links[ce].and_then(|link| world.network.receive(link, End::Fe, now))
            {
                match received.map(|frame| self.peers.handle_frame(ce, &frame, now)) {
                    None => self.peers.handle_failure(ce, "closed".into(), now),
                    Some(Some(Input::Request(request))) => {
                        assert_eq!(Some(ce), self.leader, "a second master");
                        let config = (&request.header, request.body.selects);
                        let response = self.transactions.handle_config(
                            &mut self.state,
                            components,
                            config,
                            false,
                            now,
                        );
                        response.inspect(|selects| {
                            self.peers
                                .association(ce)
                                .unwrap()
                                .respond(&request.header, selects)
                                .unwrap()
                        });
                        self.peers.configure(
                            Settings { dead_interval: Some(DEAD_INTERVAL), ..Settings::default() },
                            world.availability,
                            now,
                        );
                        if world.befalls(60) {
                            self.peers.hand_over(CES[1 - ce], now);
                        }
                    }
                    Some(refused) => world.seen.fenced += u32::from(refused.is_some()),
                }
                self.act(world);
            }
        }
        self.peers.handle_timeout(now);
        self.act(world);
        for (ce, link) in self.links.into_iter().enumerate() {
            while let Some((link, frame)) = link.zip(self.peers.poll_transmit(ce, now)) {
                world.network.send(link, End::Ce, Some(frame), now);
            }
        }
    }

    fn act(&mut self, world: &mut World) {
        let now = world.now;
        while let Some(action) = self.peers.poll_action() {
            match action {
                Action::Dial(ce) => {
                    self.links[ce] = world.network.dial(self.index, ce, now);
                    match self.links[ce] {
                        Some(_) => self.peers.handle_connected(ce, now),
                        None => self.peers.handle_failure(ce, "unreachable".into(), now),
                    }
                }
                Action::Close { ce, last, .. } => {
                    let Some(link) = self.links[ce].take() else { continue };
                    last.into_iter()
                        .map(Some)
                        .chain([None])
                        .for_each(|frame| world.network.send(link, End::Ce, frame, now));
                }
                Action::Orphaned => (self.transactions, self.leader) = Default::default(),
                Action::Reset => self.state = State::default(),
                Action::Lead { ce, inherits } => {
                    assert_eq!(self.leader.replace(ce), None, "a second master");
                    world.seen.failovers += u32::from(inherits);
                    // Stands for PrimaryCEChanged, of which an old master may hear late.
                    for other in 0..2 {
                        let body = Body {
                            other: vec![(0x8000, vec![ce as u8].into())],
                            ..Body::default()
                        };
                        self.peers
                            .association(other)
                            .map(|to| to.send(MessageType(0x80), body).unwrap())
                            .unwrap_or_default();
                    }
                }
                other => panic!("{other:?}"),
            }
        }
    }
}
