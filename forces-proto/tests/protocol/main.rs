//! The protocol without sockets or a clock.

#![allow(clippy::unwrap_used, clippy::panic, missing_docs, reason = "helpers of tests")]

mod appendices;
mod association;
mod codec;
mod events;
mod library;
mod operations;
mod requirements;
mod simulation;
mod sizes;
mod toy;
mod transactions;

use bytes::Bytes;

/// Bytes from hex digits, with any spacing.
fn hex(text: &str) -> Bytes {
    let digits: String = text.split_whitespace().collect();
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

/// Property tests run the same cases every time.
fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(5810);
    proptest::test_runner::Config {
        rng_seed,
        failure_persistence: None,
        cases: 1000,
        ..Default::default()
    }
}
