//! The commands that run until they are stopped: `forces fe`, `forces ce`, and `forces run`, which is both.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use fe_control::{CeAddress, Fe, Options, Severity, Stop};
use forces_ce::{Heartbeats, Listener, Router, Size};
use forces_daemon::{ControlSocket, Daemon, FeOptions, Role};
use forces_mirror::MirrorOptions;
use forces_proto::Id;

use crate::config::{self, Host};
use crate::{metrics, stop_on_signal};

const FE_ID: Id = Id(1);
const CE_ID: Id = Id(0x4000_0001);

pub fn summary(router: &Router) -> String {
    let Size { ipv4_prefixes, ipv6_prefixes, rules, .. } = router.size();
    format!("{ipv4_prefixes} IPv4 and {ipv6_prefixes} IPv6 prefixes, and {rules} rules")
}

/// Starts an FE, with the doctor's checks. `then` does whatever else needs all privileges.
fn start<T>(
    options: Options,
    host: &Host,
    keep_privileges: bool,
    then: impl FnOnce() -> Result<T>,
) -> Result<(Fe, T)> {
    let interfaces = &options.interfaces;
    let routes: Vec<_> = options
        .ces
        .iter()
        .flat_map(|ce| ce.dialer.addresses())
        .map(|ce| fe_control::diagnose_route(interfaces, *ce))
        .collect();
    if let Some(Some(finding)) = routes.first().filter(|_| routes.iter().all(Option::is_some)) {
        bail!("{}", finding.text);
    }
    let findings = fe_control::diagnose(interfaces, &options.attachment);
    let listener = metrics::listen(host.metrics)?;
    let (fe, result) = (Fe::start(options)?, then()?);
    for finding in findings.into_iter().chain(routes.into_iter().flatten()) {
        match finding.severity {
            Severity::Note => tracing::debug!("{}", finding.text),
            Severity::Warning => tracing::warn!("{}", finding.text),
            Severity::Fault => tracing::error!("{}", finding.text),
        }
    }
    if !keep_privileges {
        fe_control::shed_privileges()?;
    }
    fe_control::prefault_heap()?;
    metrics::serve(listener, fe.monitor())?;
    Ok((fe, result))
}

pub fn fe(file: &Path, check: bool) -> Result<()> {
    let (options, host) = config::fe::load(file)?;
    if check {
        let ces: Vec<_> =
            options.ces.iter().map(|ce| format!("{} at {}", ce.id, ce.dialer)).collect();
        println!(
            "ok: FE {} on {:?}, for CE {}",
            options.id,
            options.interfaces,
            ces.join(", then ")
        );
    } else {
        start(options, &host, false, || Ok(()))?.0.run(&stop_on_signal()?);
    }
    Ok(())
}

pub fn ce(file: &Path, check: bool, socket: Option<PathBuf>) -> Result<()> {
    let setup = config::ce::load(file)?;
    let summary = format!(
        "CE {} at {}, for {} FEs",
        setup.options.id,
        setup.listen.addresses[0],
        setup.options.fes.len()
    );
    if check {
        println!("ok: {summary}");
        return Ok(());
    }
    let (stop, listener) = (stop_on_signal()?, setup.listen.open()?);
    let socket = ControlSocket::bind(
        &setup.socket.path.or(socket).unwrap_or(config::SOCKET.into()),
        setup.socket.group,
    )?;
    let _daemon = Daemon::start(setup.options, listener, Some(socket))?;
    tracing::info!("listening: {summary}");
    while !stop.wait(Duration::from_secs(3600)) {}
    Ok(())
}

pub fn router(file: &Path, check: bool, socket: Option<PathBuf>) -> Result<()> {
    let config::router::Setup {
        interfaces,
        capacity,
        router,
        mirrored,
        namespace,
        host,
        socket: own,
    } = config::router::load(file, None)?;
    let summary = summary(&router);
    if check {
        println!("ok: {interfaces:?} with {summary}");
        return Ok(());
    }
    let (listener, dialer) = Listener::in_process()?;
    let mut options = Options::new(FE_ID, interfaces, vec![CeAddress { id: CE_ID, dialer }]);
    (options.capacity, options.attachment) = (capacity, host.attachment.clone());
    // Several routers on one host need not each be given a socket.
    let bind = || match own.path.or(socket) {
        Some(path) => Ok(Some(ControlSocket::bind(&path, own.group)?)),
        None => Ok(ControlSocket::bind(config::SOCKET.as_ref(), own.group)
            .inspect_err(|error| tracing::warn!("{error}"))
            .ok()),
    };
    let (fe, socket) = start(options, &host, namespace.is_some(), bind)?;
    let (stop, began, first) =
        (stop_on_signal()?, Instant::now(), Some(router.image(&fe.interfaces())));
    let mirror = mirrored.then(|| MirrorOptions {
        namespace,
        persistent: false,
        plan: Some(router.host_plan()),
    });
    let fes = vec![FeOptions { id: FE_ID, mirror, failover: None, first }];
    let options = forces_daemon::Options {
        id: CE_ID,
        heartbeats: Heartbeats::default(),
        timeout: Duration::from_secs(300),
        state_dir: None,
        fes,
    };
    let daemon = Daemon::start(options, listener, socket)?;
    std::thread::scope(|scope| {
        let first = scope.spawn(|| {
            await_first_commit(&daemon, &stop).inspect_err(|_| stop.stop())?;
            let rest = if mirrored { "; Linux's tables are mirrored" } else { "" };
            tracing::info!("forwarding: committed {summary} in {:.2?}{rest}", began.elapsed());
            Ok(())
        });
        fe.run(&stop);
        first.join().map_err(|_| anyhow!("the embedded CE failed"))?
    })
}

fn await_first_commit(daemon: &Daemon, stop: &Stop) -> Result<()> {
    while !stop.wait(Duration::from_millis(5)) {
        match daemon.statuses().pop().map(|status| (status.role, status.cause)) {
            Some((Role::Failed, cause)) => bail!("{}", cause.unwrap_or_default()),
            Some((Role::Ready, _)) => break,
            _ => {}
        }
    }
    Ok(())
}
