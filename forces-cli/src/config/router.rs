//! ROUTER.toml.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use fe_control::Capacity;
use forces_ce::{GroupId, Link, Router, Target};
use serde::Deserialize;
use toml::Spanned;

use super::document::{Document, Word};
use super::links::{self, Port, Vlan};
use super::shared::{self, CapacityTable, Names};
use super::text::quoted;
use super::{Host, Socket, host, policy, prefix_list};

/// What the file describes.
pub struct Setup {
    pub interfaces: Vec<String>,
    pub capacity: Capacity,
    pub router: Router,
    pub mirrored: bool,
    pub namespace: Option<std::fs::File>,
    pub host: Host,
    pub socket: Socket,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    port: Vec<Port>,
    #[serde(default, alias = "neighbor")]
    neighbour: Vec<Neighbour>,
    #[serde(default)]
    route: Vec<Spanned<Route>>,
    #[serde(default)]
    vlan: Vec<Vlan>,
    #[serde(default)]
    group: Vec<Group>,
    #[serde(default)]
    hash_seed: u32,
    #[serde(default)]
    meter: Vec<policy::Meter>,
    #[serde(default)]
    rule: Vec<Spanned<policy::Rule>>,
    #[serde(default)]
    redirect: BTreeMap<Spanned<String>, policy::Limit>,
    #[serde(default)]
    capacity: CapacityTable,
    mirror: Option<bool>,
    namespace: Option<Spanned<String>>,
    socket: Option<Spanned<String>>,
    socket_group: Option<Spanned<String>>,
    xdp_mode: Option<Word>,
    metrics: Option<Word>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[neighbour]] table")]
struct Neighbour {
    address: Spanned<String>,
    mac: Spanned<String>,
    interface: Option<Spanned<String>>,
    #[serde(default)]
    vlan: u16,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[group]] table")]
struct Group {
    name: Spanned<String>,
    members: Vec<Member>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a member like { via = \"ADDRESS\", weight = 1 }")]
struct Member {
    via: Spanned<String>,
    weight: Option<u32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[route]] table")]
struct Route {
    prefix: Option<Spanned<String>>,
    file: Option<Spanned<String>>,
    via: Option<Spanned<String>>,
    group: Option<Spanned<String>>,
    #[serde(default)]
    discard: bool,
}

/// `mirrored` says so of an FE that runs already; otherwise the file does.
pub fn load(path: &Path, mirrored: Option<bool>) -> Result<Setup> {
    let (document, file) = Document::load::<File>(path)?;
    let document = &document;
    let interfaces = shared::interfaces(document, file.port.iter().map(|port| &port.interface))?;
    let capacity = file.capacity.resolve(document)?;
    // Before the work, which grows faster than these counts.
    check_room(
        document,
        [
            ("rules", file.rule.len(), capacity.rules),
            ("meters", file.meter.len(), capacity.meters),
            ("ecmp_groups", file.group.len(), capacity.ecmp_groups),
        ],
    )?;
    let ports = Names(interfaces.iter().cloned().zip(1..).collect());
    let mirrored = mirrored.or(file.mirror).unwrap_or(file.neighbour.is_empty());
    if let Some(namespace) = file.namespace.as_ref().filter(|_| !mirrored) {
        return Err(document.error(namespace, "namespace has no effect without mirror = true"));
    }
    let mut router = if mirrored { Router::mirrored } else { Router::new }(interfaces.len() as u32);
    let links = links::add(document, &ports, &file.port, &file.vlan, &mut router)?;
    for neighbour in &file.neighbour {
        neighbour.add(document, &links, &mut router)?;
    }
    let (mut groups, mut meters) = (Names(Vec::new()), Names(Vec::new()));
    for group in &file.group {
        groups.define(document, &group.name, group.add(document, &mut router)?)?;
    }
    router.set_hash_seed(file.hash_seed);
    for route in &file.route {
        add_route(document, route, &groups, &mut router)?;
    }
    for meter in &file.meter {
        meters.define(document, &meter.name, meter.add(document, &mut router)?)?;
    }
    for rule in &file.rule {
        policy::add_rule(document, rule, &ports, &meters, &mut router)?;
    }
    policy::set_limits(document, &file.redirect, &mut router)?;
    let size = router.size();
    check_room(
        document,
        [
            ("ipv4_prefixes", size.ipv4_prefixes, capacity.ipv4_prefixes),
            ("ipv6_prefixes", size.ipv6_prefixes, capacity.ipv6_prefixes),
            ("next_hops", size.next_hops, capacity.next_hops),
        ],
    )?;
    let (host, socket) = (
        Host::resolve(document, &file.xdp_mode, &file.metrics)?,
        Socket::resolve(document, &file.socket, &file.socket_group)?,
    );
    Ok(Setup {
        interfaces,
        capacity,
        router,
        mirrored,
        namespace: host::namespace(document, &file.namespace)?,
        host,
        socket,
    })
}

fn check_room(document: &Document<'_>, tables: [(&str, usize, u32); 3]) -> Result<()> {
    match tables.into_iter().find(|(_, needed, room)| *needed > *room as usize) {
        Some((key, needed, room)) => Err(document.general_error(format!(
            "capacity.{key} is {room}, and the router needs {needed}; raise it"
        ))),
        None => Ok(()),
    }
}

impl Neighbour {
    fn add(&self, document: &Document<'_>, links: &Names<Link>, router: &mut Router) -> Result<()> {
        let address = document.parse(&self.address, shared::address)?;
        let mac = document.parse(&self.mac, |text| {
            text.parse().map_err(|advice| format!("cannot read {}; {advice}", quoted(text)))
        })?;
        let link = match (links.find(document, &self.interface)?, self.vlan) {
            (None, 1..) => return Err(document.error(&self.address, "vlan needs interface too")),
            (Some(link), 1..) => Some(links::inner(document, &self.address, link, self.vlan)?),
            (link, 0) => link,
        };
        router
            .add_neighbour(address, mac, link)
            .map_err(|error| document.error(&self.address, error))
    }
}

impl Group {
    fn add(&self, document: &Document<'_>, router: &mut Router) -> Result<GroupId> {
        let member = |member: &Member| {
            Ok((document.parse(&member.via, shared::address)?, member.weight.unwrap_or(1)))
        };
        let members = self.members.iter().map(member).collect::<Result<Vec<_>>>()?;
        router.add_group(&members).map_err(|error| document.error(&self.name, error))
    }
}

fn add_route(
    document: &Document<'_>,
    item: &Spanned<Route>,
    groups: &Names<GroupId>,
    router: &mut Router,
) -> Result<()> {
    let route = item.get_ref();
    let target = match (&route.via, &route.group, route.discard) {
        (Some(via), None, false) => Some(Target::Via(document.parse(via, shared::address)?)),
        (None, Some(group), false) => Some(Target::Group(groups.get(document, group)?)),
        (None, None, discard) => discard.then_some(Target::Discard),
        (Some(word), ..) | (_, Some(word), _) => {
            return Err(document.error(word, "a route has only one of via, group and discard"));
        }
    };
    match (&route.prefix, &route.file, target) {
        (Some(prefix), None, Some(target)) => router
            .add_route(document.parse(prefix, shared::prefix)?, target)
            .map_err(|error| document.error(prefix, error)),
        (Some(_), None, None) => Err(document
            .error(item, "the route leads nowhere; add via = \"ADDRESS\" or discard = true")),
        (None, Some(file), _) => prefix_list::load(&document.relative(file), target, router),
        _ => Err(document.error(item, "a route needs either prefix or file")),
    }
}
