//! The commands that take interfaces.

use std::io::{BufRead, BufReader, Read};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use forces_testbed::{End, Namespace, Rig, Testbed, traffic};
use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;

use crate::{complaint, example, forces};

/// A child that ends with the test.
pub struct Running(pub Child);

impl Running {
    pub fn start(namespace: &Namespace, command: &mut Command) -> Self {
        Self(
            namespace
                .with(|| {
                    let socket = std::env::temp_dir().join(format!(
                        "forces-{}-{}",
                        std::process::id(),
                        fastrand::u64(..)
                    ));
                    Ok(command
                        .env("FORCES_SOCKET", socket)
                        .stdout(Stdio::piped())
                        .stderr(Stdio::piped())
                        .process_group(0)
                        .spawn()?)
                })
                .unwrap(),
        )
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.0.id() as i32)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub fn await_line(stream: &mut impl Read, wanted: &str) {
    let mut lines = BufReader::with_capacity(1, stream).lines();
    assert!(lines.any(|line| line.unwrap().contains(wanted)), "it ended before saying {wanted:?}");
}

fn assert_detached(testbed: &Testbed) {
    assert_eq!(["p1", "p2"].map(|port| testbed.router.xdp_program(port).unwrap()), [None, None]);
}

#[test]
#[ignore = "needs root"]
fn run_routes_by_the_example_file_until_it_is_stopped() {
    let testbed = Testbed::new(&[0, 1]).unwrap();
    let far = ["198.18.100.1", "198.19.0.1", "2001:db8::1"];
    far.iter().for_each(|address| {
        _ = testbed.host(2).ip(&format!("address add {address} dev lo")).unwrap()
    });
    for (signal, status) in [(Signal::SIGKILL, None), (Signal::SIGTERM, Some(0))] {
        let mut router =
            Running::start(&testbed.router, forces().arg("run").arg(example("router.toml")));
        await_line(
            router.0.stderr.as_mut().unwrap(),
            "forwarding: committed 10 IPv4 and 7 IPv6 prefixes",
        );
        for address in
            far.map(|address| address.parse().unwrap()).into_iter().chain(End::host(2).addresses())
        {
            traffic::ping(testbed.host(1), address).unwrap();
            traffic::tcp(testbed.host(1), testbed.host(2), address, 1 << 20).unwrap();
        }
        kill(router.pid(), signal).unwrap();
        assert_eq!(router.0.wait().unwrap().code(), status);
        assert_detached(&testbed);
    }
}

#[test]
#[ignore = "needs root"]
fn fe_waits_for_its_ce_and_tears_down_on_ctrl_c() {
    let testbed = Testbed::new(&[0, 1]).unwrap();
    testbed.teach_hosts().unwrap();
    let mut process = Running::start(&testbed.router, forces().arg("fe").arg(example("fe.toml")));
    await_line(process.0.stderr.as_mut().unwrap(), "cannot connect");
    let fe = Rig::listen(&testbed).unwrap().accept(Some, Duration::from_secs(20)).unwrap();
    testbed.plan().unwrap().program(&fe).unwrap();
    traffic::ping(testbed.host(1), End::host(2).v6().into()).unwrap();
    kill(process.pid(), Signal::SIGINT).unwrap();
    assert!(process.0.wait().unwrap().success());
    let lost = std::iter::repeat_with(|| fe.receive_packet(Duration::from_secs(20)))
        .find_map(Result::err)
        .unwrap();
    assert!(lost.to_string().ends_with("NORMAL"), "{lost}");
    assert_detached(&testbed);
}

#[test]
#[ignore = "needs root"]
fn a_failed_start_says_why_and_leaves_nothing_attached() {
    let testbed = Testbed::silent(&[0, 1]).unwrap();
    testbed.router.ip("link add name br0 type bridge").unwrap();
    testbed.router.ip("link add jumbo mtu 20000 type veth").unwrap();
    // Where a user without privileges can reach both.
    let folder = tempfile::tempdir_in("/var/tmp").unwrap();
    std::fs::set_permissions(&folder, std::os::unix::fs::PermissionsExt::from_mode(0o755)).unwrap();
    let (program, file) = (folder.path().join("forces"), folder.path().join("x.toml"));
    assert!(
        Command::new("install")
            .arg(forces().get_program())
            .arg(&program)
            .status()
            .unwrap()
            .success()
    );
    for (second, user, expected) in [
        ("p9", 0, "there is no interface \"p9\"; name one of: lo, p1, p2"),
        ("lo", 0, "lo is not an Ethernet interface"),
        (
            "br0",
            0,
            "cannot attach to br0: Operation not supported (os error 95); its driver has no native XDP",
        ),
        (
            "jumbo",
            0,
            "jumbo has MTU 20000, and the limit is 16000; run `ip link set jumbo mtu 9000`",
        ),
        (
            "p2",
            65534,
            "missing privileges (CAP_NET_ADMIN, CAP_NET_RAW, CAP_PERFMON, CAP_BPF); run as root",
        ),
    ] {
        std::fs::write(
            &file,
            format!("[[port]]\ninterface = 'p1'\n[[port]]\ninterface = '{second}'"),
        )
        .unwrap();
        let message = complaint(
            &testbed
                .router
                .with(|| Ok(Command::new(&program).arg("run").arg(&file).uid(user).output()?))
                .unwrap(),
        );
        assert!(message.starts_with(expected), "{message}");
        assert_detached(&testbed);
    }
    assert!(
        complaint(&Command::new(&program).arg("demo").uid(65534).output().unwrap())
            .ends_with("run it with sudo")
    );
}

#[test]
#[ignore = "needs root"]
fn the_demo_shows_everything() {
    let output = forces().arg("demo").output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{output:?}");
    for expected in [
        "3 received",
        "MiB arrived intact",
        "left by port 2",
        "left by port 3",
        " 0 of 10000 lost",
        "BadTTL",
        "Removed",
    ] {
        assert!(text.contains(expected), "{text}");
    }
}

#[test]
#[ignore = "needs root"]
fn the_demo_cleans_up_on_ctrl_c() {
    let outside = Namespace::new().unwrap();
    let mut demo = Running::start(&outside, forces().arg("demo"));
    await_line(demo.0.stdout.as_mut().unwrap(), "Ping crosses");
    killpg(demo.pid(), Signal::SIGINT).unwrap();
    await_line(demo.0.stdout.as_mut().unwrap(), "Removed");
    assert_eq!(demo.0.wait().unwrap().code(), Some(130));
    assert!(killpg(demo.pid(), None).is_err(), "no child is left to hold a namespace");
    assert_eq!(outside.ip("-brief link").unwrap().lines().count(), 1);
}

#[test]
#[ignore = "needs a kernel without SCTP"]
fn sctp_on_a_kernel_without_it_names_the_remedy() {
    assert!(
        forces_tml::Dialer::sctp(&[[127, 0, 0, 1].into()], &[]).check().is_err(),
        "this kernel has SCTP"
    );
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(
        &file,
        std::fs::read_to_string(example("fe.toml")).unwrap().replace("tcp", "sctp"),
    )
    .unwrap();
    let message = complaint(&forces().arg("fe").arg(file.path()).output().unwrap());
    assert!(message.starts_with("this kernel has no SCTP; run `modprobe sctp`"), "{message}");
}
