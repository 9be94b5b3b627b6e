//! A small network whose schedule, crashes and faulty node the fuzzer controls.

#![no_main]

use kith_fuzz::Tiny;
use kith_fuzz::cluster::{Script, play};

libfuzzer_sys::fuzz_target!(|input: (Tiny, Script)| play(&input.0.config(), input.1));
