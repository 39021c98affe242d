//! The commands of docs/tutorial.md, as they stand there.

use std::path::Path;
use std::process::Command;

#[test]
#[ignore = "needs root"]
fn the_tutorial_leads_to_a_bgp_router() {
    let text = include_str!("../../../docs/tutorial.md");
    // The first block installs the package, which `cargo xtask test` checks by itself.
    let script: String =
        text.split("```sh\n").skip(2).map(|block| block.split_once("```").unwrap().0).collect();
    let (folder, program) = (tempfile::tempdir().unwrap(), Path::new(env!("CARGO_BIN_EXE_forces")));
    // All that it starts, names and leaves ends with these namespaces.
    let output = Command::new("timeout")
        .args("--signal=KILL 120 unshare --net --mount --pid --fork --kill-child --mount-proc bash -eu -c".split(' '))
        .arg(format!("mount -t tmpfs tmpfs /run\n{script}"))
        .env("PATH", format!("{}:/usr/sbin:/usr/bin:/sbin:/bin", program.parent().unwrap().display()))
        .current_dir(&folder)
        .output()
        .unwrap();
    let shown = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{shown}{}", String::from_utf8_lossy(&output.stderr));
    for block in text.split("```text\n").skip(1).map(|block| block.split_once("```").unwrap().0) {
        let words = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
        assert!(words(&shown).contains(&words(block)), "{block} is not in\n{shown}");
    }
}
