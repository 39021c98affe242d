//! The files that users write. Every mistake is reported with its file and line.
//!
//! Each kind of file has a module: `fe`, `ce`, `router` and `network`. serde reads a file into
//! structs named `...File` and `...Table`, whose values remember their place in the text. Those
//! are then checked, and turned into a `...Config`.

pub mod addresses;
mod capacity;
pub mod ce;
mod differences;
mod document;
pub mod fe;
pub mod host;
mod links;
mod meters;
mod names;
pub mod network;
mod ports;
mod prefix_list;
mod redirects;
pub mod router;
mod routes;
mod rules;
#[cfg(test)]
mod testing;
pub mod text;
mod transport;
pub mod words;

pub use document::has_table;
