//! An unnamed network namespace.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::process::Command;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, ensure};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::holders;

/// A handle to a network namespace. The kernel removes the namespace when nothing refers to it.
#[derive(Clone)]
pub struct Namespace(Arc<Handle>);

struct Handle(File);

impl Drop for Handle {
    fn drop(&mut self) {
        // A holder outlives its CE on purpose, and would keep the namespace for minutes.
        for holder in holders::find(&self.0) {
            let _ = kill(holder, Signal::SIGKILL);
        }
    }
}

/// A namespace belongs to a thread, so this leaves the caller in the namespace that it has.
fn on_a_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(work).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

impl Namespace {
    /// A new namespace, with only its loopback interface.
    pub fn new() -> Result<Self> {
        let namespace = on_a_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET)
                .context("cannot make a network namespace; run as root")?;
            let file = File::open("/proc/thread-self/ns/net")?;
            anyhow::Ok(Self(Arc::new(Handle(file))))
        })?;
        namespace.ip("link set lo up")?;
        Ok(namespace)
    }

    /// A name for the namespace that `ip` understands.
    pub fn path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.file().as_raw_fd())
    }

    fn file(&self) -> &File {
        &self.0.0
    }

    /// The holders of TAP devices that CEs have started inside. They end with the last handle.
    pub fn holders(&self) -> Vec<Pid> {
        holders::find(self.file())
    }

    /// Moves the calling thread into the namespace.
    pub fn enter(&self) -> Result<()> {
        Ok(setns(self.file(), CloneFlags::CLONE_NEWNET)?)
    }

    /// Runs `work` inside. The sockets that it opens and the processes that it starts stay there.
    pub fn with<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        on_a_thread(|| self.enter().and_then(|()| work()))
    }

    /// Starts a thread inside.
    pub fn spawn<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> JoinHandle<Result<T>> {
        let namespace = self.clone();
        thread::spawn(move || namespace.enter().and_then(|()| work()))
    }

    /// Runs a program, without a shell, with `arguments` split at spaces. Returns its output.
    pub fn run(&self, program: &str, arguments: &str) -> Result<String> {
        let output =
            self.with(|| Ok(Command::new(program).args(arguments.split_whitespace()).output()?));
        let output = output.with_context(|| {
            format!("cannot run {program}; install iproute2, ethtool and iputils-ping")
        })?;

        let stdout = String::from_utf8_lossy(&output.stdout);
        let stderr = String::from_utf8_lossy(&output.stderr);
        ensure!(
            output.status.success(),
            "`{program} {arguments}` failed: {}",
            format!("{stderr}{stdout}").trim()
        );
        Ok(stdout.into())
    }

    /// Runs `ip`.
    pub fn ip(&self, arguments: &str) -> Result<String> {
        self.run("ip", arguments)
    }

    /// Sets a value under `/proc/sys/net`.
    pub fn sysctl(&self, name: &str, value: &str) -> Result<()> {
        self.with(|| {
            std::fs::write(format!("/proc/sys/net/{name}"), value)
                .with_context(|| format!("cannot set {name}"))
        })
    }

    /// The index of an interface.
    pub fn ifindex(&self, interface: &str) -> Result<u32> {
        self.with(|| Ok(nix::net::if_::if_nametoindex(interface)?))
    }

    /// The ID of the native XDP program on an interface, if it has one.
    pub fn xdp_program(&self, interface: &str) -> Result<Option<u32>> {
        let shown = self.ip(&format!("link show {interface}"))?;
        let Some((_, rest)) = shown.split_once("prog/xdp id ") else {
            return Ok(None);
        };
        Ok(rest.split_whitespace().next().and_then(|id| id.parse().ok()))
    }
}
