//! The bytes of all that the core decodes.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| kith_fuzz::wire::decode(bytes));
