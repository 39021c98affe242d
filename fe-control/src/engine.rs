//! The committed state, and the data plane that puts it into effect.

use fe_dataplane::{Config, Dataplane, StartError};
use forces_proto::Id;
use forces_proto::fe::Store;

use crate::facts::Facts;
use crate::state::State;

/// The [`Store`] that transactions commit to. The data plane always runs `committed.config`.
pub struct Engine {
    pub dataplane: Dataplane,
    commits: u64,
    committed: State,
    // Both defaults stay prepared, so that going back to them cannot fail.
    disabled_defaults: State,
    enabled_defaults: State,
}

impl Engine {
    /// `config` is the default configuration that `dataplane` has started with.
    pub fn new(fe_id: Id, dataplane: Dataplane, config: Config) -> Result<Self, StartError> {
        let disabled_defaults = State::new(config, Facts::new(fe_id, &dataplane));

        let mut enabled_defaults = disabled_defaults.clone();
        enabled_defaults.config.enabled = true;
        dataplane.prepare(&mut enabled_defaults.config)?;

        Ok(Self {
            dataplane,
            commits: 0,
            committed: disabled_defaults.clone(),
            disabled_defaults,
            enabled_defaults,
        })
    }

    pub fn facts(&self) -> &Facts {
        &self.committed.facts
    }

    /// How many states have been published, including rollbacks and resets.
    pub fn commits(&self) -> u64 {
        self.commits
    }

    /// Returns the CE that a committed SET of CEID has named, and forgets it.
    pub fn take_next_master(&mut self) -> Option<Id> {
        self.committed.protocol.next_master.take()
    }

    /// Discards everything that a CE has set (RFC 5810 section 4.2.2.3), and disables the FE.
    pub fn reset_and_disable(&mut self) {
        self.publish(self.disabled_defaults.clone());
    }

    /// Discards everything that a CE has set, and enables the FE for a new master.
    pub fn reset_and_enable(&mut self) {
        self.publish(self.enabled_defaults.clone());
    }
}

impl Store for Engine {
    type State = State;

    fn committed(&self) -> &State {
        &self.committed
    }

    fn prepare(&mut self, state: &mut State) -> forces_proto::Result {
        self.dataplane.prepare(&mut state.config)
    }

    fn publish(&mut self, state: State) {
        self.dataplane.publish(&state.config);
        self.committed = state;
        self.commits += 1;
    }
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::{ExtElement, RedirectOut};

    use crate::testing::TestFe;

    #[test]
    fn a_reset_discards_the_settings_and_keeps_the_counters() {
        let mut fe = TestFe::new();
        fe.set(ExtElement::Revision, &7).unwrap();
        fe.engine.facts().redirects.sent.increment();

        fe.engine.reset_and_disable();
        assert!(!fe.engine.dataplane.committed().enabled);
        assert_eq!(fe.get(ExtElement::Revision), 0);
        assert_eq!(fe.get(RedirectOut::NumPacketsSent), 1);

        fe.engine.reset_and_enable();
        assert!(fe.engine.dataplane.committed().enabled);
    }
}
