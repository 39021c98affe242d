//! The FE Protocol Object (RFC 5810 section 7.3.1, RFC 7121).

use forces_proto::lfb::{FEPO, HaCapability, RestartPolicy, ResultForm};
use forces_proto::model::Component;
use forces_proto::{Code, Id, Result};

use super::{Bindings, table};
use crate::protocol::Protocol;
use crate::state::State;

/// The only version of ForCES.
const PROTOCOL_VERSION: u8 = 1;

/// The shortest timer. Shorter ones would keep the control thread spinning.
const MIN_TIMER_MS: u32 = 10;

pub fn bind(bindings: &mut Bindings) {
    bind_messaging(bindings);
    bind_heartbeats(bindings);
    bind_ces(bindings);
    bind_failover(bindings);
}

fn bind_messaging(bindings: &mut Bindings) {
    bindings.fixed(FEPO::CurrentRunningVersion, |_, _| Ok(PROTOCOL_VERSION));
    bindings.fixed(FEPO::SupportableVersions, |_, _| Ok(table([PROTOCOL_VERSION])));

    bindings.fixed(FEPO::FEID, |state, _| Ok(state.facts.fe_id.get().0));
    bindings.setting(
        FEPO::MulticastFEIDs,
        |state, _| &state.protocol.multicast_ids,
        |state, _| &mut state.protocol.multicast_ids,
    );

    bindings.setting(
        FEPO::EResultAdmin,
        |state, _| &state.protocol.result_form,
        |state, _| &mut state.protocol.result_form,
    );
    bindings.fixed(FEPO::EResultCapab, |_, _| Ok(table([ResultForm::Plain, ResultForm::Extended])));
}

fn bind_heartbeats(bindings: &mut Bindings) {
    bindings.setting(
        FEPO::CEHBPolicy,
        |state, _| &state.protocol.ce_heartbeats,
        |state, _| &mut state.protocol.ce_heartbeats,
    );
    bind_timer(
        bindings,
        FEPO::CEHDI,
        |protocol| protocol.dead_interval_ms,
        |protocol| &mut protocol.dead_interval_ms,
    );

    bindings.setting(
        FEPO::FEHBPolicy,
        |state, _| &state.protocol.fe_heartbeats,
        |state, _| &mut state.protocol.fe_heartbeats,
    );
    bind_timer(
        bindings,
        FEPO::FEHI,
        |protocol| protocol.heartbeat_interval_ms,
        |protocol| &mut protocol.heartbeat_interval_ms,
    );
}

fn bind_ces(bindings: &mut Bindings) {
    bindings.value(
        FEPO::CEID,
        |state, _| Ok(state.facts.ces.borrow().master_id()),
        |state, _, id| set_next_master(state, Id(id)),
    );
    bindings.fixed(FEPO::LastCEID, |state, _| Ok(state.facts.ces.borrow().last_master_id()));
    bindings.fixed(FEPO::BackupCEs, |state, _| Ok(table(state.facts.ces.borrow().backup_ids())));
    bindings.fixed(FEPO::AllCEs, |state, _| {
        let ces = state.facts.ces.borrow();
        Ok(table(ces.rows.iter().copied()))
    });
}

fn bind_failover(bindings: &mut Bindings) {
    bindings.setting(
        FEPO::CEFailoverPolicy,
        |state, _| &state.protocol.failover_policy,
        |state, _| &mut state.protocol.failover_policy,
    );
    bind_timer(
        bindings,
        FEPO::CEFTI,
        |protocol| protocol.failover_timeout_ms,
        |protocol| &mut protocol.failover_timeout_ms,
    );
    bindings.setting(
        FEPO::HAMode,
        |state, _| &state.protocol.ha_mode,
        |state, _| &mut state.protocol.ha_mode,
    );

    bindings.fixed(FEPO::FERestartPolicy, |_, _| Ok(RestartPolicy::FromScratch));
    bindings.fixed(FEPO::HACapabilities, |_, _| {
        Ok(table([HaCapability::GracefulRestart, HaCapability::HA]))
    });
}

