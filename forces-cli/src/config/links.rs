//! ROUTER.toml's ports and VLANs.

use anyhow::Result;
use forces_ce::{Link, Router};
use forces_proto::lfb::{ReversePathCheck, ReversePathMode};
use serde::Deserialize;
use toml::Spanned;

use super::document::{Document, Word};
use super::shared::{self, Names};
use super::words;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[port]] table")]
pub struct Port {
    pub interface: Spanned<String>,
    #[serde(default)]
    addresses: Vec<Spanned<String>>,
    mtu: Option<Spanned<u32>>,
    #[serde(default)]
    promiscuous: bool,
    urpf: Option<Word>,
    urpf_default_route: Option<Spanned<bool>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[vlan]] table")]
pub struct Vlan {
    interface: Spanned<String>,
    id: Spanned<i64>,
    protocol: Option<Word>,
    #[serde(default)]
    addresses: Vec<Spanned<String>>,
    urpf: Option<Word>,
    urpf_default_route: Option<Spanned<bool>>,
}

/// What ports and VLANs both have.
struct Settings<'a> {
    addresses: &'a [Spanned<String>],
    urpf: &'a Option<Word>,
    urpf_default_route: &'a Option<Spanned<bool>>,
}

/// Adds the ports and the VLANs. Returns them all by name: `p1`, `p1.10` and `p1.10.100`.
pub fn add(
    document: &Document<'_>,
    names: &Names<u32>,
    ports: &[Port],
    vlans: &[Vlan],
    router: &mut Router,
) -> Result<Names<Link>> {
    for (number, port) in (1..).zip(ports) {
        port.add(document, number, router)?;
    }
    let mut links =
        Names(names.0.iter().map(|(name, port)| (name.clone(), Link::from(*port))).collect());
    for vlan in vlans {
        let link = vlan.add(document, &links, router)?;
        let (port_name, _) = &names.0[link.physical_port() as usize - 1];
        let name = link.name(port_name);
        // A port may have such a name too. It comes first, so the name goes on meaning the port.
        if links.0.iter().skip(ports.len()).any(|(known, _)| *known == name) {
            let message = format!("{name} is both an 802.1Q and an 802.1ad VLAN; remove one");
            return Err(document.error(&vlan.id, message));
        }
        links.0.push((name, link));
    }
    Ok(links)
}

/// An 802.1Q VLAN on a link. An error is reported at `item`.
pub fn inner<T>(document: &Document<'_>, item: &Spanned<T>, link: Link, vlan: u16) -> Result<Link> {
    link.inner(vlan).ok_or_else(|| document.error(item, "a frame has two tags at most"))
}

impl Port {
    fn add(&self, document: &Document<'_>, number: u32, router: &mut Router) -> Result<()> {
        if let Some(mtu) = &self.mtu {
            router.set_mtu(number, *mtu.get_ref()).map_err(|error| document.error(mtu, error))?;
        }
        if self.promiscuous {
            router.set_promiscuous(number)?;
        }
        let Self { addresses, urpf, urpf_default_route, .. } = self;
        Settings { addresses, urpf, urpf_default_route }.apply(document, number.into(), router)
    }
}

impl Vlan {
    fn add(
        &self,
        document: &Document<'_>,
        links: &Names<Link>,
        router: &mut Router,
    ) -> Result<Link> {
        let parent = links.get(document, &self.interface)?;
        let id = u16::try_from(*self.id.get_ref()).ok().filter(|id| (1..=4094).contains(id));
        let id = id.ok_or_else(|| document.error(&self.id, "a VLAN's ID is from 1 to 4094"))?;
        let protocols = [("802.1q", false), ("802.1ad", true)];
        let is_service = document
            .word(&self.protocol, |word| words::choice(&word.to_lowercase(), &protocols))?;
        let link = if is_service == Some(true) {
            let link = Link::service(parent.port, id).filter(|_| parent.vlan == 0);
            link.ok_or_else(|| {
                document.error(&self.interface, "802.1ad is an outer tag; name a port")
            })?
        } else {
            inner(document, &self.interface, parent, id)?
        };
        router.add_vlan(link).map_err(|error| document.error(&self.id, error))?;
        let Self { addresses, urpf, urpf_default_route, .. } = self;
        Settings { addresses, urpf, urpf_default_route }.apply(document, link, router)?;
        Ok(link)
    }
}

impl Settings<'_> {
    fn apply(&self, document: &Document<'_>, link: Link, router: &mut Router) -> Result<()> {
        for item in self.addresses {
            let address = document.parse(item, shared::prefix)?;
            router.add_address(link, address).map_err(|error| document.error(item, error))?;
        }
        let mode =
            document.word(self.urpf, |word| words::choice(word, &words::REVERSE_PATH_MODES))?;
        match (mode, self.urpf_default_route) {
            (None, Some(item)) => {
                Err(document.error(item, "urpf_default_route has no effect without urpf"))
            }
            (None | Some(ReversePathMode::Off), _) => Ok(()),
            (Some(mode), default_route) => {
                let mut check = ReversePathCheck::new(mode);
                check.use_default_route = default_route.as_ref().is_none_or(|item| *item.get_ref());
                Ok(router.set_reverse_path(link, check)?)
            }
        }
    }
}
