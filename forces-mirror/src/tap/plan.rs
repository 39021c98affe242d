//! Keeps in Linux the VLANs, MTUs, addresses, neighbours and routes of a router's file.
//!
//! What the mirror adds has its mark, so Linux itself says what is the file's. Only what differs from the
//! plan is touched, and never what lacks the mark.

mod blackholes;
mod installed;
mod step;
mod steps;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use forces_image::{HostPlan, Link, PlanChange, PlanDifference};
use forces_netlink::{Request, Socket};

use self::blackholes::BlackholeClaim;
use self::installed::Installed;
use self::step::Step;
use self::steps::{Steps, Wanted};
use super::explain;
use super::setup::TapSetup;
use crate::linux::IfIndex;
use crate::note::Note;

/// Marks the routes, addresses and neighbours that a CE has added to Linux.
const RTPROT_FORCES: u8 = 104;
/// The least pause before what Linux has refused is tried again.
const RETRY_DELAY: Duration = Duration::from_secs(2);
/// The pause is also this many times as long as the attempt, which reads all of Linux's routes.
const RETRY_FACTOR: u32 = 50;

/// Makes Linux agree with one FE's plan. It must be used by a thread in the mirror's namespace.
pub struct PlanKeeper {
    plan: Arc<HostPlan>,
    /// The last plan that Linux has had whole, or else the first. It says which MTUs were the file's.
    earlier: Arc<HostPlan>,
    /// Whether Linux has had a plan whole since the mirror started.
    has_installed: bool,
    /// Whether the ports' devices could be made. If not, the blackholes are another router's.
    has_had_devices: bool,
    /// Whether what the plan has given Linux outlives the mirror.
    is_persistent: bool,
    /// When Linux is next compared with the plan.
    next_repair: Option<Instant>,
    /// Why Linux lacks a part of the plan.
    failure: Option<String>,
    claim: BlackholeClaim,
    socket: Socket,
}

/// The steps that have been taken towards a plan, so that they can be undone.
#[derive(Default)]
pub struct Journal(Vec<Step>);

/// What happens to the other steps when one cannot be taken.
#[derive(Clone, Copy, PartialEq)]
enum OnFailure {
    Stop,
    Continue,
}

impl PlanKeeper {
    pub fn new(plan: Arc<HostPlan>, is_persistent: bool) -> io::Result<Self> {
        Ok(Self {
            claim: BlackholeClaim::new(plan.clone())?,
            earlier: plan.clone(),
            plan,
            has_installed: false,
            has_had_devices: false,
            is_persistent,
            next_repair: None,
            failure: None,
            socket: Socket::open()?,
        })
    }

    pub fn plan(&self) -> &HostPlan {
        &self.plan
    }

    /// Says what Linux lacks of the plan.
    pub fn note(&self) -> Option<Note> {
        let failure = self.failure.as_ref()?;
        Some(Note::forwarding("Linux lacks a part of the router's file", failure))
    }

    /// Replaces the plan by one that is recorded already, so that Linux has no say.
    pub fn set_plan(&mut self, plan: Arc<HostPlan>) {
        if !self.plan.has_same_network(&plan) {
            self.schedule_repair();
        }
        self.claim.set(plan.clone());
        self.plan = plan;
    }

    /// Takes note that Linux may have removed parts of the plan, as it does with a device that goes down.
    pub fn schedule_repair(&mut self) {
        self.next_repair = Some(Instant::now());
    }

    pub fn is_repair_due(&self) -> bool {
        self.next_repair.is_some_and(|due| due <= Instant::now())
    }

    /// Gives Linux the plan, once the ports' devices are there.
    ///
    /// # Errors
    /// If Linux refuses a part of the file that a router is starting with. A recorded plan must not keep
    /// its FE from forwarding, so it gets a note instead.
    pub fn install(&mut self, setup: &mut TapSetup) -> io::Result<()> {
        let is_starting = !self.is_persistent && !self.has_installed;
        self.has_had_devices = true;
        self.schedule_repair();
        self.repair_if_due(setup);
        match &self.failure {
            Some(failure) if is_starting => Err(io::Error::other(failure.clone())),
            _ => Ok(()),
        }
    }

