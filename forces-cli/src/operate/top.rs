//! `forces top`.

use std::collections::HashMap;
use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use anyhow::Result;
use forces_proto::lfb::{
    EtherMACIn, EtherMACOut, ExtDrops, ExtElement, ExtHost, ExtInterface, ExtRedirectControl,
    HostClass, RedirectClass,
};
use serde_json::json;

use super::interfaces::{self, LogicalInterface, TaggedPort};
use super::remote::{RemoteCe, RemoteFe};
use crate::output::{Format, Table};

/// Moves a terminal's cursor to the top left, and erases the screen.
const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

/// Prints the FE's rates after each `interval`: `count` times, or else without end.
pub fn run(ce: &RemoteCe, interval: Duration, count: Option<u64>, format: Format) -> Result<()> {
    let fe = ce.fe()?;
    let has_interface_counts = fe.has_class_of(&ExtInterface::InterfaceStats)?;

    let mut earlier = Reading::take(&fe, has_interface_counts)?;
    for _ in 0..count.unwrap_or(u64::MAX) {
        std::thread::sleep(interval);
        let latest = Reading::take(&fe, has_interface_counts)?;
        let table = latest.rates_since(&earlier, format);

        if format == Format::Text {
            let separator = if io::stdout().is_terminal() { CLEAR_SCREEN } else { "\n" };
            writeln!(io::stdout(), "{separator}Traffic of FE {}", fe.id)?;
        }
        table.print()?;
        earlier = latest;
    }
    Ok(())
}

/// What a counter counts.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum CounterKind {
    /// Frames that a port has received.
    Received,
    /// Frames that a port has sent.
    Sent,
    /// Bits that a logical interface has received.
    ReceivedBits,
    /// Bits that a logical interface has sent.
    SentBits,
    /// Packets of one class that have gone to a CE.
    Redirected,
    /// Packets that were dropped for one reason.
    Dropped,
}

impl CounterKind {
    fn name(self) -> &'static str {
        match self {
            Self::Received => "received",
            Self::Sent => "sent",
            Self::ReceivedBits => "received_bits",
            Self::SentBits => "sent_bits",
            Self::Redirected => "redirected",
            Self::Dropped => "dropped",
        }
    }

    /// Whether a counter of this kind has a row even while it is zero.
    fn is_always_shown(self) -> bool {
        matches!(self, Self::Received | Self::Sent)
    }
}

/// What finds a counter again in another reading.
#[derive(PartialEq, Eq, Hash)]
struct CounterKey {
    kind: CounterKind,
    name: String,
    /// Set for the counters of a logical interface, because two interfaces may have one name.
    interface: Option<TaggedPort>,
}

struct Counter {
    key: CounterKey,
    total: u64,
}

/// All counters of an FE at one time, in the order of their rows.
struct Reading {
    time: Instant,
    counters: Vec<Counter>,
}

impl Reading {
    fn take(fe: &RemoteFe<'_>, has_interface_counts: bool) -> Result<Self> {
        let mut reading = Self { time: Instant::now(), counters: Vec::new() };

        let ports = fe.get(ExtElement::Interfaces)?;
        for (&port, interface) in &ports {
            let received = fe.get(EtherMACIn::MACInStats.of(port))?.received;
            let sent = fe.get(EtherMACOut::MACOutStats.of(port))?.transmitted;
            reading.add(CounterKind::Received, &interface.name.0, received);
            reading.add(CounterKind::Sent, &interface.name.0, sent);
        }

        if has_interface_counts {
            let counts = fe.get(ExtInterface::InterfaceStats)?;
            for interface in interfaces::list(&ports, &counts) {
                reading.add_bits(CounterKind::ReceivedBits, &interface, interface.counts.in_bytes);
                reading.add_bits(CounterKind::SentBits, &interface, interface.counts.out_bytes);
            }
        }

        let redirects = fe.get(ExtRedirectControl::ClassStats)?;
        for (class, counts) in RedirectClass::ALL.iter().zip(redirects.values()) {
            reading.add(CounterKind::Redirected, &format!("{class:?}"), counts.passed);
        }
        let redirects = fe.get_or_default(ExtHost::ClassStats)?;
        for class in HostClass::ALL {
            if let Some(counts) = redirects.get(&(*class as u32)) {
                reading.add(CounterKind::Redirected, &format!("{class:?}"), counts.passed);
            }
        }

        for row in fe.get(ExtDrops::DropTable)?.values() {
            reading.add(CounterKind::Dropped, &row.reason.0, row.packets);
        }
        Ok(reading)
    }

