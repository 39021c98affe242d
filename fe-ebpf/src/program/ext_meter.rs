//! Ext-Meter (RFC 2697, RFC 2698).

use fe_abi::Reason;
use fe_abi::classifier::Rule;
use fe_abi::meter::{Colour, DROP, KEEP, Meter};

use super::arena::Arena;
use super::buckets;
use super::ip::Ip;
use super::packet::{Origin, Packet, Step, stop};

/// Meters the packet, if its rule says so.
#[inline(always)]
pub fn police(packet: Packet<'_>, header: impl Ip, rule: &Rule) -> Step {
    if rule.metered == 0 || !rule.meters(packet.meta.kind.get()) {
        return Ok(());
    }
    let meter: &Meter = Arena.record(rule.meter);
    let colour = if meter.aware == 0 { Colour::Green } else { Colour::of(header.dscp()) };
    let colour = match packet.origin {
        Origin::Port => buckets::colour(meter, rule.meter, packet.meta.length.get(), colour),
        Origin::RedirectIn => {
            buckets::colour_without_loan(rule.meter, packet.meta.length.get(), colour)
        }
        Origin::Trace => colour,
    };
    let [green, yellow, red] = &meter.actions;
    let action = match colour {
        Colour::Green => *green,
        Colour::Yellow => *yellow,
        Colour::Red => *red,
    };
    match action {
        KEEP => {}
        DROP => return stop(Reason::MeterDrop),
        dscp => header.set_dscp(dscp),
    }
    Ok(())
}
