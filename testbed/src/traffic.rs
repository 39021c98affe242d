//! Ordinary traffic between hosts.

use std::io::{Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpListener, TcpStream, UdpSocket};
use std::sync::mpsc::{self, RecvTimeoutError, TryRecvError};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::sys::socket::{setsockopt, sockopt};

use crate::Namespace;

const TIMEOUT: Duration = Duration::from_secs(10);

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
    let (mut sent, mut received) = (vec![0; bytes], Vec::new());
    fastrand::Rng::with_seed(1).fill(&mut sent);
    std::thread::scope(|scope| {
        let sent = &sent;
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
    setsockopt(&receiver, sockopt::RcvBufForce, &(64 << 20))?;
    receiver.set_read_timeout(Some(Duration::from_millis(500)))?;
    let any: IpAddr =
        if address.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let (sender, target) = (from.with(|| Ok(UdpSocket::bind((any, 0))?))?, receiver.local_addr()?);
    std::thread::scope(|scope| {
        // Dropped when `work` ends, even by a panic.
        let (running, ended) = mpsc::channel::<()>();
        let (sending, sent) = mpsc::channel::<()>();
        let sender = scope.spawn(move || {
            let _sending = sending;
            let due = |_: &u32| {
                ended.recv_timeout(Duration::from_micros(450)) == Err(RecvTimeoutError::Timeout)
            };
            (0..2_400_000)
                .take_while(due)
                .try_fold(0, |count, _| sender.send_to(b"steady", target).map(|_| count + 1))
        });
        let receiver = scope.spawn(move || {
            let mut count = 0;
            loop {
                let over = sent.try_recv() == Err(TryRecvError::Disconnected);
                match receiver.recv(&mut [0; 16]) {
                    Ok(_) => count += 1,
                    Err(_) if over => return count,
                    Err(_) => {}
                }
            }
        });
        work();
        drop(running);
        Ok((
            sender.join().ok().context("the sender failed")??,
            receiver.join().ok().context("the receiver failed")?,
        ))
    })
}
