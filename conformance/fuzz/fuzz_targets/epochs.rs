//! A small network that changes, whose operators, schedule and faulty node the fuzzer controls.

#![no_main]

use kith_fuzz::epochs::{Script, play};

libfuzzer_sys::fuzz_target!(|script: Script| play(script));
