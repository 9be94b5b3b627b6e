//! A coin key from dealers that cheat.

#![no_main]

use kith_fuzz::joint_coin::{Script, play};

libfuzzer_sys::fuzz_target!(|script: Script| play(script));
