//! Programs that run beside a test or a benchmark.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::Namespace;

/// How long to wait for what must happen. It is generous, because no test measures time.
const TIMEOUT: Duration = Duration::from_secs(60);
const SHORTEST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_millis(600);
/// How many bytes of a process's log a failing test shows.
const LOG_TAIL: usize = 3000;

/// Tries until `attempt` succeeds, for a minute, and returns its last result.
pub fn eventually<T>(mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    let start = Instant::now();
    loop {
        let result = attempt();
        if result.is_ok() || start.elapsed() >= TIMEOUT {
            return result;
        }
        let pause = start.elapsed() / 8;
        std::thread::sleep(pause.clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
    }
}

/// A child whose output goes to a file. Dropping it kills it.
pub struct Process {
    child: Child,
    log: PathBuf,
}

impl Process {
    /// Starts a command in a namespace, with its output in the file `log`.
    pub fn start(namespace: &Namespace, command: &mut Command, log: &Path) -> Result<Self> {
        let file = File::create(log)?;
        command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file);
        let child = namespace.with(|| {
            command
                .spawn()
                .with_context(|| format!("cannot run {command:?}; run `cargo xtask setup`"))
        })?;
        Ok(Self { child, log: log.into() })
    }

    /// The process ID.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// What the process has printed.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into()
    }

    /// Waits until the process has printed `text`.
    pub fn said(&self, text: &str) -> Result<()> {
        eventually(|| {
            let log = self.log();
            ensure!(log.contains(text), "it has not said {text:?}, but:\n{log}");
            Ok(())
        })
    }

    /// Sends the process a signal.
    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill(Pid::from_raw(self.id() as i32), signal)?)
    }

    /// Waits for the process to end.
    pub fn wait(&mut self) -> Result<ExitStatus> {
        eventually(|| self.child.try_wait()?.context("it has not ended"))
    }

    /// A figure of `/proc/PID/status`, such as `VmRSS`.
    pub fn status(&self, name: &str) -> Result<u64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id()))?;
        let line = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        let figure = line.and_then(|line| line.split_whitespace().next());
        Ok(figure.context("no such figure")?.parse()?)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let log = self.log();
            let start = log.floor_char_boundary(log.len().saturating_sub(LOG_TAIL));
            eprintln!("--- {}\n{}", self.log.display(), &log[start..]);
        }
    }
}
