//! Replicas in one thread, whose links, writes and jobs take their turns in a seeded order.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::convert::Infallible;
use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use kith_core::epochs::{
    Amendment, Card, ChangeRequest, Epoch, Handovers, Keyring, Nonce, Objection, Plan, Setup,
    Standing,
};
use kith_core::ordering::{Commit, Params};
use kith_core::proof::SigningKey;
use kith_core::replica::{
    Action, Command, Database, DatabaseError, Edit, Event, KeyValueStore, Note, Packet, Progress,
    Replica, Reply, Settings,
};
use kith_core::trust::Trust;
use kith_core::{CommitIndex, Micros};

pub(crate) const NAMES: [&str; 4] = ["n1", "n2", "n3", "n4"];

/// Clones share it, so it outlives its node.
#[derive(Clone, Debug, Default)]
pub(crate) struct Map(pub(crate) Rc<RefCell<BTreeMap<Vec<u8>, Vec<u8>>>>);

impl KeyValueStore for Map {
    type Error = Infallible;

    fn values(&self, keys: Range<Vec<u8>>) -> Result<Vec<Vec<u8>>, Infallible> {
        let map = self.0.borrow();
        Ok(map.range(keys).map(|(_, value)| value.clone()).collect())
    }

    fn last(&self, keys: Range<Vec<u8>>) -> Result<Option<Vec<u8>>, Infallible> {
        let map = self.0.borrow();
        Ok(map.range(keys).next_back().map(|(_, value)| value.clone()))
    }

    fn write(&self, batch: Vec<Edit>) -> Result<(), Infallible> {
        let mut map = self.0.borrow_mut();
        for edit in batch {
            match edit {
                Edit::Put(key, value) => drop(map.insert(key, value)),
                Edit::Delete(keys) => map.retain(|key, _| !keys.contains(key)),
            }
        }
        Ok(())
    }
}

pub(crate) fn key(node: usize) -> SigningKey {
    SigningKey::from_seed(&[node as u8 + 1; 32])
}

pub(crate) fn genesis() -> Epoch {
    let cards = [0, 1, 2, 3].map(|node| Card::new(NAMES[node], "host:1", &key(node)));
    let trust = Trust::symmetric(4).unwrap().admit().unwrap();
    Epoch::genesis(&trust, &cards, Params::fast_lane()).unwrap()
}

pub(crate) fn setup(node: usize, nonce: u128) -> Setup {
    Setup::new(
        genesis(),
        key(node).public_key(),
        Nonce(nonce.to_le_bytes()),
    )
}

pub(crate) fn open(
    map: &Map,
    setup: Setup,
) -> Result<(Database<Map>, Replica), DatabaseError<Infallible>> {
    let mut settings = Settings::default();
    settings.snapshot_bytes = Some(8 << 10);
    Database::open(map.clone(), setup, settings)
}

pub(crate) struct Node {
    pub(crate) map: Map,
    pub(crate) database: Database<Map>,
    pub(crate) replica: Replica,
    is_stopped: bool,
    /// Gives what it sends in place of each packet.
    pub(crate) lie: Option<Box<dyn Fn(Packet) -> Packet>>,
    /// Since its last start.
    pub(crate) commits: Vec<Commit>,
    replies: BTreeMap<u64, Reply>,
    /// The actions that are yet to be carried out, which a crash loses.
    pending: Vec<Action>,
}

impl Node {
    fn start(map: Map, setup: Setup) -> Self {
        let (database, replica) = open(&map, setup).unwrap();
        Self {
            map,
            database,
            replica,
            is_stopped: false,
            lie: None,
            commits: Vec::new(),
            replies: BTreeMap::new(),
            pending: Vec::new(),
        }
    }
}

pub(crate) struct Cluster {
    pub(crate) nodes: Vec<Node>,
    pub(crate) random: fastrand::Rng,
    keys: [SigningKey; 4],
    pub(crate) millis: u64,
    pub(crate) accepted: Vec<String>,
}

