//! The manual against the code.

#![allow(clippy::unwrap_used, reason = "helpers of tests")]

use std::path::Path;

fn sources(folder: &Path) -> String {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let read = |path: std::path::PathBuf| match path.file_name().unwrap().to_string_lossy() {
        name if name.ends_with(".rs") => std::fs::read_to_string(&path).unwrap(),
        name if path.is_dir() && !name.starts_with('.') && name != "target" => sources(&path),
        _ => String::new(),
    };
    paths.map(read).collect()
}

#[test]
fn every_test_in_the_conformance_list_exists() {
    let code = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join(".."));
    let rows =
        include_str!("../../docs/conformance.md").lines().filter(|line| line.starts_with('|'));
    let names: Vec<_> = rows
        .flat_map(|row| row.split('`').skip(1).step_by(2))
        .filter(|name| name.contains('_'))
        .collect();
    assert!(names.len() > 50);
    for name in names {
        assert!(
            code.contains(&format!("#[test]\nfn {name}("))
                || code.contains(&format!("#[test]\n    fn {name}(")),
            "{name}"
        );
    }
}
