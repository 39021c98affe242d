use super::*;
use crate::config::testing::{assert_refused, load_text};

const PORT: &str = "port = [{ interface = 'p1', addresses = ['192.0.2.1/24'] }]";
const NEIGHBOUR: &str = "neighbour = [{ address = '192.0.2.2', mac = '02:00:00:00:00:02' }]";

/// Loads a file that has one port on its first line, and then `rest`.
fn load(rest: &str) -> Result<RouterConfig, String> {
    load_text(&format!("{PORT}\n{rest}"), |path| RouterConfig::load(path, None))
}

/// Asserts that a `[[kind]]` table with `keys` is refused at its line.
#[track_caller]
fn assert_table_refused(kind: &str, keys: &str, message: &str) {
    assert_refused(load(&format!("{kind} = [{{ {keys} }}]")), &format!("file:2: {message}"));
}

#[test]
fn neighbours_turn_the_mirror_off_unless_it_is_asked_for() {
    assert!(load("").unwrap().mirrored);
    assert!(!load(NEIGHBOUR).unwrap().mirrored);
    assert!(load(&format!("{NEIGHBOUR}\nmirror = true")).unwrap().mirrored);
    assert_refused(load("mirror = false\nnamespace = 'n'"), "file:3: namespace has no effect");
}

#[test]
fn a_running_fe_overrides_what_the_file_says_of_the_mirror() {
    let text = format!("{PORT}\nmirror = true");
    let config = load_text(&text, |path| RouterConfig::load(path, Some(false))).unwrap();
    assert!(!config.mirrored);
    assert!(config.contradicts_mirror);
    assert!(!load("mirror = true").unwrap().contradicts_mirror);
}

#[test]
fn tables_refer_to_each_other_by_name() {
    let tables = "
        group = [{ name = 'up', members = [{ via = '192.0.2.2' }] }]
        route = [{ prefix = '0.0.0.0/0', group = 'up' }]
        meter = [{ name = 'slow', rate = '1 Mbit/s', burst = 3000 }]
        rule = [{ interface = 'p1', meter = 'slow' }, { source = '::1', action = 'drop' }]";
    let size = load(&format!("{NEIGHBOUR}{tables}")).unwrap().router.size();
    assert_eq!(size.ecmp_groups, 1);
    assert_eq!(size.meters, 1);
    assert_eq!(size.rules, 2);
}

#[test]
fn the_tables_must_fit_the_capacity() {
    assert_refused(
        load("capacity = { rules = 1 }\nrule = [{ action = 'drop' }, { action = 'drop' }]"),
        "file: capacity.rules is 1, and the router needs 2; raise it",
    );
}

#[test]
fn vlans_are_checked() {
    assert_table_refused("vlan", "interface = 'p1', id = 4095", "a VLAN's ID is from 1 to 4094");
    assert_table_refused("vlan", "interface = 'p2', id = 1", "\"p2\" is unknown; use one of: p1");
    assert_table_refused(
        "vlan",
        "interface = 'p1', id = 1, urpf_default_route = true",
        "urpf_default_route has no effect",
    );

    let second_vlans = [
        ("interface = 'p1', id = 10, protocol = '802.1ad'", "p1.10 is both an 802.1Q and"),
        ("interface = 'p1.10', id = 5, protocol = '802.1ad'", "802.1ad is an outer tag"),
    ];
    for (keys, message) in second_vlans {
        assert_table_refused("vlan", &format!("interface = 'p1', id = 10 }}, {{ {keys}"), message);
    }
}

#[test]
fn a_route_has_one_source_of_prefixes_and_one_target() {
    assert_table_refused("route", "prefix = '::/0'", "the route leads nowhere");
    assert_table_refused("route", "discard = true", "a route needs either prefix or file");
    assert_table_refused(
        "route",
        "prefix = '::/0', via = '::1', discard = true",
        "a route has only one of via, group and discard",
    );
}

#[test]
fn a_meter_has_one_rate_or_two() {
    assert_table_refused("meter", "name = 'm', burst = 3000", "a meter needs a rate and a burst");

    let meter = "name = 'm', rate = '8 kbit', burst = 3000";
    let second_buckets = [
        ("peak_rate = '0 bit'", "the peak rate is zero"),
        ("peak_rate = '9 kbit'", "give peak_rate with peak_burst"),
        ("peak_rate = '9 kbit', peak_burst = 1, excess_burst = 1", "give peak_rate with"),
    ];
    for (keys, message) in second_buckets {
        assert_table_refused("meter", &format!("{meter}, {keys}"), message);
    }
}

#[test]
fn a_rule_that_cannot_be_meant_is_refused() {
    let rules = [
        ("source = '10.0.0.0/8'", "the rule does nothing"),
        ("source = '10.0.0.0/8', destination = '::1'", "the rule mixes IPv4 and IPv6"),
        ("family = 'ipv6', source = '10.0.0.0/8'", "the rule mixes IPv4 and IPv6"),
        ("via = '192.0.2.2', action = 'drop'", "a rule with via cannot also drop"),
        ("interface = 'p1.100'", "a rule names a port"),
        ("meter = 'slow'", "\"slow\" is unknown; none is defined"),
    ];
    for (keys, message) in rules {
        assert_table_refused("rule", keys, message);
    }
}

#[test]
fn kinds_of_difference_are_checked() {
    let keys = "acknowledge = [' Table_Full', 'tc', 'tc']\nleave_to_linux = ['netfilter']";
    let policy = load(keys).unwrap().host_plan().differences;
    assert_eq!((policy.acknowledged.len(), policy.left_to_linux.len()), (2, 1));

    assert_refused(load("acknowledge = ['nft']"), "file:2: \"nft\" is unknown; use one of: netf");
    assert_refused(load("leave_to_linux = ['old-fe']"), "file:2: old-fe cannot be left to Linux");
    assert_refused(load(&format!("{keys}\n{NEIGHBOUR}")), "file:2: acknowledge has no effect");
}

#[test]
fn the_classes_of_a_mirror_have_a_limit_but_no_steering() {
    let limit = "redirect = { link_routing = { rate = 9 } }";
    assert!(load(limit).is_ok());
    assert_refused(load(&format!("{limit}\n{NEIGHBOUR}")), "file:2: this class has no packets");
    assert_refused(load("redirect.bfd.copy = true"), "file:2: bfd goes where local does");
}
