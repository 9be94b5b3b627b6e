//! Recording the nodes of a simulation.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use kith_core::epochs::{self, Epochs, Nonce};
use kith_core::gather::{self, Gather};
use kith_core::ordering::{Action, Event, Orderer, Record, RecoverError};
use kith_core::trust::Trust;
use kith_core::{NodeId, NodeSet};
use kith_memory::epochs::Conduct;
use kith_memory::{Process, Time};
use kith_trace::{Options, Recorder};

use crate::gathering::MAX_VALUE_BYTES;
use crate::{GatherReport, GatherScenario};

/// The traces of one simulated run, on its virtual clock, so that one seed gives the same bytes.
///
/// ```
/// use kith_conformance::{Scenario, suite::Recording};
/// use kith_core::trust::Trust;
/// use kith_trace::{Compare, Options, Trace};
///
/// let (directory, trust) = (tempfile::tempdir()?, Trust::symmetric(4)?.admit()?);
/// let options = Options::for_simulation();
/// let recording = Recording::open(directory.path(), &trust, trust.nodes(), &options)?;
/// Scenario::new(trust).run_with(|orderer| recording.wrap(orderer), |_| {})?;
/// recording.finish()?;
///
/// let report = Trace::open(directory.path().join("n1"))?.replay(Compare::Actions)?;
/// assert!(report.commits > 0 && report.divergence.is_none());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Default)]
pub struct Recording(Rc<RefCell<BTreeMap<NodeId, Recorder>>>);

impl Recording {
    /// Prepares to record each of `nodes` into `directory/NAME`. The default records nobody.
    pub fn open(
        directory: &Path,
        trust: &Trust,
        nodes: &NodeSet,
        options: &Options,
    ) -> io::Result<Self> {
        let mut recorders = BTreeMap::new();
        for node in nodes.intersection(trust.nodes()).iter() {
            let mut recorder = Recorder::open(directory.join(trust.name(node)), options.clone())?;
            recorder.set_time(Duration::ZERO);
            recorders.insert(node, recorder);
        }
        Ok(Self(Rc::new(RefCell::new(recorders))))
    }

    /// The process for a machine that has never been stepped.
    pub fn wrap(&self, orderer: Orderer) -> Box<dyn Process> {
        match self.0.borrow_mut().get_mut(&orderer.setup().node()) {
            Some(recorder) => Box::new(Recorded {
                orderer: recorder.new_orderer(orderer.setup().clone()),
                recording: Self(self.0.clone()),
                now: Duration::ZERO,
            }),
            None => Box::new(orderer),
        }
    }

    /// For a [host](kith_memory::epochs::Host) of a network that changes, which is then recorded into
    /// `directory`. The trace has the times that the host is told.
    pub fn conduct(&self, directory: &Path, options: &Options) -> io::Result<Box<dyn Conduct>> {
        let mut recorder = Recorder::open(directory, options.clone())?;
        recorder.set_time(Duration::ZERO);
        let mut recorders = self.0.borrow_mut();
        let last = recorders.keys().next_back();
        let number = NodeId(last.map_or(0, |last| last.0 + 1));
        recorders.insert(number, recorder);
        Ok(Box::new(RecordedHost {
            recording: Self(self.0.clone()),
            number,
            instance: None,
        }))
    }

    /// [`GatherScenario::run`], recorded.
    pub fn run_gather(&self, scenario: &GatherScenario) -> GatherReport {
        let (mut recorders, mut begun) = (self.0.borrow_mut(), NodeSet::new());
        let step = |now: Time, node, machine: &mut Gather, event| -> Vec<gather::Action> {
            let Some(recorder) = recorders.get_mut(&node) else {
                return machine.step(event);
            };
            let (trust, variant) = (&scenario.trust, scenario.variant);
            if begun.insert(node)
                && let Ok(same) = recorder.new_gather(trust, node, variant, MAX_VALUE_BYTES)
            {
                *machine = same;
            }
            let mut actions = Vec::new();
            recorder.set_time(now.into());
            recorder.step(machine, event, &mut actions);
            actions
        };
        scenario.run_with(step)
    }

    /// Ends all traces, and fails if a write has failed.
    pub fn finish(self) -> io::Result<()> {
        let mut recorders = self.0.take().into_values();
        recorders.try_for_each(|recorder| recorder.finish().map(drop))
    }
}

struct Recorded {
    orderer: Orderer,
    recording: Recording,
    now: Duration,
}

impl Process for Recorded {
    fn step(&mut self, now: Time, event: Event, actions: &mut Vec<Action>) {
        let node = self.orderer.setup().node();
        match self.recording.0.borrow_mut().get_mut(&node) {
            Some(recorder) => {
                // A machine that is told the time is told it more finely than `now`.
                if let Event::Time(exact) = event {
                    self.now = Duration::from_micros(exact.0);
                }
                self.now = self.now.max(now.into());
                recorder.set_time(self.now);
                recorder.step(&mut self.orderer, event, actions);
            }
            None => self.orderer.step_into(event, actions),
        }
    }

    fn recover(&mut self, records: Vec<Record>) -> Result<(), RecoverError> {
        let setup = self.orderer.setup().clone();
        self.orderer = match self.recording.0.borrow_mut().get_mut(&setup.node()) {
            Some(recorder) => recorder.recover_orderer(setup, &records)?,
            None => Orderer::recover(setup, records)?,
        };
        Ok(())
    }

    fn orderer(&self) -> &Orderer {
        &self.orderer
    }
}

struct RecordedHost {
    recording: Recording,
    number: NodeId,
    /// Each start draws another.
    instance: Option<Nonce>,
}

impl Conduct for RecordedHost {
    fn step(&mut self, node: &mut Epochs, event: epochs::Event, actions: &mut Vec<epochs::Action>) {
        let mut recorders = self.recording.0.borrow_mut();
        let Some(recorder) = recorders.get_mut(&self.number) else {
            return node.step_into(event, actions);
        };
        if let epochs::Event::Time(now) = event {
            recorder.set_time(Duration::from_micros(now.0));
        }
        let nonce = Some(node.setup().nonce);
        if std::mem::replace(&mut self.instance, nonce) != nonce {
            recorder.restart_epochs(node);
        }
        recorder.step(node, event, actions);
    }
}
