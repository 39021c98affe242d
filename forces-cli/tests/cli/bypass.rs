//! There is no way round a rule.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr, UdpSocket};
use std::time::Duration;

use fastrand::Rng;
use forces_testbed::{End, Namespace, Tap, packet, traffic};

use crate::frames::{self, CUSTOMER, Datagram, SERVICE};
use crate::lab::{Lab, SMALL, ports, static_router};

const PATIENCE: Duration = Duration::from_secs(20);
const FORBIDDEN: u16 = 9;
const ALLOWED: u16 = 10;
const DROP_PORT_9: &str = "[[rule]]\nprotocol = 'udp'\ndestination_ports = 9\naction = 'drop'\n";
const OSPF: u8 = 89;

fn packets_of_rule(lab: &Lab, rule: usize) -> u64 {
    lab.json("show rules")[rule]["packets"].as_u64().unwrap()
}

/// Sends frames on port 1, and returns those of them that Linux gets.
fn reaching_linux(lab: &Lab, frames: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let wire = Tap::open(&lab.testbed, 1, 0).unwrap();
    let linux = Tap::on(&lab.testbed.router, "fe1p1", 3).unwrap();
    // Classes of redirect take turns, so one that ends each class's queue follows the frames.
    let all_nodes = "ff02::1".parse().unwrap();
    let mut ends = vec![
        Datagram::new(End::router(1).v4().into(), ALLOWED, b"the end").frame(),
        Datagram::new(all_nodes, ALLOWED, b"the end").frame(),
    ];
    ends.push(packet::tagged(&ends[0], [(CUSTOMER, 999)]));
    for frame in frames.iter().chain(&ends) {
        wire.send(frame).unwrap();
    }
    let mut arrived = Vec::new();
    let mut ended = 0;
    while ended < ends.len() {
        let is_ours = |frame: &[u8]| frame[6..12] == End::host(1).mac().0;
        let frame = linux.receive(PATIENCE, is_ours).unwrap().unwrap();
        if frame.ends_with(b"the end") {
            ended += 1;
        } else if frame.ends_with(b"marked") {
            arrived.push(frame);
        }
    }
    arrived
}

