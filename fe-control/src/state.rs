//! All that a transaction can change, and the data plane that puts it into effect.

use std::cell::{Cell, RefCell};

use std::rc::Rc;

use fe_dataplane::{Config, Dataplane, Port, StartError, Statistics};
use forces_proto::fe::{Store, Subscriptions};
use forces_proto::lfb::{CeRow, FeNeighbor, Interface, OwnAddress, Steering};
use forces_proto::model::{Table, Text};
use forces_proto::{Id, Result};

use crate::lfbs::{Baselines, Protocol};

/// One version of the FE's components.
#[derive(Clone)]
pub struct State {
    pub config: Config,
    pub protocol: Protocol,
    pub name: Text<40>,
    pub neighbors: Table<FeNeighbor>,
    pub steering: Table<Steering>,
    pub revision: u64,
    pub own_addresses: Table<OwnAddress>,
    pub subscriptions: Subscriptions,
    pub baselines: Baselines,
    pub facts: Rc<Facts>,
}

/// What the CE can read but no transaction changes.
pub struct Facts {
    pub ports: Rc<[Port]>,
    pub statistics: Rc<Statistics>,
    pub fe: Cell<Id>,
    pub ces: RefCell<Vec<CeRow>>,
    /// Indices in `ces` of the present master and the one before.
    pub master: Cell<Option<usize>>,
    pub last_master: Cell<Option<usize>>,
    pub redirects_in: Cell<u64>,
    pub redirects_out: Cell<u64>,
    /// Packets from the CE that RedirectIn refused, and packets for a CE that was away or not reading.
    pub injections_refused: Cell<u64>,
    pub redirects_unsent: Cell<u64>,
}

impl Facts {
    /// A port that exists.
    pub fn port(&self, number: u32) -> &Port {
        &self.ports[number as usize - 1]
    }

    pub fn ce_id(&self, index: Option<usize>) -> u32 {
        index.map_or(0, |index| self.ces.borrow()[index].id)
    }

    pub fn interfaces(&self) -> impl Iterator<Item = Interface> {
        self.ports.iter().map(|port| Interface {
            name: Text(port.name.clone()),
            mac: port.mac,
            mtu: port.mtu,
            queues: port.queues,
        })
    }

    /// Packets dropped, with the number and name of each reason.
    pub fn drops(&self) -> Result<Vec<(u32, String, u64)>> {
        let mut drops = self.statistics.drops()?;
        drops.push((110, "InjectedRefused".into(), self.injections_refused.get()));
        drops.push((111, "RedirectUnsent".into(), self.redirects_unsent.get()));
        Ok(drops)
    }
}

pub struct Engine {
    pub dataplane: Dataplane,
    /// How many states have been published.
    pub commits: u64,
    committed: State,
    /// The defaults, without and with forwarding. They stay prepared, so that going back to them
    /// cannot fail.
    defaults: [State; 2],
}

impl Engine {
    pub fn new(
        fe: Id,
        dataplane: Dataplane,
        config: Config,
    ) -> std::result::Result<Self, StartError> {
        let facts = Rc::new(Facts {
            ports: dataplane.ports().clone(),
            statistics: dataplane.statistics().clone(),
            fe: Cell::new(fe),
            ces: RefCell::default(),
            master: Cell::default(),
            last_master: Cell::default(),
            redirects_in: Cell::default(),
            redirects_out: Cell::default(),
            injections_refused: Cell::default(),
            redirects_unsent: Cell::default(),
        });
        let idle = State {
            config,
            protocol: Protocol::default(),
            name: Text::default(),
            neighbors: Table::new(),
            steering: Table::new(),
            revision: 0,
            own_addresses: Table::new(),
            subscriptions: Subscriptions::default(),
            baselines: Baselines::new(),
            facts,
        };
        let mut ready = idle.clone();
        ready.config.enabled = true;
        dataplane.prepare(&mut ready.config)?;
        Ok(Self { dataplane, commits: 0, committed: idle.clone(), defaults: [idle, ready] })
    }

    pub fn facts(&self) -> &Facts {
        &self.committed.facts
    }

    /// The CE that a committed SET of CEID has named, once.
    pub fn take_heir(&mut self) -> Option<Id> {
        self.committed.protocol.heir.take()
    }

    /// Discards everything that a CE has set (RFC 5810 section 4.2.2.3).
    pub fn reset(&mut self, associated: bool) {
        self.publish(self.defaults[usize::from(associated)].clone());
    }
}

impl Store for Engine {
    type State = State;

    fn committed(&self) -> &State {
        &self.committed
    }

    fn prepare(&mut self, state: &mut State) -> Result {
        self.dataplane.prepare(&mut state.config)
    }

    fn publish(&mut self, state: State) {
        self.dataplane.publish(&state.config);
        self.committed = state;
        self.commits += 1;
    }
}
