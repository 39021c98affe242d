//! `forces top`.

use std::collections::HashMap;
use std::io::{IsTerminal, Write};
use std::time::{Duration, Instant};

use anyhow::Result;
use forces_proto::lfb::{
    EtherMACIn, EtherMACOut, ExtDrops, ExtElement, ExtInterface, ExtRedirectControl, RedirectClass,
};
use serde_json::json;

use super::Element;
use super::show::interfaces;
use crate::output::Table;

/// Its kind, name and value.
type Counter = (&'static str, String, u64);

fn read(fe: &Element) -> Result<(Instant, Vec<Counter>)> {
    let (now, mut counters) = (Instant::now(), Vec::new());
    for (n, interface) in fe.get(ExtElement::Interfaces)? {
        counters.push((
            "received",
            interface.name.0.clone(),
            fe.get(EtherMACIn::MACInStats.of(n))?.received,
        ));
        counters.push((
            "sent",
            interface.name.0,
            fe.get(EtherMACOut::MACOutStats.of(n))?.transmitted,
        ));
    }
    let rows = fe.get_if_known(ExtInterface::InterfaceStats)?.unwrap_or_default();
    for (name, counts) in interfaces::named(fe, rows)? {
        counters.push(("received_bits", name.clone(), counts.in_bytes.wrapping_mul(8)));
        counters.push(("sent_bits", name, counts.out_bytes.wrapping_mul(8)));
    }
    let classes = fe.get(ExtRedirectControl::ClassStats)?;
    counters.extend(
        RedirectClass::ALL
            .iter()
            .zip(classes.values())
            .map(|(class, counts)| ("redirected", format!("{class:?}"), counts.passed)),
    );
    counters.extend(
        fe.get(ExtDrops::DropTable)?
            .into_iter()
            .map(|(_, row)| ("dropped", row.reason.0, row.packets)),
    );
    Ok((now, counters))
}

pub fn run(interval: Duration, count: Option<u64>, fe: &Element) -> Result<()> {
    let mut before = read(fe)?;
    for _ in 0..count.unwrap_or(u64::MAX) {
        std::thread::sleep(interval);
        let after = read(fe)?;
        let (seconds, mut table) =
            ((after.0 - before.0).as_secs_f64(), Table::new("kind name per_second total", fe.json));
        // Interfaces come and go between readings.
        let earlier: HashMap<_, _> =
            before.1.iter().map(|(kind, name, total)| ((kind, name), total)).collect();
        for (kind, name, total) in &after.1 {
            let earlier = earlier.get(&(kind, name)).copied().unwrap_or(total);
            if *total > 0 || ["received", "sent"].contains(kind) {
                table.add(json!([
                    kind,
                    name,
                    (total.saturating_sub(*earlier) as f64 / seconds).round() as u64,
                    total
                ]));
            }
        }
        if !fe.json {
            let clear = if std::io::stdout().is_terminal() { "\x1b[H\x1b[2J" } else { "\n" };
            writeln!(std::io::stdout(), "{clear}Traffic of FE {}", fe.id)?;
        }
        table.print()?;
        before = after;
    }
    Ok(())
}
