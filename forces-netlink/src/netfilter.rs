//! What is on netfilter's hooks: nftables' base chains and flowtables, and BPF programs.

use std::io;

use bytemuck::{Pod, Zeroable};
use nix::sys::socket::SockProtocol;

use crate::attribute::Attributes;
use crate::request::Request;
use crate::socket::{Socket, malformed};
use crate::uapi::split_header;

// netfilter/nf_tables.h. A message's type has its subsystem in the high byte.
const NFTABLES: u16 = (libc::NFNL_SUBSYS_NFTABLES as u16) << 8;
const NFT_MSG_GETTABLE: u16 = NFTABLES | 1;
const NFT_MSG_GETCHAIN: u16 = NFTABLES | 4;
const NFT_MSG_GETRULE: u16 = NFTABLES | 7;
const NFT_MSG_GETGEN: u16 = NFTABLES | 16;
const NFT_MSG_GETFLOWTABLE: u16 = NFTABLES | 23;
const NFTA_GEN_ID: u16 = 1;
const NFTA_TABLE_NAME: u16 = 1;
const NFTA_TABLE_FLAGS: u16 = 2;
const NFT_TABLE_F_DORMANT: u32 = 1;
const NFTA_CHAIN_TABLE: u16 = 1;
const NFTA_CHAIN_NAME: u16 = 3;
const NFTA_CHAIN_HOOK: u16 = 4;
const NFTA_CHAIN_POLICY: u16 = 5;
const NFTA_HOOK_HOOKNUM: u16 = 1;
const NFTA_HOOK_DEVS: u16 = 4;
const NFTA_DEVICE_NAME: u16 = 1;
const NFTA_DEVICE_PREFIX: u16 = 2;
const NFTA_RULE_TABLE: u16 = 1;
const NFTA_RULE_CHAIN: u16 = 2;
const NFTA_FLOWTABLE_TABLE: u16 = 1;
const NFTA_FLOWTABLE_NAME: u16 = 2;
const NFTA_FLOWTABLE_HOOK: u16 = 3;
const NFTA_FLOWTABLE_HOOK_DEVS: u16 = 3;

// netfilter/nfnetlink_hook.h
const NFNL_SUBSYS_HOOK: u16 = 12;
const NFNL_MSG_HOOK_GET: u16 = NFNL_SUBSYS_HOOK << 8;
const NFNLA_HOOK_HOOKNUM: u16 = 1;
const NFNLA_HOOK_CHAIN_INFO: u16 = 6;
const NFNLA_HOOK_INFO_DESC: u16 = 1;
const NFNLA_HOOK_INFO_TYPE: u16 = 2;
const NFNL_HOOK_TYPE_BPF: u32 = 2;
const NFNLA_HOOK_BPF_ID: u16 = 1;

/// `struct nfgenmsg`. The default asks about every family.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct NfGenMsg {
    family: u8,
    version: u8,
    resource: u16,
}

/// The family and the attributes of a message.
fn split(body: &[u8]) -> Option<(u8, Attributes<'_>)> {
    let (header, attributes) = split_header::<NfGenMsg>(body)?;
    Some((header.family, Attributes(attributes)))
}

/// A table of nftables.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct NftTable {
    /// One of the `NFPROTO_` numbers.
    pub family: u8,
    /// Its name, which need not be UTF-8, with the NUL that ends it.
    name: Vec<u8>,
}

impl NftTable {
    fn read(family: u8, attributes: Attributes<'_>, kind: u16) -> Option<Self> {
        Some(Self { family, name: attributes.get(kind)?.into() })
    }

    /// The table, and whether it is dormant.
    fn parse(body: &[u8]) -> Option<(Self, bool)> {
        let (family, attributes) = split(body)?;
        let is_dormant = attributes.big_endian(NFTA_TABLE_FLAGS)? & NFT_TABLE_F_DORMANT != 0;
        Some((Self::read(family, attributes, NFTA_TABLE_NAME)?, is_dormant))
    }

    /// What `nft` calls an object of this table, such as "inet filter forward", on one line.
    fn title_of(&self, object: &[u8]) -> String {
        let family = match self.family.into() {
            libc::NFPROTO_INET => "inet",
            libc::NFPROTO_IPV4 => "ip",
            libc::NFPROTO_IPV6 => "ip6",
            libc::NFPROTO_NETDEV => "netdev",
            libc::NFPROTO_ARP => "arp",
            libc::NFPROTO_BRIDGE => "bridge",
            _ => "unknown",
        };
        format!("{family} {} {}", printable(&self.name), printable(object))
    }
}

fn printable(name: &[u8]) -> String {
    String::from_utf8_lossy(name).trim_end_matches('\0').escape_debug().to_string()
}

/// How a chain or a flowtable names devices.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeviceName {
    /// A whole name.
    Exact(String),
    /// The start of any number of names.
    Prefix(String),
}

