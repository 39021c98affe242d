//! The FE's side of the protocol.
//!
//! An FE's configuration is one cheaply cloned value, its *state*. [`Components`] binds LFB
//! components to parts of it, [`Transactions`] edits a copy and has a [`Store`] publish it, and a
//! [`Query`] reads another.

mod association;
mod binding;
mod components;
mod edit;
mod events;
mod execute;
mod peers;
mod properties;
mod query;
mod transaction;

pub use association::{Association, Input, Settings};
pub use components::{Components, Values};
pub use events::{Events, Subscriptions};
pub use peers::{Action, Availability, Peers};
pub use query::Query;
pub use transaction::{Store, TRANSACTION_TIMEOUT, Transactions};
