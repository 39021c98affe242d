//! The settings of meters and redirect limits, as packets read them.

use std::hash::{DefaultHasher, Hasher};
use std::sync::LazyLock;
use std::time::Duration;

use fe_abi::meter::{self as abi, DROP, KEEP};
use forces_proto::Result;
use forces_proto::lfb::{ColourAction, Meter, MeterAction, RedirectLimit};
use nix::time::{ClockId, clock_getres};

use crate::heap::{Block, Heap};

/// The tick of a kernel with the lowest usual rate.
const LONGEST_TICK: Duration = Duration::from_millis(10);

/// Two of the kernel's ticks, since one may be late. The coarse clock moves once in each.
static TICK_BOUND: LazyLock<Duration> = LazyLock::new(|| {
    2 * clock_getres(ClockId::CLOCK_MONOTONIC_COARSE).map_or(LONGEST_TICK, Duration::from)
});

/// The settings for the row at `index` of MeterTable.
pub fn meter(index: u32, row: &Meter) -> abi::Meter {
    with_loan_fields(abi::Meter {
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

/// Stores the settings for the LimitTables, which together have a row for every class of redirect.
pub fn store_limits<'a>(
    heap: &Heap,
    rows: impl Iterator<Item = (&'a u32, &'a RedirectLimit)>,
) -> Result<Block> {
    let limits: Vec<_> = rows.map(|(class, row)| limit(*class, row)).collect();
    heap.store(&limits)
}

/// The settings for one class's row of LimitTable. A token stands for a packet.
fn limit(class: u32, row: &RedirectLimit) -> abi::Meter {
    // A rate of 0 lets nothing through, but a bucket starts full.
    let committed_burst = if row.rate == 0 { 0 } else { row.burst };
    with_loan_fields(abi::Meter {
        committed_rate: row.rate.into(),
        committed_burst,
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

/// Adds what decides when a CPU's loan of tokens ends: the settings' fingerprint, and the tick.
fn with_loan_fields(meter: abi::Meter) -> abi::Meter {
    let mut hasher = DefaultHasher::new();
    hasher.write(bytemuck::bytes_of(&meter));
    abi::Meter {
        fingerprint: hasher.finish() as u32,
        tick_bound: TICK_BOUND.as_nanos() as u32,
        ..meter
    }
}

#[cfg(test)]
mod tests {
    use fe_abi::Queue;
    use fe_abi::meter::{Bucket, Colour, Loan, Request};
    use forces_proto::model::Bounded;

    use super::super::testing::Fixture;
    use super::*;

    /// The colours that a meter gives to packets of these sizes, which all come at one moment.
    fn colours<const N: usize>(meter: &abi::Meter, sizes: [u64; N]) -> [Colour; N] {
        let mut bucket = Bucket::default();
        sizes.map(|size| {
            let request = Request { size, colour: Colour::Green, term: meter.term(1), now: 1 };
            bucket.serve(meter, &mut Loan::default(), request)
        })
    }

    #[test]
    fn a_meter_has_its_rows_bursts_and_actions() {
        let yellow = ColourAction { action: MeterAction::Remark, dscp: Bounded::new(12).unwrap() };
        let settings = meter(7, &Meter { other_burst: 50, yellow, ..Meter::policer(1000, 100) });
        assert_eq!(settings.bucket, 7);
        assert_eq!(settings.actions, [KEEP, 12, DROP]);
        assert_eq!(colours(&settings, [100, 50, 1]), [Colour::Green, Colour::Yellow, Colour::Red]);
    }

    #[test]
    fn only_a_change_of_settings_ends_a_loan() {
        let [first, same, faster] =
            [1000, 1000, 1001].map(|rate| meter(1, &Meter::policer(rate, 100)).term(5));
        assert_eq!(first, same);
        assert_ne!(first, faster);
    }

    #[test]
    fn each_class_finds_its_own_limit_and_a_rate_of_0_passes_nothing() {
        let mut fixture = Fixture::new();
        let limits = &mut fixture.config.redirect_limits;
        limits.put(Queue::Local as u32, Some(RedirectLimit { rate: 0, burst: 9 })).unwrap();
        limits.put(Queue::Sample as u32, Some(RedirectLimit { rate: 5, burst: 1 })).unwrap();
        let offset = fixture.compile().redirect_limits;

        let stored: [abi::Meter; Queue::COUNT as usize] = fixture.heap.read(offset);
        assert!(stored.iter().map(|limit| limit.bucket).eq(0..Queue::COUNT));
        assert_eq!(colours(&stored[Queue::Local as usize], [1]), [Colour::Red]);
        assert_eq!(colours(&stored[Queue::Sample as usize], [1, 1]), [Colour::Green, Colour::Red]);
    }
}