impl DeviceName {
    /// Whether this names the device.
    pub fn matches(&self, device: &str) -> bool {
        match self {
            Self::Exact(name) => device == name,
            Self::Prefix(prefix) => device.starts_with(prefix),
        }
    }

    fn parse_list(list: Attributes<'_>) -> Vec<Self> {
        let mut names = Vec::new();
        for (kind, value) in list.iter() {
            let text = String::from_utf8_lossy(value).trim_end_matches('\0').to_owned();
            names.push(match kind {
                NFTA_DEVICE_NAME => Self::Exact(text),
                NFTA_DEVICE_PREFIX => Self::Prefix(text),
                // A newer kernel's way to name devices may name any.
                _ => Self::Prefix(String::new()),
            });
        }
        names
    }
}

/// A chain that is on a hook.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BaseChain {
    /// Its table.
    pub table: NftTable,
    /// One of the `NF_INET_` numbers, or of the `NF_NETDEV_` numbers in that family.
    pub hook: u32,
    /// Its devices, if the hook is a device's.
    pub devices: Vec<DeviceName>,
    /// Whether its policy is to accept.
    pub accepts: bool,
    name: Vec<u8>,
}

impl BaseChain {
    /// Its family, table and name.
    pub fn title(&self) -> String {
        self.table.title_of(&self.name)
    }

    /// `Some(None)` for a chain that only other chains lead to.
    fn parse(body: &[u8]) -> Option<Option<Self>> {
        let (family, attributes) = split(body)?;
        let Some(hook) = attributes.get(NFTA_CHAIN_HOOK).map(Attributes) else { return Some(None) };
        Some(Some(Self {
            table: NftTable::read(family, attributes, NFTA_CHAIN_TABLE)?,
            hook: hook.big_endian(NFTA_HOOK_HOOKNUM)?,
            devices: DeviceName::parse_list(hook.nested(NFTA_HOOK_DEVS)),
            accepts: attributes.big_endian(NFTA_CHAIN_POLICY)? == libc::NF_ACCEPT as u32,
            name: attributes.get(NFTA_CHAIN_NAME)?.into(),
        }))
    }
}

/// A flowtable, which forwards known flows at its devices' ingress.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Flowtable {
    /// Its table.
    pub table: NftTable,
    /// Its family, table and name.
    pub title: String,
    /// Its devices.
    pub devices: Vec<DeviceName>,
}

impl Flowtable {
    fn parse(body: &[u8]) -> Option<Self> {
        let (family, attributes) = split(body)?;
        let table = NftTable::read(family, attributes, NFTA_FLOWTABLE_TABLE)?;
        let devices = attributes.nested(NFTA_FLOWTABLE_HOOK).nested(NFTA_FLOWTABLE_HOOK_DEVS);
        Some(Self {
            title: table.title_of(attributes.get(NFTA_FLOWTABLE_NAME)?),
            table,
            devices: DeviceName::parse_list(devices),
        })
    }
}

/// The ID of the BPF program that an entry of a hook is, if it is one.
fn bpf_program(body: &[u8]) -> Option<u32> {
    let info = split(body)?.1.nested(NFNLA_HOOK_CHAIN_INFO);
    if info.big_endian(NFNLA_HOOK_INFO_TYPE)? != NFNL_HOOK_TYPE_BPF {
        return None;
    }
    info.nested(NFNLA_HOOK_INFO_DESC).big_endian(NFNLA_HOOK_BPF_ID)
}

/// A socket for questions about netfilter. They take CAP_NET_ADMIN, and fail with EINVAL if the kernel
/// lacks the part that would answer.
pub struct Netfilter(Socket);

impl Netfilter {
    /// Opens a socket.
    pub fn open() -> io::Result<Self> {
        Socket::with_protocol(SockProtocol::NetlinkNetFilter).map(Self)
    }

    /// A number that changes with each commit to nftables.
    pub fn generation(&mut self) -> io::Result<u32> {
        let request = Request::new(NFT_MSG_GETGEN, 0, NfGenMsg::default());
        let mut answers =
            self.0.parse_all(&request, |body| split(body)?.1.big_endian(NFTA_GEN_ID))?;
        answers.pop().ok_or_else(malformed)
    }

    /// The tables that are not dormant.
    pub fn active_tables(&mut self) -> io::Result<Vec<NftTable>> {
        let request = Request::dump(NFT_MSG_GETTABLE, NfGenMsg::default());
        let mut tables = self.0.parse_all(&request, NftTable::parse)?;
        tables.retain(|(_, is_dormant)| !is_dormant);
        Ok(tables.into_iter().map(|(table, _)| table).collect())
    }

    /// The base chains of every table.
    pub fn base_chains(&mut self) -> io::Result<Vec<BaseChain>> {
        let request = Request::dump(NFT_MSG_GETCHAIN, NfGenMsg::default());
        Ok(self.0.parse_all(&request, BaseChain::parse)?.into_iter().flatten().collect())
    }

