//! Gives an interface's receive path a thread and a core of its own.

use std::collections::BTreeSet;
use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};
use forces_testbed::Namespace;
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, CpuSet, sched_getaffinity, sched_setaffinity, unshare};
use nix::unistd::Pid;

/// Stands for the calling thread, in the calls about affinity.
const THIS_THREAD: Pid = Pid::from_raw(0);

/// A NAPI kernel thread.
pub struct Napi(Pid);

/// The first two cores that this process may use.
#[derive(Clone, Copy)]
pub struct Cores {
    pub first: usize,
    pub second: usize,
}

pub fn cores() -> Result<Cores> {
    let allowed = sched_getaffinity(THIS_THREAD)?;
    let cores: Vec<_> =
        (0..CpuSet::count()).filter(|core| allowed.is_set(*core) == Ok(true)).collect();
    let &[first, second] = cores.first_chunk().context("the ring needs two cores")?;
    Ok(Cores { first, second })
}

/// Keeps the calling thread, and those that it starts, on one core.
pub fn pin_this_thread(core: usize) -> Result<()> {
    pin(THIS_THREAD, core)
}

fn pin(thread: Pid, core: usize) -> Result<()> {
    let mut cores = CpuSet::new();
    cores.set(core)?;
    Ok(sched_setaffinity(thread, &cores)?)
}

/// The NAPI threads of the interfaces with this name, in every namespace.
fn threads(interface: &str) -> Result<BTreeSet<Pid>> {
    let prefix = format!("napi/{interface}-");
    let mut threads = BTreeSet::new();
    for entry in fs::read_dir("/proc")?.flatten() {
        let Ok(pid) = entry.file_name().to_string_lossy().parse() else { continue };
        let name = fs::read_to_string(entry.path().join("comm")).unwrap_or_default();
        if name.starts_with(&prefix) {
            threads.insert(Pid::from_raw(pid));
        }
    }
    Ok(threads)
}

/// Has the kernel start a NAPI thread for an interface of the calling thread's namespace.
fn make_threaded(interface: &str) -> Result<()> {
    const NONE: Option<&str> = None;
    // sysfs shows the namespace that mounted it. This mount ends with the thread.
    unshare(CloneFlags::CLONE_NEWNS)?;
    mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_PRIVATE, NONE)?;
    mount(Some("sysfs"), "/sys", Some("sysfs"), MsFlags::empty(), NONE)?;
    Ok(fs::write(format!("/sys/class/net/{interface}/threaded"), "1")?)
}

impl Napi {
    /// Starts an interface's thread on `core`. The interface must have one queue, and XDP or GRO on.
    pub fn pin(namespace: &Namespace, interface: &str, core: usize) -> Result<Self> {
        let before = threads(interface)?;
        namespace.with(|| make_threaded(interface))?;
        let after = threads(interface)?;

        let new = after.difference(&before).next();
        let thread = *new.context("cannot see kernel threads; run outside a container")?;
        pin(thread, core)?;
        Ok(Self(thread))
    }

    /// The CPU time that the thread has used.
    pub fn cpu_time(&self) -> Result<Duration> {
        let statistics = fs::read_to_string(format!("/proc/{}/schedstat", self.0))?;
        Ok(Duration::from_nanos(statistics.split(' ').next().unwrap_or_default().parse()?))
    }
}
