//! A running CE and its FEs, as a command reaches them through the CE's socket.

use anyhow::{Result, bail};
use forces_daemon::{Client, FeStatus};
use forces_proto::Id;
use forces_proto::lfb::{EtherMACIn, FEObject};
use forces_proto::model::{Codec, Component, Mac};

use crate::arguments::CeArguments;

/// The CE that a command is for.
pub struct RemoteCe {
    pub client: Client,
    /// The FE that `--fe` names.
    pub named_fe: Option<Id>,
}

impl RemoteCe {
    /// The CE that the arguments name. Nothing is connected before the first request.
    pub fn new(arguments: &CeArguments) -> Self {
        Self { client: Client(arguments.socket.clone()), named_fe: arguments.fe }
    }

    /// The status of the FE that `--fe` names, or else those of all FEs.
    pub fn statuses(&self) -> Result<Vec<FeStatus>> {
        let mut statuses = self.client.statuses()?;
        if let Some(fe) = self.named_fe {
            statuses.retain(|status| Id(status.id) == fe);
            if statuses.is_empty() {
                bail!("the CE has no FE {fe}; `forces show fes` lists them");
            }
        }
        Ok(statuses)
    }

    /// The FE that `--fe` names, or else the CE's only FE.
    pub fn fe(&self) -> Result<RemoteFe<'_>> {
        match self.statuses()?.as_slice() {
            [only] => Ok(RemoteFe { client: &self.client, id: Id(only.id) }),
            all => bail!("the CE has {} FEs; name one with --fe", all.len()),
        }
    }

    /// Keeps the change that is on trial.
    pub fn confirm_trial(&self) -> Result<()> {
        Ok(self.client.decide(true)?)
    }

    /// Takes back the change that is on trial.
    pub fn revert_trial(&self) -> Result<()> {
        Ok(self.client.decide(false)?)
    }
}

/// One FE of a [`RemoteCe`].
pub struct RemoteFe<'a> {
    pub client: &'a Client,
    pub id: Id,
}

impl RemoteFe<'_> {
    /// Reads a component from the FE.
    pub fn get<T: Codec>(&self, component: Component<T>) -> Result<T> {
        Ok(self.client.get(self.id, component)?)
    }

    /// Whether the FE has the class of `component`. An FE of an earlier release lacks some classes.
    pub fn has_class_of<T>(&self, component: &Component<T>) -> Result<bool> {
        let lfbs = self.get(FEObject::LFBSelectors)?;
        Ok(lfbs.values().any(|lfb| lfb.class == component.lfb.class))
    }

    /// Reads a component, or returns an empty value if the FE lacks the component's class.
    pub fn get_or_default<T: Codec + Default>(&self, component: Component<T>) -> Result<T> {
        if self.has_class_of(&component)? { self.get(component) } else { Ok(T::default()) }
    }

    /// The first of a port's own MAC addresses, if the port has one.
    pub fn mac_of(&self, port: u32) -> Result<Option<Mac>> {
        let addresses = self.get(EtherMACIn::LocalMACAddresses.of(port))?;
        Ok(addresses.values().next().copied())
    }
}
