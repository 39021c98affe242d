//! The system calls that no crate of ours wraps.
#![allow(unsafe_code, reason = "each call has its own")]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use forces_netlink::Direction;
use nix::errno::Errno;

use crate::linux::IfIndex;

// bpf.h
const BPF_PROG_QUERY: libc::c_long = 16;
const BPF_TCX_INGRESS: u32 = 46;
const BPF_TCX_EGRESS: u32 = 47;

/// The `query` of `union bpf_attr`.
#[derive(Default)]
#[repr(C)]
struct ProgQuery {
    target_ifindex: u32,
    attach_type: u32,
    query_flags: u32,
    attach_flags: u32,
    prog_ids: u64,
    count: u32,
    padding: u32,
    prog_attach_flags: u64,
    link_ids: u64,
    link_attach_flags: u64,
    revision: u64,
}

/// How many tcx programs one side of a device has. This takes CAP_NET_ADMIN, and not CAP_BPF.
pub fn count_tcx_programs(device: IfIndex, direction: Direction) -> io::Result<u32> {
    let attach_type = match direction {
        Direction::Ingress => BPF_TCX_INGRESS,
        Direction::Egress => BPF_TCX_EGRESS,
    };
    let mut query = ProgQuery { target_ifindex: device.0, attach_type, ..ProgQuery::default() };
    // SAFETY: Linux writes only to fields of `query`, since each pointer in it is null.
    Errno::result(unsafe {
        libc::syscall(libc::SYS_bpf, BPF_PROG_QUERY, &raw mut query, size_of::<ProgQuery>())
    })?;
    Ok(query.count)
}

/// `getsockopt` for an option of iptables, whose buffer holds the question and then the answer.
pub fn ask_socket(
    socket: BorrowedFd<'_>,
    level: i32,
    option: i32,
    buffer: &mut [u8],
) -> io::Result<()> {
    let mut length = libc::socklen_t::try_from(buffer.len()).map_err(|_| Errno::EOVERFLOW)?;
    let pointer = buffer.as_mut_ptr().cast();
    // SAFETY: Linux touches at most `length` bytes at `pointer`, and these options hold no pointer.
    Errno::result(unsafe {
        libc::getsockopt(socket.as_raw_fd(), level, option, pointer, &raw mut length)
    })?;
    Ok(())
}

/// Has Linux heed the filters in this netlink socket's requests for dumps.
pub fn filter_dumps(socket: BorrowedFd<'_>) -> io::Result<()> {
    let on: libc::c_int = 1;
    // SAFETY: Linux reads one `int`, which `on` is.
    Errno::result(unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            libc::SOL_NETLINK,
            libc::NETLINK_GET_STRICT_CHK,
            (&raw const on).cast(),
            size_of_val(&on) as libc::socklen_t,
        )
    })?;
    Ok(())
}
