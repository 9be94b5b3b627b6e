//! Tests that any Kith node must pass: Byzantine simulation under invariants, and recorded traces.
//!
//! ```
//! use kith_conformance::Scenario;
//!
//! // One seed picks the trust system, the faults and the schedule.
//! let report = Scenario::random(7).run()?;
//! assert_eq!(report.violations, []);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod adversary;
pub mod epochs;
mod gathering;
mod invariants;
mod parallel;
mod promised;
mod scenario;
pub mod suite;
pub mod swarm;

pub use adversary::{Behaviour, UnknownBehaviour};
pub use gathering::{GatherReport, GatherScenario};
pub use invariants::Violation;
pub use parallel::run_in_order;
pub use scenario::{
    Coverage, Latency, NetworkKind, Outage, Report, Scenario, ScenarioError, random_trust,
};
