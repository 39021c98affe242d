//! Cargo's runners for test programs. They run the ignored tests whose needs are met.

use std::process::Command;

use crate::guest;
use crate::ledger::Ledger;
use crate::libtest::{IgnoredTest, TestProgram};
use crate::needs::Need;
use crate::process::{self, Result, as_root};

/// The hidden task that calls [`on_host`].
pub const ON_HOST: &str = "runner";
/// The hidden task that calls [`in_guest`].
pub const IN_GUEST: &str = "guest-runner";

/// How to run a program's ignored tests.
#[derive(Debug, Default, PartialEq)]
struct Plan {
    /// Whether any selected test needs root.
    needs_root: bool,
    /// The tests that cannot run, each with what it lacks.
    skipped: Vec<IgnoredTest>,
}

impl Plan {
    fn new(ignored: Vec<IgnoredTest>, is_met: impl Fn(Need) -> bool) -> Result<Self> {
        let mut plan = Self::default();
        for IgnoredTest { name, reason } in ignored {
            let needs = Need::parse_list(&reason).map_err(|error| format!("{name}: {error}"))?;
            let Some(needs) = needs else {
                plan.skipped.push(IgnoredTest { name, reason: format!("ignored ({reason})") });
                continue;
            };

            plan.needs_root |= needs.contains(&Need::Root);
            if let Some(lacking) = needs.into_iter().find(|need| !is_met(*need)) {
                let reason = match lacking.remedy() {
                    Some(remedy) => format!("needs {lacking} ({remedy})"),
                    None => format!("needs {lacking}"),
                };
                plan.skipped.push(IgnoredTest { name, reason });
            }
        }
        Ok(plan)
    }
}

/// Runs every selected test that this machine can run, as root if any of them needs root. libtest
/// reports the others as ignored.
pub fn on_host(program: &TestProgram, ledger: &Ledger) -> Result {
    let mut command = program.command();
    if program.has_no_tests_to_choose() {
        return process::replace(&mut command);
    }

    let selected = program.selected(&[])?;
    let plan = Plan::new(program.ignored_among(&selected)?, Need::is_met)?;
    if plan.needs_root {
        // Without root, a probe for another need fails too, which must not pass for a skip.
        process::capture(&mut as_root(&Command::new("true")))
            .map_err(|error| format!("the tests of {} need root: {error}", program.target()))?;
    }

    // A user who asks for the ignored tests gets them all.
    if !program.runs_ignored_tests() {
        command.args(arguments_to_skip(program, selected.len(), &plan.skipped)?);
        report_skipped(program, &plan.skipped, ledger)?;
    }

    if plan.needs_root {
        command = as_root(&command);
    }
    process::replace(&mut command)
}

/// The arguments with which the program runs all of its `selected` tests except the `skipped` ones.
fn arguments_to_skip<'a>(
    program: &TestProgram,
    selected: usize,
    skipped: &'a [IgnoredTest],
) -> Result<Vec<&'a str>> {
    let mut arguments = vec!["--include-ignored"];
    for test in skipped {
        arguments.extend(["--skip", &test.name]);
    }

    // `--skip` matches any part of a name, and `--exact` would change what the user's filters mean.
    if program.selected(&arguments)?.len() + skipped.len() != selected {
        let names: Vec<_> = skipped.iter().map(|test| &test.name).collect();
        return Err(format!("one of {names:?} is part of another test's name; rename one of them"));
    }
    Ok(arguments)
}

fn report_skipped(program: &TestProgram, skipped: &[IgnoredTest], ledger: &Ledger) -> Result {
    if skipped.is_empty() {
        return Ok(());
    }
    for test in skipped {
        ledger.record_skipped(&full_name(program, &test.name), &test.reason)?;
    }

    let names: Vec<_> = skipped.iter().map(|test| test.name.clone()).collect();
    print!("{}", program.report_ignored(&names)?);
    Ok(())
}

/// Runs every selected test in QEMU. Nothing is skipped there: a test that lacks a need fails.
pub fn in_guest(program: &TestProgram, ledger: &Ledger) -> Result {
    let selected = program.selected(&[])?;
    if selected.is_empty() {
        return Ok(());
    }

    let mut words = vec![program.path];
    words.extend(program.arguments);
    if !program.runs_ignored_tests() {
        words.push("--include-ignored");
    }
    guest::run(&words)?;

    for name in selected {
        ledger.record_passed_in_guest(&full_name(program, &name))?;
    }
    Ok(())
}

fn full_name(program: &TestProgram, test: &str) -> String {
    format!("{} {test}", program.target())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn test(name: &str, reason: &str) -> IgnoredTest {
        IgnoredTest { name: name.into(), reason: reason.into() }
    }

    #[test]
    fn a_test_is_skipped_for_the_need_that_it_lacks() {
        let ignored = vec![
            test("plain", "needs root"),
            test("sctp", "needs root, SCTP"),
            test("slow", "it takes an hour"),
        ];
        let skipped = vec![
            test("sctp", "needs SCTP (run `cargo xtask guest`)"),
            test("slow", "ignored (it takes an hour)"),
        ];
        let plan = Plan::new(ignored, |need| need != Need::Sctp);
        assert_eq!(plan, Ok(Plan { needs_root: true, skipped }));
    }

    #[test]
    fn root_is_used_only_if_a_test_needs_it() {
        let plan = Plan::new(vec![test("xml", "needs reference XML")], |_| true);
        assert_eq!(plan, Ok(Plan { needs_root: false, skipped: Vec::new() }));
    }

    #[test]
    fn an_unknown_need_names_its_test() {
        let error = Plan::new(vec![test("odd", "needs luck")], |_| true).unwrap_err();
        assert!(error.starts_with("odd: \"luck\""), "{error}");
    }
}
