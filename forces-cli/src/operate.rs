//! The commands for a running CE.

mod apply;
mod components;
pub mod show;
mod top;
mod topology;
pub mod trace;
pub mod watch;

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use forces_daemon::{Client, FeStatus, Refusal, RefusalKind, Role};
use forces_proto::Id;
use forces_proto::lfb::FEObject;
use forces_proto::model::{Codec, Component};

use crate::arguments::{Operation, Target};

/// One FE of a CE.
pub struct Element {
    client: Client,
    id: Id,
    json: bool,
}

impl Element {
    fn get<T: Codec>(&self, component: Component<T>) -> Result<T> {
        Ok(self.client.get(self.id, component)?)
    }

    /// `None` if the FE, being of an earlier release, lacks the component's class.
    fn get_if_known<T: Codec>(&self, component: Component<T>) -> Result<Option<T>> {
        let lfbs = self.get(FEObject::LFBSelectors)?;
        let is_known = lfbs.values().any(|lfb| lfb.class == component.lfb.class);
        is_known.then(|| self.get(component)).transpose()
    }
}

impl Target {
    fn client(&self) -> Client {
        Client(self.socket.clone())
    }

    /// The FE that is named, or all of them.
    fn statuses(&self) -> Result<Vec<FeStatus>> {
        let mut statuses = self.client().statuses()?;
        statuses.retain(|status| self.fe.is_none_or(|fe| fe.0 == status.id));
        match self.fe {
            Some(fe) if statuses.is_empty() => {
                bail!("the CE has no FE {fe}; `forces show fes` lists them")
            }
            _ => Ok(statuses),
        }
    }

    fn element(&self) -> Result<Element> {
        match &self.statuses()?[..] {
            [only] => Ok(Element { client: self.client(), id: Id(only.id), json: self.json }),
            all => bail!("the CE has {} FEs; name one with --fe", all.len()),
        }
    }
}

pub fn run(operation: Operation) -> Result<()> {
    match operation {
        Operation::Show { what, address, target } => show::run(what, address, &target),
        Operation::Get { path, target } => components::get(&path, &target),
        Operation::Set { path, value, target } => components::edit(&path, Some(&value), &target),
        Operation::Del { path, target } => components::edit(&path, None, &target),
        Operation::Apply { file, dry_run, confirm_within, target } => {
            apply::run(&file, dry_run, confirm_within, &target)
        }
        Operation::Confirm(target) => Ok(target.client().decide(true)?),
        Operation::Revert(target) => Ok(target.client().decide(false)?),
        Operation::Wait { timeout, target } => wait(timeout, &target),
        Operation::Watch { options, target } => watch::run(&options, &target),
        Operation::Trace { packet, target } => trace::run(&packet, &target.element()?),
        Operation::Topology { dot, target } => topology::run(dot, &target.element()?),
        Operation::Top { interval, count, target } => top::run(interval, count, &target.element()?),
    }
}

fn wait(timeout: Duration, target: &Target) -> Result<()> {
    let start = Instant::now();
    loop {
        let late = target.statuses().and_then(|all| {
            match all.iter().find(|fe| !matches!(fe.role, Role::Ready | Role::Standby)) {
                Some(FeStatus { id, role, cause, .. }) => {
                    let message = format!(
                        "FE {id} is not ready: {}",
                        cause.clone().unwrap_or_else(|| show::role(*role))
                    );
                    Err(Refusal { kind: RefusalKind::Unreachable, message }.into())
                }
                None => Ok(()),
            }
        });
        if late
            .as_ref()
            .err()
            .is_none_or(|error| !error.is::<Refusal>() || start.elapsed() > timeout)
        {
            return late;
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}
