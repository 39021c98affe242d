//! The TAP devices that stand for an FE's ports in Linux, and the frames that pass them.

mod addresses;
mod carriers;
mod control_traffic;
mod device;
mod frame;
mod handle;
mod holder;
mod identity;
mod peers;
mod plan;
mod pump;
mod set;
mod setup;
mod sysctls;

use std::fmt::Display;
use std::io;

pub use frame::whole_frame;
pub use handle::TapHandle;
pub use holder::{HOLDER_COMMAND, Takeover, run_holder, take_over};
pub use plan::{Journal, PlanKeeper};
pub use setup::{MirrorOptions, TapSetup};

/// Says what has failed, and what usually helps.
fn explain(action: impl Display, error: io::Error) -> io::Error {
    let advice = match error.raw_os_error() {
        Some(libc::EPERM | libc::EACCES) => "; the mirror needs root, or CAP_NET_ADMIN",
        Some(libc::EBUSY | libc::EEXIST | libc::EINVAL) => {
            "; if the host or another router has it, give this one a namespace"
        }
        Some(libc::ENOENT) => "; run `modprobe tun`",
        _ => "",
    };
    io::Error::new(error.kind(), format!("cannot {action}: {error}{advice}"))
}
