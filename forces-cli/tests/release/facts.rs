//! Lines that were true of the release, and must stay true.

use std::collections::BTreeSet;

use crate::fixture;

/// One line for each thing that a program may rely on, so that an addition is only a new line.
pub type Facts = BTreeSet<String>;

/// Whether this run is to write a fixture. One that exists is never replaced.
pub fn is_to_be_written(name: &str) -> bool {
    std::env::var_os("FORCES_WRITE_RELEASE").is_some() && !fixture(name).exists()
}

/// Fails unless every line of the fixture is among `today`.
#[track_caller]
pub fn assert_kept(name: &str, today: &Facts) {
    if is_to_be_written(name) {
        let text: String = today.iter().map(|line| format!("{line}\n")).collect();
        std::fs::write(fixture(name), text).unwrap();
    }
    let text = std::fs::read_to_string(fixture(name)).unwrap();
    let released = text.lines().map(String::from).collect();
    assert_includes(name, &released, today);
}

/// Fails unless every line of `released` is among `today`.
#[track_caller]
pub fn assert_includes(subject: &str, released: &Facts, today: &Facts) {
    assert!(!released.is_empty(), "{subject} is empty");
    let lost: Vec<_> = released.difference(today).map(String::as_str).collect();
    let new: Vec<_> = today.difference(released).map(String::as_str).collect();
    assert!(
        lost.is_empty(),
        "these lines of {subject} are no longer true:\n{}\n\nand these are new:\n{}",
        lost.join("\n"),
        new.join("\n")
    );
}
