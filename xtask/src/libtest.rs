//! Asks a test program about its tests.

use std::path::Path;
use std::process::Command;

use crate::process::{Result, capture};

/// A program with Rust's standard test harness, and the arguments that cargo has for it.
pub struct TestProgram<'a> {
    pub path: &'a str,
    pub arguments: &'a [&'a str],
}

/// A test with an `#[ignore]` attribute.
#[derive(Debug, PartialEq)]
pub struct IgnoredTest {
    pub name: String,
    /// The attribute's text, which may be empty.
    pub reason: String,
}

impl<'a> TestProgram<'a> {
    pub fn new(path: &'a str, arguments: &'a [&'a str]) -> Self {
        Self { path, arguments }
    }

    /// The command that cargo would have run.
    pub fn command(&self) -> Command {
        let mut command = Command::new(self.path);
        command.args(self.arguments);
        command
    }

    /// The name of cargo's target, such as `e2e`: the file's name without its hash.
    pub fn target(&self) -> &str {
        let file_name = Path::new(self.path).file_name().and_then(|name| name.to_str());
        let file_name = file_name.unwrap_or(self.path);
        file_name.rsplit_once('-').map_or(file_name, |(target, _hash)| target)
    }

    /// Whether the arguments only ask for information, or the program is one of rustdoc's examples,
    /// which takes no arguments.
    pub fn has_no_tests_to_choose(&self) -> bool {
        self.target() == "rust_out" || self.has_any(&["--list", "--help", "-h"])
    }

    /// Whether the arguments tell libtest to run ignored tests.
    pub fn runs_ignored_tests(&self) -> bool {
        self.has_any(&["--ignored", "--include-ignored"])
    }

    fn has_any(&self, flags: &[&str]) -> bool {
        self.arguments.iter().any(|argument| flags.contains(argument))
    }

    /// The tests that the program's arguments and `more` select, whether ignored or not.
    pub fn selected(&self, more: &[&str]) -> Result<Vec<String>> {
        let listing = capture(self.command().args(more).arg("--list"))?;
        Ok(parse_listing(&listing))
    }

    /// Those of the `selected` tests that are ignored.
    pub fn ignored_among(&self, selected: &[String]) -> Result<Vec<IgnoredTest>> {
        let listing = capture(Command::new(self.path).args(["--list", "--ignored"]))?;
        let mut names = parse_listing(&listing);
        names.retain(|name| selected.contains(name));
        if names.is_empty() {
            return Ok(Vec::new());
        }

        // A listing has no reasons, but the report of a run does.
        let ignored = parse_report(&self.report_ignored(&names)?);
        if ignored.len() != names.len() {
            return Err(format!("cannot read why the tests of {} are ignored", self.target()));
        }
        Ok(ignored)
    }

    /// Has libtest report some ignored tests, of which it runs none. `names` must not be empty,
    /// because libtest would then run every test.
    pub fn report_ignored(&self, names: &[String]) -> Result<String> {
        capture(Command::new(self.path).args(["--color=never", "--exact"]).args(names))
    }
}

/// Reads lines such as `sctp::esp_protects_every_channel: test`.
fn parse_listing(listing: &str) -> Vec<String> {
    listing.lines().filter_map(|line| line.strip_suffix(": test")).map(String::from).collect()
}

/// Reads lines such as `test sctp::esp_protects_every_channel ... ignored, needs root, SCTP`.
fn parse_report(report: &str) -> Vec<IgnoredTest> {
    let mut tests = Vec::new();
    for line in report.lines() {
        let Some(line) = line.strip_prefix("test ") else { continue };
        let Some((name, rest)) = line.split_once(" ... ignored") else { continue };
        let reason = rest.trim_start_matches(", ");
        tests.push(IgnoredTest { name: name.into(), reason: reason.into() });
    }
    tests
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listing_gives_the_names() {
        let listing = "a::one: test\ntwo: test\n\n2 tests, 0 benchmarks\n";
        assert_eq!(parse_listing(listing), ["a::one", "two"]);
    }

    #[test]
    fn a_report_gives_the_reasons() {
        let report = "running 2 tests\ntest a::one ... ignored, needs root, SCTP\n\
            test two ... ignored\n\ntest result: ok. 0 passed; 0 failed; 2 ignored\n";
        let expected = [
            IgnoredTest { name: "a::one".into(), reason: "needs root, SCTP".into() },
            IgnoredTest { name: "two".into(), reason: String::new() },
        ];
        assert_eq!(parse_report(report), expected);
    }

    #[test]
    fn a_target_is_named_without_its_hash() {
        assert_eq!(TestProgram::new("/my-target/deps/e2e-0123abcd", &[]).target(), "e2e");
        assert!(TestProgram::new("/tmp/a-b/rust_out", &[]).has_no_tests_to_choose());
    }
}
