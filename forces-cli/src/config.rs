//! The files that users write. Every mistake is reported with its file and line.

mod document;
pub mod fe;
mod policy;
mod prefix_list;
pub mod router;
mod shared;
pub mod text;
mod words;
