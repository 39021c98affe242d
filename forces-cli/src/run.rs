//! The commands that run until they are stopped: `forces fe`, `forces ce`, and `forces run`, which
//! is both.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use fe_control::{CeAddress, Fe, Finding, Severity, Stop};
use forces_ce::{Heartbeats, Listener, Router, Size};
use forces_daemon::{ControlSocket, Daemon, FeOptions, Role};
use forces_mirror::MirrorOptions;
use forces_proto::Id;

use crate::config::ce::CeConfig;
use crate::config::fe::FeConfig;
use crate::config::host::{DEFAULT_SOCKET, MetricsAddress, SocketConfig};
use crate::config::router::RouterConfig;
use crate::metrics;
use crate::signals::stop_on_signal;

/// The ID of the FE of `forces run`.
const EMBEDDED_FE: Id = Id(1);
/// The ID of the CE of `forces run`.
const EMBEDDED_CE: Id = Id(0x4000_0001);
/// How long the embedded CE waits for each response of its FE.
const EMBEDDED_TIMEOUT: Duration = Duration::from_secs(300);
/// How often `forces run` looks whether its FE has been configured.
const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// What becomes of the process's privileges once its FE has started.
#[derive(Clone, Copy, PartialEq)]
enum Privileges {
    Keep,
    Shed,
}

/// Runs `forces fe`.
pub fn fe(file: &Path, check_only: bool) -> Result<()> {
    let FeConfig { options, metrics } = FeConfig::load(file)?;
    if check_only {
        let ces: Vec<_> =
            options.ces.iter().map(|ce| format!("{} at {}", ce.id, ce.dialer)).collect();
        let ces = ces.join(", then ");
        println!("ok: FE {} on {:?}, for CE {ces}", options.id, options.interfaces);
        return Ok(());
    }

    let (fe, ()) = start_fe(options, metrics, Privileges::Shed, || Ok(()))?;
    fe.run(&stop_on_signal()?);
    Ok(())
}

/// Runs `forces ce`. A socket in the file overrides `socket`.
pub fn ce(file: &Path, check_only: bool, socket: Option<PathBuf>) -> Result<()> {
    let config = CeConfig::load(file)?;
    let summary = format!(
        "CE {} at {}, for {} FEs",
        config.options.id,
        config.listen.first_address(),
        config.options.fes.len()
    );
    if check_only {
        println!("ok: {summary}");
        return Ok(());
    }

    let stop = stop_on_signal()?;
    let listener = config.listen.open()?;
    let path = config.socket.path.or(socket).unwrap_or(DEFAULT_SOCKET.into());
    let socket = ControlSocket::bind(&path, config.socket.group)?;
    let _daemon = Daemon::start(config.options, listener, Some(socket))?;
    tracing::info!("listening: {summary}");

    // The daemon works on its own threads until it is dropped.
    while !stop.wait(Duration::from_secs(3600)) {}
    Ok(())
}

/// Runs `forces run`. A socket in the file overrides `socket`.
pub fn router(file: &Path, check_only: bool, socket: Option<PathBuf>) -> Result<()> {
    let config = RouterConfig::load(file, None)?;
    let summary = summary(&config.router);
    if check_only {
        println!("ok: {:?} with {summary}", config.interfaces);
        return Ok(());
    }

    let plan = config.mirrored.then(|| Arc::new(config.host_plan()));
    let (listener, dialer) = Listener::in_process()?;
    let ces = vec![CeAddress { id: EMBEDDED_CE, dialer }];
    let mut options = fe_control::Options::new(EMBEDDED_FE, config.interfaces, ces);
    options.capacity = config.capacity;
    options.attachment = config.host.attachment;

    // The mirror has yet to enter its namespace, which takes CAP_SYS_ADMIN.
    let privileges = if config.namespace.is_some() { Privileges::Keep } else { Privileges::Shed };
    let (fe, socket) = start_fe(options, config.host.metrics, privileges, || {
        bind_router_socket(config.socket, socket)
    })?;
    let stop = stop_on_signal()?;

    let began = Instant::now();
    let first = Some(config.router.image(&fe.interfaces()));
    let mirror = config.mirrored.then(|| MirrorOptions {
        namespace: config.namespace,
        persistent: false,
        plan,
        ..MirrorOptions::default()
    });
    let fe_options = FeOptions { id: EMBEDDED_FE, mirror, failover: None, first };
    let daemon = Daemon::start(embedded_ce_options(fe_options), listener, socket)?;

    // The FE takes this thread, so another one waits for the first commit.
    std::thread::scope(|scope| {
        let first_commit = scope.spawn(|| {
            if let Err(error) = await_first_commit(&daemon, &stop) {
                stop.stop();
                return Err(error);
            }
            let note = if config.mirrored { "; Linux's tables are mirrored" } else { "" };
            tracing::info!("forwarding: committed {summary} in {:.2?}{note}", began.elapsed());
            Ok(())
        });
        fe.run(&stop);
        first_commit.join().map_err(|_| anyhow!("the embedded CE failed"))?
    })
}

