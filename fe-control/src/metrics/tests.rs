use std::time::Instant;

use forces_proto::lfb::{
    EtherClassifier, ExtHost, ExtMeter, HostDifference, Meter, VlanId, VlanInput,
};

use super::*;
use crate::testing::TestFe;

/// The name, type and help text of each metric. Later metrics need not be added.
const RELEASED: &str = "\
port_carrier gauge Whether the port has a carrier.
port_received_total counter Frames that reached EtherMACIn.
port_transmitted_total counter Frames that EtherMACOut sent.
port_trimmed_total counter Frames that had bytes beyond their IP packet cut off.
port_unknown_vlan_total counter Frames whose tags belong to no interface.
interface_received_total counter Frames that an interface received.
interface_received_bytes_total counter Bytes that an interface received.
interface_transmitted_total counter Frames that an interface sent.
interface_transmitted_bytes_total counter Bytes that an interface sent.
drops_total counter Packets dropped.
redirects_total counter Packets for the CE that were within their limit.
table_rows gauge Rows in use.
table_capacity gauge The most rows.
lookup_memory_used_bytes gauge Lookup memory in use.
lookup_memory_bytes gauge Lookup memory in all.
enabled gauge Whether the FE forwards.
ce_associated gauge Whether the CE is associated.
ce_master gauge Whether the CE is the master.
commit_seconds summary From a Config's arrival until it is in effect.
redirect_seconds summary From a packet's AF_XDP socket to the CE's link.";

/// The value of the series with this name and these labels.
#[track_caller]
fn value<'a>(page: &'a str, series: &str) -> &'a str {
    let start = format!("forces_{series} ");
    let value = page.lines().find_map(|line| line.strip_prefix(&start));
    value.unwrap_or_else(|| panic!("no {series} in\n{page}"))
}

#[test]
fn every_metric_keeps_its_type_and_help_text() {
    let fe = TestFe::new();
    let page = Metrics::new().unwrap().render(&fe.engine, &fe.capacity);

    for line in RELEASED.lines() {
        let (name, rest) = line.split_once(' ').unwrap();
        let (kind, help) = rest.split_once(' ').unwrap();
        let expected = format!("# HELP forces_{name} {help}\n# TYPE forces_{name} {kind}\n");
        assert!(page.contains(&expected), "no {expected} in\n{page}");
    }
}

#[test]
fn the_series_follow_the_state() {
    let mut fe = TestFe::new();
    let vlan = VlanInput { port: 2, vlan: VlanId::new(100).unwrap(), reserved: 0, logical_port: 9 };
    fe.set_row(EtherClassifier::VlanInputTable, 0, &vlan).unwrap();
    fe.set_row(ExtMeter::MeterTable, 1, &Meter::policer(1000, 2000)).unwrap();
    fe.engine.facts().redirects.unsent.increment();
    let mut difference = HostDifference::none("net\"filter");
    difference.open = 2;
    fe.set_row(ExtHost::DifferenceTable, 0, &difference).unwrap();
    fe.set_row(ExtHost::DifferenceTable, 1, &difference).unwrap();

    let page = Metrics::new().unwrap().render(&fe.engine, &fe.capacity);
    for (series, expected) in [
        (r#"port_carrier{port="2",interface="p2"}"#, "1"),
        (r#"interface_received_total{interface="p2.100",port="2",logical_port="9"}"#, "0"),
        (r#"drops_total{reason="RedirectUnsent"}"#, "1"),
        (r#"redirects_total{class="NoRoute"}"#, "0"),
        (r#"redirects_total{class="LinkRouting"}"#, "0"),
        (r#"mirror_differences{kind="net\"filter",acknowledged="false"}"#, "4"),
        (r#"mirror_differences{kind="net\"filter",acknowledged="true"}"#, "0"),
        (r#"table_rows{table="meters"}"#, "1"),
        (r#"table_capacity{table="meters"}"#, "20"),
        ("enabled", "1"),
        (r#"ce_associated{ce="0x40000001"}"#, "0"),
        (r#"ce_associated{ce="0x40000002"}"#, "1"),
        (r#"ce_associated{ce="0x40000003"}"#, "1"),
        (r#"ce_master{ce="0x40000002"}"#, "1"),
        (r#"ce_master{ce="0x40000003"}"#, "0"),
    ] {
        assert_eq!(value(&page, series), expected, "{series}");
    }
}

#[test]
fn a_summary_weighs_each_packet_and_has_no_quantiles_while_it_is_empty() {
    let fe = TestFe::new();
    let metrics = Metrics::new().unwrap();
    metrics.redirect_latency().record(Duration::from_millis(1), 500);
    metrics.redirect_latency().record(Duration::from_secs(1), 2);
    let page = metrics.render(&fe.engine, &fe.capacity);

    assert_eq!(value(&page, "redirect_seconds_count"), "502");
    assert_eq!(value(&page, "redirect_seconds_sum"), "2.5");
    for (rank, expected) in [("0.5", 0.001), ("0.99", 0.001), ("0.999", 1.0)] {
        let series = format!("redirect_seconds{{quantile=\"{rank}\"}}");
        let seconds: f64 = value(&page, &series).parse().unwrap();
        assert!((seconds / expected - 1.0).abs() < 0.01, "{series} is {seconds}");
    }

    assert_eq!(value(&page, r#"commit_seconds{quantile="0.5"}"#), "NaN");
    assert_eq!(value(&page, "commit_seconds_count"), "0");
}

#[test]
fn a_monitor_gets_a_page_until_the_fe_is_dropped() {
    let fe = TestFe::new();
    let metrics = Metrics::new().unwrap();
    let monitor = metrics.monitor();
    let scraper = std::thread::spawn(move || monitor.metrics());

    let deadline = Instant::now() + REPLY_TIMEOUT;
    forces_tml::wait(&[metrics.requests_fd()], Some(deadline)).unwrap();
    metrics.answer_requests(&fe.engine, &fe.capacity);
    let page = scraper.join().unwrap().unwrap();
    assert_eq!(value(&page, "enabled"), "1");

    let monitor = metrics.monitor();
    drop(metrics);
    assert_eq!(monitor.metrics(), None);
}
