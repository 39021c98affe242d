//! What the trials have done, which shows that they have not passed for want of trying.

use std::collections::BTreeMap;
use std::fmt;

use super::kinds;

#[derive(Default)]
pub struct Totals {
    pub seeds: u64,
    /// For each row, the changes that Linux has accepted.
    pub changes: BTreeMap<&'static str, u64>,
    /// The probes that had the same fate in both routers, by the sort of fate.
    pub fates: BTreeMap<&'static str, u64>,
    /// Of those that the mirror has forwarded from a port to a port.
    pub in_xdp: u64,
    pub through_linux: u64,
    /// Of those in XDP: the ones that had to be.
    pub plain: u64,
    /// Of those in XDP: the ones that took another of a route's paths.
    pub by_other_path: u64,
    /// The probes for an anycast address that only one of the two kernels had.
    pub for_stray_anycast: u64,
    /// The probes that had different fates, by the kind of difference that was reported.
    pub excused: BTreeMap<&'static str, u64>,
}

impl Totals {
    pub fn assert_not_vacuous(&self) {
        for kind in kinds::all().filter(|kind| !kind.is_optional()) {
            assert!(self.changes.contains_key(kind.row), "Linux took no change of {:?}", kind.row);
        }
        let probes: u64 = self.fates.values().sum();
        assert_eq!(self.fates.len(), 4, "some sort of fate has never been seen");
        assert!(self.in_xdp > probes / 8, "too few probes were forwarded in XDP");
        assert!(self.plain > probes / 50, "too few probes had to be forwarded in XDP");
        assert!(self.through_linux > probes / 100, "too few probes were forwarded by Linux");
        assert!(self.seeds < 2 || !self.excused.is_empty(), "no hook has made a difference");
    }
}

impl fmt::Display for Totals {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let changes: u64 = self.changes.values().sum();
        writeln!(out, "{} seeds, {changes} changes of {} kinds", self.seeds, self.changes.len())?;
        for kind in kinds::all().filter(|kind| !self.changes.contains_key(kind.row)) {
            writeln!(out, "  this kernel took no change of the kind {:?}", kind.row)?;
        }
        writeln!(out, "{} probes with the same fate", self.fates.values().sum::<u64>())?;
        for (fate, count) in &self.fates {
            writeln!(out, "  {count} {fate}")?;
        }
        writeln!(out, "{} forwarded in XDP", self.in_xdp)?;
        writeln!(out, "  {} that had to be", self.plain)?;
        writeln!(out, "  {} by another of the route's paths", self.by_other_path)?;
        writeln!(out, "{} forwarded through Linux", self.through_linux)?;
        writeln!(out, "{} for an anycast address of one kernel alone", self.for_stray_anycast)?;
        write!(out, "{} with another fate, as reported", self.excused.values().sum::<u64>())?;
        for (kind, count) in &self.excused {
            write!(out, "\n  {count} {kind}")?;
        }
        Ok(())
    }
}
