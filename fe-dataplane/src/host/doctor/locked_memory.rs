//! Checks that the process may lock the frames of its AF_XDP sockets in memory.

use nix::sys::resource::{Resource, getrlimit};

use super::report::Report;
use crate::port::MAX_FRAME_SIZE;
use crate::sys::xsk::MAX_FRAMES;

/// The most bytes that the socket of one queue locks.
const BYTES_PER_QUEUE: u64 = MAX_FRAMES as u64 * MAX_FRAME_SIZE as u64;

/// The most bytes that the process may lock, or `None` if it is not known to be limited.
///
/// This is the hard limit, because the data plane raises the soft limit to that.
pub fn read_limit() -> Option<u64> {
    if fe_host::privileges::may_exceed_memlock_limit() {
        return None;
    }
    let (_soft, hard) = getrlimit(Resource::RLIMIT_MEMLOCK).ok()?;
    Some(hard)
}

/// Compares `limit` with what the sockets of so many receive queues need.
pub fn check(report: &mut Report, queues: u32, limit: Option<u64>) {
    let needed = u64::from(queues) * BYTES_PER_QUEUE;
    if limit.is_some_and(|limit| limit < needed) {
        let mib = needed >> 20;
        report.warning(format!(
            "AF_XDP may lock {mib} MiB, above the limit; \
             grant CAP_IPC_LOCK, or run `ulimit -l unlimited`"
        ));
    }
}

#[cfg(test)]
mod tests {
    use super::super::report::lines_of;
    use super::*;

    #[test]
    fn each_queue_needs_five_mib() {
        assert!(lines_of(|report| check(report, 2, None)).is_empty());
        assert!(lines_of(|report| check(report, 2, Some(10 << 20))).is_empty());
        assert_eq!(
            lines_of(|report| check(report, 2, Some(8 << 20))),
            ["Warning: AF_XDP may lock 10 MiB, above the limit; \
              grant CAP_IPC_LOCK, or run `ulimit -l unlimited`"]
        );
    }
}
