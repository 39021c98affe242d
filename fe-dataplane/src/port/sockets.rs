//! Binds an AF_XDP socket to each receive queue of an interface.

use std::thread::sleep;
use std::time::{Duration, Instant};

use fe_abi::Punt;
use fe_abi::tags::{MAX_TAGS, TAG_SIZE, UNTAGGED_HEADER};

use crate::error::{StartError, errno};
use crate::sys::xsk::Xsk;

/// How long to retry a busy queue. The kernel frees a closed socket's queue in the background, so
/// a restart can find the queue busy.
const BIND_TIMEOUT: Duration = Duration::from_secs(5);
const BIND_RETRY_INTERVAL: Duration = Duration::from_millis(20);

/// The room that the kernel leaves in front of a packet.
const XDP_PACKET_HEADROOM: usize = 256;
/// The bytes of an AF_XDP frame that are not the Ethernet payload.
const FRAME_OVERHEAD: u32 =
    (XDP_PACKET_HEADROOM + size_of::<Punt>() + UNTAGGED_HEADER + MAX_TAGS * TAG_SIZE) as u32;
const MIN_FRAME_SIZE: u32 = 2048;
pub const MAX_FRAME_SIZE: u32 = 4096;

/// Whether a packet of this MTU is too long for one AF_XDP frame.
pub fn needs_multi_buffer(mtu: u32) -> bool {
    mtu + FRAME_OVERHEAD > MAX_FRAME_SIZE
}

/// The smallest size of frame that holds a packet of this MTU, or else the largest size.
fn frame_size(mtu: u32) -> u32 {
    (mtu + FRAME_OVERHEAD).next_power_of_two().clamp(MIN_FRAME_SIZE, MAX_FRAME_SIZE)
}

/// Binds the sockets of one interface.
pub struct Binder<'a> {
    name: &'a str,
    frame_size: u32,
    /// Whether a packet may take several frames. This is cleared if the kernel refuses it.
    multi_buffer: bool,
    /// Whether to avoid the driver's zero-copy mode.
    copy: bool,
    /// Until when a busy queue is tried again. All queues share the deadline.
    deadline: Instant,
}

impl<'a> Binder<'a> {
    pub fn new(name: &'a str, mtu: u32, copy: bool) -> Self {
        Self {
            name,
            frame_size: frame_size(mtu),
            multi_buffer: needs_multi_buffer(mtu),
            copy,
            deadline: Instant::now() + BIND_TIMEOUT,
        }
    }

    pub fn bind(&mut self, queue: u32) -> Result<Xsk, StartError> {
        let name = self.name;
        loop {
            let error = match Xsk::bind(name, queue, self.frame_size, self.multi_buffer, self.copy)
            {
                Ok(socket) => return Ok(socket),
                Err(error) => error,
            };
            match errno(&*error) {
                Some(libc::EINVAL) if self.multi_buffer => {
                    tracing::warn!(
                        "{name} has a jumbo MTU; before Linux 6.6 long frames cannot pass to or \
                         from the CE, and may not be forwarded"
                    );
                    self.multi_buffer = false;
                }
                Some(libc::EBUSY) if Instant::now() < self.deadline => sleep(BIND_RETRY_INTERVAL),
                _ => {
                    let step = format!("open AF_XDP on queue {queue} of {name}");
                    return Err(StartError::during(step, &*error, bind_remedy));
                }
            }
        }
    }
}

fn bind_remedy(errno: i32) -> Option<String> {
    match errno {
        libc::EBUSY => Some("stop the program that has the queue".into()),
        libc::EAFNOSUPPORT => Some("use a kernel with CONFIG_XDP_SOCKETS".into()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_grow_with_the_mtu_until_a_packet_takes_several() {
        assert_eq!(frame_size(68), 2048);
        assert_eq!(frame_size(1500), 2048);
        assert_eq!(frame_size(2000), 4096);
        assert_eq!(frame_size(9000), 4096);

        let longest = 4096 - 256 - size_of::<Punt>() as u32 - 22;
        assert!(!needs_multi_buffer(longest));
        assert!(needs_multi_buffer(longest + 1));
    }
}
