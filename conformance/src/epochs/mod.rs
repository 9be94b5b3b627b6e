//! One simulated run of a network that changes, under faults and under all invariants.
//!
//! ```
//! use kith_conformance::epochs::{Scenario, Step};
//! use kith_core::trust::Trust;
//!
//! let mut scenario = Scenario::new(Trust::symmetric(4)?.admit()?);
//! scenario.steps = vec![(Step::Replace, 1), (Step::LoseLog, 2)];
//! let report = scenario.run()?;
//! assert_eq!((report.violation, report.epochs), (None, 2));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cases;
mod cast;
mod found;
mod generate;
mod links;
pub(crate) mod lower;
mod plan;
mod run;
pub mod search;
mod steps;
mod watcher;

use std::collections::BTreeMap;

use kith_core::epochs::Objection;
use kith_core::ordering::Params;
use kith_core::trust::Admissible;
use kith_memory::Time;
use kith_memory::epochs::Conduct;

pub use self::cases::Cases;
pub(crate) use self::cast::Cast;
pub use self::steps::Step;
pub use crate::adversary::Cheat;
use crate::{Behaviour, NetworkKind, Violation};

/// How a faulty node behaves. It is never restarted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// As in a fixed network, in each epoch from the one with this number. A twin is one from its start.
    Orders(Behaviour, u64),
    /// On the way from each epoch to the next, or with signatures and requests.
    Cheats(Cheat),
}

/// All that determines a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scenario {
    /// The founders.
    pub trust: Admissible,
    /// The first settings.
    pub params: Params,
    /// Whether epoch 0 is a network of the first release, rather than a genesis.
    pub is_released: bool,
    /// Whether keys are dealt and the coin is real. A genesis then begins without one.
    pub real_coin: bool,
    /// The faulty nodes, by name. Newcomers are called `new1`, `new2` and so on.
    pub faulty: BTreeMap<String, Fault>,
    /// What the operators do, in turn, each with the seed that picks its details. They leave out a
    /// step for which they find no change that leaves a closed and safe set.
    pub steps: Vec<(Step, u64)>,
    /// Lockstep, hostile, or else random. The hostile network rages anew in each step.
    pub network: NetworkKind,
    /// Whether correct nodes crash and restart in each step, most of all while they cross.
    pub restarts: bool,
    /// The longest that a job takes.
    pub longest_job: Time,
    /// And a write to a disk.
    pub longest_write: Time,
    /// With any, the nodes have a rule that takes all transactions, and run it in this many jobs.
    pub rule_workers: usize,
    /// About how many transactions are submitted in each step. More come just as an epoch ends.
    pub transactions: usize,
    /// Picks the keys, the schedule and what the faulty nodes do.
    pub seed: u64,
}

/// The result of a [`Scenario`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The first invariant that was broken. `None` in a good run.
    pub violation: Option<Violation>,
    /// How many epochs have ended.
    pub epochs: u64,
    /// The hard cases that occurred.
    pub cases: Cases,
    /// What the operators did, and each epoch's nodes, a line for each.
    pub story: Vec<String>,
}

impl Scenario {
    /// Correct nodes in the fast lane, with random delays and the predictable coin, and no step.
    pub fn new(trust: Admissible) -> Self {
        Self {
            trust,
            params: Params::fast_lane(),
            is_released: false,
            real_coin: false,
            faulty: BTreeMap::new(),
            steps: Vec::new(),
            network: NetworkKind::Random,
            restarts: false,
            longest_job: Time::DELAY,
            longest_write: Time(1),
            rule_workers: 0,
            transactions: 8,
            seed: 0,
        }
    }

    /// Runs it until all is done and delivered, or plainly will not be. It fails if there is no such
    /// genesis, or if the faulty nodes leave no closed and safe set in it.
    pub fn run(&self) -> Result<Report, Objection> {
        self.run_with(|_| Box::new(()))
    }

    /// Like [`run`](Self::run), with each host of a correct node under a conduct of yours. `conduct`
    /// is told the node's name.
    pub fn run_with(
        &self,
        conduct: impl Fn(&str) -> Box<dyn Conduct>,
    ) -> Result<Report, Objection> {
        let mut run = run::Run::found(self, &conduct)?;
        let played = self
            .steps
            .iter()
            .try_for_each(|&(step, seed)| run.take(step, seed));
        let violation = played.and_then(|()| run.finish()).err();
        Ok(run.report(violation))
    }
}
