//! Recording the nodes of a simulation.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use kith_core::NodeSet;
use kith_core::epochs::{Action, Epochs, Event};
use kith_core::gather::{self, Gather};
use kith_core::ordering::Record;
use kith_core::replica::Replica;
use kith_memory::{Conduct, Moment, Time};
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
/// let recording = Recording::open(directory.path(), &["n1"], &options)?;
/// Scenario::new(trust).run_with(|name| recording.conduct(name), |_| {})?;
/// recording.finish()?;
///
/// let report = Trace::open(directory.path().join("n1"))?.replay(Compare::Actions)?;
/// assert!(report.commits > 0 && report.divergence.is_none());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Default)]
pub struct Recording(Rc<RefCell<BTreeMap<String, Recorder>>>);

impl Recording {
    /// Prepares to record the nodes with these `names`, each into `directory/NAME`. The default records nobody.
    pub fn open(directory: &Path, names: &[&str], options: &Options) -> io::Result<Self> {
        let mut recorders = BTreeMap::new();
        for &name in names {
            let mut recorder = Recorder::open(directory.join(name), options.clone())?;
            recorder.set_time(Duration::ZERO);
            recorders.insert(name.into(), recorder);
        }
        Ok(Self(Rc::new(RefCell::new(recorders))))
    }

    /// The conduct for the host of the node with this name.
    pub fn conduct(&self, name: &str) -> Box<dyn Conduct> {
        match self.0.borrow().contains_key(name) {
            true => Box::new(Recorded {
                recording: Self(self.0.clone()),
                name: name.into(),
                has_started: false,
            }),
            false => Box::new(()),
        }
    }

    /// [`GatherScenario::run`], recorded.
    pub fn run_gather(&self, scenario: &GatherScenario) -> GatherReport {
        let (mut recorders, mut begun) = (self.0.borrow_mut(), NodeSet::new());
        let step = |now: Time, node, machine: &mut Gather, event| -> Vec<gather::Action> {
            let Some(recorder) = recorders.get_mut(scenario.trust.name(node)) else {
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

/// Records the machine inside the replica of the node with this name, until the recording is finished.
struct Recorded {
    recording: Recording,
    name: String,
    /// Whether the host has started since the last step.
    has_started: bool,
}

impl Conduct for Recorded {
    fn started(&mut self, _: &mut Replica, _: &[Record]) {
        self.has_started = true;
    }

    fn advanced(&mut self, now: Moment) {
        if let Some(recorder) = self.recording.0.borrow_mut().get_mut(&self.name) {
            recorder.set_time(now - Moment(0));
        }
    }

    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        match self.recording.0.borrow_mut().get_mut(&self.name) {
            Some(recorder) => {
                if std::mem::take(&mut self.has_started) {
                    recorder.restart_epochs(machine);
                }
                recorder.step(machine, event, actions);
            }
            None => machine.step_into(event, actions),
        }
    }
}
