//! Resets of counters.
//!
//! The data path's counters only grow. A reset moves a *baseline*, which is subtracted when the
//! counter is read. Baselines are part of the state, so a rollback undoes a reset.

use forces_proto::model::{Codec, Component};
use forces_proto::{Lfb, Result};

/// Names the counters in one component, or in one row of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CounterKey {
    lfb: Lfb,
    component: u32,
    /// 0 if the component is not a table.
    row: u32,
}

impl CounterKey {
    /// The key of a component that is not a table.
    pub fn whole<T>(component: Component<T>) -> Self {
        Self::row(component, 0)
    }

    /// The key of one row of a table.
    pub fn row<T>(table: Component<T>, row: u32) -> Self {
        Self { lfb: table.lfb, component: table.id, row }
    }
}

/// What is subtracted from each counter before a CE sees it.
///
/// Every value given to these methods must encode as nothing but 64-bit counters, and one key must
/// always be used with one type. A baseline has a word for each of those counters.
#[derive(Clone, Default)]
pub struct Baselines(imbl::OrdMap<CounterKey, Vec<u64>>);

impl Baselines {
    /// What a CE reads when the running total is `total`.
    pub fn read<T: Codec>(&self, key: CounterKey, total: &T) -> Result<T> {
        let mut words = to_words(total)?;
        if let Some(baseline) = self.0.get(&key) {
            subtract(&mut words, baseline);
        }
        from_words(&words)
    }

    /// Makes the counters, whose running total is now `total`, count on from zero.
    pub fn reset<T: Codec>(&mut self, key: CounterKey, total: &T) -> Result {
        self.0.insert(key, to_words(total)?);
        Ok(())
    }

    /// Makes the counters, whose running total is now `total`, count on from `value`.
    pub fn set<T: Codec>(&mut self, key: CounterKey, total: &T, value: &T) -> Result {
        let mut baseline = to_words(total)?;
        subtract(&mut baseline, &to_words(value)?);
        self.0.insert(key, baseline);
        Ok(())
    }
}

fn to_words(value: &impl Codec) -> Result<Vec<u64>> {
    let bytes = value.to_bytes()?;
    let (words, _) = bytes.as_chunks();
    Ok(words.iter().map(|word| u64::from_be_bytes(*word)).collect())
}

fn from_words<T: Codec>(words: &[u64]) -> Result<T> {
    let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
    T::from_bytes(&bytes)
}

/// Subtracts word by word. The subtraction wraps, because a CE may set a counter above its total.
fn subtract(words: &mut [u64], subtrahends: &[u64]) {
    for (word, subtrahend) in words.iter_mut().zip(subtrahends) {
        *word = word.wrapping_sub(*subtrahend);
    }
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::{EtherMACIn, ExtMeter, MeterCounts};

    use super::*;

    fn counts(green: u64, yellow: u64, red: u64) -> MeterCounts {
        MeterCounts { green, yellow, red }
    }

    fn meter(index: u32) -> CounterKey {
        CounterKey::row(ExtMeter::MeterStats, index)
    }

    #[test]
    fn each_counter_of_a_row_counts_on_from_its_reset() {
        let mut baselines = Baselines::default();
        baselines.reset(meter(1), &counts(10, 20, 30)).unwrap();

        assert_eq!(baselines.read(meter(1), &counts(11, 20, 35)).unwrap(), counts(1, 0, 5));
    }

    #[test]
    fn a_reset_leaves_other_rows_and_instances_alone() {
        let port = |instance| CounterKey::whole(EtherMACIn::MACInStats.of(instance));
        let mut baselines = Baselines::default();
        baselines.reset(meter(1), &7_u64).unwrap();
        baselines.reset(port(1), &7_u64).unwrap();

        assert_eq!(baselines.read(meter(2), &9_u64).unwrap(), 9);
        assert_eq!(baselines.read(port(2), &9_u64).unwrap(), 9);
        assert_eq!(baselines.read(port(1), &9_u64).unwrap(), 2);
    }

    #[test]
    fn a_counter_can_be_set_above_or_below_its_total() {
        let mut baselines = Baselines::default();
        baselines.set(meter(1), &counts(5, 5, 5), &counts(100, 2, u64::MAX)).unwrap();

        assert_eq!(baselines.read(meter(1), &counts(6, 6, 6)).unwrap(), counts(101, 3, 0));
    }
}
