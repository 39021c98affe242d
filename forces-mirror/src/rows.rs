//! The LFB rows that the mirror owns, and their indices.

mod hops;
mod indices;
mod ports;
mod routes;

pub use hops::{HopKey, Hops, NeighbourKey, Resolution};
pub use indices::Lease;
pub use ports::port_rows;
pub use routes::RouteRows;
