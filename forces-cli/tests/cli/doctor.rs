//! `forces doctor`.

use crate::lab::{Lab, fe_file};

#[test]
#[ignore = "needs root"]
fn each_fault_is_named_with_a_command_that_mends_it() {
    let lab = Lab::new(&[0, 1]);
    lab.write("fe.toml", &fe_file(2, &[1, 2], &[1]));
    assert!(lab.ok("doctor fe.toml").ends_with("faults: 0, warnings: 0\n"));
    let report = |status| {
        let output = lab.output("doctor fe.toml");
        assert_eq!(output.status.code(), Some(status), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    for (harm, status, finding) in [
        ("gro off", 1, "fault   p2: forwarded frames would vanish"),
        ("tx on", 0, "warning p2: ping would cross"),
    ] {
        lab.testbed.host(2).run("ethtool", &format!("-K h2 {harm}")).unwrap();
        let text = report(status);
        let remedy = text
            .lines()
            .find(|line| line.starts_with(finding))
            .and_then(|line| line.split('`').nth(1))
            .expect(&text);
        lab.spawn("fe fe.toml").said(remedy).expect("the FE says so at start-up");
        lab.testbed.host(2).run("ethtool", remedy.strip_prefix("ethtool ").unwrap()).unwrap();
        assert!(report(0).ends_with("faults: 0, warnings: 0\n"));
    }

    lab.ip("link add name br0 type bridge");
    lab.ip("link add jumbo mtu 20000 type veth");
    let others = fe_file(2, &[7, 8, 9], &[1]).replace("p7", "br0").replace("p8", "jumbo");
    lab.write("fe.toml", &format!("keep_forwarding = true\npins = 'here'\n{others}"));
    let text = report(1);
    for finding in [
        "br0 has no native XDP",
        "ip link set jumbo mtu 9000",
        "there is no interface \"p9\"",
        "mount -t bpf",
    ] {
        assert!(text.contains(finding), "{text}");
    }

    lab.ip("address add 198.18.1.1/24 dev p1");
    lab.write(
        "fe.toml",
        &fe_file(2, &[1, 2], &[1]).replace("'127.0.0.1'", "'198.18.1.2'\nsecurity = 'none'"),
    );
    assert!(report(1).contains("the route to the CE at 198.18.1.2 runs through p1"));
    lab.fails("fe fe.toml", 1, "runs through p1");
    assert_eq!(lab.testbed.router.xdp_program("p1").unwrap(), None);
}
