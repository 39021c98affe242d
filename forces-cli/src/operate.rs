//! The commands for a running CE.

mod apply;
mod components;
mod interfaces;
mod remote;
mod show;
mod top;
mod topology;
mod trace;
mod wait;
mod watch;

use anyhow::Result;

use crate::arguments::Operation;
use remote::RemoteCe;

/// Runs one of the commands.
pub fn run(operation: Operation) -> Result<()> {
    match operation {
        Operation::Show { what, address, ce } => {
            show::run(&RemoteCe::new(&ce), what, address, ce.format())
        }
        Operation::Get { path, ce } => components::get(&RemoteCe::new(&ce), &path, ce.format()),
        Operation::Set { path, value, ce } => components::set(&RemoteCe::new(&ce), &path, &value),
        Operation::Del { path, ce } => components::delete(&RemoteCe::new(&ce), &path),
        Operation::Apply { file, dry_run, confirm_within, ce } => {
            apply::run(&RemoteCe::new(&ce), &file, dry_run, confirm_within, ce.format())
        }
        Operation::Confirm(ce) => RemoteCe::new(&ce).confirm_trial(),
        Operation::Revert(ce) => RemoteCe::new(&ce).revert_trial(),
        Operation::Wait { timeout, ce } => wait::run(&RemoteCe::new(&ce), timeout),
        Operation::Watch { options, ce } => watch::run(&RemoteCe::new(&ce), &options, ce.format()),
        Operation::Trace { packet, ce } => trace::run(&RemoteCe::new(&ce), &packet, ce.format()),
        Operation::Topology { dot, ce } => topology::run(&RemoteCe::new(&ce), dot, ce.format()),
        Operation::Top { interval, count, ce } => {
            top::run(&RemoteCe::new(&ce), interval, count, ce.format())
        }
    }
}
