//! What the mirror reports of Linux's firewall, tc, BPF programs, IPsec and route exceptions.

use std::net::IpAddr;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use anyhow::ensure;
use etherparse::{Icmpv4Type, Icmpv6Type, PacketBuilder, icmpv4};
use forces_testbed::{End, Namespace, Process, Tap, eventually, traffic};
use nix::libc;

use crate::lab::{Lab, SMALL, ports};

/// `forces run`, which has shed most of its capabilities.
fn router() -> (Lab, Process) {
    let lab = Lab::new(&[0, 1]);
    let router = lab.router(&format!("{}{SMALL}", ports(&[1, 2])));
    (lab, router)
}

/// Runs each line as a command.
#[track_caller]
fn run(namespace: &Namespace, script: &str) {
    for line in script.lines() {
        let (program, arguments) = line.trim().split_once(' ').unwrap();
        namespace.run(program, arguments).unwrap();
    }
}

/// Waits until the FE has exactly these hooks, and none that cannot be read.
#[track_caller]
fn reports(lab: &Lab, hooks: &[&str]) {
    eventually(|| {
        let fe = &lab.json("show fes")[0];
        // A difference may be among the notes as well.
        let shown = match fe.get("differences") {
            Some(differences) => differences.to_string(),
            None => fe["notes"].to_string(),
        };
        ensure!(!shown.contains("cannot tell"), "{shown}");
        ensure!(shown.matches("the FE forwards past").count() == hooks.len(), "{shown}");
        for hook in hooks {
            ensure!(shown.contains(&format!("the FE forwards past {hook}")), "{hook}: {shown}");
        }
        Ok(())
    })
    .unwrap();
}

#[test]
#[ignore = "needs root"]
fn netfilter_is_reported_while_it_has_rules_or_drops_for_transit() {
    let (lab, _router) = router();
    let linux = &lab.testbed.router;
    run(
        linux,
        "nft add table inet t
        nft add chain inet t empty { type filter hook forward priority 0; }
        nft add chain inet t own { type filter hook input priority 0; counter; }
        nft add chain inet t marks { type filter hook prerouting priority 0; meta mark set 1; }
        nft add chain inet t early { type filter hook ingress device fe1p1 priority 0; counter; }
        nft add table ip6 u
        nft add chain ip6 u closed { type filter hook forward priority 0; policy drop; }
        nft add table netdev v
        nft add chain netdev v late { type filter hook egress device fe1p2 priority 0; counter; }
        nft add chain netdev v other { type filter hook ingress device lo priority 0; counter; }
        iptables-legacy -w -A INPUT -j ACCEPT
        iptables-legacy -w -t nat -A POSTROUTING -o fe1p2 -j MASQUERADE
        ip6tables-legacy -w -P FORWARD DROP",
    );
    reports(
        &lab,
        &[
            "nftables chain inet t marks",
            "nftables chain inet t early at the ingress of fe1p1",
            "nftables chain ip6 u closed",
            "nftables chain netdev v late at the egress of fe1p2",
            "iptables-legacy chain nat POSTROUTING",
            "ip6tables-legacy chain filter FORWARD",
        ],
    );
    run(
        linux,
        "nft flush table inet t
        nft add table ip6 u { flags dormant; }
        nft delete chain netdev v late
        iptables-legacy -w -t nat -F
        ip6tables-legacy -w -P FORWARD ACCEPT",
    );
    reports(&lab, &[]);
}

#[test]
#[ignore = "needs root"]
fn tc_is_reported_while_it_filters_or_shapes() {
    let (lab, _router) = router();
    let linux = &lab.testbed.router;
    run(
        linux,
        "tc qdisc add dev fe1p1 clsact
        tc filter add dev fe1p1 egress u32 match ip dst 198.19.0.0/16 flowid 1:1
        tc qdisc add dev fe1p1 root pfifo limit 100
        tc qdisc add dev fe1p2 ingress_block 7 ingress
        tc filter add block 7 u32 match ip dst 198.19.0.0/16 flowid 1:1
        tc qdisc add dev fe1p2 root tbf rate 1mbit burst 10k limit 10k
        tc qdisc add dev lo root tbf rate 1gbit burst 1m limit 1m",
    );
    reports(
        &lab,
        &[
            "tc filters at the egress of fe1p1",
            "tc filters at the ingress of fe1p2",
            "the tbf qdisc of fe1p2",
        ],
    );
    run(
        linux,
        "tc filter del dev fe1p1 egress
        tc filter del block 7
        tc qdisc del dev fe1p2 root",
    );
    reports(&lab, &[]);
}

