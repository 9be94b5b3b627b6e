//! A bad disk costs steps of the trace, and nothing else.

use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use kith_core::NodeId;
use kith_core::ordering::{Action, Config, Event, Orderer, Params, Setup};
use kith_core::trust::Trust;
use tempfile::{TempDir, tempdir};

use super::disk::{Directory, Disk};
use super::{Options, Recorder};
use crate::format::{Frame, list_parts};
use crate::{Compare, Report, Trace};

#[derive(Default)]
struct Trouble {
    /// The disk hangs while the test holds this.
    busy: Mutex<()>,
    full: AtomicBool,
}

struct Troubled(Directory, Arc<Trouble>);

impl Troubled {
    fn check(&self) -> io::Result<()> {
        drop(self.1.busy.lock());
        match self.1.full.load(Ordering::SeqCst) {
            true => Err(io::ErrorKind::StorageFull.into()),
            false => Ok(()),
        }
    }
}

impl Disk for Troubled {
    fn begin(&mut self, frames: &[Frame]) -> io::Result<()> {
        self.check().and_then(|()| self.0.begin(frames))
    }

    fn append(&mut self, frame: &Frame) -> io::Result<()> {
        self.check().and_then(|()| self.0.append(frame))
    }
}

struct Node {
    recorder: Recorder,
    orderer: Orderer,
    submitted: usize,
    committed: usize,
}

fn setup() -> Setup {
    let trust = Trust::symmetric(1).unwrap().admit().unwrap();
    let config = Config::with_predictable_coin_for_simulation(trust, Params::fixed_anchors());
    Setup::without_secret(config.unwrap(), NodeId(0)).unwrap()
}

fn start(lossless: bool) -> (Node, Arc<Trouble>, TempDir) {
    let (dir, trouble) = (tempdir().unwrap(), Arc::<Trouble>::default());
    let options = Options {
        queue_bytes: 50_000,
        lossless,
        full: true,
        ..Options::default()
    };
    let disk = Troubled(
        Directory::open(dir.path(), &options).unwrap(),
        trouble.clone(),
    );
    let mut recorder = Recorder::on(disk, options).unwrap();
    let node = Node {
        orderer: recorder.new_orderer(setup()),
        recorder,
        submitted: 0,
        committed: 0,
    };
    (node, trouble, dir)
}

impl Node {
    fn order_one(&mut self) {
        let mut actions = Vec::new();
        for event in [Event::Submit(vec![1; 10_000].into()), Event::Tick] {
            self.recorder.step(&mut self.orderer, event, &mut actions);
        }
        self.submitted += 1;
        for action in actions {
            if let Action::Commit(commit) = action {
                self.committed += commit.transaction_count();
            }
        }
        assert_eq!(self.committed, self.submitted);
    }

    fn order_until(&mut self, done: impl Fn(&Recorder) -> bool) {
        let deadline = Instant::now() + Duration::from_secs(60);
        while !done(&self.recorder) {
            assert!(Instant::now() < deadline);
            self.order_one();
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

fn replay(dir: &TempDir) -> Report {
    Trace::open(dir).unwrap().replay(Compare::Actions).unwrap()
}

#[test]
fn a_disk_that_hangs_leaves_a_marked_gap() {
    let (mut node, trouble, dir) = start(false);
    let hang = trouble.busy.lock();
    (0..100).for_each(|_| node.order_one());
    assert!(node.recorder.stats().dropped_steps >= 180);
    drop(hang);
    node.order_until(|recorder| recorder.stats().parts == 2);
    node.order_one();
    let stats = node.recorder.finish().unwrap();

    let report = replay(&dir);
    assert_eq!(report.divergence, None);
    assert_eq!(report.events + stats.dropped_steps, stats.steps);
    let gaps = report.breaks.iter().map(|at| (at.cut_at, at.dropped_steps));
    assert_eq!(Vec::from_iter(gaps), [(None, Some(stats.dropped_steps))]);
}

#[test]
fn a_full_disk_is_reported_and_recording_resumes() {
    let (mut node, trouble, dir) = start(true);
    (0..20).for_each(|_| node.order_one());
    trouble.full.store(true, Ordering::SeqCst);
    node.order_until(|recorder| recorder.stats().parts == 3);
    trouble.full.store(false, Ordering::SeqCst);
    node.order_until(|_| list_parts(dir.path()).unwrap().len() == 2);
    node.order_one();
    let error = node.recorder.finish().unwrap_err();
    assert_eq!(error.kind(), io::ErrorKind::StorageFull);

    let report = replay(&dir);
    assert_eq!((report.divergence, report.parts), (None, 2));
    assert!(report.breaks[0].cut_at.is_some());
    let total = 2 * node.submitted as u64;
    assert_eq!(report.breaks[0].dropped_steps, Some(total - report.events));
}

#[test]
fn a_lossless_recorder_waits_for_the_disk() {
    let (mut node, trouble, dir) = start(true);
    let hang = trouble.busy.lock();
    let driver = std::thread::spawn(move || {
        (0..100).for_each(|_| node.order_one());
        node.recorder.finish().unwrap()
    });
    std::thread::sleep(Duration::from_millis(50));
    drop(hang);
    assert_eq!(driver.join().unwrap().dropped_steps, 0);
    assert_eq!(replay(&dir).events, 200);
}

#[test]
fn a_running_machine_is_recorded_from_its_next_flush() {
    let dir = tempdir().unwrap();
    let mut node = Node {
        recorder: Recorder::open(&dir, Options::for_simulation()).unwrap(),
        orderer: Orderer::new(setup()),
        submitted: 0,
        committed: 0,
    };
    (0..3).for_each(|_| node.order_one());
    drop(node);
    let report = replay(&dir);
    assert_eq!((report.divergence, report.events), (None, 4));
}

#[test]
fn the_event_that_made_a_step_panic_is_in_the_trace() {
    let dir = tempdir().unwrap();
    let mut recorder = Recorder::open(&dir, Options::default()).unwrap();
    let mut orderer = recorder.new_orderer(setup().with_rule(|_| panic!("a broken rule")));
    let fatal = Event::Submit("fatal".into());
    let step = move || recorder.step(&mut orderer, fatal, &mut Vec::new());
    assert!(panic::catch_unwind(AssertUnwindSafe(step)).is_err());
    let divergence = replay(&dir).divergence.unwrap();
    assert!(divergence.event.contains("submit bytes=5"));
    assert_eq!(divergence.recorded, ["the step never returned"]);
}
