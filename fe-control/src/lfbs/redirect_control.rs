//! Ext-RedirectControl and GenericScheduler: how packets queue for the CEs, and which CE gets them.
//!
//! LimitTable is bound with the data path's other tables, and ClassStats with the counters.

use fe_dataplane::QUEUE_BYTES;
use forces_proto::lfb::{
    Discipline, ExtRedirectControl, GenericScheduler, RedirectClass, Steering,
};
use forces_proto::{Code, Id, Result};

use super::{Bindings, table};
use crate::state::State;

/// The CEID by which a row of SteeringTable names whichever CE is the master.
const THE_MASTER: u32 = 0;

pub fn bind(bindings: &mut Bindings) {
    bindings.table(ExtRedirectControl::SteeringTable, |state| &state.steering, put_steering);
    bindings.fixed(ExtRedirectControl::FloodedClasses, |state, _| state.facts.statistics.flooded());

    bindings.fixed(GenericScheduler::SchedulingDiscipline, |_, _| Ok(Discipline::RoundRobin));
    bindings.fixed(GenericScheduler::QueueLenLimit, |_, _| Ok(QUEUE_BYTES));
    bindings.fixed(GenericScheduler::QueueStats, |state, _| {
        // A CE that does not use Ext-Host may know no other queues than those of RedirectClass.
        let has_host = !state.config.host_interfaces.rows().is_empty()
            || !state.config.stations.rows().is_empty();
        let depths = state.facts.statistics.queues();
        Ok(table(
            depths.filter(|depth| has_host || (depth.queue as usize) < RedirectClass::ALL.len()),
        ))
    });
}

/// Sets a row of SteeringTable, or removes the row if `row` is `None`.
fn put_steering(state: &mut State, class: u32, row: Option<Steering>) -> Result {
    if class as usize >= RedirectClass::ALL.len() {
        return Err(Code::INVALID_ARRAY_CREATION.because("the index is no RedirectClass"));
    }
    if let Some(steering) = row
        && steering.ce != THE_MASTER
    {
        state.facts.ces.borrow().check_known(Id(steering.ce))?;
    }

    state.steering = state.steering.alter(|_| row, class);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{CE_IDS, TestFe};

    fn steer(fe: &mut TestFe, class: u32, ce: u32) -> std::result::Result<(), Code> {
        fe.set_row(ExtRedirectControl::SteeringTable, class, &Steering { ce, copy: false })
    }

    #[test]
    fn a_class_that_exists_is_steered_to_the_master_or_to_a_known_ce() {
        let mut fe = TestFe::new();
        let classes = RedirectClass::ALL.len() as u32;

        assert_eq!(steer(&mut fe, 0, THE_MASTER), Ok(()));
        assert_eq!(steer(&mut fe, classes - 1, CE_IDS[2].0), Ok(()));
        assert_eq!(steer(&mut fe, 1, 0x4000_0009), Err(Code::VALUE_OUT_OF_RANGE));
        assert_eq!(steer(&mut fe, classes, THE_MASTER), Err(Code::INVALID_ARRAY_CREATION));
        assert_eq!(fe.get(ExtRedirectControl::SteeringTable).len(), 2);
    }
}