impl Cluster {
    /// Four voters that have dealt their coin.
    pub(crate) fn found(seed: u64) -> Self {
        let start = |node| {
            let map = Map::default();
            Database::create(&map).unwrap();
            Node::start(map, setup(node, node as u128))
        };
        let mut cluster = Self {
            nodes: (0..4).map(start).collect(),
            random: fastrand::Rng::with_seed(seed),
            keys: [0, 1, 2, 3].map(key),
            millis: 0,
            accepted: Vec::new(),
        };
        (0..4).for_each(|node| cluster.link(node));
        (0..4).for_each(|node| cluster.run_until_voter(node, 1));
        cluster
    }

    /// Kills a node, and starts it on `map`.
    pub(crate) fn restart(&mut self, node: usize, map: Map, rejoins: bool) {
        let mut setup = setup(node, self.random.u128(..));
        setup.rejoins = rejoins;
        self.nodes[node] = Node::start(map, setup);
        self.link(node);
    }

    pub(crate) fn start(&mut self, node: usize) {
        self.restart(node, self.nodes[node].map.clone(), false);
    }

    pub(crate) fn stop(&mut self, node: usize) {
        (self.nodes[node].is_stopped, self.nodes[node].pending) = (true, Vec::new());
        for peer in 0..4 {
            self.step(peer, Some(Event::LinkDown(self.keys[node].public_key())));
        }
    }

    pub(crate) fn backup(&self, node: usize) -> Map {
        Map(Rc::new(self.nodes[node].map.0.as_ref().clone()))
    }

    /// Sorted.
    pub(crate) fn committed(&self, node: usize) -> Vec<String> {
        let mut all = stored_transactions(&self.nodes[node]);
        all.sort();
        all
    }

    /// Submits so many to these nodes in turn, and waits until they have committed them.
    pub(crate) fn load(&mut self, nodes: &[usize], count: usize) {
        for &node in nodes.iter().cycle().take(count) {
            self.submit(node, &format!("{:04}", self.accepted.len()));
        }
        let last = self.accepted.last().unwrap().clone();
        self.run_until(|all| {
            nodes
                .iter()
                .all(|&n| stored_transactions(&all[n]).contains(&last))
        });
    }

    /// Waits until these nodes vote, and have one history with each accepted transaction once.
    pub(crate) fn assert_whole(&mut self, nodes: &[usize]) {
        self.load(nodes, nodes.len());
        self.run_for(1000);
        for &node in nodes {
            assert_eq!(self.committed(node), self.accepted, "{}", NAMES[node]);
            assert_eq!(
                stored_commits(&self.nodes[node]),
                stored_commits(&self.nodes[nodes[0]])
            );
            assert_eq!(self.nodes[node].replica.status().troubles, []);
            assert_eq!(self.nodes[node].database.returned().unwrap(), []);
        }
    }

    pub(crate) fn run_for(&mut self, millis: u64) {
        let mut left = 0..millis;
        self.run_until(|_| left.next().is_none());
    }

    fn link(&mut self, node: usize) {
        for peer in (0..4).filter(|&peer| peer != node) {
            if self.nodes[peer].is_stopped {
                continue;
            }
            self.step(node, Some(Event::LinkUp(self.keys[peer].public_key())));
            self.step(peer, Some(Event::LinkUp(self.keys[node].public_key())));
        }
    }

    /// Steps in the event for a new id, and runs until its reply.
    pub(crate) fn ask(&mut self, node: usize, event: impl FnOnce(u64) -> Event) -> Reply {
        let id = self.random.u64(..);
        self.step(node, Some(event(id)));
        self.run_until(|nodes| nodes[node].replies.contains_key(&id));
        self.nodes[node].replies.remove(&id).unwrap()
    }

    pub(crate) fn submit(&mut self, node: usize, transaction: &str) {
        let transactions = vec![transaction.to_owned().into()];
        let reply = self.ask(node, |id| Event::Submit {
            id,
            transactions,
            patience: None,
        });
        assert!(matches!(reply, Reply::Submitted(Ok(()))), "{reply:?}");
        self.accepted.push(transaction.into());
    }

