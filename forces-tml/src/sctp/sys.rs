//! The calls for SCTP's socket options. This is all of the crate's `unsafe` code.

#![allow(unsafe_code, reason = "no crate wraps these socket options")]

use std::io;
use std::os::fd::AsRawFd;

use nix::libc;
use socket2::{SockAddr, Socket};

/// Sets one of the options in [`super::abi`].
pub fn set_option(socket: &Socket, option: i32, value: &[u8]) -> io::Result<()> {
    // SAFETY: the kernel reads `value.len()` bytes from `value`. None of the options holds a pointer.
    let result = unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_SCTP,
            option,
            value.as_ptr().cast(),
            value.len() as libc::socklen_t,
        )
    };
    if result < 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(())
}

/// Reads one of the options in [`super::abi`] into `buffer`, and returns the length of its value.
pub fn get_option(socket: &Socket, option: i32, buffer: &mut [u8]) -> io::Result<usize> {
    let mut length = buffer.len() as libc::socklen_t;
    // SAFETY: the kernel writes at most `length` bytes to `buffer`.
    let result = unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_SCTP,
            option,
            buffer.as_mut_ptr().cast(),
            &raw mut length,
        )
    };
    if result < 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(length as usize)
}

/// The `struct sockaddr_in` or `struct sockaddr_in6` in `address`.
pub fn address_bytes(address: &SockAddr) -> &[u8] {
    // SAFETY: a `SockAddr` holds `len()` initialised bytes, and the slice borrows from `address`.
    unsafe { std::slice::from_raw_parts(address.as_ptr().cast::<u8>(), address.len() as usize) }
}
