//! The manual against the code.

#![allow(clippy::unwrap_used, reason = "helpers of tests")]

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

/// Adds the name of every test in the Rust files under `folder`.
fn collect_tests(folder: &Path, names: &mut BTreeSet<String>) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let file_name = path.file_name().unwrap().to_string_lossy();
        if file_name.ends_with(".rs") {
            let code = fs::read_to_string(&path).unwrap();
            names.extend(code.split("#[test]\n").skip(1).filter_map(function_name));
        } else if path.is_dir() && !file_name.starts_with('.') && file_name != "target" {
            collect_tests(&path, names);
        }
    }
}

/// The name of the function with which `code` starts, after any attributes.
fn function_name(code: &str) -> Option<String> {
    let signature = code.lines().map(str::trim).find(|line| !line.starts_with("#["))?;
    let (name, _) = signature.strip_prefix("fn ")?.split_once('(')?;
    Some(name.to_owned())
}

#[test]
fn every_test_in_the_conformance_list_exists() {
    let mut tests = BTreeSet::new();
    collect_tests(&Path::new(env!("CARGO_MANIFEST_DIR")).join(".."), &mut tests);

    let page = include_str!("../../docs/conformance.md");
    let mut cited = Vec::new();
    for row in page.lines().filter(|line| line.starts_with('|')) {
        let in_backticks = row.split('`').skip(1).step_by(2);
        cited.extend(in_backticks.filter(|word| word.contains('_')));
    }

    assert!(cited.len() > 50);
    for name in cited {
        assert!(tests.contains(name), "{name}");
    }
}
