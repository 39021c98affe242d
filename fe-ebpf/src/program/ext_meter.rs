//! Ext-Meter (RFC 2697, RFC 2698).

use fe_abi::Reason;
use fe_abi::classifier::Rule;
use fe_abi::meter::{Colour, DROP, KEEP};

use super::arena::Tables;
use super::buckets;
use super::flow::Ip;
use super::metadata::{Metadata, Step, stop};

/// Meters the packet, if its rule says so.
#[inline(always)]
pub fn police(
    tables: &Tables,
    rule: &Rule,
    header: impl Ip,
    length: u32,
    meta: &mut Metadata,
) -> Step {
    if rule.metered == 0 {
        return Ok(());
    }
    let meter = &rule.meter;
    let dscp = if meta.dscp == KEEP { header.dscp() } else { meta.dscp };
    let colour = if meter.aware == 0 { Colour::Green } else { Colour::of(dscp) };
    let [green, yellow, red] = meter.actions;
    let colour = if !meta.is_real() {
        colour
    } else if meta.is_lean() || meta.port != 0 {
        buckets::take_on_loan(tables.arena, meter, length, colour)
    } else {
        buckets::take(tables.arena, meter, length, colour)
    };
    let action = match colour {
        Colour::Green => green,
        Colour::Yellow => yellow,
        Colour::Red => red,
    };
    match action {
        DROP => return stop(Reason::MeterDrop),
        KEEP => {}
        dscp => meta.dscp = dscp,
    }
    Ok(())
}
