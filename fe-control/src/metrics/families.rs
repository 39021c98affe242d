//! The FE's counters and gauges. Their names, labels and help texts are released, and must stay.

use std::collections::BTreeMap;

use fe_dataplane::{Capacity, Config};
use forces_proto::fe::Store;
use forces_proto::lfb::{CeStatus, HostClass, HostDifference, InterfaceCounts, RedirectClass};
use forces_proto::model::Table;
use forces_proto::{Id, Result};

use super::page::{Label, Page, Sample, label};
use crate::engine::Engine;
use crate::facts::Facts;

/// Adds the metrics of ports and packets. If a counter cannot be read, the rest are left out.
pub fn add_traffic(page: &mut Page, engine: &Engine) -> Result {
    let facts = engine.facts();
    add_ports(page, facts)?;
    add_interfaces(page, facts, &engine.committed().config)?;
    add_drops(page, facts)?;
    add_redirects(page, facts)
}

/// Adds the metrics of the committed state and of the CEs.
pub fn add_state(page: &mut Page, engine: &Engine, capacity: &Capacity) {
    let config = &engine.committed().config;
    add_tables(page, config, capacity);

    let (used, size) = engine.dataplane.memory();
    page.gauge("lookup_memory_used_bytes", "Lookup memory in use.", [Sample::new(&[], used)]);
    page.gauge("lookup_memory_bytes", "Lookup memory in all.", [Sample::new(&[], size)]);
    page.gauge("enabled", "Whether the FE forwards.", [Sample::new(&[], config.enabled)]);

    add_ces(page, engine.facts());
    add_differences(page, &engine.committed().differences);
}

fn add_ports(page: &mut Page, facts: &Facts) -> Result {
    let totals = facts.statistics.read()?;
    page.gauge(
        "port_carrier",
        "Whether the port has a carrier.",
        per_port(facts, |port| facts.port(port).link().carrier.into()),
    );
    page.counter(
        "port_received_total",
        "Frames that reached EtherMACIn.",
        per_port(facts, |port| totals.mac_in(port).received),
    );
    page.counter(
        "port_transmitted_total",
        "Frames that EtherMACOut sent.",
        per_port(facts, |port| totals.mac_out(port).transmitted),
    );
    page.counter(
        "port_trimmed_total",
        "Frames that had bytes beyond their IP packet cut off.",
        per_port(facts, |port| totals.port(port).trimmed),
    );
    page.counter(
        "port_unknown_vlan_total",
        "Frames whose tags belong to no interface.",
        per_port(facts, |port| totals.port(port).unknown_vlan),
    );
    Ok(())
}

/// A sample for each port. `value` gets the port's number.
fn per_port(facts: &Facts, value: impl Fn(u32) -> u64) -> Vec<Sample> {
    let mut samples = Vec::new();
    for (number, port) in facts.ports() {
        let labels = [label("port", number), label("interface", &port.name)];
        samples.push(Sample::new(&labels, value(number)));
    }
    samples
}

/// The counters of one row of VlanInputTable.
struct LabelledInterface {
    labels: [Label; 3],
    counts: InterfaceCounts,
}

fn add_interfaces(page: &mut Page, facts: &Facts, config: &Config) -> Result {
    let mut interfaces = Vec::new();
    for row in config.vlan_input.rows().values() {
        let counts = facts.statistics.interface(config, row)?;
        let labels = [
            label("interface", counts.name(&facts.port(counts.port).name)),
            label("port", counts.port),
            // Two interfaces have one name if they differ only in the type of their outer tag.
            label("logical_port", counts.logical_port),
        ];
        interfaces.push(LabelledInterface { labels, counts });
    }

    page.counter(
        "interface_received_total",
        "Frames that an interface received.",
        per_interface(&interfaces, |counts| counts.in_packets),
    );
    page.counter(
        "interface_received_bytes_total",
        "Bytes that an interface received.",
        per_interface(&interfaces, |counts| counts.in_bytes),
    );
    page.counter(
        "interface_transmitted_total",
        "Frames that an interface sent.",
        per_interface(&interfaces, |counts| counts.out_packets),
    );
    page.counter(
        "interface_transmitted_bytes_total",
        "Bytes that an interface sent.",
        per_interface(&interfaces, |counts| counts.out_bytes),
    );
    Ok(())
}

