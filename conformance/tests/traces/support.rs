//! Recorded runs, and cores that differ from the recorded one.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use kith_conformance::suite::{self, Recording};
use kith_conformance::{NetworkKind, Report, Scenario};
use kith_core::ordering::{Action, Event, Orderer, Record, RecoverError, Setup};
use kith_core::trust::{Admissible, Trust};
use kith_core::{Bytes, Wave};
use kith_trace::{Options, Subject, Trace};

use crate::bare::Bare;

pub(crate) fn four() -> Admissible {
    Trust::symmetric(4).unwrap().admit().unwrap()
}

pub(crate) fn case(name: &str) -> Trace {
    let mut traces = suite::traces().into_iter();
    traces.find(|trace| trace.path() == name).unwrap()
}

/// Runs `scenario`, which must pass, and returns the trace of each member.
pub(crate) fn record(scenario: &Scenario, into: &Path, options: &Options) -> (Report, Vec<Trace>) {
    let (trust, members) = (&scenario.trust, scenario.members());
    let recording = Recording::open(into, &trust.names(&members), options).unwrap();
    let report = scenario.run_with(|name| recording.conduct(name), |_| {});
    recording.finish().unwrap();
    let report = report.unwrap();
    assert_eq!(report.violations, [], "seed {}", scenario.seed);
    let open = |node| Trace::open(into.join(trust.name(node))).unwrap();
    (report, members.iter().map(open).collect())
}

/// The same with traces of a bare `Orderer`, which a [`Subject`] can take the place of.
pub(crate) fn record_bare(
    scenario: &Scenario,
    into: &Path,
    options: &Options,
) -> (Report, Vec<Trace>) {
    let names = scenario.trust.names(&scenario.members());
    let bare = BTreeMap::from_iter(
        names
            .iter()
            .map(|&name| (name, Bare::open(&into.join(name), options))),
    );
    let conduct = |name: &str| match bare.get(name) {
        Some(bare) => Box::new(bare.clone()) as _,
        None => Box::new(()) as _,
    };
    let report = scenario.run_with(conduct, |_| {}).unwrap();
    bare.values().for_each(Bare::finish);
    assert_eq!(report.violations, [], "seed {}", scenario.seed);
    let open = |name| Trace::open(into.join(name)).unwrap();
    (report, names.into_iter().map(open).collect())
}

/// The fixed network of the swarm with this number, on the hostile network.
pub(crate) fn under_attack(number: u64) -> Scenario {
    let fixed = (0..).step_by(2).map(Scenario::random);
    let mut scenario = fixed
        .filter(|scenario| !scenario.timely)
        .nth(number as usize)
        .unwrap();
    (scenario.network, scenario.restarts) = (NetworkKind::Hostile, true);
    scenario
}

pub(crate) fn parts(directory: &Path) -> Vec<PathBuf> {
    let parts = fs::read_dir(directory).unwrap();
    let mut parts: Vec<_> = parts.map(|part| part.unwrap().path()).collect();
    parts.sort();
    parts
}

/// An orderer that has the supplied shares in each of the steps that one event is turned into.
#[derive(Default)]
pub(crate) struct Core {
    orderer: Option<Orderer>,
    shares: Vec<(Wave, Bytes)>,
}

impl Core {
    pub(crate) fn step_into(&mut self, event: Event, actions: &mut Vec<Action>) {
        let orderer = self.orderer.as_mut().unwrap();
        for (wave, share) in self.shares.clone() {
            orderer.supply_own_share(wave, share);
        }
        orderer.step_into(event, actions);
    }
}

/// The core, stepped by a function of the test's.
pub(crate) fn wrapped(step: impl FnMut(&mut Core, Event, &mut Vec<Action>)) -> impl Subject {
    Wrapped(Core::default(), step)
}

struct Wrapped<F>(Core, F);

impl<F: FnMut(&mut Core, Event, &mut Vec<Action>)> Subject for Wrapped<F> {
    fn start(&mut self, setup: Setup, records: Vec<Record>) -> Result<(), RecoverError> {
        self.0.orderer = Some(if records.is_empty() {
            Orderer::new(setup)
        } else {
            Orderer::recover(setup, records)?
        });
        Ok(())
    }

    fn supply_own_share(&mut self, wave: Wave, share: Bytes) {
        self.0.shares.push((wave, share));
    }

    fn step(&mut self, event: Event, actions: &mut Vec<Action>) {
        self.1(&mut self.0, event, actions);
        self.0.shares.clear();
    }
}
