//! The LFB model (RFC 5812, 7408): types, values, classes, and their XML form.
//!
//! LFB data has two forms, and one declaration gives both:
//!
//! * A Rust type with a [`Codec`], which encodes and decodes whole rows quickly.
//! * A [`Type`], which describes the data at run time. With its type, a [`Value`] can be read and
//!   edited along any path.
//!
//! A [`Library`] holds classes, from declarations or from XML, and finds their components by name.

mod base_type;
mod class;
mod codec;
mod declare;
mod error;
mod export;
mod handle;
mod library;
mod load;
mod mac;
mod scalar;
mod schema;
mod value;

pub use class::{Access, Class, ComponentDef, Condition, EventDef, MetadataDef, PortDef, Step};
pub use codec::{Codec, Table};
pub use error::ModelError;
pub use handle::{Component, Event, Metadatum};
pub use library::{Address, Library};
pub use mac::Mac;
pub use scalar::{Bounded, Text};
pub use schema::{Field, Key, Kind, Type};
pub use value::Value;
