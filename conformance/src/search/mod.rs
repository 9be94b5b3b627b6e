//! Every run of one short story that differs from the plain one by a few choices.
//!
//! Four nodes in lockstep order transactions with a horizon of four rounds, approve a change, and go on
//! in the next epoch. Each run is played to its end under all invariants, progress included.
//!
//! ```no_run
//! use kith_conformance::search::Search;
//! use kith_core::ordering::Params;
//!
//! let findings = Search::new(Params::fast_lane(), 1).run();
//! assert!(findings.failure.is_none());
//! ```

mod choice;
mod footprints;
mod script;
mod story;

use std::collections::{BTreeMap, HashSet};
use std::ops::{ControlFlow, Range};

use kith_core::ordering::Params;
use kith_memory::Conduct;

pub use self::choice::Choice;
pub(crate) use self::footprints::Footprints;
use crate::{Violation, run_in_order};

/// A bound on the choices. Start from [`Search::new`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Search {
    /// Picks the rule. The story sets the horizon and the sizes.
    pub params: Params,
    /// The most choices in one run. At most one of them is a restart or a liar.
    pub choices: usize,
    /// The most delays between the first and the last of them. 1 by default.
    pub reach: u64,
    /// The delays in which a choice may begin. By default all, until the next epoch has committed.
    pub window: Range<u64>,
}

/// What a [`Search`] has seen.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Findings {
    /// How many runs it has played.
    pub runs: u64,
    /// How many states they have passed through. Two count as one if the nodes have the same logs.
    pub states: usize,
    /// For each hard case of [`Coverage`](crate::Coverage), the runs in which it occurred.
    pub cases: BTreeMap<&'static str, u64>,
    /// The choices of the first run that broke an invariant. Fewer and earlier ones are tried first.
    pub failure: Option<(Vec<Choice>, Violation)>,
}

impl Search {
    /// Of all runs with at most this many choices.
    pub fn new(params: Params, choices: usize) -> Self {
        Self {
            params,
            choices,
            reach: 1,
            window: 0..u64::MAX,
        }
    }

    /// Plays each run, on all cores.
    pub fn run(&self) -> Findings {
        self.run_with(|_| Box::new(()))
    }

    /// Like [`run`](Self::run), with each correct node under a conduct of yours. `conduct` is told its name.
    pub fn run_with(&self, conduct: impl Fn(&str) -> Box<dyn Conduct> + Sync) -> Findings {
        let mut menu = Choice::all(&story::play(&self.params, &conduct, &[]).0);
        menu.retain(|choice| self.window.contains(&choice.delay()));
        let runs = (0..=self.choices).flat_map(|size| self.sets(&menu, Vec::new(), size));
        let play = |choices: Vec<_>| (story::play(&self.params, &conduct, &choices), choices);
        let (mut findings, mut states) = (Findings::default(), HashSet::new());
        run_in_order(runs, None, play, |((footprints, violation), choices)| {
            states.extend(footprints.states);
            (findings.runs, findings.states) = (findings.runs + 1, states.len());
            for case in footprints.cases {
                *findings.cases.entry(case).or_default() += 1;
            }
            findings.failure = violation.map(|violation| (choices, violation));
            match findings.failure {
                Some(_) => ControlFlow::Break(()),
                None => ControlFlow::Continue(()),
            }
        })
        .expect("a thread can be started");
        findings
    }

    /// Each way to bring `chosen` up to `size` from `menu`, which is in the order of time.
    fn sets<'a>(
        &self,
        menu: &'a [Choice],
        chosen: Vec<Choice>,
        size: usize,
    ) -> Box<dyn Iterator<Item = Vec<Choice>> + 'a> {
        if chosen.len() == size {
            return Box::new(std::iter::once(chosen));
        }
        let latest = chosen
            .first()
            .map_or(u64::MAX, |first| first.delay().saturating_add(self.reach));
        let (has_fault, search) = (chosen.iter().any(Choice::is_fault), self.clone());
        let next = menu
            .iter()
            .enumerate()
            .take_while(move |(_, choice)| choice.delay() <= latest)
            .filter(move |(_, choice)| !(has_fault && choice.is_fault()));
        Box::new(next.flat_map(move |(position, &choice)| {
            let chosen = [&chosen[..], &[choice]].concat();
            search.sets(&menu[position + 1..], chosen, size)
        }))
    }
}

#[cfg(test)]
mod tests;