#[test]
#[ignore = "needs root"]
fn tags_of_vlan_0_hide_nothing_from_a_rule() {
    let lab = Lab::new(&[0, 1]);
    let _router = lab.router(&format!("{}{DROP_PORT_9}{SMALL}", ports(&[1, 2])));
    let mut frames = Vec::new();
    for to in [End::router(1), End::host(2)].into_iter().flat_map(End::addresses) {
        let frame = Datagram::new(to, FORBIDDEN, b"marked").frame();
        frames.push(packet::tagged(&frame, [(SERVICE, 0)]));
        frames.push(packet::tagged(&frame, [(CUSTOMER, 0); 2]));
        frames.push(packet::tagged(&frame, [(CUSTOMER, 77)]));
        frames.push(packet::tagged(&frame, [(CUSTOMER, 0); 3]));
    }
    assert_eq!(reaching_linux(&lab, &frames), Vec::<Vec<u8>>::new());
    assert_eq!(packets_of_rule(&lab, 0), 12);
    lab.shows("show drops --json", r#"{"reason":"TooManyTags","packets":4}"#);
}

#[test]
#[ignore = "needs root"]
fn packets_with_ttl_1_meet_their_rule_before_they_use_up_a_limit() {
    let lab = Lab::new(&[0, 1]);
    let rule = "[[rule]]\ninterface = 'p1'\ndestination = '198.18.1.1'\naction = 'drop'\n";
    let limit = "[redirect]\nlocal = { rate = 1, burst = 50 }\n";
    let _router = lab.router(&format!("{}{rule}{limit}{SMALL}", ports(&[1, 2])));
    let wire = Tap::open(&lab.testbed, 1, 0).unwrap();
    let flood = Datagram { ttl: 1, ..Datagram::new(End::router(1).v4().into(), 179, b"flood") };
    for _ in 0..1000 {
        wire.send(&flood.frame()).unwrap();
    }
    forces_testbed::traffic::ping(lab.testbed.host(2), End::router(2).v4().into()).unwrap();
    assert_eq!(packets_of_rule(&lab, 0), 1000);
    assert_eq!(lab.json("get Ext-RedirectControl/ClassStats/1/Limited"), 0);
    lab.shows("trace p1 198.18.1.2 198.18.1.1 --ttl 1", "drops it: RuleDrop");
}

fn multicast(to: &str, protocol: u8, port: u16) -> Vec<u8> {
    Datagram { protocol, ttl: 1, ..Datagram::new(to.parse().unwrap(), port, b"marked") }.frame()
}

#[test]
#[ignore = "needs root"]
fn a_rule_that_names_a_protocol_drops_its_multicast() {
    let lab = Lab::new(&[0, 1]);
    let rule = "[[rule]]\ninterface = 'p1'\nprotocol = 'ospf'\naction = 'drop'\n";
    let _router = lab.router(&format!("{}{rule}{SMALL}", ports(&[1, 2])));
    let vrrp = multicast("224.0.0.18", 112, 0);
    let frames = [multicast("224.0.0.5", OSPF, 0), multicast("ff02::5", OSPF, 0), vrrp.clone()];
    assert_eq!(reaching_linux(&lab, &frames), [vrrp]);
    assert_eq!(packets_of_rule(&lab, 0), 2);
}

#[test]
#[ignore = "needs root"]
fn broad_rules_drop_multicast_but_spare_discovery_and_routing_protocols() {
    let lab = Lab::new(&[0, 1]);
    let rules = "[[meter]]\nname = 'dry'\nrate = '8 bit/s'\nburst = 1\n\
        [[rule]]\nprotocol = 'udp'\ndestination_ports = 10\naction = 'permit'\n\
        [[rule]]\ndestination = '224.0.0.0/4'\naction = 'drop'\n\
        [[rule]]\nprotocol = 'icmpv6'\nmeter = 'dry'\n\
        [[rule]]\naction = 'drop'\n";
    let _router = lab.router(&format!("{}{rules}{SMALL}", ports(&[1, 2])));
    let discovery = |icmp_type: u8, ttl| {
        let datagram = Datagram::new("ff02::1".parse().unwrap(), 0, b"marked");
        let mut frame = Datagram { protocol: 58, ttl, ..datagram }.frame();
        frame[54] = icmp_type;
        frame
    };
    let spared = [
        multicast("224.0.0.5", OSPF, 0),
        multicast("ff02::5", OSPF, 0),
        multicast("224.0.0.18", 112, 0),
        multicast("224.0.0.9", frames::UDP, 520),
        multicast("255.255.255.255", frames::UDP, 67),
        multicast("ff02::1:6", frames::UDP, 6696),
        discovery(135, 255),
        discovery(130, 1),
    ];
    let dropped = [
        multicast("224.0.0.251", frames::UDP, 5353),
        multicast("255.255.255.255", frames::UDP, FORBIDDEN),
        multicast("ff02::1", frames::UDP, FORBIDDEN),
        discovery(128, 255),
        discovery(135, 254),
    ];
    // Discovery has a queue of its own, which may be served after the others have ended.
    let frames = [&spared[6..], &dropped, &spared[..6]].concat();
    let arrived: BTreeSet<_> = reaching_linux(&lab, &frames).into_iter().collect();
    assert_eq!(arrived, spared.into());

    // Linux asks from the address that it wants to send from, and the answer comes to that.
    let [_, address] = End::host(1).addresses();
    let _ = traffic::ping(&lab.testbed.router, address);
    let entry = lab.testbed.router.ip(&format!("neighbour show {address}")).unwrap();
    assert!(entry.contains("REACHABLE"), "{entry}");
}

#[test]
#[ignore = "needs root"]
fn bytes_beyond_the_ip_packet_pass_neither_a_meter_nor_an_mtu() {
    let lab = Lab::new(&[0, 1]);
    let meter =
        "[[meter]]\nname = 'slow'\nrate = '1 Mbit/s'\nburst = 10000\n[[rule]]\nmeter = 'slow'\n";
    let file =
        static_router(&[1, 2]).replace("interface = 'p2'\n", "interface = 'p2'\nmtu = 1280\n");
    let _router = lab.router(&format!("{file}{meter}{SMALL}"));
    let wire = Tap::open(&lab.testbed, 1, 0).unwrap();
    let host = Tap::open(&lab.testbed, 2, 0x0800).unwrap();
    let mut frame = packet::udp(1, End::host(2).v4().into(), b"small");
    frame.resize(1514, 0xee);
    wire.send(&frame).unwrap();
    let arrived = host.receive(PATIENCE, |_| true).unwrap().unwrap();
    assert_eq!(arrived, packet::forwarded(&frame[..60], 2));
    assert_eq!(lab.json("show ports")[0]["trimmed"], 1);
}

#[test]
#[ignore = "needs root"]
fn a_rule_can_be_deleted_when_routes_have_filled_the_lookup_memory() {
    let lab = Lab::new(&[0, 1]);
    let rule = |n: u32| {
        format!(
            "[[rule]]\nsource = '198.19.{n}.0/24'\nprotocol = 'tcp'\ndestination_ports = {n}\naction = 'drop'\n"
        )
    };
    let mut rng = Rng::with_seed(1);
    let prefixes: Vec<_> = (0..40_000)
        .map(|_| format!("{}/128\n", Ipv6Addr::from_bits(0x2001_0db8 << 96 | rng.u128(..1 << 96))))
        .collect();
    let write = |routes: usize, rules: &[u32]| {
        lab.write("routes.txt", &prefixes[..routes].concat());
        let rules: String = rules.iter().copied().map(rule).collect();
        let routes = "[[route]]\nfile = 'routes.txt'\ndiscard = true\n";
        let file = format!("{}{routes}{rules}[capacity]\nmemory_mib = 1\n", static_router(&[1, 2]));
        lab.write("router.toml", &file);
        file
    };
    let mut rules: Vec<u32> = (1..=100).collect();
    let _router = lab.router(&write(1, &rules));
    let mut routes = 1;
    for step in [1000, 100, 10] {
        write(routes + step, &rules);
        while lab.attempt("apply router.toml").is_ok() {
            routes += step;
            write(routes + step, &rules);
        }
    }
    lab.fails("apply router.toml", 5, "the lookup memory is full");

    // Through the file, which moves the later rules up, and by index.
    rules.remove(3);
    write(routes, &rules);
    lab.ok("apply router.toml");
    lab.ok("del Ext-Classifier/RuleTable/0");
    for (n, verdict) in
        [(1, "matches no rule"), (4, "matches no rule"), (5, "matches rule 3: Drop")]
    {
        let trace =
            format!("trace p1 198.19.{n}.1 198.18.2.2 --protocol tcp --destination-port {n}");
        assert!(lab.ok(&trace).contains(verdict), "rule {n}");
    }
}

/// A datagram as some frames, with any tags, options, fragments and padding.
fn disguise(rng: &mut Rng, to: IpAddr, port: u16, payload: &[u8]) -> Vec<Vec<u8>> {
    let mut datagram = Datagram::new(to, port, payload);
    datagram.ttl = rng.choice([1, 2, 64, 64, 255]).unwrap();
    if rng.u8(..3) == 0 {
        datagram.options = rng.usize(1..10);
    }
    let mut frames = match rng.u8(..4) {
        0 => datagram.fragments(rng.u16(..), rng.usize(1..6) * 8),
        _ => vec![datagram.frame()],
    };
    rng.shuffle(&mut frames);
    for frame in &mut frames {
        if rng.u8(..10) == 0 {
            frame[..6].fill(0xff);
        }
        frame.extend(vec![0xee; rng.choice([0, 0, 0, 3, 40, 1000]).unwrap()]);
        let count = rng.choice([0, 0, 1, 1, 2, 2, 3, 5]).unwrap();
        let tags = (0..count).map(|_| {
            let tpid =
                rng.choice([CUSTOMER, CUSTOMER, CUSTOMER, SERVICE, SERVICE, 0x9100]).unwrap();
            (tpid, rng.u16(..16) << 12 | rng.choice([0, 0, 0, 0, 0, 100]).unwrap())
        });
        *frame = packet::tagged(frame, tags.collect::<Vec<_>>());
    }
    frames
}

fn listen(namespace: &Namespace, port: u16) -> UdpSocket {
    let socket = namespace.with(|| Ok(UdpSocket::bind((Ipv6Addr::UNSPECIFIED, port))?)).unwrap();
    socket.set_nonblocking(true).unwrap();
    socket
}

fn drain(socket: &UdpSocket) -> usize {
    std::iter::from_fn(|| socket.recv(&mut [0; 2000]).ok()).count()
}

/// Linux is the judge: it reassembles, strips tags and follows options as it will, on the router and
/// on the host behind it. Such disguises on an allowed port show that they can get through.
#[test]
#[ignore = "needs root"]
fn no_disguise_delivers_what_the_rules_drop_to_a_host_or_to_the_router() {
    let lab = Lab::new(&[0, 1]);
    let vlan = "[[vlan]]\ninterface = 'p1'\nid = 100\n";
    let limits =
        ["local", "control", "multicast", "unclassified", "expired", "unresolved", "other"];
    let limits: String = limits.map(|class| format!("{class} = {{ rate = 1000000 }}\n")).concat();
    let _router =
        lab.router(&format!("{}{vlan}{DROP_PORT_9}[redirect]\n{limits}{SMALL}", ports(&[1, 2])));
    let (router, host) = (&lab.testbed.router, lab.testbed.host(2));
    let forbidden = [listen(router, FORBIDDEN), listen(host, FORBIDDEN)];
    let allowed = [listen(router, ALLOWED), listen(host, ALLOWED)];
    let wire = Tap::open(&lab.testbed, 1, 0).unwrap();
    let groups = ["224.0.0.1", "255.255.255.255", "ff02::1"].map(|group| group.parse().unwrap());
    let destinations =
        [&End::router(1).addresses()[..], &End::host(2).addresses(), &groups].concat();
    let mut rng = Rng::with_seed(1);

    // In a bridge, the port is no interface of the FE's, and all its frames go to Linux.
    for is_bridged in [false, true] {
        if is_bridged {
            lab.ip(&format!("link add br0 address {} up type bridge", End::router(1).mac()));
            lab.ip("link set fe1p1 master br0");
            router.sysctl("ipv6/conf/br0/disable_ipv6", "0").unwrap();
            router.sysctl("ipv4/conf/br0/forwarding", "1").unwrap();
            lab.shows("show fes", "bridge, bond or VRF");
        }
        let mut delivered = [0; 2];
        for _ in 0..1500 {
            let to = destinations[rng.usize(..destinations.len())];
            let payload = vec![7; rng.usize(..80)];
            let seed = rng.u64(..);
            for port in [FORBIDDEN, ALLOWED] {
                for frame in
                    disguise(&mut Rng::with_seed(seed ^ u64::from(port)), to, port, &payload)
                {
                    wire.send(&frame).unwrap();
                }
            }
            std::thread::sleep(Duration::from_micros(500));
            for (count, socket) in delivered.iter_mut().zip(&allowed) {
                *count += drain(socket);
            }
        }
        std::thread::sleep(Duration::from_millis(500));
        println!(
            "bridged: {is_bridged}; allowed datagrams at the router and the host: {delivered:?}"
        );
        assert_eq!(forbidden.each_ref().map(drain), [0, 0]);
        assert!(delivered[0] > 100 && delivered[1] > 30, "the test has lost its reach");
    }
    assert!(packets_of_rule(&lab, 0) > 1000);
}
