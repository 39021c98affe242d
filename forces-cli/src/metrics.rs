//! Serves metrics over HTTP.
//!
//! The server has one thread. It limits the number of connections, each request's size and each
//! connection's time, so that no client can use much memory or hold other scrapers up for long.

use std::convert::Infallible;
use std::future::ready;
use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use fe_control::Monitor;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::task::JoinSet;

/// The content type of Prometheus's text format.
const TEXT_FORMAT: &str = "text/plain; version=0.0.4";

/// Connections that are served at once. Further connections wait in the kernel's backlog.
const MAX_CONNECTIONS: usize = 8;
/// The limit on a request's line and headers. hyper panics if its buffer is smaller than 8192.
const MAX_REQUEST_BYTES: usize = 8192;
/// How long a client may take to send its request.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a connection may last. This includes the five seconds for which a busy FE is awaited.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(10);
/// The pause after `accept` has failed, as it does while the process is out of descriptors.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_secs(2);

/// Yields a page in Prometheus's text format, or the reason why there is none just now.
///
/// A source runs on the server's thread, so every connection waits while the source blocks.
type PageSource = dyn Fn() -> Result<String, &'static str> + Send + Sync;

/// Binds the address for metrics, if there is one. The flag says whether the file names the address.
///
/// Failing to bind an address that the file names is an error. The default address may be another
/// FE's, so failing to bind it is returned inside `Ok`, and [`serve`] only logs that failure.
pub fn listen(address: Option<(SocketAddr, bool)>) -> Result<Option<Result<TcpListener>>> {
    let Some((address, is_configured)) = address else { return Ok(None) };

    let listener = TcpListener::bind(address).with_context(|| {
        format!("cannot serve metrics at {address}; set metrics to another address, or to \"off\"")
    });
    match listener {
        Err(error) if is_configured => Err(error),
        listener => Ok(Some(listener)),
    }
}

/// Serves an FE's metrics, in the background, on what [`listen`] has returned.
pub fn serve(listener: Option<Result<TcpListener>>, monitor: Monitor) -> io::Result<()> {
    match listener {
        Some(Ok(listener)) => {
            spawn_server(listener, Arc::new(move || monitor.metrics().ok_or("the FE is busy")))
        }
        Some(Err(error)) => {
            tracing::warn!("{error:#}");
            Ok(())
        }
        None => Ok(()),
    }
}

/// Starts a thread that serves the pages of `source` at `/metrics`, until the process ends.
fn spawn_server(listener: TcpListener, source: Arc<PageSource>) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;

    listener.set_nonblocking(true)?;
    let listener = {
        let _context = runtime.enter();
        tokio::net::TcpListener::from_std(listener)?
    };

    std::thread::Builder::new()
        .name("forces-metrics".into())
        .spawn(move || runtime.block_on(accept_connections(listener, source)))?;
    Ok(())
}

async fn accept_connections(listener: tokio::net::TcpListener, source: Arc<PageSource>) {
    // A connection that has ended stays in the set until its place is needed.
    let mut connections = JoinSet::new();
    loop {
        if connections.len() >= MAX_CONNECTIONS {
            connections.join_next().await;
        }

        match listener.accept().await {
            Ok((stream, _)) => {
                connections.spawn(serve_connection(stream, source.clone()));
            }
            Err(_) => tokio::time::sleep(ACCEPT_RETRY_DELAY).await,
        }
    }
}

/// Answers one request, and closes the connection.
async fn serve_connection(stream: impl AsyncRead + AsyncWrite + Unpin, source: Arc<PageSource>) {
    let service = service_fn(|request| ready(Ok::<_, Infallible>(respond(&request, &*source))));
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(REQUEST_TIMEOUT)
        .max_header_size(MAX_REQUEST_BYTES)
        .max_buf_size(MAX_REQUEST_BYTES)
        .keep_alive(false)
        // A client may shut its side down as soon as it has sent the request.
        .half_close(true)
        .title_case_headers(true)
        .serve_connection(TokioIo::new(stream), service);

    // Failures are not logged, because any client could fill the log with them.
    let _ = tokio::time::timeout(CONNECTION_TIMEOUT, connection).await;
}

