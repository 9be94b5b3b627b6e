//! What the simulations share.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use kith_conformance::{Report, Scenario};
use kith_core::ordering::{Action, Commit, Config, Message, Note, Orderer, Params, Setup};
use kith_core::trust::Admissible;
use kith_core::{NodeId, NodeSet};
use kith_memory::network::{Envelope, Lockstep, Network, Wire};
use kith_memory::{Cluster, Observer, Options, Time};
use kith_trust::TrustFile;

pub(crate) fn system(name: &str) -> Admissible {
    let path = format!(
        "{}/../adapters/trust/systems/{name}.toml",
        env!("CARGO_MANIFEST_DIR")
    );
    kith_trust::admit(TrustFile::read(path).unwrap().into_trust()).unwrap()
}

/// Runs a scenario that must keep every invariant and deliver everything.
pub(crate) fn passes(scenario: &Scenario) -> Report {
    let report = scenario.run().unwrap();
    assert_eq!(
        report.violations,
        [],
        "seed {}, faulty {:?}",
        scenario.seed,
        scenario.faulty
    );
    assert!(report.committed >= scenario.transactions);
    report
}

pub(crate) fn ids(indices: &[u16]) -> NodeSet {
    indices.iter().copied().map(NodeId).collect()
}

/// Lockstep, with links that can be cut in one direction, and one sender that can be slow.
#[derive(Default)]
pub(crate) struct Switchboard {
    pub(crate) cut: BTreeSet<(NodeId, NodeId)>,
    pub(crate) slow: Option<(NodeId, Time)>,
}

impl Switchboard {
    pub(crate) fn isolate(&mut self, node: NodeId, all: &NodeSet) {
        self.cut
            .extend(all.iter().flat_map(|peer| [(node, peer), (peer, node)]));
    }
}

impl Network<Message> for Switchboard {
    fn send(&mut self, envelope: Envelope<Message>, wire: &mut Wire<Message>) {
        match self.slow {
            _ if self.cut.contains(&(envelope.from, envelope.to)) => {}
            Some((node, lag)) if node == envelope.from => wire.schedule(wire.now() + lag, envelope),
            _ => Lockstep.send(envelope, wire),
        }
    }
}

/// Keeps every action with its node.
#[derive(Clone, Default)]
pub(crate) struct Journal(pub(crate) Rc<RefCell<Vec<(NodeId, Action)>>>);

impl Journal {
    pub(crate) fn count(&self, test: impl Fn(NodeId, &Action) -> bool) -> usize {
        self.0
            .borrow()
            .iter()
            .filter(|(node, action)| test(*node, action))
            .count()
    }

    pub(crate) fn has_noted(&self, by: NodeId, test: impl Fn(&Note) -> bool) -> bool {
        self.count(|node, action| node == by && matches!(action, Action::Note(note) if test(note)))
            > 0
    }
}

impl Observer for Journal {
    fn action(&mut self, node: NodeId, action: &Action) {
        self.0.borrow_mut().push((node, action.clone()));
    }
}

/// Correct nodes under a steady hand.
pub(crate) struct Bench {
    pub(crate) cluster: Cluster<Orderer, Switchboard, Journal>,
    pub(crate) config: Config,
    pub(crate) accepted: Vec<Vec<u8>>,
    pub(crate) transaction_bytes: usize,
    serial: u64,
}

impl Bench {
    pub(crate) fn new(name: &str, adjust: impl FnOnce(&mut Params, &mut Options)) -> Self {
        let (mut params, mut options) = (Params::fixed_anchors(), Options::default());
        adjust(&mut params, &mut options);
        let config = Config::with_predictable_coin_for_simulation(system(name), params).unwrap();
        let start = |node| Orderer::new(Setup::without_secret(config.clone(), node).unwrap());
        let nodes = config.trust().nodes().iter().map(start).collect();
        let cluster = Cluster::new(nodes, Switchboard::default(), Journal::default(), options);
        Self {
            cluster,
            config,
            accepted: Vec::new(),
            transaction_bytes: 8,
            serial: 0,
        }
    }

    pub(crate) fn all(&self) -> NodeSet {
        self.config.trust().nodes().clone()
    }

    pub(crate) fn submit(&mut self, node: NodeId) {
        self.serial += 1;
        let mut transaction = self.serial.to_be_bytes().to_vec();
        transaction.resize(self.transaction_bytes, 0);
        if self.cluster.submit(node, transaction.clone().into()) {
            self.accepted.push(transaction);
        }
    }

    /// Runs for this many delays, and gives each of `loaded` a transaction in every second one.
    pub(crate) fn run(&mut self, delays: u64, loaded: &NodeSet) {
        for delay in 0..delays {
            loaded
                .iter()
                .filter(|_| delay % 2 == 0)
                .for_each(|node| self.submit(node));
            self.cluster.run_until(self.cluster.now() + Time::DELAY);
        }
    }

    pub(crate) fn rest(&mut self, delays: u64) {
        self.run(delays, &NodeSet::new());
    }

    pub(crate) fn log(&self, node: NodeId) -> Vec<Vec<u8>> {
        let transactions = self
            .cluster
            .commits(node)
            .iter()
            .flat_map(Commit::transactions);
        transactions
            .map(|transaction| transaction.bytes.to_vec())
            .collect()
    }

    /// All nodes have the same commits, with each accepted transaction once, and blame nobody.
    pub(crate) fn assert_settled(&self) {
        for node in self.all().iter() {
            assert!(
                self.cluster.commits(node) == self.cluster.commits(NodeId(0)),
                "{node:?} differs"
            );
        }
        let mut log = self.log(NodeId(0));
        log.sort();
        assert!(log.is_sorted_by(|a, b| a < b), "a transaction came twice");
        assert!(
            self.accepted.iter().all(|t| log.binary_search(t).is_ok()),
            "a transaction is missing"
        );
        let complaint =
            |_, action: &Action| matches!(action, Action::Blame { .. } | Action::Alarm(_));
        assert_eq!(self.cluster.observer().count(complaint), 0);
    }
}
