//! The FE Protocol Object.

use std::time::Duration;

use forces_proto::fe::{Availability, Settings};
use forces_proto::lfb::{
    CeHeartbeatPolicy, FEPO, FailoverPolicy, FeHeartbeatPolicy, HaCapability, HaMode,
    RestartPolicy, ResultForm,
};
use forces_proto::model::{Component, Table};
use forces_proto::{Code, Id};

use super::{Bindings, table};
use crate::state::State;

/// The shortest timer, in milliseconds. Shorter ones would keep the control thread spinning.
const MIN_INTERVAL: u32 = 10;

/// The components that the CE can change.
#[derive(Clone)]
pub struct Protocol {
    multicast: Table<u32>,
    ce_heartbeats: CeHeartbeatPolicy,
    dead_interval: u32,
    fe_heartbeats: FeHeartbeatPolicy,
    heartbeat_interval: u32,
    results: ResultForm,
    failover: FailoverPolicy,
    failover_interval: u32,
    standby: HaMode,
    /// The CE that is to be the master once this is committed.
    pub heir: Option<Id>,
}

impl Default for Protocol {
    /// RFC 5810 section 7.3.1.
    fn default() -> Self {
        Self {
            multicast: Table::new(),
            ce_heartbeats: CeHeartbeatPolicy::Sends,
            dead_interval: 30_000,
            fe_heartbeats: FeHeartbeatPolicy::Answers,
            heartbeat_interval: 500,
            results: ResultForm::Plain,
            failover: FailoverPolicy::Stop,
            failover_interval: 300_000,
            standby: HaMode::NoHA,
            heir: None,
        }
    }
}

impl Protocol {
    pub fn extended_results(&self) -> bool {
        self.results == ResultForm::Extended
    }

    pub fn availability(&self) -> Availability {
        let patience = Duration::from_millis(self.failover_interval.into());
        Availability {
            patience: (self.failover == FailoverPolicy::Continue).then_some(patience),
            hot: self.standby == HaMode::HotStandby,
        }
    }

    pub fn settings(&self) -> Settings {
        let interval = |on: bool, millis: u32| on.then(|| Duration::from_millis(millis.into()));
        Settings {
            dead_interval: interval(
                self.ce_heartbeats == CeHeartbeatPolicy::Sends,
                self.dead_interval,
            ),
            heartbeat_interval: interval(
                self.fe_heartbeats == FeHeartbeatPolicy::Sends,
                self.heartbeat_interval,
            ),
            multicast: self.multicast.values().map(|id| Id(*id)).collect(),
            extended_results: self.extended_results(),
        }
    }
}

pub fn check_ce(state: &State, id: u32) -> forces_proto::Result {
    match state.facts.ces.borrow().iter().any(|ce| ce.id == id) {
        true => Ok(()),
        false => {
            Err(Code::VALUE_OUT_OF_RANGE.because(format!("{} is not among this FE's CEs", Id(id))))
        }
    }
}

pub fn bind(bindings: &mut Bindings) {
    bindings.fixed(FEPO::CurrentRunningVersion, |_, _| Ok(1));
    bindings.fixed(FEPO::FEID, |state, _| Ok(state.facts.fe.get().0));
    bindings.setting(
        FEPO::MulticastFEIDs,
        |state, _| &state.protocol.multicast,
        |state, _| &mut state.protocol.multicast,
    );
    bindings.setting(
        FEPO::CEHBPolicy,
        |state, _| &state.protocol.ce_heartbeats,
        |state, _| &mut state.protocol.ce_heartbeats,
    );
    timer(
        bindings,
        FEPO::CEHDI,
        |protocol| protocol.dead_interval,
        |protocol| &mut protocol.dead_interval,
    );
    bindings.setting(
        FEPO::FEHBPolicy,
        |state, _| &state.protocol.fe_heartbeats,
        |state, _| &mut state.protocol.fe_heartbeats,
    );
    timer(
        bindings,
        FEPO::FEHI,
        |protocol| protocol.heartbeat_interval,
        |protocol| &mut protocol.heartbeat_interval,
    );
    bindings.value(
        FEPO::CEID,
        |state, _| Ok(state.facts.ce_id(state.facts.master.get())),
        |state, _, id| check_ce(state, id).map(|()| state.protocol.heir = Some(Id(id))),
    );
    // In the order in which they would be tried.
    bindings.fixed(FEPO::BackupCEs, |state, _| {
        let (ces, master) = (state.facts.ces.borrow(), state.facts.master.get());
        let (before, after) = master.map_or((&ces[..], &[][..]), |at| (&ces[..at], &ces[at + 1..]));
        Ok(table(after.iter().chain(before).map(|ce| ce.id)))
    });
    bindings.setting(
        FEPO::CEFailoverPolicy,
        |state, _| &state.protocol.failover,
        |state, _| &mut state.protocol.failover,
    );
    timer(
        bindings,
        FEPO::CEFTI,
        |protocol| protocol.failover_interval,
        |protocol| &mut protocol.failover_interval,
    );
    bindings.fixed(FEPO::FERestartPolicy, |_, _| Ok(RestartPolicy::FromScratch));
    bindings.fixed(FEPO::LastCEID, |state, _| Ok(state.facts.ce_id(state.facts.last_master.get())));
    bindings.setting(
        FEPO::HAMode,
        |state, _| &state.protocol.standby,
        |state, _| &mut state.protocol.standby,
    );
    bindings.fixed(FEPO::AllCEs, |state, _| Ok(table(state.facts.ces.borrow().iter().copied())));
    bindings.setting(
        FEPO::EResultAdmin,
        |state, _| &state.protocol.results,
        |state, _| &mut state.protocol.results,
    );
    bindings.fixed(FEPO::SupportableVersions, |_, _| Ok(table([1])));
    bindings.fixed(FEPO::HACapabilities, |_, _| {
        Ok(table([HaCapability::GracefulRestart, HaCapability::HA]))
    });
    bindings.fixed(FEPO::EResultCapab, |_, _| Ok(table([ResultForm::Plain, ResultForm::Extended])));
}

fn timer(
    bindings: &mut Bindings,
    component: Component<u32>,
    get: fn(&Protocol) -> u32,
    place: fn(&mut Protocol) -> &mut u32,
) {
    bindings.value(
        component,
        move |state, _| Ok(get(&state.protocol)),
        move |state, _, millis| {
            if millis < MIN_INTERVAL {
                return Err(
                    Code::VALUE_OUT_OF_RANGE.because(format!("the least is {MIN_INTERVAL} ms"))
                );
            }
            *place(&mut state.protocol) = millis;
            Ok(())
        },
    );
}
