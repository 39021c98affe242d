//! See [`forces_fuzz::codec`].

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| forces_fuzz::codec(data));