    fn add(&mut self, kind: CounterKind, name: &str, total: u64) {
        let key = CounterKey { kind, name: name.into(), interface: None };
        self.counters.push(Counter { key, total });
    }

    fn add_bits(&mut self, kind: CounterKind, interface: &LogicalInterface, bytes: u64) {
        let name = interface.name.clone();
        let key = CounterKey { kind, name, interface: Some(interface.id.clone()) };
        self.counters.push(Counter { key, total: bytes.wrapping_mul(8) });
    }

    /// The table of rates from the reading `earlier` to this one.
    fn rates_since(&self, earlier: &Self, format: Format) -> Table {
        let seconds = (self.time - earlier.time).as_secs_f64();
        // Interfaces come and go between readings, so a counter's position does not identify it.
        let earlier_totals: HashMap<_, _> =
            earlier.counters.iter().map(|counter| (&counter.key, counter.total)).collect();

        let mut table = Table::new(&["kind", "name", "per_second", "total"], format);
        for Counter { key, total } in &self.counters {
            if *total == 0 && !key.kind.is_always_shown() {
                continue;
            }
            // A counter that is new, or has been reset to less, has a rate of 0.
            let earlier_total = earlier_totals.get(key).unwrap_or(total);
            let increase = total.saturating_sub(*earlier_total);
            let per_second = (increase as f64 / seconds).round() as u64;
            table.add([json!(key.kind.name()), json!(key.name), json!(per_second), json!(total)]);
        }
        table
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operate::interfaces::tests::{counts, list_of};

    /// Two empty readings, two seconds apart.
    fn readings() -> [Reading; 2] {
        let start = Instant::now();
        [start, start + Duration::from_secs(2)].map(|time| Reading { time, counters: Vec::new() })
    }

    #[test]
    fn a_rate_is_the_increase_in_each_second() {
        let [mut earlier, mut latest] = readings();
        earlier.add(CounterKind::Received, "p1", 100);
        earlier.add(CounterKind::Dropped, "Reset", 50);
        latest.add(CounterKind::Sent, "idle", 0);
        latest.add(CounterKind::Received, "p1", 300);
        latest.add(CounterKind::Dropped, "Never", 0);
        latest.add(CounterKind::Dropped, "New", 7);
        latest.add(CounterKind::Dropped, "Reset", 5);

        let expected = "\
kind      name   per_second  total
sent      idle            0      0
received  p1            100    300
dropped   New             0      7
dropped   Reset           0      5
";
        assert_eq!(latest.rates_since(&earlier, Format::Text).to_string(), expected);
    }

    #[test]
    fn vlans_with_one_name_have_their_own_rates() {
        let interfaces = list_of(&[counts(0, 10), counts(10, 0)]);
        let [mut earlier, mut latest] = readings();
        earlier.add_bits(CounterKind::SentBits, &interfaces[0], 1000);
        earlier.add_bits(CounterKind::SentBits, &interfaces[1], 10);
        latest.add_bits(CounterKind::SentBits, &interfaces[0], 1002);
        latest.add_bits(CounterKind::SentBits, &interfaces[1], 20);

        let expected = "\
kind       name  per_second  total
sent_bits  ?.10           8   8016
sent_bits  ?.10          40    160
";
        assert_eq!(latest.rates_since(&earlier, Format::Text).to_string(), expected);
    }
}
