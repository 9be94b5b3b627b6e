//! Small recorded traces that any wrapper of the core must reproduce, and recording a simulation.
//!
//! ```
//! use kith_conformance::suite;
//! use kith_core::ordering::{Action, Event, Orderer, Record, RecoverError, Setup};
//! use kith_core::{Bytes, Wave};
//! use kith_trace::{Compare, Subject};
//!
//! struct Mine(Option<Orderer>);
//!
//! impl Subject for Mine {
//!     fn start(&mut self, setup: Setup, records: Vec<Record>) -> Result<(), RecoverError> {
//!         let is_new = records.is_empty();
//!         self.0 = Some(if is_new { Orderer::new(setup) } else { Orderer::recover(setup, records)? });
//!         Ok(())
//!     }
//!
//!     fn supply_own_share(&mut self, wave: Wave, share: Bytes) {
//!         self.0.as_mut().unwrap().supply_own_share(wave, share);
//!     }
//!
//!     fn step(&mut self, event: Event, actions: &mut Vec<Action>) {
//!         self.0.as_mut().unwrap().step_into(event, actions);
//!     }
//! }
//!
//! for trace in suite::traces() {
//!     let report = trace.replay_with(Compare::Actions, &mut Mine(None))?;
//!     assert_eq!(report.divergence, None);
//! }
//! # Ok::<(), kith_trace::Error>(())
//! ```

mod recording;

use kith_trace::Trace;
pub use recording::Recording;

macro_rules! embed {
    ($($name:literal: $($part:literal)+,)*) => {
        vec![$(Trace::from_parts($name, [$(
            &include_bytes!(concat!("../../traces/", $name, "/0000000", $part, ".trace"))[..]
        ),+])),*]
    };
}

/// The traces, each named by its [`Trace::path`]: every machine, every kind of
/// [`Fault`](kith_core::Fault), a restart, a catch-up, the fast lane, epochs, and a live node.
pub fn traces() -> Vec<Trace> {
    embed! {
        "broadcast": 0,
        "gather": 0,
        "ordering": 0,
        "crashed-peer": 0,
        "withheld-vertex": 0,
        "restart": 0 1,
        "catch-up": 0 1,
        "fault-malformed": 0,
        "fault-equivocation": 0,
        "fault-conflicting-votes": 0,
        "fault-invalid-edges": 0,
        "fault-oversized": 0,
        "fault-refused-transaction": 0,
        "fault-forged-share": 0,
        "fast-lane": 0,
        "spoiled-front": 0,
        "fall-back": 0,
        "fast-restart": 0 1,
        "epochs": 0 1,
        "quic-node": 0,
    }
}