    pub(crate) fn run_until_voter(&mut self, node: usize, epoch: u64) {
        self.run_until(|nodes| {
            let status = nodes[node].replica.status().epochs;
            let is_durable = nodes[node].database.epoch(epoch).is_some();
            is_durable && (status.standing, status.epoch.number()) == (Standing::Voter, epoch)
        });
    }

    pub(crate) fn run_until(&mut self, mut is_done: impl FnMut(&mut [Node]) -> bool) {
        let deadline = self.millis + 60_000;
        while !is_done(&mut self.nodes) {
            let troubles =
                || Vec::from_iter(self.nodes.iter().map(|node| node.replica.status().troubles));
            assert!(
                self.millis < deadline,
                "no progress for a minute: {:?}",
                troubles()
            );
            self.millis += 1;
            for node in 0..4 {
                self.step(node, None);
                for action in std::mem::take(&mut self.nodes[node].pending) {
                    match self.random.bool() {
                        true => self.carry_out(node, action),
                        false => self.nodes[node].pending.push(action),
                    }
                }
            }
        }
    }

    fn step(&mut self, node: usize, event: Option<Event>) {
        let time = Event::Time {
            monotonic: Micros(self.millis * 1000),
            wall_ms: 1_800_000_000_000 + self.millis,
        };
        let node = &mut self.nodes[node];
        if node.is_stopped {
            return;
        }
        for event in [time].into_iter().chain(event).chain([Event::Flush]) {
            for action in node.replica.step(event) {
                match action {
                    Action::Commit(commit) => node.commits.push(commit),
                    Action::Reply(id, reply) => assert!(node.replies.insert(id, reply).is_none()),
                    Action::Note(Note::Fault(_, fault, _)) => panic!("{fault}"),
                    Action::Peers(_) | Action::WakeAt(_) | Action::Note(_) => {}
                    slow => node.pending.push(slow),
                }
            }
        }
    }

    fn carry_out(&mut self, node: usize, action: Action) {
        let database = &self.nodes[node].database;
        match action {
            Action::Persist(writes) => {
                database.persist(writes).unwrap();
                self.step(node, Some(Event::Persisted));
            }
            Action::Work(job) => {
                let admit = |plan: &Plan| Objection::by_plain_search(plan.trust());
                let outcome = job.run(database, &Keyring::new(self.keys[node].clone()), admit);
                self.step(node, Some(Event::Done(outcome, Duration::ZERO)));
            }
            Action::Send(recipients, packet) => {
                let packet = self.nodes[node]
                    .lie
                    .iter()
                    .fold(packet, |true_one, lie| lie(true_one));
                for key in recipients.keys() {
                    let peer = self.keys.iter().position(|one| one.public_key() == key);
                    let event = Event::Received(
                        self.keys[node].public_key(),
                        Packet::decode(packet.encode()),
                    );
                    self.step(peer.unwrap(), Some(event));
                }
            }
            other => unreachable!("{other:?}"),
        }
    }
}

pub(crate) fn stored_commits(node: &Node) -> Vec<Commit> {
    let read = |index| node.database.commit(CommitIndex(index)).unwrap();
    (0..).map_while(read).collect()
}

pub(crate) fn stored_transactions(node: &Node) -> Vec<String> {
    let commits = stored_commits(node);
    let transactions = commits.iter().flat_map(Commit::transactions);
    transactions
        .map(|one| String::from_utf8_lossy(one.bytes).into())
        .collect()
}

pub(crate) fn approve(cluster: &mut Cluster, node: usize, amendment: &Amendment) {
    let wish = Command::Wish(ChangeRequest::Approve(amendment.clone()), Progress::Stored);
    let reply = cluster.ask(node, |id| Event::Command(id, wish));
    assert!(matches!(reply, Reply::Wish(Ok(_))), "{reply:?}");
}
