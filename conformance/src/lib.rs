//! Tests that any Kith node must pass: Byzantine simulation under invariants, and recorded traces.
//!
//! ```
//! use kith_conformance::{Scenario, Step};
//! use kith_core::trust::Trust;
//!
//! // One seed picks the trust system, the faults, the schedule and what the operators do.
//! let report = Scenario::random(7).run()?;
//! assert_eq!(report.violations, []);
//!
//! let mut scenario = Scenario::new(Trust::symmetric(4)?.admit()?);
//! (scenario.steps, scenario.transactions) = (vec![(Step::Replace, 1), (Step::LoseLog, 2)], 8);
//! let report = scenario.run()?;
//! assert_eq!((report.violations, report.epochs), (vec![], 2));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod adversary;
mod gathering;
mod invariants;
mod parallel;
mod promised;
mod run;
mod scenario;
pub mod search;
mod steps;
pub mod suite;

pub use adversary::{Behaviour, Cheat, Fault, UnknownBehaviour};
pub use gathering::{GatherReport, GatherScenario};
pub use invariants::Violation;
pub use parallel::run_in_order;
pub use run::{Links, Run, SHORTEST_TRANSACTION, Watcher};
pub use scenario::{
    Coverage, Cut, Latency, NetworkKind, Outage, Report, Scenario, ScenarioError, UnknownCut,
    random_trust,
};
pub use steps::Step;
