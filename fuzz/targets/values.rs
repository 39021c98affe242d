//! See [`forces_fuzz::values`].

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| forces_fuzz::values(data));
