//! The Linux mirror, with traffic.

use std::time::Duration;

use anyhow::ensure;
use forces_testbed::{End, Namespace, Tap, eventually, packet, traffic};
use nix::sys::signal::Signal;

use crate::lab::{Lab, SMALL, ce_file, fe_file, ports};

#[test]
#[ignore = "needs root"]
fn ports_and_addresses_make_a_router_that_traceroute_and_path_mtu_discovery_see() {
    let lab = Lab::new(&[0, 1]);
    let blackhole = "[[route]]\nprefix = '198.19.0.0/16'\ndiscard = true\n";
    let mut router = lab.router(&format!("{}mtu = 1400\n{blackhole}{SMALL}", ports(&[1, 2])));
    let left = lab.testbed.host(1);
    for (near, far) in End::router(1).addresses().into_iter().zip(End::host(2).addresses()) {
        traffic::ping(left, near).unwrap();
        traffic::ping(left, far).unwrap();
        let hops = left.run("traceroute", &format!("-n -q 1 -m 3 -N 1 {far}")).unwrap();
        let hops: Vec<_> =
            hops.lines().skip(1).map(|line| line.split_whitespace().nth(1).unwrap()).collect();
        assert_eq!(hops, [near.to_string(), far.to_string()]);
        if far.is_ipv4() {
            left.run("ping", &format!("-n -c 1 -w 10 -M dont -s 1450 {far}"))
                .expect("Linux fragments");
        }
        // Both hosts have an MTU of 1,500, so TCP gets through only by learning the path's.
        lab.crosses_in_xdp(far);
        assert!(left.ip(&format!("route get {far}")).unwrap().contains("mtu 1400"));
    }
    lab.shows("trace p1 198.18.1.2 198.19.0.1", "drops it: Discard");
    router.signal(Signal::SIGTERM).unwrap();
    assert!(router.wait().unwrap().success());
    assert_eq!(lab.testbed.router.ip("route").unwrap(), "");
    assert!(!lab.testbed.router.ip("link").unwrap().contains("fe1p"));
}

#[test]
#[ignore = "needs root"]
fn a_files_vlans_gateways_and_groups_go_to_linux_in_its_own_namespace() {
    let (lab, own) = (Lab::new(&[0, 1]), Namespace::new().unwrap());
    ["198.18.100.1", "198.18.101.1"].iter().for_each(|address| {
        _ = lab.testbed.host(2).ip(&format!("address add {address} dev lo")).unwrap()
    });
    let rest = "[[vlan]]\ninterface = 'p1'\nid = 7\naddresses = ['198.18.11.1/24']\n\
        [[group]]\nname = 'both'\nmembers = [{ via = '198.18.2.2', weight = 1000 }, { via = '2001:2:0:2::2' }]\n\
        [[route]]\nprefix = '198.18.100.0/24'\nvia = '2001:2:0:2::2'\n[[route]]\nprefix = '198.18.101.0/24'\ngroup = 'both'\n";
    let _router =
        lab.router(&format!("namespace = '{}'\n{}{rest}{SMALL}", own.path(), ports(&[1, 2])));
    assert!(
        own.ip("link").unwrap().contains("fe1p1.7")
            && !lab.testbed.router.ip("link").unwrap().contains("fe1p")
    );
    lab.crosses_in_xdp("198.18.100.1".parse().unwrap());
    lab.crosses_in_xdp("198.18.101.1".parse().unwrap());
    lab.shows("show routes 198.18.101.1", "via 198.18.2.2 on p2 weight 256");
    let (tap, host, tag) =
        (Tap::open(&lab.testbed, 1, 3).unwrap(), End::host(1).mac().0, [0x81, 0, 0, 7]);
    let arp = [
        &[0xff; 6][..],
        &host,
        &tag,
        &[8, 6, 0, 1, 8, 0, 6, 4, 0, 1],
        &host,
        &[198, 18, 11, 2],
        &[0; 6],
        &[198, 18, 11, 1],
    ];
    tap.send(&arp.concat()).unwrap();
    let answers = |frame: &[u8]| frame[..6] == host && frame[16..18] == [8, 6] && frame[25] == 2;
    assert!(
        tap.receive(Duration::from_secs(20), |frame| answers(frame)
            || (frame[..6] == host
                && frame[12..14] == [8, 6]
                && frame[28..32] == [198, 18, 11, 1]))
            .unwrap()
            .is_some()
    );
    lab.shows("trace p2 198.18.2.2 198.18.11.2", "in VLAN 7");
}

