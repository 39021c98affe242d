//! A router's namespace, joined to hosts by veth pairs.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::Result;
use forces_ce::Router;
use forces_proto::model::Mac;
use ipnet::IpNet;

use crate::Namespace;

/// One end of the link on a port. Link `n` is 198.18.n.0/24 and 2001:2:0:n::/64.
#[derive(Clone, Copy, Debug)]
pub struct End {
    port: u8,
    /// The last part of each of this end's addresses.
    station: u8,
}

const ROUTER_STATION: u8 = 1;
const HOST_STATION: u8 = 2;

impl End {
    /// The router's end, `p<port>`.
    pub const fn router(port: u8) -> Self {
        Self { port, station: ROUTER_STATION }
    }

    /// The host's end, `h<port>`.
    pub const fn host(port: u8) -> Self {
        Self { port, station: HOST_STATION }
    }

    /// The interface's name.
    pub fn interface(self) -> String {
        let letter = if self.station == ROUTER_STATION { 'p' } else { 'h' };
        format!("{letter}{}", self.port)
    }

    /// The interface's MAC address.
    pub const fn mac(self) -> Mac {
        Mac([2, 0, 0, 0, self.port, self.station])
    }

    /// The interface's IPv4 address.
    pub const fn v4(self) -> Ipv4Addr {
        Ipv4Addr::new(198, 18, self.port, self.station)
    }

    /// The interface's IPv6 address.
    pub const fn v6(self) -> Ipv6Addr {
        Ipv6Addr::new(0x2001, 2, 0, self.port as u16, 0, 0, 0, self.station as u16)
    }

    /// The IPv4 address and the IPv6 address.
    pub fn addresses(self) -> [IpAddr; 2] {
        [self.v4().into(), self.v6().into()]
    }

    /// Both addresses, with their subnets.
    pub fn subnets(self) -> [IpNet; 2] {
        [IpNet::new_assert(self.v4().into(), 24), IpNet::new_assert(self.v6().into(), 64)]
    }
}

/// A namespace for an FE, and the hosts around it.
pub struct Testbed {
    /// The router's namespace. It has the ports, with no addresses.
    pub router: Namespace,
    /// The host on each port.
    hosts: Vec<Namespace>,
}

/// A namespace whose new interfaces send nothing of their own, and accept any source.
fn quiet_namespace() -> Result<Namespace> {
    let namespace = Namespace::new()?;
    for (name, value) in [
        ("ipv6/conf/default/disable_ipv6", "1"),
        ("ipv6/conf/default/accept_dad", "0"),
        ("ipv6/conf/default/router_solicitations", "0"),
        ("ipv4/conf/default/rp_filter", "0"),
        ("ipv4/conf/all/rp_filter", "0"),
    ] {
        namespace.sysctl(name, value)?;
    }
    Ok(namespace)
}

/// Describes one end of a veth pair to `ip link add`.
fn veth_arguments(end: End, queues: u32) -> String {
    let name = end.interface();
    let mac = end.mac();
    format!("name {name} address {mac} numrxqueues {queues} numtxqueues {queues}")
}

impl Testbed {
    /// One silent host on two ports, made of cards of this namespace: the two ends of link 1, then of link 2.
    pub fn with_cards(cards: [&str; 4]) -> Result<Self> {
        let router = quiet_namespace()?;
        let host = quiet_namespace()?;
        let ends = [
            (End::router(1), &router),
            (End::host(1), &host),
            (End::router(2), &router),
            (End::host(2), &host),
        ];
        for (card, (end, namespace)) in cards.into_iter().zip(ends) {
            let moved = std::process::Command::new("ip")
                .args(["link", "set", card, "netns", &namespace.path()])
                .status()?;
            anyhow::ensure!(moved.success(), "cannot move {card}");
            namespace.ip(&format!(
                "link set {card} name {} address {} up",
                end.interface(),
                end.mac()
            ))?;
        }
        Ok(Self { router, hosts: vec![host; 2] })
    }

    /// Port `n` leads to host number `hosts[n - 1]`. Hosts have addresses, and a default route
    /// through their first link.
    pub fn new(hosts: &[usize]) -> Result<Self> {
        let testbed = Self::silent(hosts)?;
        testbed.give_addresses()?;
        Ok(testbed)
    }