/// A `bpf` command that makes a descriptor. `attributes` are the words of its `union bpf_attr`.
#[allow(unsafe_code, reason = "aya loads only object files")]
fn bpf(command: libc::c_long, attributes: &[u32]) -> OwnedFd {
    // SAFETY: the commands of `attach` only read `attributes`, and what those point to.
    let fd = unsafe {
        libc::syscall(libc::SYS_bpf, command, attributes.as_ptr(), size_of_val(attributes))
    };
    assert!(fd >= 0, "{}", std::io::Error::last_os_error());
    // SAFETY: the descriptor is new.
    unsafe { OwnedFd::from_raw_fd(fd as i32) }
}

/// Puts a program that returns `verdict` on a device, until the link is dropped.
fn attach(program_type: u32, attach_type: u32, device: u32, verdict: u8) -> OwnedFd {
    const BPF_PROG_LOAD: libc::c_long = 5;
    const BPF_LINK_CREATE: libc::c_long = 28;
    let words = |pointer: usize| [pointer as u32, (pointer as u64 >> 32) as u32];
    // r0 = verdict; exit
    let code = [0xb7, 0, 0, 0, verdict, 0, 0, 0, 0x95, 0, 0, 0, 0, 0, 0, 0];
    let load = [[program_type, 2], words(code.as_ptr() as usize), words(c"MIT".as_ptr() as usize)];
    let program = bpf(BPF_PROG_LOAD, load.as_flattened());
    bpf(BPF_LINK_CREATE, &[program.as_raw_fd() as u32, device, attach_type])
}

#[test]
#[ignore = "needs root, Linux 6.6"]
fn bpf_programs_are_reported_while_their_links_last() {
    const BPF_PROG_TYPE_SCHED_CLS: u32 = 3;
    const BPF_PROG_TYPE_XDP: u32 = 6;
    const BPF_XDP: u32 = 37;
    const BPF_TCX_EGRESS: u32 = 47;
    const XDP_PASS: u8 = 2;
    const TCX_PASS: u8 = 0;

    let (lab, _router) = router();
    let linux = &lab.testbed.router;
    let device = linux.ifindex("fe1p1").unwrap();
    let links = linux.with(|| {
        let xdp = attach(BPF_PROG_TYPE_XDP, BPF_XDP, device, XDP_PASS);
        Ok([xdp, attach(BPF_PROG_TYPE_SCHED_CLS, BPF_TCX_EGRESS, device, TCX_PASS)])
    });
    let links = links.unwrap();
    reports(&lab, &["the XDP program of fe1p1", "tcx programs at the egress of fe1p1"]);
    drop(links);
    reports(&lab, &[]);
}

#[test]
#[ignore = "needs root"]
fn ipsec_is_reported_while_it_selects_transit() {
    let (lab, _router) = router();
    let linux = &lab.testbed.router;
    let tunnel = "tmpl src 198.18.2.1 dst 198.18.2.2 proto esp mode tunnel";
    run(
        linux,
        &format!(
            "ip xfrm policy add src 198.18.1.0/24 dst 198.19.0.0/24 dir out {tunnel}
            ip xfrm policy add src 198.18.1.0/24 dst 198.19.1.0/24 dir in {tunnel}
            ip xfrm policy add src 198.18.1.0/24 dst 198.19.2.0/24 dir fwd if_id 7 {tunnel}
            ip xfrm policy add src 198.18.1.0/24 dst 198.19.3.0/24 dir fwd mark 7 {tunnel}
            ip xfrm policy add src 198.18.1.0/24 dst 198.19.4.0/24 dir fwd
            ip xfrm policy add src 198.18.2.1 dst 198.19.5.1 dir out {tunnel}
            ip xfrm policy add src 2001:db8::/32 dst 2001:2::/48 dir fwd action block
            ip xfrm policy setdefault fwd block"
        ),
    );
    reports(
        &lab,
        &[
            "IPsec's IPv4 policies for dir out",
            "IPsec's IPv6 policies for dir fwd",
            "IPsec's default policy of block for dir fwd",
        ],
    );
    run(
        linux,
        "ip xfrm policy delete src 198.18.1.0/24 dst 198.19.0.0/24 dir out
        ip xfrm policy delete src 2001:db8::/32 dst 2001:2::/48 dir fwd
        ip xfrm policy setdefault fwd accept",
    );
    reports(&lab, &[]);

    // The policy for the router's own packets now selects another host's.
    lab.ip("address del 198.18.2.1/24 dev fe1p2");
    reports(&lab, &["IPsec's IPv4 policies for dir out"]);
}

