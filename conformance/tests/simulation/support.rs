//! What the simulations share.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use kith_conformance::{Report, Scenario, Step};
use kith_core::ordering::{Action, Commit, Config, Note, Orderer, Params};
use kith_core::trust::Admissible;
use kith_core::{NodeId, NodeSet, epochs, replica};
use kith_memory::network::{Envelope, Lockstep, Network, Wire};
use kith_memory::{Cluster, Host, Observer, Options, Packet, Time};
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
    let story = report.story.join("\n");
    assert_eq!(
        report.violations,
        [],
        "seed {}\n{scenario}{story}",
        scenario.seed
    );
    assert!(report.committed >= scenario.transactions || !scenario.steps.is_empty());
    report
}

/// Four founders in the fast lane that take one step, with the predictable coin and slow jobs.
pub(crate) fn with_step(step: Step, seed: u64) -> Scenario {
    let mut scenario = Scenario::new(system("threshold-4"));
    (scenario.params, scenario.clock) = (Params::fast_lane(), true);
    (scenario.is_released, scenario.real_coin) = (false, false);
    (scenario.longest_job, scenario.longest_write) = (Time::DELAY, Time(1));
    (scenario.steps, scenario.seed, scenario.transactions) = (vec![(step, seed)], seed, 8);
    scenario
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

impl Network<Packet> for Switchboard {
    fn send(&mut self, envelope: Envelope<Packet>, wire: &mut Wire<Packet>) {
        match self.slow {
            _ if self.cut.contains(&(envelope.from, envelope.to)) => {}
            Some((node, lag)) if node == envelope.from => wire.schedule(wire.now() + lag, envelope),
            _ => Lockstep.send(envelope, wire),
        }
    }
}

/// Keeps every action of ordering that a replica lets out, with its node.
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
    fn action(&mut self, node: NodeId, action: &replica::Action) {
        use epochs::{Message, Recipients};
        use replica::Action::{Commit, Note, Send};
        let action = match action {
            Send(Recipients::Seats(_, to), packet)
                if let Some(Message::Ordering(_, message)) = packet.message() =>
            {
                let (to, message) = (to.clone(), message.clone());
                Action::Send { to, message }
            }
            Commit(commit) => Action::Commit(commit.clone()),
            Note(replica::Note::Epochs(epochs::Note::Ordering(note))) => Action::Note(note.clone()),
            Note(replica::Note::Alarm(epochs::Alarm::Ordering(alarm))) => Action::Alarm(*alarm),
            Note(replica::Note::Fault(_, fault, _)) => panic!("{node:?} says that a peer {fault}"),
            _ => return,
        };
        self.0.borrow_mut().push((node, action));
    }
}

/// Correct nodes under a steady hand.
pub(crate) struct Bench {
    pub(crate) cluster: Cluster<Switchboard, Journal>,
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
        let mut cluster = Cluster::new(Switchboard::default(), Journal::default(), options);
        for mut host in Host::all_of(&config, &[]) {
            host.settings.shares_writes = false;
            cluster.add(host);
        }
        Self {
            cluster,
            config,
            accepted: Vec::new(),
            transaction_bytes: 8,
            serial: 0,
        }
    }

    pub(crate) fn orderer(&self, node: NodeId) -> &Orderer {
        self.cluster.machine(node).orderer().unwrap()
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

    /// All nodes have the same commits, with each accepted transaction once, and raise no alarm.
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
        let complaint = |_, action: &Action| matches!(action, Action::Alarm(_));
        assert_eq!(self.cluster.observer().count(complaint), 0);
    }
}