#[test]
#[ignore = "needs root"]
fn carrier_state_mtu_and_address_follow_and_the_devices_outlive_the_ce() {
    let lab = Lab::new(&[0, 1]);
    let [ce, fe] = lab.mirrored(&fe_file(2, &[1, 2], &[1]));
    let link_has = |text: &str| {
        eventually(|| {
            let shown = lab.testbed.router.ip("link show fe2p2")?;
            ensure!(shown.contains(text), "{shown}");
            Ok(())
        })
        .unwrap()
    };
    link_has(&End::router(2).mac().to_string());
    lab.ip("route add 198.19.0.0/16 via 198.18.2.2");
    lab.ip("route add 198.19.0.0/16 via 198.18.1.2 metric 9");
    for (state, flag, way) in [("down", "NO-CARRIER", "on p1"), ("up", "LOWER_UP", "on p2")] {
        lab.testbed.host(2).ip(&format!("link set h2 {state}")).unwrap();
        link_has(flag);
        lab.shows("show routes 198.19.0.1", way);
    }
    lab.ip("link set fe2p2 mtu 9000");
    link_has("mtu 1500");
    lab.ip("link set fe2p2 mtu 1300 address 02:00:00:00:00:77");
    lab.shows("show ports", "02:00:00:00:00:77  1300  up");
    lab.shows("trace p1 198.18.1.2 198.19.0.1 --size 1301", "FragRequired");
    lab.fails("set EtherMACOut.2/MTU 1400", 1, "follows Linux");

    drop(ce);
    let _ce = lab.start("ce", &ce_file(1, "[[fe]]\nid = 2\nmirror = true"));
    lab.shows("show routes 198.19.0.1", "on p2");
    lab.ip("link set fe2p2 down");
    lab.shows("show ports", "disabled");
    lab.shows("show routes 198.19.0.1", "on p1");
    lab.ip("link delete fe2p2");
    link_has("LOWER_UP");
    drop(fe);
    link_has("NO-CARRIER");
}

#[test]
#[ignore = "needs root"]
fn a_neighbour_in_use_is_checked_although_linux_sees_none_of_its_packets() {
    let lab = Lab::new(&[0, 1]);
    let _both = lab.mirrored(&fe_file(2, &[1, 2], &[1]));
    for family in ["ipv4", "ipv6"] {
        for (key, value) in [
            ("base_reachable_time_ms", "200"),
            ("delay_first_probe_time", "1"),
            ("retrans_time_ms", "200"),
        ] {
            lab.testbed.router.sysctl(&format!("{family}/neigh/fe2p2/{key}"), value).unwrap();
        }
    }
    lab.ip("route add 198.19.0.0/16 via 198.18.2.2");
    lab.ip("route add 2001:db8::/32 via 2001:2:0:2::2");
    let both_have = |mac: &str| {
        for (source, destination) in
            [("198.18.1.2", "198.19.0.1"), ("2001:2:0:1::2", "2001:db8::1")]
        {
            lab.shows(
                &format!("trace p1 {source} {destination}"),
                &format!("addresses it to {mac}"),
            );
        }
    };
    both_have("02:00:00:00:02:02");
    // The host announces nothing, and no packet is sent to it.
    lab.testbed.host(2).ip("link set h2 address 02:00:00:00:02:99").unwrap();
    both_have("02:00:00:00:02:99");
}

#[test]
#[ignore = "needs root"]
fn what_cannot_be_mirrored_is_reported_and_linux_forwards_it() {
    let lab = Lab::new(&[0, 1]);
    let _both = lab.mirrored(&fe_file(2, &[1, 2], &[1]));
    let far = End::host(2).v4().into();
    lab.crosses_in_xdp(far);
    for (command, note) in [
        ("rule VERB from 198.18.1.0/24 table 7 priority 9", "policy routing applies"),
        (
            "route VERB 198.18.2.2 tos 0x10 dev fe2p2",
            "depends on the TOS or the source: 1 such as 198.18.2.2/32",
        ),
    ] {
        let change = |verb| lab.ip(&command.replace("VERB", verb));
        change("add");
        lab.shows("show fes", note);
        lab.shows("trace p1 198.18.1.2 198.18.2.2", "sends it to the CE");
        traffic::ping(lab.testbed.host(1), far).unwrap();
        change("delete");
        lab.crosses_in_xdp(far);
    }
    lab.ip("route add 198.19.0.0/16 dev lo");
    lab.shows("show fes", "leaves by an interface that is no port");
    lab.ip("link add name br0 type bridge");
    lab.ip("link set fe2p1 master br0");
    lab.shows("show fes", "bridge, bond or VRF: fe2p1");
    lab.shows("trace p1 198.18.1.2 198.18.2.2", "sends it to the CE");
}

