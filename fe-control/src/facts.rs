//! What a CE can read but no transaction changes.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fe_dataplane::{Dataplane, Port, Statistics};
use forces_proto::lfb::{CeRow, DropCount, Interface};
use forces_proto::model::{Table, Text};
use forces_proto::{Code, Id, Result};

/// The row of Ext-Drops for [`RedirectCounters::refused`]. The data plane must not use this index.
const INJECTED_REFUSED_ROW: u32 = 110;
/// The row of Ext-Drops for [`RedirectCounters::unsent`]. The data plane must not use this index.
const REDIRECT_UNSENT_ROW: u32 = 111;

/// The ports, counters and CEs of an FE. Every state shares one `Facts`, so neither a rollback nor
/// a reset touches them.
pub struct Facts {
    ports: Rc<[Port]>,
    pub statistics: Rc<Statistics>,
    /// The FE's ID, which the master may have assigned.
    pub fe_id: Cell<Id>,
    /// A copy of what `Peers` knows. The control thread renews the copy before it answers a query,
    /// polls events or renders metrics.
    pub ces: RefCell<CeList>,
    pub redirects: Arc<RedirectCounters>,
}

impl Facts {
    pub fn new(fe_id: Id, dataplane: &Dataplane) -> Self {
        Self {
            ports: dataplane.ports().clone(),
            statistics: dataplane.statistics().clone(),
            fe_id: Cell::new(fe_id),
            ces: RefCell::default(),
            redirects: Arc::default(),
        }
    }

    /// The port with this number, which must exist. Ports count from 1.
    pub fn port(&self, number: u32) -> &Port {
        &self.ports[number as usize - 1]
    }

    /// Every port, with its number.
    pub fn ports(&self) -> impl Iterator<Item = (u32, &Port)> {
        (1..).zip(self.ports.iter())
    }

    /// The interface of each port, from port 1 on.
    pub fn interfaces(&self) -> impl Iterator<Item = Interface> {
        self.ports.iter().map(|port| Interface {
            name: Text(port.name.clone()),
            mac: port.mac,
            mtu: port.mtu,
            queues: port.queues,
        })
    }

    /// The rows of Ext-Drops: the data plane's drops, and the link thread's.
    pub fn drops(&self) -> Result<Table<DropCount>> {
        let mut table = Table::new();
        for (index, reason, packets) in self.statistics.drops()? {
            table.insert(index, DropCount { reason: Text(reason), packets });
        }

        table.insert(
            INJECTED_REFUSED_ROW,
            DropCount { reason: "InjectedRefused".into(), packets: self.redirects.refused.get() },
        );
        table.insert(
            REDIRECT_UNSENT_ROW,
            DropCount { reason: "RedirectUnsent".into(), packets: self.redirects.unsent.get() },
        );
        Ok(table)
    }
}

/// The FE's CEs, in the order of its options. `master` and `last_master` are indices in `rows`.
#[derive(Clone, Default)]
pub struct CeList {
    pub rows: Vec<CeRow>,
    pub master: Option<usize>,
    /// The last master that was lost or replaced.
    pub last_master: Option<usize>,
}

impl CeList {
    /// The master's ID, or 0 if there is no master.
    pub fn master_id(&self) -> u32 {
        self.id_or_zero(self.master)
    }

    /// The previous master's ID, or 0 if there has been none.
    pub fn last_master_id(&self) -> u32 {
        self.id_or_zero(self.last_master)
    }

    fn id_or_zero(&self, index: Option<usize>) -> u32 {
        index.map_or(0, |index| self.rows[index].id)
    }

    /// The IDs of all CEs but the master, in the order in which the FE would try them.
    pub fn backup_ids(&self) -> Vec<u32> {
        let mut ids: Vec<u32> = self.rows.iter().map(|ce| ce.id).collect();
        if let Some(master) = self.master {
            ids.rotate_left(master);
            ids.remove(0);
        }
        ids
    }

    /// Refuses an ID that none of the CEs has.
    pub fn check_known(&self, id: Id) -> Result {
        if self.rows.iter().any(|ce| ce.id == id.0) {
            return Ok(());
        }
        Err(Code::VALUE_OUT_OF_RANGE.because(format!("{id} is not among this FE's CEs")))
    }
}

/// The packets that the link thread has carried between the data plane and the CEs.
#[derive(Default)]
pub struct RedirectCounters {
    /// Packets from a CE, including the refused ones.
    pub received: Counter,
    /// Packets from a CE that RedirectIn refused.
    pub refused: Counter,
    /// Packets that were queued for their CE. Copies for standbys do not count.
    pub sent: Counter,
    /// Packets for a CE that was away or not reading.
    pub unsent: Counter,
}

/// A count that only grows.
#[derive(Default)]
pub struct Counter(AtomicU64);

impl Counter {
    pub fn increment(&self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}
