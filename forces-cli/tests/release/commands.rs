//! The commands, with their flags, defaults and exit statuses.

use crate::facts::{Facts, assert_kept};
use crate::{fixture, forces};

fn help(command: &str) -> String {
    let output = forces().args(command.split_whitespace()).arg("-h").output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn every_command_line_is_still_understood() {
    let folder = tempfile::tempdir().unwrap();
    let text = std::fs::read_to_string(fixture("commands.txt")).unwrap();
    let lines: Vec<_> = text.lines().filter(|line| !line.starts_with('#')).collect();
    assert!(!lines.is_empty());
    for line in lines {
        let (status, arguments) = line.split_once(' ').unwrap();
        let mut command = forces();
        command.args(arguments.split(' ')).current_dir(&folder).env("FORCES_SOCKET", "absent");
        let output = command.output().unwrap();
        assert_eq!(output.status.code(), status.parse().ok(), "forces {arguments}: {output:?}");
    }
}

#[test]
fn flags_keep_their_defaults() {
    let overview = help("");
    let listing = overview.lines().skip_while(|line| *line != "Commands:").skip(1);
    let commands = listing.map_while(|line| line.split_whitespace().next());
    let mut facts = Facts::new();
    for command in commands.filter(|command| *command != "help") {
        let text = help(command);
        // A long description starts on the line below its flag.
        let mut flag = "";
        for line in text.lines() {
            if line.trim_start().starts_with('-') {
                flag = line.split_whitespace().find(|word| word.starts_with("--")).unwrap();
            }
            if let Some((_, rest)) = line.split_once("[default: ") {
                let (default, _) = rest.split_once(']').unwrap();
                facts.insert(format!("{command} {flag} {default}"));
            }
        }
    }
    assert_kept("defaults.txt", &facts);
}
