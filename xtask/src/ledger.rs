//! The list of skipped tests, which the runners of all test programs add to.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use crate::paths;
use crate::process::{Context, Result};

const SKIPPED: &str = "skipped";
const PASSED_IN_GUEST: &str = "passed in the guest";

/// A file, because each runner is a process of its own. A line is a test, its outcome and a reason,
/// between tabs.
pub struct Ledger(PathBuf);

impl Ledger {
    /// An empty ledger for this run of xtask.
    pub fn create() -> Result<Self> {
        let path = paths::target_dir()?.join(format!("skipped-{}", std::process::id()));
        File::create(&path).context("cannot start the list of skipped tests")?;
        Ok(Self(path))
    }

    /// The ledger that another process has created.
    pub fn at(path: &Path) -> Self {
        Self(path.into())
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn record_skipped(&self, test: &str, reason: &str) -> Result {
        self.append(&format!("{test}\t{SKIPPED}\t{reason}\n"))
    }

    /// Makes up for a skip on the host.
    pub fn record_passed_in_guest(&self, test: &str) -> Result {
        self.append(&format!("{test}\t{PASSED_IN_GUEST}\t\n"))
    }

    fn append(&self, line: &str) -> Result {
        let failure = "cannot add to the list of skipped tests";
        let mut file = File::options().append(true).open(&self.0).context(failure)?;
        file.write_all(line.as_bytes()).context(failure)
    }

    /// Prints what was skipped and why, and removes the file.
    pub fn finish(self) -> Result {
        let lines = fs::read_to_string(&self.0).context("cannot read the list of skipped tests")?;
        eprint!("\n{}", summary(&lines));
        fs::remove_file(&self.0).context("cannot remove the list of skipped tests")
    }
}

/// The tests that ran nowhere, under their reasons.
fn summary(lines: &str) -> String {
    let mut reasons = BTreeMap::new();
    let mut passed_in_guest = BTreeSet::new();
    for line in lines.lines() {
        let fields: Vec<_> = line.splitn(3, '\t').collect();
        if let [test, SKIPPED, reason] = fields[..] {
            reasons.insert(test, reason);
        } else if let [test, PASSED_IN_GUEST, _] = fields[..] {
            passed_in_guest.insert(test);
        }
    }

    let mut tests_by_reason: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
    let mut only_in_guest = 0;
    for (test, reason) in reasons {
        if passed_in_guest.contains(test) {
            only_in_guest += 1;
        } else {
            tests_by_reason.entry(reason).or_default().push(test);
        }
    }

    let mut text = String::new();
    if only_in_guest > 0 {
        text += &format!("Ignored on this kernel, and passed in QEMU: {only_in_guest}\n");
    }
    if tests_by_reason.is_empty() {
        text += "No test was skipped.\n";
    }
    for (reason, tests) in tests_by_reason {
        text += &format!("SKIPPED, {reason}:\n");
        for test in tests {
            text += &format!("    {test}\n");
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::summary;

    #[test]
    fn tests_that_ran_nowhere_are_listed_under_their_reason() {
        let lines = "e2e a\tskipped\tneeds SCTP\ne2e b\tskipped\tneeds SCTP\n\
            cli a\tskipped\tneeds SCTP\n\
            e2e a\tpassed in the guest\t\ne2e c\tpassed in the guest\t\n";
        let expected = "Ignored on this kernel, and passed in QEMU: 1\n\
            SKIPPED, needs SCTP:\n    cli a\n    e2e b\n";
        assert_eq!(summary(lines), expected);
        assert_eq!(summary(""), "No test was skipped.\n");
    }
}
