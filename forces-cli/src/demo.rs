//! `forces demo`: a router between two namespaces, shown working.

mod switch;

use std::net::UdpSocket;
use std::process::ExitCode;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fe_control::{Capacity, Stop};
use forces_ce::Responder;
use forces_proto::lfb::{EtherMACIn, EtherMACOut, metadata};
use forces_proto::wire::Redirect;
use forces_testbed::{End, Rig, Testbed, packet, traffic};

use crate::{exit, run};
use switch::SERVICE;

const PICTURE: &str = "\
    left                 FE (XDP)                   right
 198.18.1.2 ---- port 1            port 2 ---- 198.18.2.2
                            |      port 3 ---- 198.18.3.2
                   CE, over ForCES             198.18.100.1";

/// The host that each port of the picture leads to: 0 is the left one, and 1 the right one.
const HOST_OF_PORT: [usize; 3] = [0, 1, 1];
/// The port of the left host.
const LEFT: u8 = 1;
/// The first port of the right host.
const RIGHT: u8 = 2;

/// How much is sent over each TCP connection.
const TCP_MIB: usize = 16;
/// How many exceptions may wait for the step that reads them.
const EXCEPTION_QUEUE: usize = 64;
const EXCEPTION_TIMEOUT: Duration = Duration::from_secs(5);
/// How often the thread that serves redirects looks whether the demo is over.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Runs the demo. `stop` ends it before its next step.
pub fn run(stop: &Stop) -> Result<ExitCode> {
    ensure!(
        forces_testbed::is_root(),
        "the demo makes network namespaces, which needs root; run it with sudo"
    );
    let result = show(stop);
    println!("\nRemoved the namespaces, their links and the XDP program.");

    if stop.wait(Duration::ZERO) {
        return Ok(exit::INTERRUPTED.into());
    }
    result?;
    Ok(ExitCode::SUCCESS)
}

/// Numbers the steps of the demo.
struct Steps<'a> {
    stop: &'a Stop,
    number: u32,
}

impl Steps<'_> {
    /// Prints the title of the next step. Fails if the user has interrupted the demo.
    fn begin(&mut self, title: &str) -> Result<()> {
        ensure!(!self.stop.wait(Duration::ZERO), "interrupted");
        self.number += 1;
        println!("\n{}. {title}", self.number);
        Ok(())
    }
}

/// Builds the router and shows it. Everything is removed again when this function returns.
fn show(stop: &Stop) -> Result<()> {
    let mut steps = Steps { stop, number: 0 };
    println!("    {PICTURE}");

    steps.begin("The FE associates, and the CE programs it in one transaction")?;
    let rig = Rig::new(Testbed::new(&HOST_OF_PORT)?, Capacity::default())?;
    rig.testbed.host(RIGHT).ip(&format!("address add {SERVICE}/32 dev lo"))?;
    let router = rig.testbed.plan()?;
    let responder = router.program(&rig.fe)?;
    println!("   FE {} forwards with {}", rig.fe.id(), run::summary(&router));

    let done = Stop::new()?;
    let (sender, exceptions) = mpsc::sync_channel(EXCEPTION_QUEUE);
    std::thread::scope(|scope| {
        scope.spawn(|| serve_redirects(&rig, &responder, &sender, &done));
        let result = show_traffic(&rig, &exceptions, &mut steps);
        done.stop();
        result
    })
}

/// Answers ARP and ND, and passes exceptions on.
fn serve_redirects(
    rig: &Rig,
    responder: &Responder,
    exceptions: &SyncSender<Redirect>,
    done: &Stop,
) -> Result<()> {
    while !done.wait(Duration::ZERO) {
        let Some(packet) = rig.fe.receive_packet(POLL_INTERVAL)? else { continue };
        if let Some(answer) = responder.answer(&packet) {
            rig.fe.send_packet(answer)?;
        } else if packet.get(metadata::ExceptionID).is_some() {
            // Only one step reads the queue, and a full queue must not hold up ARP and ND.
            let _ = exceptions.try_send(packet);
        }
    }
    Ok(())
}

fn show_traffic(rig: &Rig, exceptions: &Receiver<Redirect>, steps: &mut Steps<'_>) -> Result<()> {
    let left = rig.testbed.host(LEFT);
    let right = rig.testbed.host(RIGHT);

    steps.begin("Ping crosses the FE; the CE answers the hosts' ARP and ND")?;
    for address in End::host(RIGHT).addresses() {
        println!("   {address}: {}", traffic::ping(left, address)?);
    }

    steps.begin("TCP crosses the FE")?;
    for address in End::host(RIGHT).addresses() {
        traffic::tcp(left, right, address, TCP_MIB << 20)?;
        println!("   {address}: {TCP_MIB} MiB arrived intact");
    }

    steps
        .begin("One transaction moves a route, its next hop and its encapsulation under traffic")?;
    switch::show(rig)?;

    steps.begin("A packet whose TTL runs out reaches the CE")?;
    show_exception(rig, exceptions)?;

    steps.begin("The CE reads the FE's counters")?;
    show_counters(rig)
}

fn show_exception(rig: &Rig, exceptions: &Receiver<Redirect>) -> Result<()> {
    const PAYLOAD: &[u8] = b"one hop too few";

    let left = rig.testbed.host(LEFT);
    let socket = left.with(|| Ok(UdpSocket::bind((End::host(LEFT).v4(), 0))?))?;
    socket.set_ttl(1)?;
    socket.send_to(PAYLOAD, (End::host(RIGHT).v4(), packet::PORT))?;

    let redirect =
        await_exception(exceptions, PAYLOAD).context("the packet did not reach the CE")?;
    let description = describe_exception(&redirect).context("the redirect lacks metadata")?;
    println!("   Packet Redirect: {description}");
    Ok(())
}

/// Waits for the exception whose packet ends with `payload`, and discards all others.
fn await_exception(exceptions: &Receiver<Redirect>, payload: &[u8]) -> Option<Redirect> {
    let deadline = Instant::now() + EXCEPTION_TIMEOUT;
    loop {
        let remaining = deadline.saturating_duration_since(Instant::now());
        let redirect = exceptions.recv_timeout(remaining).ok()?;
        if redirect.packet.ends_with(payload) {
            return Some(redirect);
        }
    }
}

fn describe_exception(redirect: &Redirect) -> Option<String> {
    let bytes = redirect.packet.len();
    let exception = redirect.get(metadata::ExceptionID)?;
    let port = redirect.get(metadata::PHYPortID)?;
    let source = redirect.get(metadata::SrcMAC)?;
    Some(format!("{bytes} bytes, ExceptionID {exception:?}, PHYPortID {port}, SrcMAC {source}"))
}

fn show_counters(rig: &Rig) -> Result<()> {
    for port in 1..=HOST_OF_PORT.len() as u32 {
        let received = rig.fe.get(EtherMACIn::MACInStats.of(port))?.received;
        let sent = rig.fe.get(EtherMACOut::MACOutStats.of(port))?.transmitted;
        println!("   port {port}: {received} frames in, {sent} out");
    }
    Ok(())
}
