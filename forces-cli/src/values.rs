//! Values of components, as people write them and as JSON.

mod hex;
mod json;
mod parse;

pub use hex::{from_hex, to_hex};
pub use json::{data_to_json, to_json};
pub use parse::parse;
