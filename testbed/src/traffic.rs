//! Ordinary traffic between hosts.

use std::io::{Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, TryRecvError};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::sys::socket::{setsockopt, sockopt};

use crate::Namespace;

const TIMEOUT: Duration = Duration::from_secs(10);

/// The pause between the datagrams of [`during`], which gives about 2,000 a second.
const PAUSE: Duration = Duration::from_micros(450);
/// Twenty minutes of datagrams.
const MOST_DATAGRAMS: u64 = 2_400_000;
/// How long the receiver waits for a datagram before it checks whether the sender has ended.
const DRAIN_TIME: Duration = Duration::from_millis(500);
const RECEIVE_BUFFER: usize = 64 << 20;

/// Pings three times, and returns ping's summary. Fails unless all are answered.
pub fn ping(from: &Namespace, to: IpAddr) -> Result<String> {
    let output = from.run("ping", &format!("-n -q -c 3 -i 0.05 -w 10 {to}"))?;
    Ok(output.lines().find(|line| line.contains("transmitted")).unwrap_or_default().into())
}

/// Sends `bytes` seeded bytes over TCP to `address`, which `to` holds. Fails unless all arrive intact.
pub fn tcp(from: &Namespace, to: &Namespace, address: IpAddr, bytes: usize) -> Result<()> {
    let listener = to.with(|| Ok(TcpListener::bind((address, 0))?))?;
    let mut client =
        from.with(|| Ok(TcpStream::connect_timeout(&listener.local_addr()?, TIMEOUT)?))?;
    let (mut server, _) = listener.accept()?;
    client.set_write_timeout(Some(TIMEOUT))?;
    server.set_read_timeout(Some(TIMEOUT))?;

    let mut sent = vec![0; bytes];
    fastrand::Rng::with_seed(1).fill(&mut sent);
    let mut received = Vec::new();
    std::thread::scope(|scope| {
        let sent = &sent;
        // The thread owns the client, and closes it to end the stream.
        scope.spawn(move || client.write_all(sent));
        server.read_to_end(&mut received)
    })?;
    ensure!(
        received == sent,
        "TCP to {address} delivered {} of {bytes} bytes, or damaged them",
        received.len()
    );
    Ok(())
}

/// Runs `work` while `from` sends 2,000 datagrams a second to `address`, which `to` holds, for at most
/// twenty minutes. Returns how many were sent, and how many arrived.
pub fn during(
    from: &Namespace,
    to: &Namespace,
    address: IpAddr,
    work: impl FnOnce(),
) -> Result<(u64, u64)> {
    let receiver = to.with(|| Ok(UdpSocket::bind((address, 0))?))?;
    setsockopt(&receiver, sockopt::RcvBufForce, &RECEIVE_BUFFER)?;
    receiver.set_read_timeout(Some(DRAIN_TIME))?;

    let any: IpAddr =
        if address.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let sender = from.with(|| Ok(UdpSocket::bind((any, 0))?))?;
    let target = receiver.local_addr()?;

    std::thread::scope(|scope| {
        // Nothing is sent on these channels. Each tells of an end by being dropped, even in a panic.
        let (working, work_end) = mpsc::channel::<()>();
        let (sending, sending_end) = mpsc::channel::<()>();
        let sender = scope.spawn(move || {
            let _sending = sending;
            send_until(&sender, target, &work_end)
        });
        let receiver = scope.spawn(move || count_until(&receiver, &sending_end));

        work();
        drop(working);

        let sent = sender.join().ok().context("the sender failed")??;
        let arrived = receiver.join().ok().context("the receiver failed")?;
        Ok((sent, arrived))
    })
}

/// Sends datagrams until `end` is disconnected. Returns their number.
fn send_until(socket: &UdpSocket, target: SocketAddr, end: &Receiver<()>) -> Result<u64> {
    let mut sent = 0;
    while sent < MOST_DATAGRAMS && end.recv_timeout(PAUSE) == Err(RecvTimeoutError::Timeout) {
        socket.send_to(b"steady", target)?;
        sent += 1;
    }
    Ok(sent)
}

/// Counts datagrams until `end` is disconnected and no more come.
fn count_until(socket: &UdpSocket, end: &Receiver<()>) -> u64 {
    let mut count = 0;
    loop {
        // Checked before the wait, so that the last datagram has the whole of the wait to arrive.
        let has_ended = end.try_recv() == Err(TryRecvError::Disconnected);
        match socket.recv(&mut [0; 16]) {
            Ok(_) => count += 1,
            Err(_) if has_ended => return count,
            Err(_) => {}
        }
    }
}