    /// Gives Linux all of the plan that it takes, if that is due. Returns whether it was.
    pub fn repair_if_due(&mut self, setup: &mut TapSetup) -> bool {
        if !self.is_repair_due() {
            return false;
        }
        self.next_repair = None;
        // With no plan, now or before, all that Linux has is someone else's.
        if self.is_persistent && !self.plan.has_network() && !self.earlier.has_network() {
            self.failure = None;
            return false;
        }

        let start = Instant::now();
        let plan = self.plan.clone();
        let opened = self.add_vlans(&plan, setup);
        let taken = self.take_steps(&plan, setup, OnFailure::Continue, &mut Journal::default());
        let closed = self.set_vlans(plan.vlans.clone(), setup);
        self.conclude(opened.and(taken).and(closed), start);
        true
    }

    /// What `plan` would change in Linux. Until [`Self::keep`] or [`Self::undo`], the mirrors of other FEs
    /// take it for this FE's plan.
    ///
    /// # Errors
    /// If something of another's is in the plan's way.
    pub fn propose(
        &mut self,
        plan: &Arc<HostPlan>,
        setup: &TapSetup,
    ) -> io::Result<PlanDifference> {
        self.claim.set(plan.clone());
        let (installed, found) = self.compare(plan, setup)?;
        if let Some(conflict) = found.conflict() {
            return Err(conflict);
        }

        let mut difference = PlanDifference { notes: found.notes, ..PlanDifference::default() };
        for link in plan.vlans.symmetric_difference(setup.vlans()) {
            let is_added = plan.vlans.contains(link);
            let name = setup.device_name(*link);
            difference.push(PlanChange {
                subject: "VLAN".into(),
                old: (!is_added).then(|| name.clone()),
                new: is_added.then_some(name),
            });
        }
        for step in found.steps.iter().chain(&found.later_steps) {
            difference.push(step.describe(&installed));
        }
        Ok(difference)
    }

    /// Gives Linux a proposed plan, up to the first step that fails. The VLANs that the plan lacks stay
    /// until [`Self::keep`], since nothing could bring back what others have on them.
    pub fn make(
        &mut self,
        plan: &HostPlan,
        setup: &mut TapSetup,
        journal: &mut Journal,
    ) -> io::Result<()> {
        self.add_vlans(plan, setup)?;
        self.take_steps(plan, setup, OnFailure::Stop, journal)
    }

    /// Makes a plan that Linux has been given the mirror's own.
    pub fn keep(&mut self, plan: Arc<HostPlan>, setup: &mut TapSetup) {
        let start = Instant::now();
        let result = self.set_vlans(plan.vlans.clone(), setup);
        self.plan = plan;
        self.conclude(result, start);
    }

    /// Ends a proposal, and takes back what has been made of it.
    pub fn undo(&mut self, Journal(steps): Journal, setup: &mut TapSetup) {
        self.claim.set(self.plan.clone());
        // Linux may have removed routes and neighbours along with an address.
        let needs_repair = steps.iter().any(Step::removes_address);
        let taps = setup.taps();
        let mut result = Ok(());
        for step in steps.into_iter().rev() {
            result = result.and(step.inverse().take(&taps, &mut self.socket));
        }
        // A VLAN's device may last for as long as it is held.
        drop(taps);
        result = result.and(self.set_vlans(self.plan.vlans.clone(), setup));
        if let Err(error) = &result {
            tracing::warn!("cannot take a change to Linux back: {error}");
        }
        if needs_repair || result.is_err() {
            self.schedule_repair();
        }
    }

    /// Takes note of how an attempt at the whole plan, which began at `start`, has ended.
    fn conclude(&mut self, result: io::Result<()>, start: Instant) {
        self.failure = result.err().map(|error| error.to_string());
        if self.failure.is_some() {
            let delay = RETRY_DELAY.max(start.elapsed() * RETRY_FACTOR);
            self.next_repair = Some(Instant::now() + delay);
        } else {
            self.earlier = self.plan.clone();
            self.has_installed = true;
        }
    }

    fn take_steps(
        &mut self,
        plan: &HostPlan,
        setup: &TapSetup,
        on_failure: OnFailure,
        journal: &mut Journal,
    ) -> io::Result<()> {
        let taps = setup.taps();
        let mut first_error = None;
        // The removal of an address takes routes with it, and makes way for others. So a second pass
        // looks at Linux again.
        for _ in 0..2 {
            let (installed, found) = self.compare(plan, setup)?;
            first_error = found.conflict();
            let needs_second_pass = found.steps.iter().any(Step::removes_address);
            for step in found.steps {
                if on_failure == OnFailure::Stop && first_error.is_some() {
                    break;
                }
                match step.take(&taps, &mut self.socket) {
                    Ok(()) => journal.0.push(step),
                    Err(error) => {
                        first_error.get_or_insert_with(|| step.refused(&installed, &error));
                    }
                }
            }
            if !needs_second_pass || (on_failure == OnFailure::Stop && first_error.is_some()) {
                break;
            }
        }
        first_error.map_or(Ok(()), Err)
    }