fn respond<B>(request: &Request<B>, source: &PageSource) -> Response<String> {
    if request.method() != Method::GET || request.uri().path() != "/metrics" {
        return text_response(StatusCode::NOT_FOUND, "see /metrics\n".into());
    }
    match source() {
        Ok(page) => text_response(StatusCode::OK, page),
        Err(reason) => text_response(StatusCode::SERVICE_UNAVAILABLE, format!("{reason}\n")),
    }
}

fn text_response(status: StatusCode, body: String) -> Response<String> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(TEXT_FORMAT));
    response
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};
    use tokio::time::{Instant, sleep};

    use super::*;

    const SCRAPE: &str = "GET /metrics HTTP/1.1\r\n\r\n";
    const PIPE_BYTES: usize = 1 << 16;

    /// Runs `test` on a clock that jumps ahead whenever every task waits.
    fn on_virtual_time<T>(test: impl Future<Output = T>) -> T {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        builder.enable_time().start_paused(true).build().unwrap().block_on(test)
    }

    /// The response to `request`, from a server whose source yields `page`.
    fn exchange(request: &str, page: Result<&'static str, &'static str>) -> String {
        on_virtual_time(async {
            let (mut client, server) = duplex(PIPE_BYTES);
            client.write_all(request.as_bytes()).await.unwrap();
            client.shutdown().await.unwrap();

            serve_connection(server, Arc::new(move || page.map(String::from))).await;
            let mut response = String::new();
            client.read_to_string(&mut response).await.unwrap();
            response
        })
    }

    #[test]
    fn a_scrape_gets_the_page_and_ends_the_connection() {
        for request in [SCRAPE, "GET /metrics?a=b HTTP/1.1\r\nHost: fe\r\n\r\n"] {
            let response = exchange(request, Ok("up 1\n"));
            assert!(response.starts_with("HTTP/1.1 200 OK\r\n"), "{response}");
            assert!(response.contains("\r\nContent-Type: text/plain; version=0.0.4\r\n"));
            assert!(response.contains("\r\nContent-Length: 5\r\n"));
            assert!(response.contains("\r\nConnection: close\r\n"));
            assert!(response.ends_with("\r\n\r\nup 1\n"));
        }
    }

    #[test]
    fn other_paths_and_methods_are_not_found() {
        for request in ["GET /metrics2 HTTP/1.1\r\n\r\n", "POST /metrics HTTP/1.1\r\n\r\n"] {
            let response = exchange(request, Ok("up 1\n"));
            assert!(response.starts_with("HTTP/1.1 404 "), "{response}");
            assert!(response.ends_with("see /metrics\n"));
        }
    }

    #[test]
    fn a_source_without_a_page_gives_its_reason() {
        let response = exchange(SCRAPE, Err("the FE is busy"));
        assert!(response.starts_with("HTTP/1.1 503 "), "{response}");
        assert!(response.ends_with("the FE is busy\n"));
    }

    #[test]
    fn an_oversized_request_is_refused() {
        let padding = "a".repeat(MAX_REQUEST_BYTES);
        let request = format!("GET /metrics HTTP/1.1\r\nPadding: {padding}\r\n\r\n");
        let response = exchange(&request, Ok("up 1\n"));
        assert!(response.starts_with("HTTP/1.1 431 "), "{response}");
    }

    #[test]
    fn a_client_that_trickles_its_request_is_cut_off() {
        on_virtual_time(async {
            let (mut client, server) = duplex(PIPE_BYTES);
            tokio::spawn(async move {
                while client.write_all(b"G").await.is_ok() {
                    sleep(Duration::from_millis(300)).await;
                }
            });

            let start = Instant::now();
            serve_connection(server, Arc::new(|| Ok(String::new()))).await;
            assert_eq!(start.elapsed().as_secs(), REQUEST_TIMEOUT.as_secs());
        });
    }

    #[test]
    fn a_client_that_does_not_read_is_cut_off() {
        on_virtual_time(async {
            let (mut client, server) = duplex(PIPE_BYTES);
            client.write_all(SCRAPE.as_bytes()).await.unwrap();

            let start = Instant::now();
            serve_connection(server, Arc::new(|| Ok("#".repeat(2 * PIPE_BYTES)))).await;
            assert_eq!(start.elapsed().as_secs(), CONNECTION_TIMEOUT.as_secs());
        });
    }
}
