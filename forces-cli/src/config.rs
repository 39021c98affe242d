//! The files that users write. Every mistake is reported with its file and line.

pub mod ce;
mod document;
pub mod fe;
mod host;
mod links;
pub mod network;
mod policy;
mod prefix_list;
pub mod router;
pub mod shared;
pub mod text;
mod transport;
pub mod words;

pub use document::has_table;
pub use host::{Host, PINS, SOCKET, Socket};
