use forces_proto::model::Mac;

use super::*;
use crate::tap::plan::installed::Device;

const P1: Link = Link { port: 1, vlan: 0 };
const P2: Link = Link { port: 2, vlan: 0 };

fn net(text: &str) -> IpNet {
    text.parse().unwrap()
}

/// The host 198.18.PORT.2.
fn via(link: Link) -> Gateway {
    Gateway { link, address: [198, 18, link.port as u8, 2].into(), weight: 1 }
}

/// Two ports with nothing on them.
fn linux() -> Installed {
    let mut installed = Installed::default();
    for link in [P1, P2] {
        let name = format!("p{}", link.port);
        let device =
            Device { name, is_up: true, mtu: 1500, greatest_mtu: 1500, ..Device::default() };
        installed.devices.insert(link, device);
    }
    installed
}

fn plan(addresses: &[&str], routes: &[(&str, &[Gateway])]) -> HostPlan {
    let mut plan = HostPlan::default();
    plan.addresses.extend(addresses.iter().map(|address| (P1, net(address))));
    for (prefix, gateways) in routes {
        plan.routes.entry(gateways.to_vec()).or_default().push(net(prefix));
    }
    plan
}

fn between(installed: &Installed, plan: &HostPlan) -> Steps {
    let blackholes_of_others = [net("198.19.99.0/24")].into();
    Steps::between(installed, &Wanted { plan, mtus: plan.mtus.clone(), blackholes_of_others })
}

fn lines(steps: &[Step], installed: &Installed) -> Vec<String> {
    let mut lines = Vec::new();
    for change in steps.iter().map(|step| step.describe(installed)) {
        let [old, new] = [change.old, change.new].map(|value| value.unwrap_or("-".into()));
        lines.push(format!("{}: {old} > {new}", change.subject));
    }
    lines
}

#[test]
fn only_what_differs_is_touched_and_new_comes_before_old() {
    let mut installed = linux();
    installed.addresses.insert((P1, net("198.18.1.1/24")), Owner::Mirror);
    installed.addresses.insert((P1, net("198.18.1.7/24")), Owner::Other);
    installed.addresses.insert((P1, net("198.18.1.8/24")), Owner::Other);
    for prefix in ["198.19.0.0/24", "198.19.1.0/24", "198.19.2.0/24", "198.19.99.0/24"] {
        installed.routes.insert(net(prefix), [].into());
    }
    let plan = plan(
        &["198.18.1.3/24", "198.18.1.7/24"],
        &[("198.19.0.0/24", &[]), ("198.19.1.0/24", &[via(P2)]), ("198.19.3.0/24", &[])],
    );
    let expected = [
        "address 198.18.1.3/24: - > on p1",
        "route 198.19.3.0/24: - > discard",
        "route 198.19.1.0/24: discard > via 198.18.2.2 on p2",
        "route 198.19.2.0/24: discard > -",
        "address 198.18.1.1/24: on p1 > -",
    ];
    assert_eq!(lines(&between(&installed, &plan).steps, &installed), expected);
}

#[test]
fn what_others_have_is_a_conflict_and_gets_no_step() {
    let mut installed = linux();
    installed.rivals.insert(net("198.19.0.0/24"), 3);
    installed.addresses.insert((P1, net("2001:2::1/48")), Owner::Other);
    installed.neighbours.insert((P1, via(P1).address), (Mac([4; 6]), Owner::Other));
    let mut plan = plan(&["2001:2::1/64"], &[("198.19.0.0/24", &[])]);
    plan.neighbours.push(StaticNeighbour { link: P1, address: via(P1).address, mac: Mac([2; 6]) });
    plan.mtus.insert(P1, 1000);

    let found = between(&installed, &plan);
    assert_eq!(found.steps, []);
    assert!(found.conflict().unwrap().to_string().ends_with("1280 (and 3 more like it)"));
}

#[test]
fn a_route_waits_for_the_address_that_is_in_its_way() {
    let mut installed = linux();
    installed.addresses.insert((P1, net("198.18.1.2/24")), Owner::Mirror);
    installed.addresses.insert((P1, net("198.18.5.1/24")), Owner::Mirror);
    installed.rivals.insert(net("198.18.5.0/24"), libc::RTPROT_KERNEL);
    let plan = plan(&["198.18.1.1/24"], &[("198.18.5.0/24", &[]), ("0.0.0.0/0", &[via(P1)])]);

    let found = between(&installed, &plan);
    assert!(found.conflict().is_none());
    assert_eq!(found.later_steps.len(), 2);
    assert!(!found.steps.iter().any(|step| matches!(step, Step::Route { .. })));
}

#[test]
fn an_ipv6_address_goes_before_it_returns_with_another_length() {
    let mut installed = linux();
    installed.addresses.insert((P1, net("2001:2::1/48")), Owner::Mirror);
    let expected =
        [Step::RemoveAddress(P1, net("2001:2::1/48")), Step::AddAddress(P1, net("2001:2::1/64"))];
    assert_eq!(between(&installed, &plan(&["2001:2::1/64"], &[])).steps, expected);
}

#[test]
fn a_device_that_is_down_gets_no_new_path_and_keeps_its_dead_ones() {
    let mut installed = linux();
    installed.devices.get_mut(&P2).unwrap().is_up = false;
    let both = [via(P1), via(P2)];
    installed.routes.insert(net("198.19.0.0/24"), both.into());
    let plan = plan(
        &[],
        &[("198.19.0.0/24", &both), ("198.19.1.0/24", &both), ("198.19.2.0/24", &[via(P2)])],
    );

    let found = between(&installed, &plan);
    assert_eq!(lines(&found.steps, &installed), ["route 198.19.1.0/24: - > via 198.18.1.2 on p1"]);
    assert_eq!(found.notes, ["p2 is down; the file's routes use it once it is up"]);
}

#[test]
fn the_loss_of_others_routes_is_foretold() {
    let mut installed = linux();
    installed.addresses.insert((P1, net("198.18.1.1/24")), Owner::Mirror);
    installed.devices.get_mut(&P1).unwrap().routes_of_others.ipv4 = 5;
    assert!(between(&installed, &plan(&["198.18.1.3/24"], &[])).notes.is_empty());
    assert_eq!(
        between(&installed, &plan(&[], &[])).notes,
        ["removing the last IPv4 address of p1 makes Linux delete 5 routes that the file did not \
          add, which a revert does not restore"]
    );
}

#[test]
fn weights_are_scaled_only_if_linux_would_refuse_them() {
    for (weights, expected) in
        [(&[1, 3, 256][..], &[1, 3, 256][..]), (&[1, 500, 1000], &[1, 128, 256]), (&[7], &[1])]
    {
        let gateways: Vec<_> =
            weights.iter().map(|&weight| Gateway { weight, ..via(P1) }).collect();
        let scaled: Vec<_> = as_in_linux(&gateways).iter().map(|path| path.weight).collect();
        assert_eq!(scaled, expected);
    }
}