/// Binds a number of milliseconds, which must be at least [`MIN_TIMER_MS`].
fn bind_timer(
    bindings: &mut Bindings,
    component: Component<u32>,
    get: fn(&Protocol) -> u32,
    get_mut: fn(&mut Protocol) -> &mut u32,
) {
    bindings.value(
        component,
        move |state, _| Ok(get(&state.protocol)),
        move |state, _, milliseconds| {
            if milliseconds < MIN_TIMER_MS {
                let cause = format!("the least is {MIN_TIMER_MS} ms");
                return Err(Code::VALUE_OUT_OF_RANGE.because(cause));
            }
            *get_mut(&mut state.protocol) = milliseconds;
            Ok(())
        },
    );
}

fn set_next_master(state: &mut State, id: Id) -> Result {
    state.facts.ces.borrow().check_known(id)?;
    state.protocol.next_master = Some(id);
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use forces_proto::fe::{Availability, Settings, Store};
    use forces_proto::lfb::{CeHeartbeatPolicy, FailoverPolicy, FeHeartbeatPolicy, HaMode};

    use super::*;
    use crate::testing::{CE_IDS, TestFe};

    #[test]
    fn the_defaults_are_those_that_an_association_starts_with() {
        let protocol = Protocol::default();
        assert_eq!(protocol.settings(), Settings::default());
        assert_eq!(protocol.availability(), Availability::default());
    }

    #[test]
    fn a_heartbeat_timer_runs_only_if_its_policy_says_so() {
        let mut fe = TestFe::new();
        fe.set(FEPO::CEHDI, &900).unwrap();
        fe.set(FEPO::FEHI, &300).unwrap();
        let settings = fe.engine.committed().protocol.settings();
        assert_eq!(settings.dead_interval, Some(Duration::from_millis(900)));
        assert_eq!(settings.heartbeat_interval, None);

        fe.set(FEPO::CEHBPolicy, &CeHeartbeatPolicy::Silent).unwrap();
        fe.set(FEPO::FEHBPolicy, &FeHeartbeatPolicy::Sends).unwrap();
        let settings = fe.engine.committed().protocol.settings();
        assert_eq!(settings.dead_interval, None);
        assert_eq!(settings.heartbeat_interval, Some(Duration::from_millis(300)));
    }

    #[test]
    fn failover_follows_its_three_components() {
        let mut fe = TestFe::new();
        fe.set(FEPO::CEFTI, &4000).unwrap();
        fe.set(FEPO::CEFailoverPolicy, &FailoverPolicy::Continue).unwrap();
        fe.set(FEPO::HAMode, &HaMode::HotStandby).unwrap();

        let expected = Availability { patience: Some(Duration::from_secs(4)), hot: true };
        assert_eq!(fe.engine.committed().protocol.availability(), expected);
    }

    #[test]
    fn no_timer_is_shorter_than_the_minimum() {
        let mut fe = TestFe::new();
        for timer in [FEPO::CEHDI, FEPO::FEHI, FEPO::CEFTI] {
            assert_eq!(fe.set(timer, &10), Ok(()));
            assert_eq!(fe.set(timer, &9), Err(Code::VALUE_OUT_OF_RANGE));
            assert_eq!(fe.get(timer), 10);
        }
    }

    #[test]
    fn the_backups_start_after_the_master() {
        let fe = TestFe::new();
        let [first, second, third] = CE_IDS.map(|id| id.0);
        assert_eq!(fe.get(FEPO::CEID), second);
        assert_eq!(fe.get(FEPO::LastCEID), first);
        assert_eq!(fe.get(FEPO::BackupCEs), table([third, first]));

        fe.engine.facts().ces.borrow_mut().master = None;
        assert_eq!(fe.get(FEPO::CEID), 0);
        assert_eq!(fe.get(FEPO::BackupCEs), table([first, second, third]));
    }

    #[test]
    fn a_set_of_ceid_names_a_known_ce_once() {
        let mut fe = TestFe::new();
        assert_eq!(fe.set(FEPO::CEID, &0x4000_0009), Err(Code::VALUE_OUT_OF_RANGE));
        assert_eq!(fe.engine.take_next_master(), None);

        fe.set(FEPO::CEID, &CE_IDS[2].0).unwrap();
        assert_eq!(fe.engine.take_next_master(), Some(CE_IDS[2]));
        assert_eq!(fe.engine.take_next_master(), None);
    }
}
