//! Links that keep their order, as TCP does, but may stall or die without a word.

use std::collections::VecDeque;
use std::time::Instant;

use bytes::Bytes;
use fastrand::Rng;

use super::TICK;

#[derive(Clone, Copy, PartialEq)]
pub enum End {
    Fe,
    Ce,
}

struct Link {
    /// The FE and the CE.
    ends: [usize; 2],
    /// What is on its way to each, and when it is due. `None` is the close.
    queues: [VecDeque<(Instant, Option<Bytes>)>; 2],
}

pub struct Network {
    rng: Rng,
    links: Vec<Link>,
    /// Links that each CE has yet to accept.
    pub backlog: [Vec<usize>; 2],
    /// Until when each FE is cut off from each CE.
    cut: [[Option<Instant>; 2]; 3],
}

impl Network {
    pub fn new(rng: Rng) -> Self {
        Self { rng, links: Vec::new(), backlog: Default::default(), cut: Default::default() }
    }

    fn is_cut(&self, [fe, ce]: [usize; 2], now: Instant) -> bool {
        self.cut[fe][ce].is_some_and(|until| now < until)
    }

    pub fn partition(&mut self, fe: usize, ce: usize, until: Instant) {
        self.cut[fe][ce] = self.cut[fe][ce].max(Some(until));
    }

    /// Its peers hear of it at once, or only by its silence.
    pub fn crash(&mut self, end: End, which: usize, until: Instant) {
        let loud = self.rng.bool();
        for link in self.links.iter_mut().filter(|link| loud && link.ends[end as usize] == which) {
            let queue = &mut link.queues[1 - end as usize];
            queue.truncate(self.rng.usize(..=queue.len()));
            queue.push_back((until - TICK * 60, None));
        }
        match end {
            End::Fe => (0..2).for_each(|ce| self.partition(which, ce, until - TICK * 40)),
            End::Ce => {
                self.backlog[which].clear();
                (0..3).filter(|_| !loud).for_each(|fe| self.partition(fe, which, until));
            }
        }
    }

    pub fn dial(&mut self, fe: usize, ce: usize, now: Instant) -> Option<usize> {
        (!self.is_cut([fe, ce], now)).then(|| {
            self.backlog[ce].push(self.links.len());
            self.links.push(Link { ends: [fe, ce], queues: Default::default() });
            self.links.len() - 1
        })
    }

    pub fn send(&mut self, link: usize, to: End, frame: Option<Bytes>, now: Instant) {
        let ticks = if self.rng.u8(..20) == 0 { self.rng.u32(..8) } else { 0 };
        self.links[link].queues[to as usize].push_back((now + TICK * ticks, frame));
    }

    pub fn receive(&mut self, link: usize, at: End, now: Instant) -> Option<Option<Bytes>> {
        let open = !self.is_cut(self.links[link].ends, now);
        self.links[link].queues[at as usize]
            .pop_front_if(|(due, _)| open && *due <= now)
            .map(|(_, frame)| frame)
    }
}
