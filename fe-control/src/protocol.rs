//! The settings of the ForCES protocol itself.

use std::time::Duration;

use forces_proto::Id;
use forces_proto::fe::{Availability, Settings};
use forces_proto::lfb::{CeHeartbeatPolicy, FailoverPolicy, FeHeartbeatPolicy, HaMode, ResultForm};
use forces_proto::model::Table;

/// The components of the FE Protocol Object (FEPO) that the CE can change.
#[derive(Clone)]
pub struct Protocol {
    /// MulticastFEIDs.
    pub multicast_ids: Table<u32>,
    /// CEHBPolicy.
    pub ce_heartbeats: CeHeartbeatPolicy,
    /// CEHDI.
    pub dead_interval_ms: u32,
    /// FEHBPolicy.
    pub fe_heartbeats: FeHeartbeatPolicy,
    /// FEHI.
    pub heartbeat_interval_ms: u32,
    /// EResultAdmin.
    pub result_form: ResultForm,
    /// CEFailoverPolicy.
    pub failover_policy: FailoverPolicy,
    /// CEFTI.
    pub failover_timeout_ms: u32,
    /// HAMode.
    pub ha_mode: HaMode,
    /// The CE that a SET of CEID has named. That CE becomes the master once the SET is committed.
    pub next_master: Option<Id>,
}

impl Default for Protocol {
    /// The defaults of RFC 5810 section 7.3.1.
    fn default() -> Self {
        Self {
            multicast_ids: Table::new(),
            ce_heartbeats: CeHeartbeatPolicy::Sends,
            dead_interval_ms: 30_000,
            fe_heartbeats: FeHeartbeatPolicy::Answers,
            heartbeat_interval_ms: 500,
            result_form: ResultForm::Plain,
            failover_policy: FailoverPolicy::Stop,
            failover_timeout_ms: 300_000,
            ha_mode: HaMode::NoHA,
            next_master: None,
        }
    }
}

impl Protocol {
    /// Whether results are sent as EXTENDEDRESULT TLVs, which carry a cause.
    pub fn extended_results(&self) -> bool {
        self.result_form == ResultForm::Extended
    }

    /// The settings that govern failover.
    pub fn availability(&self) -> Availability {
        let keeps_forwarding = self.failover_policy == FailoverPolicy::Continue;
        Availability {
            patience: keeps_forwarding.then_some(milliseconds(self.failover_timeout_ms)),
            hot: self.ha_mode == HaMode::HotStandby,
        }
    }

    /// The settings that govern each association.
    pub fn settings(&self) -> Settings {
        let ce_sends = self.ce_heartbeats == CeHeartbeatPolicy::Sends;
        let fe_sends = self.fe_heartbeats == FeHeartbeatPolicy::Sends;
        Settings {
            dead_interval: ce_sends.then_some(milliseconds(self.dead_interval_ms)),
            heartbeat_interval: fe_sends.then_some(milliseconds(self.heartbeat_interval_ms)),
            multicast: self.multicast_ids.values().map(|id| Id(*id)).collect(),
            extended_results: self.extended_results(),
        }
    }
}

fn milliseconds(count: u32) -> Duration {
    Duration::from_millis(count.into())
}
