//! Gives an interface's receive path a thread and a core of its own.

use std::collections::BTreeSet;
use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};
use forces_testbed::Namespace;
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, CpuSet, sched_getaffinity, sched_setaffinity, unshare};
use nix::unistd::Pid;

/// A NAPI kernel thread.
pub struct Napi(i32);

/// The first two cores that this process may use.
pub fn cores() -> Result<[usize; 2]> {
    let allowed = sched_getaffinity(Pid::from_raw(0))?;
    let mut cores = (0..CpuSet::count()).filter(|core| allowed.is_set(*core) == Ok(true));
    cores.next().zip(cores.next()).map(Into::into).context("the ring needs two cores")
}

/// Keeps a thread, or with 0 the calling one and those that it starts, on one core.
pub fn pin(thread: i32, core: usize) -> Result<()> {
    let mut cores = CpuSet::new();
    cores.set(core)?;
    Ok(sched_setaffinity(Pid::from_raw(thread), &cores)?)
}

fn threads(interface: &str) -> Result<BTreeSet<i32>> {
    let prefix = format!("napi/{interface}-");
    let pids =
        fs::read_dir("/proc")?.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    Ok(pids
        .filter(|pid| {
            fs::read_to_string(format!("/proc/{pid}/comm"))
                .is_ok_and(|name| name.starts_with(&prefix))
        })
        .collect())
}

impl Napi {
    /// The interface must have one queue, and XDP or GRO on.
    pub fn pin(namespace: &Namespace, interface: &str, core: usize) -> Result<Self> {
        let before = threads(interface)?;
        namespace.with(|| {
            // sysfs shows the namespace that mounted it. This mount ends with the thread.
            unshare(CloneFlags::CLONE_NEWNS)?;
            mount(
                None::<&str>,
                "/",
                None::<&str>,
                MsFlags::MS_REC | MsFlags::MS_PRIVATE,
                None::<&str>,
            )?;
            mount(Some("sysfs"), "/sys", Some("sysfs"), MsFlags::empty(), None::<&str>)?;
            Ok(fs::write(format!("/sys/class/net/{interface}/threaded"), "1")?)
        })?;
        let pid = *threads(interface)?
            .difference(&before)
            .next()
            .context("cannot see kernel threads; run outside a container")?;
        pin(pid, core)?;
        Ok(Self(pid))
    }

    /// The CPU time that the thread has used.
    pub fn cpu_time(&self) -> Result<Duration> {
        let statistics = fs::read_to_string(format!("/proc/{}/schedstat", self.0))?;
        Ok(Duration::from_nanos(statistics.split(' ').next().unwrap_or_default().parse()?))
    }
}
