//! What `kith swarm` runs for each seed, and how a run that fails is made smaller.

mod cut;
mod describe;
#[cfg(test)]
mod tests;

pub use self::cut::{Cut, UnknownCut};
use crate::{Scenario, Violation, epochs};

/// The scenario of one seed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Case {
    /// A network that never changes.
    Fixed(Scenario),
    /// One that does.
    Changing(epochs::Scenario),
}

/// What a [`Case`] has shown.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Finding {
    /// The invariants that were broken. A panic counts as one.
    pub violations: Vec<Violation>,
    /// The count of each hard case that such a scenario can meet, with its name.
    pub counts: Vec<(&'static str, u64)>,
    /// What happened in a network that changes, a line for each event.
    pub story: Vec<String>,
}

impl Case {
    /// An even seed gives a fixed network, and an odd one [`epochs::Scenario::random`].
    /// A later release may give a seed another case.
    pub fn new(seed: u64) -> Self {
        match seed % 2 {
            0 => Self::Fixed(Scenario::of_swarm(seed)),
            _ => Self::Changing(epochs::Scenario::random(seed)),
        }
    }

    /// Runs it. It fails, with the reason, if cuts have left a scenario that cannot run.
    pub fn run(&self) -> Result<Finding, String> {
        Violation::unless_it_panics(|| self.run_or_panic()).unwrap_or_else(|violation| {
            Ok(Finding {
                violations: vec![violation],
                ..Finding::default()
            })
        })
    }

    fn run_or_panic(&self) -> Result<Finding, String> {
        Ok(match self {
            Self::Fixed(scenario) => {
                let report = scenario.run().map_err(|error| error.to_string())?;
                let counts = report
                    .coverage
                    .counts()
                    .chain([("fast_lane", scenario.params.fast_lane.into())]);
                Finding {
                    counts: counts.collect(),
                    violations: report.violations,
                    story: Vec::new(),
                }
            }
            Self::Changing(scenario) => {
                let report = scenario.run().map_err(|error| error.to_string())?;
                let counts = report.cases.counts().collect();
                Finding {
                    counts,
                    violations: Vec::from_iter(report.violation),
                    story: report.story,
                }
            }
        })
    }

    /// The cuts, in order, after which it still `fails`, and no further cut would. It tries a few dozen.
    pub fn shrink(&self, mut fails: impl FnMut(&Self) -> bool) -> Vec<Cut> {
        let (mut case, mut cuts) = (self.clone(), Vec::new());
        loop {
            let before = cuts.len();
            for cut in case.cuts() {
                if let Some(smaller) = case.without(&cut).filter(&mut fails) {
                    case = smaller;
                    cuts.push(cut);
                }
            }
            if cuts.len() == before {
                return cuts;
            }
        }
    }
}