    /// What Linux has, and the steps from there to `plan`.
    fn compare(&mut self, plan: &HostPlan, setup: &TapSetup) -> io::Result<(Installed, Steps)> {
        let mut installed = Installed::read(setup, &plan.vlans, &mut self.socket)?;
        // Linux may have a million routes, so they are read only if they can matter.
        let is_about_routes = !self.has_installed
            || !plan.routes.is_empty()
            || !self.earlier.routes.is_empty()
            || !self.plan.routes.is_empty()
            || plan.addresses != self.earlier.addresses
            || plan.vlans != self.earlier.vlans;
        if is_about_routes {
            installed.read_routes(setup, plan, &mut self.socket)?;
        }

        let wanted = Wanted {
            plan,
            mtus: self.wanted_mtus(plan, &installed),
            blackholes_of_others: self.claim.of_others(),
        };
        let steps = Steps::between(&installed, &wanted);
        Ok((installed, steps))
    }

    /// An MTU has no mark. One that the file has had and has no longer returns to its port's.
    fn wanted_mtus(&self, plan: &HostPlan, installed: &Installed) -> BTreeMap<Link, u32> {
        let mut mtus = BTreeMap::new();
        for link in self.earlier.mtus.keys().chain(self.plan.mtus.keys()) {
            if let Some(device) = installed.devices.get(link) {
                mtus.insert(*link, device.greatest_mtu);
            }
        }
        mtus.extend(&plan.mtus);
        mtus
    }

    /// Makes the devices of a plan's VLANs, and keeps those of the present plan.
    fn add_vlans(&mut self, plan: &HostPlan, setup: &mut TapSetup) -> io::Result<()> {
        self.set_vlans(setup.vlans() | &plan.vlans, setup)
    }

    /// Gives exactly these VLANs a device. That removes any that an earlier CE has left.
    fn set_vlans(&mut self, vlans: BTreeSet<Link>, setup: &mut TapSetup) -> io::Result<()> {
        let earlier = setup.links();
        setup.set_vlans(vlans)?;
        let in_use = setup.links();
        let ports = 1..=setup.interfaces().len() as u32;
        let port_names: Vec<_> = ports.map(|port| setup.device_name(port.into())).collect();
        for device in self.socket.links()? {
            let index = IfIndex(device.index);
            let is_of_vlan = earlier.contains_key(&index)
                || port_names.iter().any(|port| is_vlan_name(&device.name, port));
            if is_of_vlan && device.kind == "tun" && !in_use.contains_key(&index) {
                let result = self.socket.change(&Request::delete_link(device.index));
                result.map_err(|error| explain(format!("remove {}", device.name), error))?;
            }
        }
        Ok(())
    }
}

impl Drop for PlanKeeper {
    /// Removes the blackholes, which are the only part of a plan that does not go with its devices.
    fn drop(&mut self) {
        if self.is_persistent || !self.has_had_devices {
            return;
        }
        let of_others = self.claim.of_others();
        for prefix in self.plan.blackholes().iter().chain(self.earlier.blackholes()) {
            if !of_others.contains(prefix) {
                // One that Linux lacks is as good as removed.
                let _ = self.socket.change(&Request::delete_blackhole(*prefix, RTPROT_FORCES));
            }
        }
    }
}

/// Whether `name` is one that the mirror gives a VLAN of this port.
fn is_vlan_name(name: &str, port: &str) -> bool {
    let tags = name.strip_prefix(port).and_then(|rest| rest.strip_prefix('.'));
    tags.is_some_and(|tags| tags.split('.').all(|tag| tag.parse::<u16>().is_ok()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_tags_may_follow_a_ports_name() {
        assert!(is_vlan_name("fe2p1.100", "fe2p1") && is_vlan_name("fe2p1.10.100", "fe2p1"));
        for name in ["fe2p1", "fe2p10.100", "fe2p1.vpn", "fe2p1."] {
            assert!(!is_vlan_name(name, "fe2p1"), "{name}");
        }
    }
}
