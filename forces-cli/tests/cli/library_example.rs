//! The CE library's example, against `forces fe`.

use std::net::{IpAddr, UdpSocket};

use forces_testbed::{End, Tap, packet};

use crate::lab::{Lab, fe_file};

#[path = "../../../forces-ce/examples/own_ce.rs"]
mod own_ce;

#[test]
#[ignore = "needs root"]
fn the_example_ce_commits_its_route_and_receives_a_redirect() {
    let lab = Lab::new(&[0, 1]);
    let routed = IpAddr::from([198, 19, 0, 1]);
    lab.testbed.host(2).ip(&format!("address add {routed} dev lo")).unwrap();
    let ce = lab.testbed.router.spawn(|| own_ce::main().map_err(anyhow::Error::from_boxed));
    let _fe = lab.start("fe", &fe_file(2, &[1, 2], &[1]));

    let ingress = Tap::open(&lab.testbed, 1, 0).unwrap();
    let server = lab.testbed.host(2).with(|| Ok(UdpSocket::bind((routed, packet::PORT))?)).unwrap();
    server.set_nonblocking(true).unwrap();
    forces_testbed::eventually(|| {
        ingress.send(&packet::udp(1, routed, b"routed"))?;
        Ok(server.recv(&mut [0; 16])?)
    })
    .unwrap();

    assert!(!ce.is_finished());
    let mut expired = packet::udp(1, End::host(2).v4().into(), b"expired");
    const TTL_OFFSET: usize = 22;
    expired[TTL_OFFSET] = 1;
    packet::fix_checksum(&mut expired);
    ingress.send(&expired).unwrap();
    ce.join().unwrap().unwrap();
}
