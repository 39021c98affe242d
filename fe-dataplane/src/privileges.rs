//! The capabilities that an FE needs to start, and the fewer that it keeps.

use caps::Capability::{
    CAP_BPF, CAP_IPC_LOCK, CAP_NET_ADMIN, CAP_NET_RAW, CAP_PERFMON, CAP_SYS_ADMIN,
};
use caps::{CapSet, Capability};

use crate::StartError;
use crate::error::During;

pub fn holds(capability: Capability) -> bool {
    caps::has_cap(None, CapSet::Effective, capability).unwrap_or(true)
}

/// Fails unless the thread has the capabilities that an FE needs.
pub fn check() -> Result<(), StartError> {
    let needed = [
        (CAP_NET_ADMIN, CAP_NET_ADMIN),
        (CAP_NET_RAW, CAP_NET_RAW),
        (CAP_PERFMON, CAP_SYS_ADMIN),
        (CAP_BPF, CAP_SYS_ADMIN),
    ];
    let missing = needed.iter().filter(|(one, or)| !holds(*one) && !holds(*or));
    match missing.map(|(one, _)| one.to_string()).collect::<Vec<_>>().join(", ") {
        missing if missing.is_empty() => Ok(()),
        missing => Err(StartError(format!(
            "missing privileges ({missing}); run as root, for example with sudo"
        ))),
    }
}

fn keep(wanted: &[Capability]) -> Result<(), StartError> {
    let step = "drop privileges";
    let mut kept = caps::read(None, CapSet::Permitted).during(step)?;
    kept.retain(|capability| wanted.contains(capability));
    // Or root would get everything back by running any program.
    nix::sys::prctl::set_no_new_privs().during(step)?;
    caps::clear(None, CapSet::Inheritable).during(step)?;
    caps::set(None, CapSet::Effective, &kept).during(step)?;
    caps::set(None, CapSet::Permitted, &kept).during(step)
}

/// Leaves the calling thread, and those that it starts later, only the capabilities that it takes
/// to pick a port up again. The data plane's own threads have none.
///
/// # Errors
/// If the kernel refuses.
pub fn shed_privileges() -> Result<(), StartError> {
    keep(&[CAP_NET_ADMIN, CAP_NET_RAW, CAP_IPC_LOCK])
}

/// For threads that only use descriptors which are open already.
pub fn shed_all() {
    if let Err(error) = keep(&[]) {
        tracing::warn!("{error}");
    }
}
