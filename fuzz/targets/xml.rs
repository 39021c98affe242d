//! See [`forces_fuzz::xml`].

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| forces_fuzz::xml(data));
