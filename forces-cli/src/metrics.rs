//! Serves an FE's metrics over HTTP, to one scraper at a time.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fe_control::Monitor;

/// What a request may take, in all.
const PATIENCE: Duration = Duration::from_secs(2);
const MAX_REQUEST: usize = 8192;

/// An address that the file has not asked for may be another FE's.
pub fn listen(address: Option<(SocketAddr, bool)>) -> Result<Option<Result<TcpListener>>> {
    let Some((address, asked)) = address else { return Ok(None) };
    let listener = TcpListener::bind(address).with_context(|| {
        format!("cannot serve metrics at {address}; set metrics to another address, or to \"off\"")
    });
    if asked { listener.map(|listener| Some(Ok(listener))) } else { Ok(Some(listener)) }
}

pub fn serve(listener: Option<Result<TcpListener>>, monitor: Monitor) -> io::Result<()> {
    let Some(Ok(listener)) =
        listener.map(|listener| listener.inspect_err(|error| tracing::warn!("{error:#}")))
    else {
        return Ok(());
    };
    let serve = move || {
        for stream in listener.incoming() {
            match stream {
                Ok(stream) => drop(answer(stream, &monitor)),
                Err(_) => std::thread::sleep(PATIENCE),
            }
        }
    };
    std::thread::Builder::new().name("forces-metrics".into()).spawn(serve).map(drop)
}

fn answer(mut stream: TcpStream, monitor: &Monitor) -> io::Result<()> {
    let (start, mut request, mut length) = (Instant::now(), [0; MAX_REQUEST], 0);
    while !request[..length].ends_with(b"\r\n\r\n") {
        // A timeout of zero is refused, which ends the request.
        stream.set_read_timeout(Some(PATIENCE.saturating_sub(start.elapsed())))?;
        match stream.read(&mut request[length..])? {
            0 => return Ok(()),
            count => length += count,
        }
    }
    let wanted =
        [&b"GET /metrics "[..], b"GET /metrics?"].iter().any(|start| request.starts_with(start));
    let (status, body) = match wanted.then(|| monitor.metrics()) {
        Some(Some(metrics)) => ("200 OK", metrics),
        Some(None) => ("503 Service Unavailable", "the FE is busy\n".into()),
        None => ("404 Not Found", "see /metrics\n".into()),
    };
    stream.set_write_timeout(Some(PATIENCE))?;
    let headers = format!(
        "Content-Type: text/plain; version=0.0.4\r\nContent-Length: {}\r\nConnection: close",
        body.len()
    );
    stream.write_all(format!("HTTP/1.1 {status}\r\n{headers}\r\n\r\n{body}").as_bytes())
}
