//! See [`forces_fuzz::capture`].

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| forces_fuzz::capture(data));