fn per_interface(
    interfaces: &[LabelledInterface],
    value: fn(&InterfaceCounts) -> u64,
) -> impl Iterator<Item = Sample> {
    interfaces.iter().map(move |interface| Sample::new(&interface.labels, value(&interface.counts)))
}

fn add_drops(page: &mut Page, facts: &Facts) -> Result {
    let mut samples = Vec::new();
    for row in facts.drops()?.values() {
        samples.push(Sample::new(&[label("reason", &row.reason.0)], row.packets));
    }
    page.counter("drops_total", "Packets dropped.", samples);
    Ok(())
}

fn add_redirects(page: &mut Page, facts: &Facts) -> Result {
    let mut samples = Vec::new();
    for class in RedirectClass::ALL {
        let counts = facts.statistics.redirects(class as u32)?;
        samples.push(Sample::new(&[label("class", format!("{class:?}"))], counts.passed));
    }
    for &class in HostClass::ALL {
        let counts = facts.statistics.redirects(class as u32)?;
        samples.push(Sample::new(&[label("class", format!("{class:?}"))], counts.passed));
    }
    page.counter("redirects_total", "Packets for the CE that were within their limit.", samples);
    Ok(())
}

fn add_tables(page: &mut Page, config: &Config, capacity: &Capacity) {
    let tables = [
        ("ipv4_prefixes", config.ipv4_routes.rows().len(), capacity.ipv4_prefixes),
        ("ipv6_prefixes", config.ipv6_routes.rows().len(), capacity.ipv6_prefixes),
        ("ipv4_next_hops", config.ipv4_hops.rows().len(), capacity.next_hops),
        ("ipv6_next_hops", config.ipv6_hops.rows().len(), capacity.next_hops),
        ("rules", config.rules.rows().len(), capacity.rules),
        ("meters", config.meters.rows().len(), capacity.meters),
        ("ecmp_groups", config.groups.rows().len(), capacity.ecmp_groups),
    ];

    let mut in_use = Vec::new();
    let mut capacities = Vec::new();
    for (name, rows, max_rows) in tables {
        let labels = [label("table", name)];
        in_use.push(Sample::new(&labels, rows as u64));
        capacities.push(Sample::new(&labels, max_rows));
    }
    page.gauge("table_rows", "Rows in use.", in_use);
    page.gauge("table_capacity", "The most rows.", capacities);
}

fn add_differences(page: &mut Page, differences: &Table<HostDifference>) {
    // Several rows may name one kind, but no two series may have the same labels.
    let mut counts: BTreeMap<(&str, bool), u64> = BTreeMap::new();
    for row in differences.values() {
        *counts.entry((&row.kind.0, false)).or_default() += u64::from(row.open);
        *counts.entry((&row.kind.0, true)).or_default() += u64::from(row.acknowledged);
    }
    let samples = counts.into_iter().map(|((kind, acknowledged), count)| {
        Sample::new(&[label("kind", kind), label("acknowledged", acknowledged)], count)
    });
    page.gauge(
        "mirror_differences",
        "Ways in which the FE forwards otherwise than Linux.",
        samples,
    );
}

fn add_ces(page: &mut Page, facts: &Facts) {
    let mut associated = Vec::new();
    let mut master = Vec::new();
    for ce in &facts.ces.borrow().rows {
        let labels = [label("ce", Id(ce.id))];
        let is_master = ce.status == CeStatus::IsMaster;
        let is_associated = is_master || ce.status == CeStatus::Associated;
        associated.push(Sample::new(&labels, is_associated));
        master.push(Sample::new(&labels, is_master));
    }
    page.gauge("ce_associated", "Whether the CE is associated.", associated);
    page.gauge("ce_master", "Whether the CE is the master.", master);
}
