//! The LFB model (RFC 5812): types, values, and the macros that declare classes.
//!
//! One declaration gives a Rust type with a [`Codec`], for whole rows at speed, and a [`Type`], by
//! which a [`Value`] can be taken apart along any path.

mod class;
mod codec;
mod declare;
mod scalar;
mod schema;
mod value;

pub use class::{Access, Class, Component, ComponentDef, Metadatum};
pub use codec::{Codec, Table};
pub use scalar::{Bounded, Mac, Text};
pub use schema::{Field, Key, Kind, Type};
pub use value::Value;
