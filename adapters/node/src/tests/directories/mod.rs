//! The directories that `keygen`, `genesis`, `join` and `export` make.

mod addresses;
mod exports;
mod founding;
mod golden;
mod state;
mod used_keys;

use std::collections::VecDeque;
use std::fs;
use std::path::{Path, PathBuf};

use kith_core::epochs::{Action, ChangeRequest, Epoch, Epochs, Event, Objection};
use kith_core::ordering::Params;
use kith_store::{HandoverFiles, Store};
use kith_trust::TrustFile;
use tempfile::TempDir;

use crate::files::{self, Following, Joined, Settings};
use crate::{Card, Error, LinkKey, Network, Options};

const TRUST: &str = r#"
version = 1
groups.both = "all of (a, b)"
nodes.a.quorums = "both"
nodes.b.quorums = "both"
"#;

/// Keys for `a`, `b` and `c`, and in `public` the genesis of the first two.
struct Site {
    root: TempDir,
    cards: [Card; 3],
}

fn key(seed: u8) -> LinkKey {
    LinkKey::from_seed(&[seed; 32]).unwrap()
}

impl Site {
    fn new() -> Self {
        let root = tempfile::tempdir().unwrap();
        let cards = [("a", 1), ("b", 2), ("c", 3)].map(|(name, seed)| {
            let (dir, address) = (root.path().join(name), format!("127.0.0.1:710{seed}"));
            files::write_keys(&dir, name, &address, key(seed)).unwrap()
        });
        let site = Self { root, cards };
        site.genesis("public", &site.cards[..2]).unwrap();
        site
    }

    fn path(&self, name: &str) -> PathBuf {
        self.root.path().join(name)
    }

    fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn genesis(&self, dir: &str, cards: &[Card]) -> Result<Network, Error> {
        let file = TrustFile::parse(TRUST.as_bytes(), "trust").unwrap();
        let trust = kith_trust::admit(file.trust().clone()).unwrap();
        files::genesis(&self.path(dir), &file, trust, cards, Params::fast_lane())
    }

    fn join_with(&self, name: &str, public: &str, following: &Following) -> Result<Joined, Error> {
        let (trust, network) = files::read_network(&self.path(public), None)?;
        files::join(
            &self.path(name),
            &trust,
            &network,
            following,
            &Settings::default(),
        )
    }

    fn join(&self, name: &str) -> Result<Joined, Error> {
        self.join_with(name, "public", &Following::default())
    }

    fn options(&self, name: &str) -> Options {
        Options::load(self.path(name)).unwrap()
    }

    /// Joins the founders, and runs them into epoch 1.
    fn found(&self) -> Desk {
        let start = |name| {
            self.join(name).unwrap();
            Started::new(self.options(name)).unwrap()
        };
        let mut desk = Desk(["a", "b"].map(start).into());
        desk.reach(1, []);
        desk
    }

    /// Expects `read` to fail with these words while a file has one thing wrong.
    fn assert_refused<T>(&self, mistake: [&str; 4], read: impl Fn() -> Result<T, Error>) {
        let [name, right, wrong, expected] = mistake;
        let text = self.text(name);
        assert!(text.contains(right), "{right}");
        fs::write(self.path(name), text.replacen(right, wrong, 1)).unwrap();
        assert_fails(read(), expected);
        fs::write(self.path(name), text).unwrap();
    }
}

#[track_caller]
fn assert_fails<T>(outcome: Result<T, Error>, expected: &str) {
    let error = outcome.err().expect(expected).to_string();
    assert!(error.contains(expected), "{error}");
}

/// A machine on its real files, started as a node starts it.
struct Started {
    options: Options,
    handovers: HandoverFiles,
    store: Store,
    machine: Epochs,
}

impl Started {
    fn new(options: Options) -> Result<Self, Error> {
        let handovers = options.open_handovers()?;
        let setup = options.epochs_setup(handovers.latest())?;
        let (store, machine) = Store::open_epochs(&options.data_dir, setup, options.store.clone())?;
        Ok(Self {
            options,
            handovers,
            store,
            machine,
        })
    }

    fn votes(mut self) -> bool {
        self.machine.step(Event::Flush);
        self.machine.orderer().is_some()
    }
}

/// Voters whose messages are carried by hand, so that nothing here needs a port or a clock.
struct Desk(Vec<Started>);

impl Desk {
    fn reach(
        &mut self,
        number: u64,
        wishes: impl IntoIterator<Item = (usize, ChangeRequest)>,
    ) -> Epoch {
        let mut events: VecDeque<_> = (wishes.into_iter())
            .map(|(node, wish)| (node, Event::wish(wish)))
            .collect();
        for _ in 0..1000 {
            events.extend((0..self.0.len()).map(|node| (node, Event::Tick)));
            while let Some((node, event)) = events.pop_front() {
                self.step(node, event, &mut events);
            }
            if self.0.iter().all(|n| n.machine.epoch().number() == number) {
                self.0.iter_mut().for_each(|n| n.store.sync().unwrap());
                return self.0[0].machine.epoch().clone();
            }
        }
        panic!("no epoch {number}");
    }

    fn step(&mut self, me: usize, event: Event, events: &mut VecDeque<(usize, Event)>) {
        let keys: Vec<_> = (self.0.iter().map(|n| n.machine.setup().keys.clone())).collect();
        let node = &mut self.0[me];
        for event in [event, Event::Flush] {
            let seated = |key: &&_| node.machine.epoch().holder_of(**key).is_some();
            let own = *keys[me].iter().find(seated).unwrap_or(&keys[me][0]);
            for action in node.machine.step(event) {
                match action {
                    Action::Store(record) => node.store.append(&record).unwrap(),
                    Action::Archive(handover) => node.handovers.add(&handover).unwrap(),
                    Action::Endorse(closed, by) => node.handovers.endorse(closed, by).unwrap(),
                    Action::Send { to, message } => events.extend(to.keys().filter_map(|key| {
                        let peer = keys.iter().position(|keys| keys.contains(&key))?;
                        Some((peer, Event::received(own, message.encode())))
                    })),
                    Action::Work(job) => {
                        let admit = |plan: &kith_core::epochs::Plan| {
                            Objection::by_plain_search(plan.trust())
                        };
                        events
                            .push_back((me, Event::done(job.run(&node.options.keyring(), admit))));
                    }
                    _ => {}
                }
            }
        }
    }
}

/// Each file under `dir`, by its path from there.
fn contents(dir: &Path) -> Vec<(PathBuf, Vec<u8>)> {
    let (mut found, mut unvisited) = (Vec::new(), vec![dir.to_owned()]);
    while let Some(path) = unvisited.pop() {
        match fs::read_dir(&path) {
            Ok(entries) => unvisited.extend(entries.map(|entry| entry.unwrap().path())),
            Err(_) => found.push((
                path.strip_prefix(dir).unwrap().into(),
                fs::read(&path).unwrap(),
            )),
        }
    }
    found.sort();
    found
}
