//! Followers beside a simulated network, fed by voters and by each other.

use kith_core::follow::{self, Action, Event, Follower, Question, SourceId};
use kith_core::ordering::{Commit, Config, Orderer, Params, Record, Setup};
use kith_core::proof::{Book, SigningKey, Statement, milestone};
use kith_core::trust::{Formula, Trust};
use kith_core::{CommitIndex, NodeId};
use kith_memory::network::Lockstep;
use kith_memory::{Cluster, Options, Time};

const DELAYS: u64 = 400;

type Voters = Cluster<Orderer, Lockstep>;

fn key(node: NodeId) -> SigningKey {
    SigningKey::from_seed(&[node.0 as u8; 32])
}

struct Replica {
    machine: Follower,
    setup: follow::Setup,
    log: Vec<Record>,
    commits: Vec<Commit>,
    book: Book,
    /// A voter's number, or that of a replica counted on from the voters.
    source: usize,
    open: Option<Question>,
}

impl Replica {
    fn step(&mut self, event: Event) {
        let mut actions = Vec::new();
        self.machine.step_into(event, &mut actions);
        for action in actions {
            match action {
                Action::Store(record) => self.log.push(record),
                Action::Ask(_, question) => self.open = Some(question),
                Action::Commit(commit) => self.commits.push(commit),
                Action::Keep(attestation) => self.book.add(attestation),
                other => panic!("{other:?}"),
            }
        }
    }
}

struct World {
    config: Config,
    voters: Voters,
    /// All signatures. A proof takes only those of commits that its source has.
    book: Book,
    signed: [usize; 4],
    replicas: Vec<Replica>,
    /// How many commits the first voter had after each delay.
    progress: Vec<usize>,
}

impl World {
    fn new(followers: usize) -> Self {
        let trust = Trust::symmetric(4).unwrap().admit().unwrap();
        let config =
            Config::with_predictable_coin_for_simulation(trust, Params::fast_lane()).unwrap();
        let nodes = config.trust().nodes();
        let voter = |node| Orderer::new(Setup::without_secret(config.clone(), node).unwrap());
        let replica = |number: usize| {
            // One name alone would not be admissible for a voter.
            let formula =
                Formula::of([3, 1][number % 2], nodes.iter().skip(3 * (number % 2))).unwrap();
            let keys = nodes.iter().map(|node| key(node).public_key());
            let setup = follow::Setup::new(config.clone(), keys, formula, 1).unwrap();
            let machine = Follower::new(setup.clone(), CommitIndex(0));
            Replica {
                log: machine.snapshot(),
                machine,
                setup,
                commits: Vec::new(),
                book: Book::default(),
                source: number,
                open: None,
            }
        };
        Self {
            voters: Cluster::new(
                nodes.iter().map(voter).collect(),
                Lockstep,
                (),
                Options::default(),
            ),
            book: Book::default(),
            signed: [0; 4],
            replicas: (0..followers).map(replica).collect(),
            progress: Vec::new(),
            config,
        }
    }

    fn run(&mut self, delays: u64, loaded: bool) {
        for delay in 0..delays {
            if loaded {
                self.voters
                    .submit(NodeId(delay as u16 % 4), vec![1; 8].into());
            }
            self.voters.run_until(self.voters.now() + Time::DELAY);
            self.progress.push(self.voters.commits(NodeId(0)).len());
            if delay % 10 == 0 {
                self.sign();
            }
            for number in 0..self.replicas.len() {
                self.answer(number);
                if delay % 5 == 0 {
                    self.replicas[number].step(Event::Tick);
                }
            }
        }
    }

    fn sign(&mut self) {
        for (node, signed) in (0..).map(NodeId).zip(&mut self.signed) {
            let commits = self.voters.commits(node);
            for commit in &commits[std::mem::replace(signed, commits.len())..] {
                if commit.index() == milestone(commit.index()) || commits.last() == Some(commit) {
                    let statement = Statement::of(self.config.digest(), commit.summary());
                    self.book
                        .add(statement.signed_by(node, key(node).sign(&statement)));
                }
            }
        }
    }

    fn answer(&mut self, number: usize) {
        let Some(question) = self.replicas[number].open.take() else {
            return;
        };
        let source = self.replicas[number].source;
        let (commits, book) = match source.checked_sub(4).map(|replica| &self.replicas[replica]) {
            Some(replica) => (&replica.commits[..], &replica.book),
            None => (self.voters.commits(NodeId(source as u16)), &self.book),
        };
        let next = CommitIndex(commits.len() as u64);
        let Ok(answer) = question.answer(&self.config, commits, next, book);
        self.replicas[number].step(Event::Answered(SourceId(0), answer));
    }
}

#[test]
fn twenty_followers_have_the_voters_log_and_add_nothing_to_their_latency() {
    let [alone, followed] = [0, 20].map(|followers| {
        let mut world = World::new(followers);
        world.run(DELAYS / 2, true);
        for replica in world.replicas.iter_mut().step_by(3) {
            let setup = replica.setup.clone();
            replica.machine = Follower::recover(setup, replica.log.clone()).unwrap();
        }
        world.run(DELAYS / 2, true);
        world.run(60, false);
        world
    });
    assert_eq!(alone.progress, followed.progress);
    let log = followed.voters.commits(NodeId(0));
    assert!(log.len() > 128, "two milestones");
    for (number, replica) in followed.replicas.iter().enumerate() {
        assert!(
            replica.commits == log,
            "{number} has {} of {}",
            replica.commits.len(),
            log.len()
        );
    }
}
