//! The FE's side of the protocol.
//!
//! An FE's configuration is one cheaply cloned value, its *state*. [`Components`] binds LFB
//! components to parts of it, [`Transactions`] edits a copy and has a [`Store`] publish it, and a
//! [`Query`] reads another copy. [`Events`] watches the state for the CE.
//!
//! [`Peers`] keeps an [`Association`] with each CE that needs one, and chooses the master.

// Talking to CEs.
mod association;
mod peers;

// Where each component is in the state.
mod binding;
mod components;
mod errors;
mod occupancy;

// Reading and changing the state along a path.
mod edit;
mod properties;
mod read;

// Config messages.
mod config;
mod execute;
mod transaction;

// Query messages.
mod query;
mod table_dump;

// Events.
mod events;
mod subscriptions;
mod watch;

#[cfg(test)]
mod fixture;

pub use association::{Association, Input, Settings};
pub use components::{Components, Values};
pub use events::Events;
pub use peers::{Action, Availability, Peers};
pub use query::Query;
pub use subscriptions::Subscriptions;
pub use transaction::{Store, TRANSACTION_TIMEOUT, Transactions};
