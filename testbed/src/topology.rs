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
    station: u8,
}

impl End {
    /// The router's end, `p<port>`.
    pub const fn router(port: u8) -> Self {
        Self { port, station: 1 }
    }

    /// The host's end, `h<port>`.
    pub const fn host(port: u8) -> Self {
        Self { port, station: 2 }
    }

    /// The interface's name.
    pub fn interface(self) -> String {
        format!("{}{}", if self.station == 1 { 'p' } else { 'h' }, self.port)
    }

    /// Its MAC address.
    pub const fn mac(self) -> Mac {
        Mac([2, 0, 0, 0, self.port, self.station])
    }

    /// Its IPv4 address.
    pub const fn v4(self) -> Ipv4Addr {
        Ipv4Addr::new(198, 18, self.port, self.station)
    }

    /// Its IPv6 address.
    pub const fn v6(self) -> Ipv6Addr {
        Ipv6Addr::new(0x2001, 2, 0, self.port as u16, 0, 0, 0, self.station as u16)
    }

    /// Both addresses.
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
    /// Has the ports, with no addresses.
    pub router: Namespace,
    /// The host on each port.
    hosts: Vec<Namespace>,
}

fn quiet() -> Result<Namespace> {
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

impl Testbed {
    /// One silent host on two ports, made of cards of this namespace: the two ends of link 1, then of link 2.
    pub fn with_cards(cards: [&str; 4]) -> Result<Self> {
        let (router, host) = (quiet()?, quiet()?);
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
        testbed.give_addresses().map(|()| testbed)
    }

    /// Gives silent hosts their addresses and routes.
    pub fn give_addresses(&self) -> Result<()> {
        for port in self.ports() {
            let (host, name) = (self.host(port), End::host(port).interface());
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

    /// The same links, with hosts that have no addresses and send nothing.
    pub fn silent(hosts: &[usize]) -> Result<Self> {
        Self::with_queues(hosts, 1)
    }

    /// Silent hosts, on links with this many queues in each direction.
    pub fn with_queues(hosts: &[usize], queues: u32) -> Result<Self> {
        let queues = format!("numrxqueues {queues} numtxqueues {queues}");

        let namespaces =
            (0..=*hosts.iter().max().unwrap_or(&0)).map(|_| quiet()).collect::<Result<Vec<_>>>()?;
        let testbed = Self {
            router: quiet()?,
            hosts: hosts.iter().map(|host| namespaces[*host].clone()).collect(),
        };
        for port in testbed.ports() {
            let (ours, theirs, host) = (End::router(port), End::host(port), testbed.host(port));
            let (p, h) = (ours.interface(), theirs.interface());
            testbed.router.ip(&format!(
                "link add {p} address {} {queues} up type veth peer name {h} address {} {queues} netns {}",
                ours.mac(),
                theirs.mac(),
                host.path()
            ))?;
            host.ip(&format!("link set {h} up"))?;
            // veth takes redirected frames only if GRO was turned on while it was up, and XDP cannot
            // finish a checksum or insert a tag that the sender has left to offload.
            host.run("ethtool", &format!("-K {h} gro on tx off txvlan off rxvlan off"))?;
        }
        Ok(testbed)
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
            let (name, host) = (End::router(port).interface(), End::host(port));
            router.sysctl(&format!("ipv6/conf/{name}/disable_ipv6"), "0")?;
            for (subnet, neighbour) in End::router(port).subnets().into_iter().zip(host.addresses())
            {
                router.ip(&format!("address add {subnet} dev {name}"))?;
                router.ip(&format!(
                    "neighbour replace {neighbour} lladdr {} dev {name}",
                    host.mac()
                ))?;
            }
        }
        Ok(())
    }

    /// Tells the hosts the router's MAC addresses, for when nothing answers ARP.
    pub fn teach_hosts(&self) -> Result<()> {
        for port in self.ports() {
            let (router, name) = (End::router(port), End::host(port).interface());
            for address in router.addresses() {
                self.host(port).ip(&format!(
                    "neighbour replace {address} lladdr {} dev {name}",
                    router.mac()
                ))?;
            }
        }
        Ok(())
    }
}
