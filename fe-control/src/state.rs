//! All that a transaction can change.

use std::rc::Rc;

use fe_dataplane::Config;
use forces_proto::fe::Subscriptions;
use forces_proto::lfb::{FeNeighbor, HostDifference, OwnAddress, Steering};
use forces_proto::model::{Table, Text};

use crate::baselines::Baselines;
use crate::facts::Facts;
use crate::protocol::Protocol;

/// One version of the FE's components.
///
/// Every transaction and query works on a clone, so each field must be cheap to clone.
#[derive(Clone)]
pub struct State {
    /// The tables and settings that packets see.
    pub config: Config,
    pub protocol: Protocol,
    /// FEObject's FEName.
    pub name: Text<40>,
    /// FEObject's FENeighbors.
    pub neighbors: Table<FeNeighbor>,
    /// Ext-RedirectControl's SteeringTable, by class of redirect.
    pub steering: Table<Steering>,
    /// Ext-Element's Revision.
    pub revision: u64,
    /// Ext-Element's OwnAddresses.
    pub own_addresses: Table<OwnAddress>,
    /// Ext-Host's DifferenceTable.
    pub differences: Table<HostDifference>,
    /// The events that the CE has registered for.
    pub subscriptions: Subscriptions,
    pub baselines: Baselines,
    /// Shared by all versions. It is here because a component's binding sees only a `State`.
    pub facts: Rc<Facts>,
}

impl State {
    /// The state of an FE that no CE has configured.
    pub fn new(config: Config, facts: Facts) -> Self {
        Self {
            config,
            protocol: Protocol::default(),
            name: Text::default(),
            neighbors: Table::new(),
            steering: Table::new(),
            revision: 0,
            own_addresses: Table::new(),
            differences: Table::new(),
            subscriptions: Subscriptions::default(),
            baselines: Baselines::default(),
            facts: Rc::new(facts),
        }
    }
}
