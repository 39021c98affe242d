//! The system calls for a holder that `nix` has no safe form of.

#![allow(unsafe_code, reason = "these calls return raw descriptors, or run between fork and exec")]

use std::io::{self, IoSliceMut};
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::errno::Errno;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};

/// The first descriptor after standard input, output and error.
const FIRST_OTHER_FD: libc::c_uint = 3;

/// Has a command start in a session of its own, with no descriptor but the standard three.
pub fn detach(command: &mut Command) {
    let prepare = || {
        nix::unistd::setsid()?;
        // SAFETY: `close_range` takes numbers, and with this flag closes nothing before the exec.
        Errno::result(unsafe {
            libc::syscall(
                libc::SYS_close_range,
                FIRST_OTHER_FD,
                libc::c_uint::MAX,
                libc::CLOSE_RANGE_CLOEXEC,
            )
        })?;
        Ok(())
    };
    // SAFETY: `prepare` only makes system calls, so it neither allocates nor takes a lock.
    unsafe { command.pre_exec(prepare) };
}

/// Receives one message, with the descriptor that came with it. Returns the message's length.
pub fn receive(socket: BorrowedFd<'_>, buffer: &mut [u8]) -> io::Result<(usize, Option<OwnedFd>)> {
    let mut space = nix::cmsg_space!(RawFd);
    let mut parts = [IoSliceMut::new(buffer)];
    let flags = MsgFlags::MSG_CMSG_CLOEXEC;
    let received = recvmsg::<()>(socket.as_raw_fd(), &mut parts, Some(&mut space), flags)?;

    let mut descriptor = None;
    for control in received.cmsgs()? {
        let ControlMessageOwned::ScmRights(fds) = control else { continue };
        for fd in fds {
            // SAFETY: the kernel has just made this descriptor, and nothing else owns it.
            descriptor = Some(unsafe { OwnedFd::from_raw_fd(fd) });
        }
    }
    Ok((received.bytes, descriptor))
}

/// A descriptor that is readable once a process has ended.
pub fn pidfd_open(process: libc::pid_t) -> io::Result<OwnedFd> {
    // SAFETY: the call takes numbers.
    let fd = Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_open, process, 0) })?;
    // SAFETY: the call has returned a new descriptor, which nothing else owns.
    Ok(unsafe { OwnedFd::from_raw_fd(fd as RawFd) })
}

/// A copy of another process's descriptor.
pub fn pidfd_getfd(pidfd: BorrowedFd<'_>, theirs: RawFd) -> io::Result<OwnedFd> {
    // SAFETY: the call takes numbers.
    let result = unsafe { libc::syscall(libc::SYS_pidfd_getfd, pidfd.as_raw_fd(), theirs, 0) };
    let fd = Errno::result(result)?;
    // SAFETY: the call has returned a new descriptor, which nothing else owns.
    Ok(unsafe { OwnedFd::from_raw_fd(fd as RawFd) })
}
