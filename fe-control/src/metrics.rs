//! The FE's figures, in Prometheus's text format.

use std::fmt::{Display, Write};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};
use fe_dataplane::Capacity;
use forces_proto::Id;
use forces_proto::fe::Store;
use forces_proto::lfb::{CeStatus, InterfaceCounts, RedirectClass};
use forces_tml::Waker;
use hdrhistogram::Histogram;

use crate::state::Engine;

const PATIENCE: Duration = Duration::from_secs(5);

/// Reads a running FE's metrics from any thread.
#[derive(Clone)]
pub struct Monitor {
    questions: Sender<Sender<String>>,
    waker: Waker,
}

impl Monitor {
    /// The metrics in Prometheus's text format, unless the FE is not running or too busy.
    pub fn metrics(&self) -> Option<String> {
        let (reply, answer) = bounded(1);
        self.questions.try_send(reply).ok()?;
        self.waker.wake();
        answer.recv_timeout(PATIENCE).ok()
    }
}

struct Latency {
    nanos: Histogram<u64>,
    total: Duration,
}

impl Latency {
    fn new() -> io::Result<Self> {
        let nanos = Histogram::new_with_bounds(1, 60_000_000_000, 2).map_err(io::Error::other)?;
        Ok(Self { nanos, total: Duration::ZERO })
    }

    fn record(&mut self, time: Duration, times: u32) {
        self.nanos.saturating_record_n(time.as_nanos() as u64, times.into());
        self.total += time * times;
    }
}

pub struct Metrics {
    monitor: Monitor,
    questions: Receiver<Sender<String>>,
    commits: Latency,
    redirects: Latency,
}

impl Metrics {
    pub fn new() -> io::Result<Self> {
        let (sender, questions) = bounded(16);
        let monitor = Monitor { questions: sender, waker: Waker::new()? };
        Ok(Self { monitor, questions, commits: Latency::new()?, redirects: Latency::new()? })
    }

    pub fn monitor(&self) -> Monitor {
        self.monitor.clone()
    }

    pub fn commit(&mut self, time: Duration) {
        self.commits.record(time, 1);
    }

    pub fn redirects(&mut self, time: Duration, packets: u32) {
        self.redirects.record(time, packets);
    }

    /// Readable when a monitor waits for [`Self::answer`].
    pub fn asked(&self) -> BorrowedFd<'_> {
        self.monitor.waker.as_fd()
    }

    pub fn answer(&self, engine: &Engine, capacity: &Capacity) {
        self.monitor.waker.reset();
        let mut page = Page::default();
        if let Err(error) = page.counters(engine) {
            tracing::warn!("cannot read the counters: {error}");
        }
        page.state(engine, capacity);
        page.summary(
            "commit_seconds",
            "From a Config's arrival until it is in effect.",
            &self.commits,
        );
        page.summary(
            "redirect_seconds",
            "From a packet's AF_XDP socket to the CE's link.",
            &self.redirects,
        );
        self.questions.try_iter().for_each(|reply| _ = reply.try_send(page.0.clone()));
    }
}

#[derive(Default)]
struct Page(String);

fn label(name: &str, value: impl Display) -> String {
    format!(
        "{name}=\"{}\"",
        value.to_string().replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n")
    )
}

impl Page {
    fn family<T: Display>(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (String, T)>,
    ) {
        let kind = match name.rsplit('_').next() {
            Some("total") => "counter",
            Some("seconds") => "summary",
            _ => "gauge",
        };
        let _ = writeln!(self.0, "# HELP forces_{name} {help}\n# TYPE forces_{name} {kind}");
        for (labels, value) in samples {
            let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
            let _ = writeln!(self.0, "forces_{name}{labels} {value}");
        }
    }

    fn summary(&mut self, name: &str, help: &str, Latency { nanos, total }: &Latency) {
        let seconds = |quantile| {
            if nanos.is_empty() { f64::NAN } else { nanos.value_at_quantile(quantile) as f64 / 1e9 }
        };
        self.family(
            name,
            help,
            [0.5, 0.99, 0.999].map(|quantile| (label("quantile", quantile), seconds(quantile))),
        );
        let _ = writeln!(
            self.0,
            "forces_{name}_sum {}\nforces_{name}_count {}",
            total.as_secs_f64(),
            nanos.len()
        );
    }

