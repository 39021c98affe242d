//! An FE's configuration as rows, and the messages that lead from one configuration to another.
//!
//! The CE library, the daemon and the mirror share this crate. It is no interface for other programs.
#![forbid(unsafe_code)]

mod changes;
mod differences;
mod edit;
mod encoding;
mod host_plan;
mod image;
mod link;
mod place;
pub mod rows;

pub use changes::Difference;
pub use differences::{DifferenceKind, DifferencePolicy};
pub use host_plan::{Gateway, HostPlan, PlanChange, PlanDifference, StaticNeighbour};
pub use image::Image;
pub use link::Link;
pub use place::{LIBRARY, Place};
