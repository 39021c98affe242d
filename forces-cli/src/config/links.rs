//! ROUTER.toml's ports and VLANs.

use std::ops::RangeInclusive;

use anyhow::Result;
use forces_ce::{Link, Router};
use forces_proto::lfb::{ReversePathCheck, ReversePathMode};
use serde::Deserialize;
use toml::Spanned;

use super::document::{Document, Word};
use super::names::Names;
use super::{addresses, words};

/// 802.1Q reserves the IDs 0 and 4095.
const VLAN_IDS: RangeInclusive<u16> = 1..=4094;

/// The kind of a VLAN's own tag.
#[derive(Clone, Copy)]
enum TagKind {
    Customer,
    Service,
}

const TAG_KINDS: [(&str, TagKind); 2] =
    [("802.1q", TagKind::Customer), ("802.1ad", TagKind::Service)];
const REVERSE_PATH_MODES: [(&str, ReversePathMode); 3] = [
    ("strict", ReversePathMode::Strict),
    ("loose", ReversePathMode::Loose),
    ("off", ReversePathMode::Off),
];

/// A `[[port]]` table.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[port]] table")]
pub struct PortTable {
    pub interface: Spanned<String>,
    #[serde(default)]
    addresses: Vec<Spanned<String>>,
    mtu: Option<Spanned<u32>>,
    #[serde(default)]
    promiscuous: bool,
    urpf: Option<Word>,
    urpf_default_route: Option<Spanned<bool>>,
}

/// A `[[vlan]]` table.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[vlan]] table")]
pub struct VlanTable {
    interface: Spanned<String>,
    id: Spanned<i64>,
    protocol: Option<Word>,
    #[serde(default)]
    addresses: Vec<Spanned<String>>,
    urpf: Option<Word>,
    urpf_default_route: Option<Spanned<bool>>,
}

/// Adds the ports and the VLANs. Returns them all by name: `p1`, `p1.10` and `p1.10.100`.
///
/// `interfaces` has the checked name of each of `ports`.
pub fn add(
    document: &Document<'_>,
    interfaces: &[String],
    ports: &[PortTable],
    vlans: &[VlanTable],
    router: &mut Router,
) -> Result<Names<Link>> {
    let mut links = Names::new();
    for (number, (port, name)) in (1..).zip(ports.iter().zip(interfaces)) {
        port.add(document, number, router)?;
        links.push(name.clone(), Link::from(number));
    }

    for vlan in vlans {
        let link = vlan.add(document, &links, router)?;
        let name = link.name(&interfaces[link.physical_port() as usize - 1]);

        // A port may have such a name too. It comes first, so the name goes on meaning the port.
        if links.names().skip(ports.len()).any(|known| known == name) {
            let message = format!("{name} is both an 802.1Q and an 802.1ad VLAN; remove one");
            return Err(document.error(&vlan.id, message));
        }
        links.push(name, link);
    }
    Ok(links)
}

/// The 802.1Q VLAN `vlan` on the link `parent`. An error is reported at `item`.
pub fn inner_vlan<T>(
    document: &Document<'_>,
    item: &Spanned<T>,
    parent: Link,
    vlan: u16,
) -> Result<Link> {
    parent.inner(vlan).ok_or_else(|| document.error(item, "a frame has two tags at most"))
}

impl PortTable {
    fn add(&self, document: &Document<'_>, number: u32, router: &mut Router) -> Result<()> {
        if let Some(mtu) = &self.mtu {
            router.set_mtu(number, *mtu.get_ref()).map_err(|error| document.error(mtu, error))?;
        }
        if self.promiscuous {
            router.set_promiscuous(number)?;
        }

        let link = Link::from(number);
        add_addresses(document, &self.addresses, link, router)?;
        set_reverse_path(document, &self.urpf, &self.urpf_default_route, link, router)
    }
}

impl VlanTable {
    fn add(
        &self,
        document: &Document<'_>,
        links: &Names<Link>,
        router: &mut Router,
    ) -> Result<Link> {
        let link = self.link(document, links)?;
        router.add_vlan(link).map_err(|error| document.error(&self.id, error))?;

        add_addresses(document, &self.addresses, link, router)?;
        set_reverse_path(document, &self.urpf, &self.urpf_default_route, link, router)?;
        Ok(link)
    }

    /// The port and the tags that the table describes.
    fn link(&self, document: &Document<'_>, links: &Names<Link>) -> Result<Link> {
        let parent = links.get(document, &self.interface)?;
        let id = match u16::try_from(*self.id.get_ref()) {
            Ok(id) if VLAN_IDS.contains(&id) => id,
            _ => return Err(document.error(&self.id, "a VLAN's ID is from 1 to 4094")),
        };
        let kind = document
            .word(&self.protocol, |word| words::choice(&word.to_lowercase(), &TAG_KINDS))?;

        match kind.unwrap_or(TagKind::Customer) {
            TagKind::Customer => inner_vlan(document, &self.interface, parent, id),
            TagKind::Service => match Link::service(parent.port, id) {
                Some(link) if parent.vlan == 0 => Ok(link),
                _ => Err(document.error(&self.interface, "802.1ad is an outer tag; name a port")),
            },
        }
    }
}

fn add_addresses(
    document: &Document<'_>,
    items: &[Spanned<String>],
    link: Link,
    router: &mut Router,
) -> Result<()> {
    for item in items {
        let address = document.parse(item, addresses::prefix)?;
        router.add_address(link, address).map_err(|error| document.error(item, error))?;
    }
    Ok(())
}

/// Applies the keys `urpf` and `urpf_default_route` of a port or a VLAN.
fn set_reverse_path(
    document: &Document<'_>,
    mode: &Option<Word>,
    default_route: &Option<Spanned<bool>>,
    link: Link,
    router: &mut Router,
) -> Result<()> {
    let Some(mode) = document.choice(mode, &REVERSE_PATH_MODES)? else {
        if let Some(unused) = default_route {
            return Err(document.error(unused, "urpf_default_route has no effect without urpf"));
        }
        return Ok(());
    };
    if mode == ReversePathMode::Off {
        return Ok(());
    }

    let mut check = ReversePathCheck::new(mode);
    check.use_default_route = default_route.as_ref().is_none_or(|item| *item.get_ref());
    Ok(router.set_reverse_path(link, check)?)
}
