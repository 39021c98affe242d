//! The capabilities that an FE needs to start, and the fewer that it keeps.
//!
//! Capabilities belong to a thread, so each function here concerns only the calling thread.

use caps::Capability::{
    CAP_BPF, CAP_IPC_LOCK, CAP_NET_ADMIN, CAP_NET_RAW, CAP_PERFMON, CAP_SYS_ADMIN,
};
use caps::{CapSet, Capability};

/// What it takes to load the XDP program and to take the ports.
const NEEDED_TO_START: [Capability; 4] = [CAP_NET_ADMIN, CAP_NET_RAW, CAP_PERFMON, CAP_BPF];
/// What it takes to take a port again after its interface has vanished and returned.
const NEEDED_TO_RECOVER: [Capability; 3] = [CAP_NET_ADMIN, CAP_NET_RAW, CAP_IPC_LOCK];

/// The thread lacks capabilities, or cannot drop them.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    fn cannot_drop(cause: impl std::fmt::Display) -> Self {
        Self(format!("cannot drop privileges: {cause}"))
    }
}

/// Checks that the thread has the capabilities that an FE needs to start.
///
/// # Errors
/// Names the capabilities that are missing.
pub fn check() -> Result<(), Error> {
    check_with(holds)
}

/// Whether the thread may lock more memory than `RLIMIT_MEMLOCK` allows.
pub fn may_exceed_memlock_limit() -> bool {
    holds(CAP_IPC_LOCK)
}

/// Keeps only the capabilities that it takes to recover a port. Threads that are started later
/// inherit this.
///
/// # Errors
/// If the kernel refuses.
pub fn shed() -> Result<(), Error> {
    keep_only(&NEEDED_TO_RECOVER)
}

/// Drops every capability, for a thread that only uses descriptors which are open already.
/// A failure is logged.
pub fn shed_all() {
    if let Err(error) = keep_only(&[]) {
        tracing::warn!("{error}");
    }
}

/// Whether the thread has a capability. If that cannot be read, the thread is taken to have it.
fn holds(capability: Capability) -> bool {
    caps::has_cap(None, CapSet::Effective, capability).unwrap_or(true)
}

fn check_with(holds: impl Fn(Capability) -> bool) -> Result<(), Error> {
    let mut missing = Vec::new();
    for capability in NEEDED_TO_START {
        let is_implied = matches!(capability, CAP_PERFMON | CAP_BPF) && holds(CAP_SYS_ADMIN);
        if !holds(capability) && !is_implied {
            missing.push(capability.to_string());
        }
    }
    if missing.is_empty() {
        return Ok(());
    }

    let missing = missing.join(", ");
    Err(Error(format!("missing privileges ({missing}); run as root, for example with sudo")))
}

fn keep_only(wanted: &[Capability]) -> Result<(), Error> {
    let mut kept = caps::read(None, CapSet::Permitted).map_err(Error::cannot_drop)?;
    kept.retain(|capability| wanted.contains(capability));

    // Without this, root would get everything back by running any program.
    nix::sys::prctl::set_no_new_privs().map_err(Error::cannot_drop)?;
    caps::clear(None, CapSet::Inheritable).map_err(Error::cannot_drop)?;
    caps::set(None, CapSet::Effective, &kept).map_err(Error::cannot_drop)?;
    caps::set(None, CapSet::Permitted, &kept).map_err(Error::cannot_drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check_holding(held: &[Capability]) -> Result<(), String> {
        check_with(|capability| held.contains(&capability)).map_err(|error| error.to_string())
    }

    #[test]
    fn sys_admin_stands_in_for_bpf_and_perfmon_only() {
        assert_eq!(check_holding(&NEEDED_TO_START), Ok(()));
        assert_eq!(check_holding(&[CAP_NET_ADMIN, CAP_NET_RAW, CAP_SYS_ADMIN]), Ok(()));
        assert_eq!(
            check_holding(&[CAP_SYS_ADMIN]).unwrap_err(),
            "missing privileges (CAP_NET_ADMIN, CAP_NET_RAW); run as root, for example with sudo"
        );
    }
}
