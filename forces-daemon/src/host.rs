//! Linux's part in a change to a mirrored FE.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;

use forces_image::{DifferenceKind, HostPlan, PlanChange, PlanDifference};
use forces_mirror::{Planner, ProposedPlan};

const NETWORK_IS_KEPT: &str = "the file gives Linux nothing, so Linux keeps what an earlier file gave it; \
    to remove that, write `route = []` at the top";

/// The Linux behind an FE: a [`Planner`], which describes these methods, or a fake in unit tests.
///
/// The FE's state must not be locked when `propose` or `catch_up` is called.
pub trait Host: Send + Sync {
    fn set_plan(&self, plan: Arc<HostPlan>);
    fn propose(&self, plan: Arc<HostPlan>) -> io::Result<(Box<dyn HostChange>, PlanDifference)>;
    fn catch_up(&self);
}

/// A [`ProposedPlan`], or a fake. Dropping it undoes it.
pub trait HostChange {
    fn make(&self) -> io::Result<()>;
    fn keep(self: Box<Self>);
}

impl Host for Planner {
    fn set_plan(&self, plan: Arc<HostPlan>) {
        Planner::set_plan(self, plan);
    }

    fn propose(&self, plan: Arc<HostPlan>) -> io::Result<(Box<dyn HostChange>, PlanDifference)> {
        let (proposed, difference) = Planner::propose(self, plan)?;
        Ok((Box::new(proposed), difference))
    }

    fn catch_up(&self) {
        Planner::catch_up(self);
    }
}

impl HostChange for ProposedPlan {
    fn make(&self) -> io::Result<()> {
        ProposedPlan::make(self)
    }

    fn keep(self: Box<Self>) {
        ProposedPlan::keep(*self);
    }
}

/// What a file asks of Linux.
pub struct PlanEdit {
    pub plan: HostPlan,
    /// Whether the file speaks of nothing in Linux, and so has only the plan's policy for differences.
    pub leaves_linux_alone: bool,
}

/// What a change does to one FE's plan.
#[derive(Default)]
pub struct HostProposal {
    /// The plan of the new record.
    pub plan: Arc<HostPlan>,
    pub difference: PlanDifference,
    /// `None` if Linux takes no part.
    pub change: Option<Box<dyn HostChange>>,
}

impl HostProposal {
    /// For a change that says nothing about the plan.
    pub fn keeping(recorded: Arc<HostPlan>) -> Self {
        Self { plan: recorded, ..Self::default() }
    }

    /// Works out what an edit does to Linux. That counts what Linux has lost of the recorded plan too.
    pub fn new(host: &dyn Host, edit: PlanEdit, recorded: &HostPlan) -> io::Result<Self> {
        let mut proposal = Self::default();
        if edit.leaves_linux_alone {
            let differences = edit.plan.differences;
            proposal.plan = Arc::new(HostPlan { differences, ..recorded.clone() });
            if recorded.has_network() {
                proposal.difference.notes.push(NETWORK_IS_KEPT.into());
            }
        } else {
            proposal.plan = Arc::new(edit.plan);
            let (change, difference) = host.propose(proposal.plan.clone())?;
            proposal.change = Some(change);
            proposal.difference = difference;
        }

        let old = &recorded.differences;
        let new = &proposal.plan.differences;
        for (key, old, new) in [
            ("acknowledge", &old.acknowledged, &new.acknowledged),
            ("leave_to_linux", &old.left_to_linux, &new.left_to_linux),
        ] {
            if old != new {
                let change = PlanChange { subject: key.into(), old: names(old), new: names(new) };
                proposal.difference.push(change);
            }
        }
        Ok(proposal)
    }
}

fn names(kinds: &BTreeSet<DifferenceKind>) -> Option<String> {
    let names: Vec<_> = kinds.iter().map(|kind| kind.name()).collect();
    (!names.is_empty()).then(|| names.join(", "))
}
