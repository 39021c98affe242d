//! ROUTER.toml.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fs::File;
use std::path::Path;

use anyhow::Result;
use fe_control::Capacity;
use forces_ce::{Link, Router};
use forces_image::{DifferencePolicy, HostPlan};
use serde::Deserialize;
use toml::Spanned;

use super::capacity::{CapacityTable, check_room};
use super::differences::{self, KindList};
use super::document::{Document, Word};
use super::host::{self, HostConfig, SocketConfig};
use super::links::{self, PortTable, VlanTable};
use super::meters::MeterTable;
use super::names::Names;
use super::ports;
use super::redirects::{self, RedirectTable};
use super::routes::{self, GroupTable, NeighbourTable, RouteTable};
use super::rules::{self, RuleTable};

/// What a ROUTER.toml describes.
pub struct RouterConfig {
    /// The interface of each port, from port 1 on.
    pub interfaces: Vec<String>,
    pub capacity: Capacity,
    pub router: Router,
    /// Whether the FE follows Linux's tables.
    pub mirrored: bool,
    /// Whether the file's key `mirror` says the opposite of the FE that runs already.
    pub contradicts_mirror: bool,
    /// The network namespace of the mirror, if that is not the process's own.
    pub namespace: Option<File>,
    /// What the mirror does about differences from Linux.
    pub differences: DifferencePolicy,
    /// Whether the file has the key `route`, if only as an empty list.
    pub lists_routes: bool,
    pub host: HostConfig,
    pub socket: SocketConfig,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RouterFile {
    #[serde(default)]
    port: Vec<PortTable>,
    #[serde(default, alias = "neighbor")]
    neighbour: Vec<NeighbourTable>,
    route: Option<Vec<Spanned<RouteTable>>>,
    #[serde(default)]
    vlan: Vec<VlanTable>,
    #[serde(default)]
    group: Vec<GroupTable>,
    #[serde(default)]
    hash_seed: u32,
    #[serde(default)]
    meter: Vec<MeterTable>,
    #[serde(default)]
    rule: Vec<Spanned<RuleTable>>,
    #[serde(default)]
    redirect: BTreeMap<Spanned<String>, RedirectTable>,
    #[serde(default)]
    capacity: CapacityTable,
    mirror: Option<bool>,
    namespace: Option<Spanned<String>>,
    #[serde(default)]
    acknowledge: KindList,
    #[serde(default)]
    leave_to_linux: KindList,
    socket: Option<Spanned<String>>,
    socket_group: Option<Spanned<String>>,
    xdp_mode: Option<Word>,
    metrics: Option<Word>,
}

impl RouterConfig {
    /// Reads and checks a ROUTER.toml and its prefix lists.
    ///
    /// For an FE that runs already, `mirrored` says whether it has a mirror. With `None`, the file
    /// decides.
    pub fn load(path: &Path, mirrored: Option<bool>) -> Result<Self> {
        let (document, file) = Document::load::<RouterFile>(path)?;
        let document = &document;

        let interfaces = ports::interfaces(document, file.port.iter().map(|port| &port.interface))?;
        let capacity = file.capacity.resolve(document)?;
        // Before the work, which grows faster than these counts.
        check_room(document, "rules", file.rule.len(), capacity.rules)?;
        check_room(document, "meters", file.meter.len(), capacity.meters)?;
        check_room(document, "ecmp_groups", file.group.len(), capacity.ecmp_groups)?;

        // A file that lists neighbours is a static router, unless it asks for the mirror.
        let mirrored = mirrored.or(file.mirror).unwrap_or(file.neighbour.is_empty());
        if !mirrored {
            host::refuse_namespace(document, &file.namespace)?;
        }
        let differences =
            differences::resolve(document, &file.acknowledge, &file.leave_to_linux, mirrored)?;

        let port_count = interfaces.len() as u32;
        let mut router =
            if mirrored { Router::mirrored(port_count) } else { Router::new(port_count) };
        let links = links::add(document, &interfaces, &file.port, &file.vlan, &mut router)?;
        file.add_routing(document, &links, &mut router)?;
        file.add_policy(document, &interfaces, &mut router)?;

        let size = router.size();
        check_room(document, "ipv4_prefixes", size.ipv4_prefixes, capacity.ipv4_prefixes)?;
        check_room(document, "ipv6_prefixes", size.ipv6_prefixes, capacity.ipv6_prefixes)?;
        check_room(document, "next_hops", size.next_hops, capacity.next_hops)?;

        let host = HostConfig::resolve(document, &file.xdp_mode, &file.metrics)?;
        let socket = SocketConfig::resolve(document, &file.socket, &file.socket_group)?;
        let namespace = host::open_namespace(document, &file.namespace)?;
        let lists_routes = file.route.is_some();
        Ok(Self {
            interfaces,
            capacity,
            router,
            mirrored,
            contradicts_mirror: file.mirror == Some(!mirrored),
            namespace,
            differences,
            lists_routes,
            host,
            socket,
        })
    }

    /// What the file asks of its mirror.
    pub fn host_plan(&self) -> HostPlan {
        HostPlan { differences: self.differences.clone(), ..self.router.host_plan() }
    }
}

impl RouterFile {
    /// Adds the neighbours, the groups and the routes. Each kind may refer to those before it.
    fn add_routing(
        &self,
        document: &Document<'_>,
        links: &Names<Link>,
        router: &mut Router,
    ) -> Result<()> {
        for neighbour in &self.neighbour {
            neighbour.add(document, links, router)?;
        }

        let mut groups = Names::new();
        for group in &self.group {
            let id = group.add(document, router)?;
            groups.define(document, &group.name, id)?;
        }
        router.set_hash_seed(self.hash_seed);

        for route in self.route.iter().flatten() {
            routes::add_route(document, route, &groups, router)?;
        }
        Ok(())
    }

    /// Adds the meters, the rules and the settings for redirects.
    fn add_policy(
        &self,
        document: &Document<'_>,
        interfaces: &[String],
        router: &mut Router,
    ) -> Result<()> {
        let mut meters = Names::new();
        for meter in &self.meter {
            let index = meter.add(document, router)?;
            meters.define(document, &meter.name, index)?;
        }

        let mut ports = Names::new();
        for (number, interface) in (1..).zip(interfaces) {
            ports.push(interface.clone(), number);
        }
        for rule in &self.rule {
            rules::add(document, rule, &ports, &meters, router)?;
        }

        redirects::configure(document, &self.redirect, router)
    }
}
