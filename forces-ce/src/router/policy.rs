//! A router's groups, meters, rules, reverse-path checks and redirect limits.

use std::net::IpAddr;

use forces_image::Link;
use forces_image::rows::GroupIndex;
use forces_proto::lfb::{
    Group, HostClass, Member, Meter, RedirectClass, RedirectLimit, ReversePathCheck,
    ReversePathMode, Rule, RuleAction, Steering,
};

use super::{GroupId, PlanError, Planned, Router};

/// Reports a row that an FE would refuse.
fn impossible(error: forces_proto::Error) -> PlanError {
    PlanError(error.cause)
}

impl Router {
    /// Adds a group of neighbours, each with its weight.
    ///
    /// # Errors
    /// If a neighbour is unknown, or [`Group::check`] fails.
    pub fn add_group(&mut self, members: &[(IpAddr, u32)]) -> Planned<GroupId> {
        let mut group = Group::default();
        for (index, &(address, weight)) in (0..).zip(members) {
            let hop_selector = self.hop_to(address)?.0;
            group.members.insert(index, Member { hop_selector, weight });
        }
        group.check().map_err(impossible)?;

        let index = GroupIndex(self.groups.len() as u32);
        self.groups.push(group);
        if members.iter().any(|(address, _)| address.is_ipv4()) {
            self.groups_with_ipv4.insert(index);
        }
        Ok(GroupId(index))
    }

    /// Seeds the groups' flow hash.
    pub fn set_hash_seed(&mut self, seed: u32) {
        self.hash_seed = seed;
    }

    /// Adds a meter, and returns the number by which rules name it.
    ///
    /// # Errors
    /// If [`Meter::check`] fails.
    pub fn add_meter(&mut self, meter: Meter) -> Planned<u32> {
        meter.check().map_err(impossible)?;
        self.meters.push(meter);
        Ok(self.meters.len() as u32)
    }

    /// Adds a rule, under the next index from 0. With `via`, its action is to use that neighbour.
    ///
    /// # Errors
    /// If its port, meter or neighbour is unknown, or [`Rule::check`] fails.
    pub fn add_rule(&mut self, mut rule: Rule, via: Option<IpAddr>) -> Planned {
        if self.mirrored && via.is_some() {
            return Err(PlanError("Linux would not follow a rule's via; give static neighbours, and set mirror = false".into()));
        }
        if let Some(address) = via {
            rule.action = RuleAction::NextHop;
            rule.hop_selector = self.hop_to(address)?.0;
        }
        if rule.port != 0 {
            self.check_port(rule.port)?;
        }
        if rule.meter as usize > self.meters.len() {
            return Err(PlanError(format!("there is no meter {}", rule.meter)));
        }
        rule.check().map_err(impossible)?;
        self.rules.push(rule);
        Ok(())
    }

    /// Has a link drop packets whose source the router would not send to.
    ///
    /// # Errors
    /// If the link does not exist.
    pub fn set_reverse_path(&mut self, link: Link, check: ReversePathCheck) -> Planned {
        self.check_link(link)?;
        self.reverse_path.insert(link, check);
        Ok(())
    }

    /// The links with a strict check. Each needs a next hop of its own for its subnets, which tells
    /// the FE where their unknown hosts are.
    pub(super) fn strict_links(&self) -> impl Iterator<Item = Link> {
        self.reverse_path.iter().filter_map(|(link, check)| {
            [check.ipv4, check.ipv6].contains(&ReversePathMode::Strict).then_some(*link)
        })
    }

    /// Says which CEs get a class.
    pub fn steer(&mut self, class: RedirectClass, steering: Steering) {
        self.steering.insert(class as u32, steering);
    }

    /// Replaces a class's default limit.
    ///
    /// # Errors
    /// If [`RedirectLimit::check`] fails.
    pub fn set_limit(&mut self, class: RedirectClass, limit: RedirectLimit) -> Planned {
        limit.check().map_err(impossible)?;
        self.limits.insert(class as u32, limit);
        Ok(())
    }

    /// Replaces the default limit of a class that only a [mirrored](Self::mirrored) router has.
    ///
    /// # Errors
    /// If the router is not mirrored, or [`RedirectLimit::check`] fails.
    pub fn set_host_limit(&mut self, class: HostClass, limit: RedirectLimit) -> Planned {
        if !self.mirrored {
            return Err(PlanError("this class has no packets without mirror = true".into()));
        }
        limit.check().map_err(impossible)?;
        self.host_limits.insert(class as u32, limit);
        Ok(())
    }
}
