//! When each part of Linux is read, and what is said when it cannot be.

use std::time::{Duration, Instant};
use std::{fs, io};

use nix::time::ClockId;

use super::{Hook, NamedDevices};

/// After each read, a source rests for this many times the CPU time that the read took. So no source takes
/// over 2% of a core, however much Linux has.
const REST_FACTOR: u32 = 50;
/// How often a part that the kernel lacks is tried again. Each try may have Linux look for a module.
const ABSENT_RETRY: Duration = Duration::from_secs(60);

/// A part of Linux that can have hooks. An error of the kind `Unsupported` says that the kernel lacks it.
pub trait Source {
    /// Whether the hooks may have changed since the last call. This is cheaper than reading them.
    fn has_changed(&mut self) -> io::Result<bool> {
        Ok(true)
    }

    fn read(&mut self, devices: &NamedDevices<'_>) -> io::Result<Vec<Hook>>;
}

pub type Opened = io::Result<Box<dyn Source>>;

/// Keeps the hooks of one source up to date.
pub struct Poller {
    /// What the source has, such as "nftables rules".
    subject: &'static str,
    open: fn() -> Opened,
    /// Closed after an error, which may have left half an answer in a socket.
    source: Option<Box<dyn Source>>,
    /// The hooks of the last good read. They outlast a failure, so that their traffic stays with Linux.
    hooks: Vec<Hook>,
    failure: Option<Hook>,
    is_stale: bool,
    rests_until: Option<Instant>,
}

impl Poller {
    pub fn new(subject: &'static str, open: fn() -> Opened) -> Self {
        Self {
            subject,
            open,
            source: None,
            hooks: Vec::new(),
            failure: None,
            is_stale: true,
            rests_until: None,
        }
    }

    /// Has the source read again, even if it has not changed.
    pub fn invalidate(&mut self) {
        self.is_stale = true;
    }

    pub fn poll(&mut self, devices: &NamedDevices<'_>, now: Instant) -> Vec<Hook> {
        if self.rests_until.is_none_or(|end| end <= now) {
            let (result, mut rest) = with_rest(|| self.refresh(devices));
            self.failure = None;
            match result {
                Ok(()) => {}
                Err(error) if error.kind() == io::ErrorKind::Unsupported => {
                    self.hooks.clear();
                    rest = ABSENT_RETRY;
                }
                Err(error) => self.failure = Some(Hook::unknown(self.subject, &error)),
            }
            self.rests_until = Some(now + rest);
        }
        self.hooks.iter().chain(&self.failure).cloned().collect()
    }

    fn refresh(&mut self, devices: &NamedDevices<'_>) -> io::Result<()> {
        let mut source = match self.source.take() {
            Some(source) => source,
            None => {
                self.is_stale = true;
                (self.open)()?
            }
        };
        // The source is asked first, so that a change during the read shows at the next call.
        if source.has_changed()? || self.is_stale {
            self.hooks = source.read(devices)?;
            self.is_stale = false;
        }
        self.source = Some(source);
        Ok(())
    }
}

/// Does some work, and says how long to rest after it. Time spent waiting for a CPU or a lock is free.
pub fn with_rest<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let start = thread_cpu_time();
    let result = work();
    (result, thread_cpu_time().saturating_sub(start) * REST_FACTOR)
}

fn thread_cpu_time() -> Duration {
    ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from).unwrap_or_default()
}

/// For `map_err`: takes these errnos to mean that the kernel lacks a part.
pub fn absent_if(errnos: &[i32]) -> impl Fn(io::Error) -> io::Error {
    move |error| match error.raw_os_error() {
        Some(errno) if errnos.contains(&errno) => io::ErrorKind::Unsupported.into(),
        _ => error,
    }
}

/// A file of `/proc/net`, for this thread's namespace. It is empty until its module is loaded.
pub fn read_proc_net(name: &str) -> io::Result<String> {
    const FOLDER: &str = "/proc/thread-self/net";
    match fs::read(format!("{FOLDER}/{name}")) {
        Ok(bytes) => Ok(String::from_utf8_lossy(&bytes).into()),
        Err(error) if error.kind() == io::ErrorKind::NotFound && fs::exists(FOLDER)? => {
            Ok(String::new())
        }
        Err(error) => Err(io::Error::new(error.kind(), format!("/proc/net/{name}: {error}"))),
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use forces_image::DifferenceKind::{self, Tc, Unknown};

    use super::*;
    use crate::hooks::Reach;

    thread_local! {
        /// What the next read fails with.
        static ERROR: Cell<Option<io::ErrorKind>> = const { Cell::new(None) };
    }

    struct Unchanging;

    impl Source for Unchanging {
        fn has_changed(&mut self) -> io::Result<bool> {
            Ok(false)
        }

        fn read(&mut self, _: &NamedDevices<'_>) -> io::Result<Vec<Hook>> {
            match ERROR.take() {
                Some(kind) => Err(kind.into()),
                None => Ok(vec![Hook::new(Tc, Reach::Everywhere, "a filter".into())]),
            }
        }
    }

    fn kinds(poller: &mut Poller, now: Instant) -> Vec<DifferenceKind> {
        poller.poll(&[], now).iter().map(|hook| hook.kind).collect()
    }

    #[test]
    fn a_source_is_read_only_when_stale_and_its_hooks_outlast_a_failure() {
        let mut poller = Poller::new("filters", || Ok(Box::new(Unchanging)));
        let start = Instant::now();
        assert_eq!(kinds(&mut poller, start), [Tc]);
        ERROR.set(Some(io::ErrorKind::PermissionDenied));
        assert_eq!(kinds(&mut poller, start + ABSENT_RETRY), [Tc]);
        poller.invalidate();
        assert_eq!(kinds(&mut poller, start + ABSENT_RETRY * 2), [Tc, Unknown]);
        assert_eq!(kinds(&mut poller, start + ABSENT_RETRY * 3), [Tc]);
    }

    #[test]
    fn a_part_that_the_kernel_lacks_has_no_hooks_and_is_seldom_tried() {
        let mut poller = Poller::new("filters", || Ok(Box::new(Unchanging)));
        let start = Instant::now();
        ERROR.set(Some(io::ErrorKind::Unsupported));
        assert_eq!(kinds(&mut poller, start), []);
        assert_eq!(kinds(&mut poller, start + ABSENT_RETRY / 2), []);
        assert_eq!(kinds(&mut poller, start + ABSENT_RETRY), [Tc]);
    }
}
