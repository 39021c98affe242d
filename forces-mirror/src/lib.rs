//! The Linux mirror: a TAP device for each port of an FE, and a thread that makes the FE follow what Linux
//! has on them. The daemon runs it. It is no interface for other programs.
//!
//! Each module uses only those above it:
//!
//! | Module | Job |
//! |---|---|
//! | `linux` | A copy of Linux's devices and routes, and where each route leads |
//! | `hooks` | Finds what Linux would do to packets in transit besides routing them |
//! | `rows` | Next hops, groups and ports as LFB rows |
//! | `tables` | Keeps the rows in step with the copy. It has no socket and no clock |
//! | `tap` | The TAP devices, the frames that pass them, and the process that holds them while no CE runs |
//! | `follower` | The thread that feeds `tables` from netlink |
//! | `planner`, `mirror` | The handles to that thread |

mod family;
mod fe;
mod follower;
mod hooks;
mod linux;
mod mirror;
mod note;
mod planner;
mod rows;
mod tables;
mod tap;

pub use family::{ByFamily, Family};
pub use fe::{Fit, MirroredFe, MirroredTables, Port};
pub use hooks::find_hooks;
pub use mirror::Mirror;
pub use note::{Note, Topic};
pub use planner::{Planner, ProposedPlan};
pub use tap::{HOLDER_COMMAND, MirrorOptions, Takeover, run_holder, take_over, whole_frame};
