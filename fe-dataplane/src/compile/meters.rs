//! The settings of meters and redirect limits, as packets read them.

use std::hash::{DefaultHasher, Hasher};
use std::sync::LazyLock;
use std::time::Duration;

use fe_abi::meter::{self as abi, DROP, KEEP};
use forces_proto::lfb::{ColourAction, Meter, MeterAction, RedirectLimit};
use nix::time::{ClockId, clock_getres};

/// The tick of a kernel with the lowest usual rate.
const LONGEST_TICK: Duration = Duration::from_millis(10);

/// Two of the kernel's ticks, since one may be late. The coarse clock moves once in each.
static TICK_BOUND: LazyLock<Duration> = LazyLock::new(|| {
    2 * clock_getres(ClockId::CLOCK_MONOTONIC_COARSE).map_or(LONGEST_TICK, Duration::from)
});

/// The row at `index` of MeterTable.
pub fn meter(index: u32, row: &Meter) -> abi::Meter {
    finish(abi::Meter {
        committed_rate: row.committed_rate,
        peak_rate: row.peak_rate,
        committed_burst: row.committed_burst,
        other_burst: row.other_burst,
        bucket: index,
        aware: row.colour_aware.into(),
        actions: [row.green, row.yellow, row.red].map(action),
        ..abi::Meter::default()
    })
}

/// The row of LimitTable for a class.
pub fn limit(class: u32, row: &RedirectLimit) -> abi::Meter {
    finish(abi::Meter {
        committed_rate: row.rate.into(),
        committed_burst: if row.rate == 0 { 0 } else { row.burst },
        bucket: class,
        ..abi::Meter::default()
    })
}

fn action(ColourAction { action, dscp }: ColourAction) -> u8 {
    match action {
        MeterAction::Pass => KEEP,
        MeterAction::Remark => dscp.get(),
        MeterAction::Drop => DROP,
    }
}

fn finish(meter: abi::Meter) -> abi::Meter {
    let mut hasher = DefaultHasher::new();
    hasher.write(bytemuck::bytes_of(&meter));
    abi::Meter {
        fingerprint: hasher.finish() as u32,
        tick_bound: TICK_BOUND.as_nanos() as u32,
        ..meter
    }
}
