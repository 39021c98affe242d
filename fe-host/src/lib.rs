//! Sets up the process that an FE runs in: its capabilities and its allocator.
//!
//! This crate knows nothing of XDP or ForCES, and is no interface for other programs.
//! `fe_dataplane` exports the parts that they need.

mod prefault;
pub mod privileges;

pub use prefault::prefault_heap;
