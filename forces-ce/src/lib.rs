//! A ForCES Control Element, as a library.
//!
//! ```no_run
//! use std::time::Duration;
//!
//! use forces_ce::{Batch, Ce, Listener};
//! use forces_proto::Id;
//! use forces_proto::lfb::{IPv4UcastLPM, Ipv4Prefix};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let mut ce = Ce::new(Id(0x4000_0001), Listener::tcp([127, 0, 0, 1].into())?);
//! let fe = ce.accept(|id| (id == Id(2)).then_some(id), Duration::from_secs(60))?;
//!
//! let route = Ipv4Prefix::new([198, 18, 2, 0].into(), 24, 1)?;
//! fe.commit(Batch::new().set_row(IPv4UcastLPM::IPv4PrefixTable, 7, &route))?;
//! println!("{:?}", fe.get(IPv4UcastLPM::IPv4UcastLPMStats)?);
//! # Ok(())
//! # }
//! ```
//!
//! `examples/own_ce.rs` is a whole CE, which also receives redirected packets.
#![forbid(unsafe_code)]

mod accept;
mod answer;
mod driver;
mod error;
mod fe;
mod responder;
mod router;
mod transaction;

pub use accept::Ce;
pub use answer::Answer;
pub use error::{Error, Result};
pub use fe::Fe;
pub use forces_image::Link;
pub use forces_proto::ce::{Batch, Changes, Failure, Heartbeats};
pub use forces_tml::Listener;
pub use responder::Responder;
pub use router::{GroupId, PlanError, Router, Size, Target};
pub use transaction::{Committed, Transaction};
