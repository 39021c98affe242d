//! `forces demo`: a router between two namespaces, shown working.

mod switch;

use std::net::{Ipv4Addr, UdpSocket};
use std::process::ExitCode;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fe_control::{Capacity, Stop};
use forces_ce::Responder;
use forces_proto::lfb::{EtherMACIn, EtherMACOut, metadata};
use forces_proto::wire::Redirect;
use forces_testbed::{End, Rig, Testbed, packet, traffic};

/// The right-hand host has this address, and a link to each of ports 2 and 3.
const SERVICE: Ipv4Addr = Ipv4Addr::new(198, 18, 100, 1);
const TCP_BYTES: usize = 16 << 20;
/// The exit status of a program that Ctrl-C ended.
const INTERRUPTED: u8 = 130;

const PICTURE: &str = "\
    left                 FE (XDP)                   right
 198.18.1.2 ---- port 1            port 2 ---- 198.18.2.2
                            |      port 3 ---- 198.18.3.2
                   CE, over ForCES             198.18.100.1";

pub fn run(stop: &Stop) -> Result<ExitCode> {
    ensure!(
        forces_testbed::is_root(),
        "the demo makes network namespaces, which needs root; run it with sudo"
    );
    let result = show(stop);
    println!("\nRemoved the namespaces, their links and the XDP program.");
    if stop.wait(Duration::ZERO) {
        Ok(INTERRUPTED.into())
    } else {
        result.map(|()| ExitCode::SUCCESS)
    }
}

fn show(stop: &Stop) -> Result<()> {
    let mut number = 0;
    let mut step = |title: &str| {
        ensure!(!stop.wait(Duration::ZERO), "interrupted");
        number += 1;
        println!("\n{number}. {title}");
        Ok(())
    };
    println!("    {PICTURE}");
    step("The FE associates, and the CE programs it in one transaction")?;
    let rig = Rig::new(Testbed::new(&[0, 1, 1])?, Capacity::default())?;
    let (left, right) = (rig.testbed.host(1), rig.testbed.host(2));
    right.ip(&format!("address add {SERVICE}/32 dev lo"))?;
    let plan = rig.testbed.plan()?;
    let responder = plan.program(&rig.fe)?;
    println!("   FE {} forwards with {}", rig.fe.id(), crate::run::summary(&plan));

    let (done, (exception, exceptions)) = (Stop::new()?, mpsc::sync_channel(64));
    std::thread::scope(|scope| {
        scope.spawn(|| serve(&rig, &responder, &exception, &done));
        let result = (|| {
            step("Ping crosses the FE; the CE answers the hosts' ARP and ND")?;
            for address in End::host(2).addresses() {
                println!("   {address}: {}", traffic::ping(left, address)?);
            }
            step("TCP crosses the FE")?;
            for address in End::host(2).addresses() {
                traffic::tcp(left, right, address, TCP_BYTES)?;
                println!("   {address}: {} MiB arrived intact", TCP_BYTES >> 20);
            }
            step(
                "One transaction moves a route, its next hop and its encapsulation under traffic",
            )?;
            switch::show(&rig)?;
            step("A packet whose TTL runs out reaches the CE")?;
            show_exception(&rig, &exceptions)?;
            step("The CE reads the FE's counters")?;
            for port in 1..=3 {
                let (received, sent) = (
                    rig.fe.get(EtherMACIn::MACInStats.of(port))?,
                    rig.fe.get(EtherMACOut::MACOutStats.of(port))?,
                );
                println!(
                    "   port {port}: {} frames in, {} out",
                    received.received, sent.transmitted
                );
            }
            Ok(())
        })();
        done.stop();
        result
    })
}

/// Answers ARP and ND, and passes exceptions on.
fn serve(
    rig: &Rig,
    responder: &Responder,
    exceptions: &mpsc::SyncSender<Redirect>,
    done: &Stop,
) -> Result<()> {
    while !done.wait(Duration::ZERO) {
        let Some(packet) = rig.fe.receive_packet(Duration::from_millis(20))? else { continue };
        if let Some(answer) = responder.answer(&packet) {
            rig.fe.send_packet(answer)?;
        } else if packet.get(metadata::ExceptionID).is_some() {
            let _ = exceptions.try_send(packet);
        }
    }
    Ok(())
}

fn show_exception(rig: &Rig, exceptions: &mpsc::Receiver<Redirect>) -> Result<()> {
    const PAYLOAD: &[u8] = b"one hop too few";
    let socket = rig.testbed.host(1).with(|| Ok(UdpSocket::bind((End::host(1).v4(), 0))?))?;
    socket.set_ttl(1)?;
    socket.send_to(PAYLOAD, (End::host(2).v4(), packet::PORT))?;
    let deadline = Instant::now() + Duration::from_secs(5);
    let mut arrivals = std::iter::from_fn(|| {
        exceptions.recv_timeout(deadline.saturating_duration_since(Instant::now())).ok()
    });
    let redirect = arrivals
        .find(|redirect| redirect.packet.ends_with(PAYLOAD))
        .context("the packet did not reach the CE")?;
    let described = (
        redirect.get(metadata::ExceptionID),
        redirect.get(metadata::PHYPortID),
        redirect.get(metadata::SrcMAC),
    );
    let (Some(exception), Some(port), Some(source)) = described else {
        anyhow::bail!("the redirect lacks metadata")
    };
    println!(
        "   Packet Redirect: {} bytes, ExceptionID {exception:?}, PHYPortID {port}, SrcMAC {source}",
        redirect.packet.len()
    );
    Ok(())
}
