//! Configuration files that the release accepted.

use anyhow::ensure;
use forces_testbed::eventually;

use crate::facts::assert_kept;
use crate::{copy_files, fixture, forces, site};

#[test]
fn every_key_is_still_accepted() {
    let folder = tempfile::tempdir().unwrap();
    copy_files(&fixture("files"), folder.path());
    for arguments in [
        "certs certs 2 0x40000001",
        "run router.toml --check",
        "run aliases.toml --check",
        "run mirror.toml --check",
        "run trial.toml --check",
        "fe fe2.toml --check",
        "fe fe3.toml --check",
        "fe fe-transports.toml --check",
        "ce ce.toml --check",
        "ce ce-sctp.toml --check",
        "ce ce-tls.toml --check",
    ] {
        let output = forces().args(arguments.split(' ')).current_dir(&folder).output().unwrap();
        assert!(output.status.success(), "forces {arguments}: {output:?}");
    }
}

#[test]
#[ignore = "needs root"]
fn applied_files_give_the_released_rows() {
    let lab = site::lab();
    let _processes = site::start_network(&lab);
    lab.ok("apply network.toml");
    assert_kept("rows-router.txt", &site::rows(&lab, 2));
    assert_kept("rows-aliases.txt", &site::rows(&lab, 3));
}

#[test]
#[ignore = "needs root"]
fn a_mirrored_file_gives_the_released_routes() {
    let lab = site::lab();
    let router = lab.spawn("run mirror.toml");
    router.said("Linux's tables are mirrored").unwrap();
    for (address, prefix, next) in [
        ("198.18.1.1", "198.18.1.1/32", "local"),
        ("198.18.1.9", "198.18.1.0/24", "connected"),
        ("198.19.0.1", "198.19.0.0/24", "via 198.18.1.2 on p1"),
        ("198.19.1.1", "198.19.1.0/24", "discard"),
    ] {
        let mirrored = eventually(|| {
            let routes = lab.json(&format!("show routes {address}"));
            ensure!(routes[0]["prefix"] == prefix && routes[0]["next"][0] == next, "{routes}");
            Ok(())
        });
        mirrored.unwrap();
    }
}