/// The size of a router's tables, in words.
pub fn summary(router: &Router) -> String {
    let Size { ipv4_prefixes, ipv6_prefixes, rules, .. } = router.size();
    format!("{ipv4_prefixes} IPv4 and {ipv6_prefixes} IPv6 prefixes, and {rules} rules")
}

/// Starts an FE and its metrics, and logs what the doctor finds.
///
/// `while_privileged` runs once the FE has started, and before any privileges are shed.
fn start_fe<T>(
    options: fe_control::Options,
    metrics: Option<MetricsAddress>,
    privileges: Privileges,
    while_privileged: impl FnOnce() -> Result<T>,
) -> Result<(Fe, T)> {
    let route_findings = check_routes_to_ces(&options)?;
    let findings = fe_control::diagnose(&options.interfaces, &options.attachment);

    let listener = metrics::listen(metrics.map(|metrics| (metrics.address, metrics.is_explicit)))?;
    let fe = Fe::start(options)?;
    let result = while_privileged()?;

    for finding in findings.iter().chain(&route_findings) {
        match finding.severity {
            Severity::Note => tracing::debug!("{}", finding.text),
            Severity::Warning => tracing::warn!("{}", finding.text),
            Severity::Fault => tracing::error!("{}", finding.text),
        }
    }

    if privileges == Privileges::Shed {
        fe_control::shed_privileges()?;
    }
    fe_control::prefault_heap()?;
    metrics::serve(listener, fe.monitor())?;
    Ok((fe, result))
}

/// Returns what is wrong with the routes to the CEs' addresses. Fails if no route is usable.
fn check_routes_to_ces(options: &fe_control::Options) -> Result<Vec<Finding>> {
    let mut findings = Vec::new();
    let mut has_usable_route = false;
    for address in options.ces.iter().flat_map(|ce| ce.dialer.addresses()) {
        match fe_control::diagnose_route(&options.interfaces, *address) {
            Some(finding) => findings.push(finding),
            None => has_usable_route = true,
        }
    }

    if !has_usable_route && let Some(first) = findings.first() {
        bail!("{}", first.text);
    }
    Ok(findings)
}

/// Binds the socket for the commands of `forces run`.
///
/// If nobody has named a socket and the default one cannot be had, the router runs without one.
/// So several routers on one host need not each be given a socket.
fn bind_router_socket(
    from_file: SocketConfig,
    from_arguments: Option<PathBuf>,
) -> Result<Option<ControlSocket>> {
    if let Some(path) = from_file.path.or(from_arguments) {
        return Ok(Some(ControlSocket::bind(&path, from_file.group)?));
    }
    match ControlSocket::bind(Path::new(DEFAULT_SOCKET), from_file.group) {
        Ok(socket) => Ok(Some(socket)),
        Err(error) => {
            tracing::warn!("{error}");
            Ok(None)
        }
    }
}

fn embedded_ce_options(fe: FeOptions) -> forces_daemon::Options {
    forces_daemon::Options {
        id: EMBEDDED_CE,
        heartbeats: Heartbeats::default(),
        timeout: EMBEDDED_TIMEOUT,
        state_dir: None,
        fes: vec![fe],
    }
}

/// Waits until the daemon's only FE has its configuration or has failed, or until `stop`.
fn await_first_commit(daemon: &Daemon, stop: &Stop) -> Result<()> {
    while !stop.wait(POLL_INTERVAL) {
        let Some(status) = daemon.statuses().pop() else { continue };
        match status.role {
            Role::Failed => bail!("{}", status.cause.unwrap_or_default()),
            role if role.is_configured() => break,
            _ => {}
        }
    }
    Ok(())
}