#[test]
#[ignore = "needs root"]
fn an_option_or_a_low_ttl_carries_no_packet_past_the_rules() {
    let lab = Lab::new(&[0, 1]);
    let rule = "[[rule]]\nprotocol = 'udp'\ndestination_ports = 9\naction = 'drop'\n";
    let _router = lab.router(&format!("{}{rule}{SMALL}", ports(&[1, 2])));
    let (wire, linux) =
        (Tap::open(&lab.testbed, 1, 0).unwrap(), Tap::on(&lab.testbed.router, "fe1p1", 3).unwrap());
    let [v4, v6] = End::host(2).addresses().map(|address| packet::udp(1, address, b"smuggled"));
    let mut option = [&v4[..34], &[1; 4], &v4[34..]].concat();
    (option[14], option[17]) = (0x46, option[17] + 4);
    let mut hop_by_hop = [&v6[..54], &[17, 0, 1, 4, 0, 0, 0, 0], &v6[54..]].concat();
    (hop_by_hop[19], hop_by_hop[20]) = (hop_by_hop[19] + 8, 0);
    let mut expiring = packet::udp(1, End::router(1).v4().into(), b"smuggled");
    expiring[22] = 1;
    [&mut option, &mut expiring].into_iter().for_each(|frame| packet::fix_checksum(frame));
    for forbidden in [option, hop_by_hop, expiring] {
        let (mut allowed, port) = (forbidden.clone(), forbidden.len() - 13);
        allowed[port] = 10;
        [&forbidden, &allowed].into_iter().for_each(|frame| wire.send(frame).unwrap());
        let first = linux.receive(Duration::from_secs(20), |frame| {
            frame[6..12] == End::host(1).mac().0 && frame.ends_with(b"smuggled")
        });
        assert_eq!(first.unwrap(), Some(allowed));
    }
}

#[test]
#[ignore = "needs root"]
fn changes_that_netlink_has_lost_are_found() {
    let lab = Lab::new(&[0, 1]);
    let [ce, _fe] = lab.mirrored(&fe_file(2, &[1, 2], &[1]));
    let families = [("198.19.{}.0/24", "198.18.{}.2"), ("2001:db8:{}::/48", "2001:2:0:{}::2")];
    let route = |verb: &str, n: u32, port: u32| {
        families
            .map(|(prefix, via)| {
                format!(
                    "route {verb} {} via {}\n",
                    prefix.replace("{}", &n.to_string()),
                    via.replace("{}", &port.to_string())
                )
            })
            .concat()
    };
    let batch = |lines: String| {
        lab.write("batch", &lines);
        lab.ip(&format!("-batch {}", lab.path("batch").display()));
    };
    batch(route("add", 1, 1) + &route("add", 2, 1));
    lab.shows("show routes", "2001:db8:2::/48");
    ce.signal(Signal::SIGSTOP).unwrap();
    let flood: String = (0..125_000).map(|n| route("replace", 2, 1 + n % 2)).collect();
    batch(flood + &route("delete", 1, 1) + &route("add", 3, 1));
    ce.signal(Signal::SIGCONT).unwrap();
    ce.said("have been missed").unwrap();
    lab.shows("show routes", "2001:db8:3::/48");
    let routes = lab.json("show routes");
    let far = routes.as_array().unwrap().iter().map(|route| {
        format!(
            "{} {}",
            route["prefix"].as_str().unwrap(),
            &route["next"][0].as_str().unwrap()[..5]
        )
    });
    assert_eq!(
        far.filter(|route| route.starts_with("198.19") || route.contains("db8")).count(),
        4,
        "{routes}"
    );
    ["198.19.2.1", "2001:db8:2::1"]
        .iter()
        .for_each(|address| lab.shows(&format!("show routes {address}"), "on p2"));
}