    fn counters(&mut self, engine: &Engine) -> forces_proto::Result {
        let facts = engine.facts();
        let totals = facts.statistics.read()?;
        let mut ports = |name, help, value: &dyn Fn(u32) -> u64| {
            let sample = |(n, port): (u32, &fe_dataplane::Port)| {
                ([label("port", n), label("interface", &port.name)].join(","), value(n))
            };
            self.family(name, help, (1..).zip(facts.ports.iter()).map(sample));
        };
        ports("port_carrier", "Whether the port has a carrier.", &|n| {
            facts.port(n).link().carrier.into()
        });
        ports("port_received_total", "Frames that reached EtherMACIn.", &|n| {
            totals.mac_in(n).received
        });
        ports("port_transmitted_total", "Frames that EtherMACOut sent.", &|n| {
            totals.mac_out(n).transmitted
        });
        ports(
            "port_trimmed_total",
            "Frames that had bytes beyond their IP packet cut off.",
            &|n| totals.port(n).trimmed,
        );
        ports("port_unknown_vlan_total", "Frames whose tags belong to no interface.", &|n| {
            totals.port(n).unknown_vlan
        });
        self.interfaces(engine)?;
        let drops = facts
            .drops()?
            .into_iter()
            .map(|(_, reason, packets)| (label("reason", reason), packets));
        self.family("drops_total", "Packets dropped.", drops);
        let class = |class: &RedirectClass| {
            Ok((
                label("class", format!("{class:?}")),
                facts.statistics.redirects(*class as u32)?.passed,
            ))
        };
        let classes =
            RedirectClass::ALL.iter().map(class).collect::<forces_proto::Result<Vec<_>>>()?;
        self.family("redirects_total", "Packets for the CE that were within their limit.", classes);
        Ok(())
    }

    fn interfaces(&mut self, engine: &Engine) -> forces_proto::Result {
        let facts = engine.facts();
        let config = &engine.committed().config;
        let mut interfaces = Vec::new();
        for row in config.vlan_input.rows().values() {
            let counts = facts.statistics.interface(config, row)?;
            let labels = [
                label("interface", counts.name(&facts.port(counts.port).name)),
                label("port", counts.port),
                // Two interfaces have one name if they differ only in the type of their outer tag.
                label("logical_port", counts.logical_port),
            ];
            interfaces.push((labels.join(","), counts));
        }
        let mut family = |name, help, value: fn(&InterfaceCounts) -> u64| {
            let samples = interfaces.iter().map(|(labels, counts)| (labels.clone(), value(counts)));
            self.family(name, help, samples);
        };
        family("interface_received_total", "Frames that an interface received.", |counts| {
            counts.in_packets
        });
        family("interface_received_bytes_total", "Bytes that an interface received.", |counts| {
            counts.in_bytes
        });
        family("interface_transmitted_total", "Frames that an interface sent.", |counts| {
            counts.out_packets
        });
        family("interface_transmitted_bytes_total", "Bytes that an interface sent.", |counts| {
            counts.out_bytes
        });
        Ok(())
    }

    fn state(&mut self, engine: &Engine, capacity: &Capacity) {
        let config = &engine.committed().config;
        let tables = [
            ("ipv4_prefixes", config.ipv4_routes.rows().len(), capacity.ipv4_prefixes),
            ("ipv6_prefixes", config.ipv6_routes.rows().len(), capacity.ipv6_prefixes),
            ("ipv4_next_hops", config.ipv4_hops.rows().len(), capacity.next_hops),
            ("ipv6_next_hops", config.ipv6_hops.rows().len(), capacity.next_hops),
            ("rules", config.rules.rows().len(), capacity.rules),
            ("meters", config.meters.rows().len(), capacity.meters),
            ("ecmp_groups", config.groups.rows().len(), capacity.ecmp_groups),
        ];
        self.family(
            "table_rows",
            "Rows in use.",
            tables.map(|(name, rows, _)| (label("table", name), rows)),
        );
        self.family(
            "table_capacity",
            "The most rows.",
            tables.map(|(name, _, most)| (label("table", name), most)),
        );
        let (used, size) = engine.dataplane.memory();
        self.family("lookup_memory_used_bytes", "Lookup memory in use.", [(String::new(), used)]);
        self.family("lookup_memory_bytes", "Lookup memory in all.", [(String::new(), size)]);
        self.family(
            "enabled",
            "Whether the FE forwards.",
            [(String::new(), u8::from(config.enabled))],
        );
        let ces = engine.facts().ces.borrow();
        let having = |states: &'static [CeStatus]| {
            ces.iter().map(|ce| (label("ce", Id(ce.id)), u8::from(states.contains(&ce.status))))
        };
        self.family(
            "ce_associated",
            "Whether the CE is associated.",
            having(&[CeStatus::Associated, CeStatus::IsMaster]),
        );
        self.family("ce_master", "Whether the CE is the master.", having(&[CeStatus::IsMaster]));
    }
}