    /// Whether a chain has a rule.
    pub fn has_rule(&mut self, chain: &BaseChain) -> io::Result<bool> {
        // NFTA_CHAIN_USE would be cheaper, but it counts the changes of a transaction that may yet fail.
        let header = NfGenMsg { family: chain.table.family, ..NfGenMsg::default() };
        let request = Request::dump(NFT_MSG_GETRULE, header)
            .with(NFTA_RULE_TABLE, &chain.table.name)
            .with(NFTA_RULE_CHAIN, &chain.name);
        self.0.has_any(&request)
    }

    /// The flowtables of every table.
    pub fn flowtables(&mut self) -> io::Result<Vec<Flowtable>> {
        let request = Request::dump(NFT_MSG_GETFLOWTABLE, NfGenMsg::default());
        self.0.parse_all(&request, Flowtable::parse)
    }

    /// The IDs of the BPF programs on one of the `NF_INET_` hooks.
    pub fn bpf_programs(&mut self, v6: bool, hook: u32) -> io::Result<Vec<u32>> {
        let family = if v6 { libc::NFPROTO_IPV6 } else { libc::NFPROTO_IPV4 };
        let header = NfGenMsg { family: family as u8, ..NfGenMsg::default() };
        let request =
            Request::dump(NFNL_MSG_HOOK_GET, header).with(NFNLA_HOOK_HOOKNUM, &hook.to_be_bytes());
        self.0.collect(&request, |message| bpf_program(message.body))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::attribute::{put, random_body};

    fn list(attributes: &[(u16, &[u8])]) -> Vec<u8> {
        let mut bytes = Vec::new();
        for (kind, value) in attributes {
            put(&mut bytes, *kind, value);
        }
        bytes
    }

    fn body(attributes: &[(u16, &[u8])]) -> Vec<u8> {
        [vec![libc::NFPROTO_NETDEV as u8, 0, 0, 0], list(attributes)].concat()
    }

    #[test]
    fn a_base_chain_is_read_and_its_title_stays_on_one_line() {
        let devices = list(&[(NFTA_DEVICE_NAME, b"eth0\0"), (NFTA_DEVICE_PREFIX, b"fe1\0")]);
        let hook = list(&[(NFTA_HOOK_HOOKNUM, &[0, 0, 0, 1]), (NFTA_HOOK_DEVS, &devices)]);
        let attributes: [(u16, &[u8]); 4] = [
            (NFTA_CHAIN_TABLE, b"edge\0"),
            (NFTA_CHAIN_NAME, b"a\nb\0"),
            (NFTA_CHAIN_POLICY, &[0; 4]),
            (NFTA_CHAIN_HOOK, &hook),
        ];
        let chain = BaseChain::parse(&body(&attributes)).unwrap().unwrap();
        assert_eq!(chain.title(), "netdev edge a\\nb");
        assert_eq!((chain.hook, chain.accepts), (1, false));
        for (device, is_named) in [("eth0", true), ("eth00", false), ("fe1p2", true)] {
            assert_eq!(chain.devices.iter().any(|name| name.matches(device)), is_named);
        }
        assert_eq!(BaseChain::parse(&body(&attributes[..2])), Some(None));
        assert_eq!(BaseChain::parse(&body(&attributes[1..])), None);
    }

    #[test]
    fn a_flowtable_with_an_unknown_way_to_name_devices_is_on_all() {
        let hook = list(&[(NFTA_FLOWTABLE_HOOK_DEVS, &list(&[(99, b"x")]))]);
        let flowtable = Flowtable::parse(&body(&[
            (NFTA_FLOWTABLE_TABLE, b"edge\0"),
            (NFTA_FLOWTABLE_NAME, b"fast\0"),
            (NFTA_FLOWTABLE_HOOK, &hook),
        ]));
        assert!(flowtable.unwrap().devices[0].matches("fe1p1"));
    }

    #[test]
    fn a_bpf_program_is_told_from_a_chain() {
        let description = list(&[(NFNLA_HOOK_BPF_ID, &[0, 0, 0, 7])]);
        for (kind, expected) in [(NFNL_HOOK_TYPE_BPF, Some(7)), (1, None)] {
            let info = list(&[
                (NFNLA_HOOK_INFO_TYPE, &kind.to_be_bytes()),
                (NFNLA_HOOK_INFO_DESC, &description),
            ]);
            assert_eq!(bpf_program(&body(&[(NFNLA_HOOK_CHAIN_INFO, &info)])), expected);
        }
    }

    #[test]
    fn no_bytes_panic() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..50_000 {
            let body = random_body(&mut rng, size_of::<NfGenMsg>());
            NftTable::parse(&body);
            BaseChain::parse(&body);
            Flowtable::parse(&body);
            bpf_program(&body);
        }
    }
}
