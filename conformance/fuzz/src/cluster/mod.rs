//! Ordering on a whole network: safe throughout a script, and live once it has ended.

pub(crate) mod checks;
mod liar;
pub(crate) mod links;

use arbitrary::Arbitrary;
use kith_core::ordering::{Config, Orderer, Setup};
use kith_core::{NodeId, NodeSet};
use kith_memory::{Cluster, Options, Time};

use self::checks::Checks;
use self::links::{Links, Weather};
use crate::{FAULTY, reached};

const MAX_MOVES: usize = 64;
/// The script's time is capped, to keep runs short.
const SCRIPT_END: Time = Time::delays(600);
/// Several times the longest pause before a node asks again.
const HEALING_TICKS: usize = 1000;

/// What the fuzzer does to the network.
#[derive(Debug, Arbitrary)]
pub struct Script {
    /// An odd one also tells the nodes the time.
    seed: u8,
    snapshot_every: u8,
    moves: Vec<Move>,
}

#[derive(Debug, Arbitrary)]
enum Move {
    Submit(NodeId),
    /// Lets this many steps pass.
    Run(u8),
    /// Keeps a node busy for this many delays.
    Load(NodeId, u8),
    Links(Weather),
    CrashAfterActions(NodeId, u8),
    Restart(NodeId),
}

struct Run {
    cluster: Cluster<Orderer, Links, Checks>,
    nodes: NodeSet,
    submitted: u32,
    /// The transactions that correct nodes have taken.
    owed: Vec<u32>,
}

/// Runs `script` on a network with the predictable coin, whose nodes all stay safe and live when
/// [`FAULTY`] fails. It panics if a promise is broken.
pub fn play(config: &Config, script: Script) {
    let nodes = config.trust().nodes().clone();
    let orderer = |node| Orderer::new(Setup::without_secret(config.clone(), node).unwrap());
    let mut options = Options::default();
    options.seed = script.seed.into();
    options.clock = script.seed % 2 == 1;
    options.snapshot_every_records = 16 * (1 + usize::from(script.snapshot_every));
    let orderers = nodes.iter().map(orderer).collect();
    let mut run = Run {
        cluster: Cluster::new(orderers, Links::default(), Checks::default(), options),
        nodes,
        submitted: 0,
        owed: Vec::new(),
    };
    for next in script.moves.into_iter().take(MAX_MOVES) {
        run.make(next);
    }
    run.finish();
}

impl Run {
    fn make(&mut self, next: Move) {
        let size = self.nodes.len() as u16;
        let within = |node: NodeId| NodeId(node.0 % size);
        match next {
            Move::Submit(node) => self.submit(within(node)),
            Move::Run(steps) => self.wait(Time(steps.into())),
            Move::Load(node, delays) => (0..delays / 8).for_each(|_| {
                self.submit(within(node));
                self.wait(Time::delays(8));
            }),
            Move::Links(weather) => self.cluster.network_mut().change(weather, &self.nodes),
            Move::CrashAfterActions(node, n) => {
                self.cluster.crash_after_actions(within(node), n.into());
            }
            Move::Restart(node) => {
                self.cluster.restart(within(node)).unwrap();
                if !self.cluster.commits(within(node)).is_empty() {
                    reached("a recovery after commits");
                }
            }
        }
    }

    fn submit(&mut self, node: NodeId) {
        self.submitted += 1;
        let transaction = self.submitted.to_le_bytes().to_vec();
        if self.cluster.submit(node, transaction.into()) && node != FAULTY {
            self.owed.push(self.submitted);
        }
    }

    fn wait(&mut self, span: Time) {
        let end = (self.cluster.now() + span).min(SCRIPT_END);
        self.cluster.run_until(end);
    }

    /// Heals the correct nodes alone, and demands all their transactions from each of them.
    fn finish(mut self) {
        let correct = self.nodes.difference(&NodeSet::of(FAULTY));
        self.cluster.crash(FAULTY);
        self.cluster.network_mut().heal();
        for node in correct.iter() {
            self.cluster.crash_after_actions(node, usize::MAX);
        }
        for node in correct.iter() {
            if !self.cluster.is_up(node) {
                self.cluster.restart(node).unwrap();
            }
        }
        for _ in 0..HEALING_TICKS {
            if self.cluster.observer().all_have(&correct, &self.owed) {
                return;
            }
            self.cluster.run_until(self.cluster.now() + Time::TICK);
        }
        let status = |node| self.cluster.orderer(node).status();
        let states: Vec<_> = correct.iter().map(status).collect();
        panic!("the healed network is stuck: {states:#?}");
    }
}