    /// Gives silent hosts their addresses and routes.
    pub fn give_addresses(&self) -> Result<()> {
        for port in self.ports() {
            let host = self.host(port);
            let name = End::host(port).interface();
            host.sysctl(&format!("ipv6/conf/{name}/disable_ipv6"), "0")?;
            let [v4, v6] = End::host(port).subnets();
            host.ip(&format!("address add {v4} dev {name}"))?;
            host.ip(&format!("address add {v6} dev {name} nodad"))?;
            for gateway in End::router(port).addresses() {
                host.ip(&format!("route add default via {gateway} metric {port}"))?;
            }
        }
        Ok(())
    }

    /// The links of [`Testbed::new`], with hosts that have no addresses and send nothing.
    pub fn silent(hosts: &[usize]) -> Result<Self> {
        Self::with_queues(hosts, 1)
    }

    /// Silent hosts, on links with this many queues in each direction.
    pub fn with_queues(hosts: &[usize], queues: u32) -> Result<Self> {
        let last_host = hosts.iter().copied().max().unwrap_or(0);
        let mut namespaces = Vec::new();
        for _ in 0..=last_host {
            namespaces.push(quiet_namespace()?);
        }

        let testbed = Self {
            router: quiet_namespace()?,
            hosts: hosts.iter().map(|host| namespaces[*host].clone()).collect(),
        };
        for port in testbed.ports() {
            testbed.add_link(port, queues)?;
        }
        Ok(testbed)
    }

    /// Joins the router to the host on `port` with a veth pair.
    fn add_link(&self, port: u8, queues: u32) -> Result<()> {
        let host = self.host(port);
        let router_end = veth_arguments(End::router(port), queues);
        let host_end = veth_arguments(End::host(port), queues);
        let namespace = host.path();
        self.router
            .ip(&format!("link add {router_end} up type veth peer {host_end} netns {namespace}"))?;

        let name = End::host(port).interface();
        host.ip(&format!("link set {name} up"))?;
        // veth takes redirected frames only if GRO was turned on while it was up, and XDP cannot
        // finish a checksum or insert a tag that the sender has left to offload.
        host.run("ethtool", &format!("-K {name} gro on tx off txvlan off rxvlan off"))?;
        Ok(())
    }

    /// The numbers of the ports.
    pub fn ports(&self) -> std::ops::RangeInclusive<u8> {
        1..=self.hosts.len() as u8
    }

    /// The host on a port.
    pub fn host(&self, port: u8) -> &Namespace {
        &self.hosts[usize::from(port) - 1]
    }

    /// A router that has its address and its neighbour on every link.
    pub fn plan(&self) -> Result<Router> {
        let mut router = Router::new(self.hosts.len() as u32);
        for port in self.ports() {
            for subnet in End::router(port).subnets() {
                router.add_address(u32::from(port).into(), subnet)?;
            }
            for address in End::host(port).addresses() {
                router.add_neighbour(address, End::host(port).mac(), None)?;
            }
        }
        Ok(router)
    }

    /// Gives Linux the addresses and neighbours of [`Testbed::plan`].
    pub fn route_in_linux(&self) -> Result<()> {
        let router = &self.router;
        router.sysctl("ipv4/ip_forward", "1")?;
        router.sysctl("ipv6/conf/all/forwarding", "1")?;
        for port in self.ports() {
            let name = End::router(port).interface();
            let mac = End::host(port).mac();
            router.sysctl(&format!("ipv6/conf/{name}/disable_ipv6"), "0")?;

            let subnets = End::router(port).subnets();
            for (subnet, neighbour) in subnets.into_iter().zip(End::host(port).addresses()) {
                router.ip(&format!("address add {subnet} dev {name}"))?;
                router.ip(&format!("neighbour replace {neighbour} lladdr {mac} dev {name}"))?;
            }
        }
        Ok(())
    }

    /// Tells the hosts the router's MAC addresses, for when nothing answers ARP.
    pub fn teach_hosts(&self) -> Result<()> {
        for port in self.ports() {
            let host = self.host(port);
            let name = End::host(port).interface();
            let mac = End::router(port).mac();
            for address in End::router(port).addresses() {
                host.ip(&format!("neighbour replace {address} lladdr {mac} dev {name}"))?;
            }
        }
        Ok(())
    }
}
