//! `forces show meters`.

use anyhow::Result;
use forces_proto::lfb::{ColourAction, ExtMeter, MeterAction};
use serde_json::json;

use crate::operate::remote::RemoteFe;
use crate::output::{Format, Table, lowercase_name};

const COLUMNS: [&str; 9] =
    ["meter", "rate_bps", "burst", "peak_bps", "other_burst", "green", "yellow", "red", "actions"];

/// The meters, with the packets of each colour.
pub fn table(fe: &RemoteFe<'_>, format: Format) -> Result<Table> {
    let all_counts = fe.get(ExtMeter::MeterStats)?;

    let mut table = Table::new(&COLUMNS, format);
    for (index, meter) in fe.get(ExtMeter::MeterTable)? {
        let counts = all_counts.get(&index).copied().unwrap_or_default();
        let actions = [meter.green, meter.yellow, meter.red].map(describe_action);
        // A meter with one rate has a peak rate of 0.
        let peak_bps = (meter.peak_rate > 0).then(|| bits(meter.peak_rate));

        table.add([
            json!(index),
            json!(bits(meter.committed_rate)),
            json!(meter.committed_burst),
            json!(peak_bps),
            json!(meter.other_burst),
            json!(counts.green),
            json!(counts.yellow),
            json!(counts.red),
            json!(actions),
        ]);
    }
    Ok(table)
}

fn bits(bytes: u64) -> u64 {
    bytes.saturating_mul(8)
}

fn describe_action(ColourAction { action, dscp }: ColourAction) -> String {
    match action {
        MeterAction::Remark => format!("dscp {}", dscp.get()),
        other => lowercase_name(other),
    }
}
