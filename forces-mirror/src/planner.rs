//! The handle by which a running mirror is given a new plan, and its thread's side of that exchange.

use std::io;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, bounded};
use forces_image::{HostPlan, PlanDifference};
use forces_tml::Waker;

use crate::follower::Command;
use crate::tap::{Journal, PlanKeeper, TapSetup};

/// Changes what a mirror gives Linux.
///
/// A method that waits does so for the mirror's thread, which may be in [`crate::MirroredFe::set_tables`].
/// Its caller must hold no lock that this takes.
#[derive(Clone)]
pub struct Planner {
    pub(crate) commands: Sender<Command>,
    pub(crate) waker: Waker,
}

/// A plan that Linux may be given. Dropping it takes back whatever has been made of it.
///
/// While it lives the mirror's thread does nothing else, so the FE never sees a part of the change.
pub struct ProposedPlan {
    orders: Sender<Order>,
    outcomes: Receiver<io::Result<()>>,
}

/// The mirror's side of a [`ProposedPlan`].
pub struct Proposal {
    plan: Arc<HostPlan>,
    difference: Sender<io::Result<PlanDifference>>,
    orders: Receiver<Order>,
    outcomes: Sender<io::Result<()>>,
}

enum Order {
    Make,
    Keep,
}

impl Planner {
    /// Has the mirror give Linux as much of a plan as Linux takes, and report the rest. It does not wait.
    pub fn set_plan(&self, plan: Arc<HostPlan>) {
        self.send(Command::SetPlan(plan));
    }

    /// Waits until the mirror has worked out what a plan would change.
    ///
    /// # Errors
    /// If Linux cannot be read, or has something of another's in the plan's way.
    pub fn propose(&self, plan: Arc<HostPlan>) -> io::Result<(ProposedPlan, PlanDifference)> {
        let (difference_sender, difference) = bounded(1);
        let (order_sender, orders) = bounded(1);
        let (outcome_sender, outcomes) = bounded(1);
        let proposal =
            Proposal { plan, difference: difference_sender, orders, outcomes: outcome_sender };
        self.send(Command::Propose(proposal));
        let difference = difference.recv().map_err(|_| stopped())??;
        Ok((ProposedPlan { orders: order_sender, outcomes }, difference))
    }

    /// Waits until the mirror has given Linux its plan, and has offered the FE the result.
    pub fn catch_up(&self) {
        let (reply, answer) = bounded(1);
        self.send(Command::CatchUp(reply));
        let _ = answer.recv();
    }

    fn send(&self, command: Command) {
        // This fails only once the thread has been stopped.
        let _ = self.commands.send(command);
        self.waker.wake();
    }
}

impl ProposedPlan {
    /// Changes Linux.
    ///
    /// # Errors
    /// If Linux refuses a part of the plan.
    pub fn make(&self) -> io::Result<()> {
        self.orders.send(Order::Make).map_err(|_| stopped())?;
        self.outcomes.recv().map_err(|_| stopped())?
    }

    /// Makes the plan, which has been made, the mirror's own.
    pub fn keep(self) {
        let _ = self.orders.send(Order::Keep);
    }
}

impl Proposal {
    /// Follows the proposer's orders until it keeps the plan, or lets it go.
    pub fn serve(self, keeper: &mut PlanKeeper, setup: &mut TapSetup) {
        let difference = keeper.propose(&self.plan, setup);
        let has_steps = !difference.as_ref().is_ok_and(PlanDifference::is_empty);
        let _ = self.difference.send(difference);

        let mut journal = Journal::default();
        for order in &self.orders {
            match order {
                Order::Make if has_steps => {
                    let _ = self.outcomes.send(keeper.make(&self.plan, setup, &mut journal));
                }
                Order::Make => {
                    let _ = self.outcomes.send(Ok(()));
                }
                Order::Keep => return keeper.keep(self.plan.clone(), setup),
            }
        }
        keeper.undo(journal, setup);
    }
}

fn stopped() -> io::Error {
    io::Error::other("the mirror has stopped")
}