/// Host 2's ICMP error about an echo reply from the router to `about`. With a gateway it is a redirect, and
/// otherwise it says that the reply was too big.
fn icmp_error(about: IpAddr, gateway: Option<[u8; 4]>) -> Vec<u8> {
    let family = usize::from(about.is_ipv6());
    let ethernet = PacketBuilder::ethernet2(End::host(2).mac().0, End::router(2).mac().0);
    let mut quoted = Vec::new();
    let mut frame = Vec::new();
    match (End::host(2).addresses()[family], End::router(2).addresses()[family], about) {
        (IpAddr::V4(host), IpAddr::V4(router), IpAddr::V4(about)) => {
            let reply = PacketBuilder::ipv4(router.octets(), about.octets(), 64);
            reply.icmpv4_echo_reply(1, 1).write(&mut quoted, &[]).unwrap();
            let error = match gateway {
                Some(gateway) => Icmpv4Type::Redirect(icmpv4::RedirectHeader {
                    code: icmpv4::RedirectCode::RedirectForHost,
                    gateway_internet_address: gateway,
                }),
                None => Icmpv4Type::DestinationUnreachable(
                    icmpv4::DestUnreachableHeader::FragmentationNeeded { next_hop_mtu: 1300 },
                ),
            };
            let packet = ethernet.ipv4(host.octets(), router.octets(), 64).icmpv4(error);
            packet.write(&mut frame, &quoted).unwrap();
        }
        (IpAddr::V6(host), IpAddr::V6(router), IpAddr::V6(about)) => {
            let reply = PacketBuilder::ipv6(router.octets(), about.octets(), 64);
            reply.icmpv6_echo_reply(1, 1).write(&mut quoted, &[]).unwrap();
            let error = Icmpv6Type::PacketTooBig { mtu: 1300 };
            let packet = ethernet.ipv6(host.octets(), router.octets(), 64).icmpv6(error);
            packet.write(&mut frame, &quoted).unwrap();
        }
        _ => unreachable!(),
    }
    frame
}

#[test]
#[ignore = "needs root"]
fn what_icmp_has_taught_is_reported_while_linux_forwards_by_it() {
    let (lab, _router) = router();
    let linux = &lab.testbed.router;
    run(
        linux,
        "ip route add 198.19.0.0/16 via 198.18.2.2
        ip route add 2001:db8::/32 via 2001:2:0:2::2 mtu lock 1400
        ip neighbour add 198.18.2.3 lladdr 02:00:00:00:00:03 dev fe1p2",
    );
    linux.sysctl("ipv4/conf/all/accept_redirects", "1").unwrap();
    linux.sysctl("ipv4/conf/fe1p2/accept_redirects", "1").unwrap();
    eventually(|| traffic::ping(lab.testbed.host(2), End::router(2).addresses()[0])).unwrap();
    let tap = Tap::open(&lab.testbed, 2, 3).unwrap();
    for (about, gateway, learnt) in [
        ("198.19.0.1", None, "mtu 1300"),
        ("198.19.0.2", Some([198, 18, 2, 3]), "via 198.18.2.3"),
        ("2001:db8::1", None, "1300"),
    ] {
        eventually(|| {
            tap.send(&icmp_error(about.parse()?, gateway))?;
            let route = linux.ip(&format!("route get {about}"))?;
            ensure!(route.contains(learnt), "{route}");
            Ok(())
        })
        .unwrap();
    }

    let hooks = [
        "IPv4 redirects that Linux has learnt on fe1p2",
        "IPv6 path MTUs that Linux has learnt on fe1p2",
        "IPv4 path MTUs that Linux has learnt on fe1p2",
    ];
    reports(&lab, &hooks[..2]);
    linux.sysctl("ipv4/ip_forward_use_pmtu", "1").unwrap();
    reports(&lab, &hooks);
    lab.ip("route flush cache");
    lab.ip("route del 2001:db8::/32");
    reports(&lab, &[]);
}

#[test]
#[ignore = "needs root"]
fn a_namespaces_hooks_are_found_without_a_mirror_and_no_table_is_made() {
    let namespace = Namespace::new().unwrap();
    let find = || namespace.with(|| Ok(forces_mirror::find_hooks())).unwrap();
    assert_eq!(find(), []);
    let tables = namespace.with(|| Ok(std::fs::read("/proc/thread-self/net/ip_tables_names")));
    assert!(tables.unwrap().unwrap_or_default().is_empty());

    // The rules fill many datagrams, of which only the first is read.
    let rules = tempfile::NamedTempFile::new().unwrap();
    let chain = format!("{{ type filter hook forward priority 0; {} }}", "counter;".repeat(2000));
    std::fs::write(&rules, format!("table ip t {{ chain a {chain}; chain b {chain}; }}")).unwrap();
    run(&namespace, &format!("nft -f {}", rules.path().display()));
    let notes: Vec<_> = find().iter().map(ToString::to_string).collect();
    assert_eq!(
        notes,
        ["a", "b"].map(|name| format!("the FE forwards past nftables chain ip t {name}"))
    );
}
