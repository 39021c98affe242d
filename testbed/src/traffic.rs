//! Ordinary traffic between hosts.

use std::io::{Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream};
use std::time::Duration;

use anyhow::{Result, ensure};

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
