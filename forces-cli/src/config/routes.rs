//! ROUTER.toml's neighbours, ECMP groups and routes.

use anyhow::Result;
use forces_ce::{GroupId, Link, Router, Target};
use serde::Deserialize;
use toml::Spanned;

use super::document::Document;
use super::names::Names;
use super::{addresses, links, prefix_list};

const DEFAULT_WEIGHT: u32 = 1;

/// A `[[neighbour]]` table.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[neighbour]] table")]
pub struct NeighbourTable {
    address: Spanned<String>,
    mac: Spanned<String>,
    interface: Option<Spanned<String>>,
    /// An 802.1Q VLAN on `interface`, or 0 for none.
    #[serde(default)]
    vlan: u16,
}

/// A `[[group]]` table.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[group]] table")]
pub struct GroupTable {
    pub name: Spanned<String>,
    members: Vec<MemberTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a member like { via = \"ADDRESS\", weight = 1 }")]
struct MemberTable {
    via: Spanned<String>,
    weight: Option<u32>,
}

/// A `[[route]]` table.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[route]] table")]
pub struct RouteTable {
    prefix: Option<Spanned<String>>,
    file: Option<Spanned<String>>,
    via: Option<Spanned<String>>,
    group: Option<Spanned<String>>,
    #[serde(default)]
    discard: bool,
}

impl NeighbourTable {
    /// Adds the neighbour to `router`.
    pub fn add(
        &self,
        document: &Document<'_>,
        links: &Names<Link>,
        router: &mut Router,
    ) -> Result<()> {
        let address = document.parse(&self.address, addresses::address)?;
        let mac = document.parse(&self.mac, addresses::mac)?;
        let link = self.link(document, links)?;
        router
            .add_neighbour(address, mac, link)
            .map_err(|error| document.error(&self.address, error))
    }

    /// The neighbour's link, if the table names one.
    fn link(&self, document: &Document<'_>, links: &Names<Link>) -> Result<Option<Link>> {
        let interface = links.get_optional(document, &self.interface)?;
        if self.vlan == 0 {
            return Ok(interface);
        }
        let Some(parent) = interface else {
            return Err(document.error(&self.address, "vlan needs interface too"));
        };
        Ok(Some(links::inner_vlan(document, &self.address, parent, self.vlan)?))
    }
}

impl GroupTable {
    /// Adds the group to `router`.
    pub fn add(&self, document: &Document<'_>, router: &mut Router) -> Result<GroupId> {
        let mut members = Vec::new();
        for member in &self.members {
            let via = document.parse(&member.via, addresses::address)?;
            members.push((via, member.weight.unwrap_or(DEFAULT_WEIGHT)));
        }
        router.add_group(&members).map_err(|error| document.error(&self.name, error))
    }
}

impl RouteTable {
    /// Where the route leads, if the table says. A prefix list may say so on each line instead.
    fn target(&self, document: &Document<'_>, groups: &Names<GroupId>) -> Result<Option<Target>> {
        let target = match (&self.via, &self.group) {
            (Some(via), None) if !self.discard => {
                Target::Via(document.parse(via, addresses::address)?)
            }
            (None, Some(group)) if !self.discard => Target::Group(groups.get(document, group)?),
            (None, None) if self.discard => Target::Discard,
            (None, None) => return Ok(None),
            (Some(key), _) | (_, Some(key)) => {
                return Err(document.error(key, "a route has only one of via, group and discard"));
            }
        };
        Ok(Some(target))
    }
}

/// Adds the one prefix of a `[[route]]` table, or all those of its prefix list.
pub fn add_route(
    document: &Document<'_>,
    item: &Spanned<RouteTable>,
    groups: &Names<GroupId>,
    router: &mut Router,
) -> Result<()> {
    let route = item.get_ref();
    let target = route.target(document, groups)?;

    match (&route.prefix, &route.file) {
        (Some(prefix_key), None) => {
            let Some(target) = target else {
                let message = "the route leads nowhere; add via = \"ADDRESS\" or discard = true";
                return Err(document.error(item, message));
            };
            let prefix = document.parse(prefix_key, addresses::prefix)?;
            router.add_route(prefix, target).map_err(|error| document.error(prefix_key, error))
        }
        (None, Some(file)) => prefix_list::load(&document.path(file), target, router),
        _ => Err(document.error(item, "a route needs either prefix or file")),
    }
}
