//! The LFB model (RFC 5812, 7408): types, values, classes, and their XML form.
//!
//! One declaration gives a Rust type with a [`Codec`], for whole rows at speed, and a [`Type`], by
//! which a [`Value`] can be taken apart along any path. A [`Library`] holds classes from
//! declarations or from XML, and finds their components by name.

mod class;
mod codec;
mod declare;
mod export;
mod handle;
mod library;
mod load;
mod scalar;
mod schema;
mod value;

pub use class::{Access, Class, ComponentDef, Condition, EventDef, MetadataDef, PortDef, Step};
pub use codec::{Codec, Table};
pub use handle::{Component, Event, Metadatum};
pub use library::{Address, Library, ModelError};
pub use scalar::{Bounded, Mac, Text};
pub use schema::{Field, Key, Kind, Type};
pub use value::Value;
