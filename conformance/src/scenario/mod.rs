//! One simulated run: a network, its faults, its load and its changes, under all invariants.

mod bound;
mod cut;
mod describe;
mod generate;
mod generate_timely;
mod latency;
mod report;

use std::collections::BTreeMap;
use std::time::Duration;

use kith_core::epochs::Objection;
use kith_core::ordering::{ConfigError, Params};
use kith_core::trust::Admissible;
use kith_core::{NodeId, NodeSet};
use kith_memory::network::RoundTrips;
use kith_memory::{Conduct, Moment, Time};

pub(crate) use self::bound::{Bound, distant_members};
pub use self::cut::{Cut, UnknownCut};
pub use self::generate::random_trust;
pub(crate) use self::generate::{majority_of, random_formulas};
pub use self::latency::Latency;
pub use self::report::{Coverage, Report};
use crate::run::{Cast, Names};
use crate::{Behaviour, Fault, Run, SHORTEST_TRANSACTION, Step, Violation};

/// How messages travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NetworkKind {
    /// Every message takes one delay.
    Lockstep,
    /// Independent delays with a heavy tail.
    Random,
    /// Each node hears one of its quorums first.
    QuorumFirst,
    /// It starves each anchor as soon as it is known, splits the network and loses messages. It rages
    /// under the load or anew in each step, then heals the members, and goes on starving anchors.
    Hostile,
    /// Like [`Lockstep`](Self::Lockstep), but it holds back a vertex of each front, each leader and
    /// each fixed anchor until it is too late, as far as the nodes can do without them.
    Starving,
}

/// A stretch in which all links of one node are down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outage {
    /// The node.
    pub node: NodeId,
    /// When its links go down.
    pub from: Moment,
    /// When they come back.
    pub until: Moment,
}

impl Outage {
    /// The links of `node` are down from one moment until another.
    pub fn new(node: NodeId, from: Moment, until: Moment) -> Self {
        Self { node, from, until }
    }
}

/// All that determines a run. A fixed network is one without steps.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scenario {
    /// The founders.
    pub trust: Admissible,
    /// The first settings.
    pub params: Params,
    /// Whether epoch 0 comes from a dealer, as in the first release, rather than from a genesis.
    pub is_released: bool,
    /// The faulty nodes, by name. Newcomers are called `new1`, `new2` and so on.
    pub faulty: BTreeMap<String, Fault>,
    /// What the operators do, in turn, each with the seed that picks its details. They leave out a
    /// step for which they find no change that leaves a closed and safe set.
    pub steps: Vec<(Step, u64)>,
    /// Whether correct nodes crash and restart, most of all while they cross.
    pub restarts: bool,
    /// The longest that a job takes.
    pub longest_job: Time,
    /// And a write to a disk. If that takes time, a vote may wait a moment to share a later write.
    pub longest_write: Time,
    /// With any, the nodes have a rule that takes all transactions, and run it in this many jobs.
    pub rule_workers: usize,
    /// How messages travel.
    pub network: NetworkKind,
    /// If present, messages take the time that this table gives, and `network` is not read.
    pub round_trips: Option<RoundTrips>,
    /// When nodes are cut off. It needs `round_trips`.
    pub outages: Vec<Outage>,
    /// How many commits a node keeps for its peers, if not all. A node with an outage is then no
    /// member, since it may miss more than that. It must catch up or raise the alarm.
    pub commits_kept: Option<usize>,
    /// Whether the run is also held to [`commit_bound`](Self::commit_bound).
    pub timely: bool,
    /// Whether the machines inside the replicas are told the time, or have only their ticks.
    pub clock: bool,
    /// The correct founders whose date is off, and by how many milliseconds. A faulty node's is a day off.
    pub wrong_dates: Vec<(NodeId, i64)>,
    /// Picks the keys, the schedule, the coin and what the faulty nodes do.
    pub seed: u64,
    /// How many transactions go to the members, spread over time. With steps, about so many go to any
    /// node in each, and more just as an epoch ends. The next three fields are then not read.
    pub transactions: usize,
    /// The time over which they are spread. By default a delay for each, up to 200,000 delays
    /// divided by the square of the number of nodes, or 400 if that is more. On the hostile network
    /// it is ten delays for each, up to 800.
    pub load_span: Option<Duration>,
    /// The size of each. At least 8 bytes are used.
    pub transaction_bytes: usize,
    /// Whether all other nodes get transactions too, which nobody is promised.
    pub outsiders_submit: bool,
    /// Whether to use the real coin rather than the predictable stand-in, which is faster. A genesis
    /// then begins without a coin, and ends when the founders have dealt one.
    pub real_coin: bool,
}

/// Why a [`Scenario`] cannot run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ScenarioError {
    /// The settings are out of range.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// There is no such genesis.
    #[error(transparent)]
    Genesis(#[from] Objection),
    /// The transactions are larger than the settings allow.
    #[error("the transactions are larger than max_transaction_bytes")]
    TransactionsTooLarge,
    /// An outage names no node, ends before it begins, or comes without a table of round trips.
    #[error(
        "an outage needs a table of round trips, a node of the network, and an end after its start"
    )]
    Outage,
    /// A bound in time was asked for, and none holds.
    #[error(
        "a bound in time needs a table of round trips, no steps, and the fast lane or fixed anchors"
    )]
    NoBound,
}

impl Scenario {
    /// 200 small transactions on correct nodes, with random delays and a dealt coin. Jobs and writes
    /// take no time.
    ///
    /// It has [`Params::fixed_anchors`] and no clock. For what `kith sim` runs, set `params` to
    /// [`Params::fast_lane`] and turn `clock` on.
    pub fn new(trust: Admissible) -> Self {
        Self {
            trust,
            params: Params::fixed_anchors(),
            is_released: true,
            faulty: BTreeMap::new(),
            steps: Vec::new(),
            restarts: false,
            longest_job: Time(0),
            longest_write: Time(0),
            rule_workers: 0,
            network: NetworkKind::Random,
            round_trips: None,
            outages: Vec::new(),
            commits_kept: None,
            timely: false,
            load_span: None,
            clock: false,
            wrong_dates: Vec::new(),
            seed: 0,
            transactions: 200,
            transaction_bytes: 16,
            outsiders_submit: false,
            real_coin: true,
        }
    }

    /// Makes a founder behave so from the start.
    pub fn add_fault(&mut self, node: NodeId, fault: impl Into<Fault>) {
        self.faulty
            .insert(self.trust.name(node).into(), fault.into());
    }

    /// Runs it until all is done and delivered, or plainly will not be.
    pub fn run(&self) -> Result<Report, ScenarioError> {
        self.run_with(|_| Box::new(()), |_| {})
    }

    /// Like [`run`](Self::run), with each host of a correct node under a conduct of yours.
    ///
    /// `conduct` is told the node's name. In a run without steps, `progress` is told now and then how
    /// many transactions every member has delivered.
    pub fn run_with(
        &self,
        conduct: impl Fn(&str) -> Box<dyn Conduct>,
        progress: impl FnMut(usize),
    ) -> Result<Report, ScenarioError> {
        let mut run = Run::new(self, &conduct)?;
        let played = if run.world.observer().report.members.is_empty() {
            Ok(())
        } else if self.steps.is_empty() {
            run.carry_load(progress)
        } else {
            let mut steps = self.steps.iter();
            (steps.try_for_each(|&(step, seed)| run.take(step, seed))).and_then(|()| run.finish())
        };
        Ok(run.report(played.err()))
    }

    /// Like [`run`](Self::run), and a panic counts as a violation.
    pub fn run_catching_panics(&self) -> Result<Report, ScenarioError> {
        Violation::unless_it_panics(|| self.run()).unwrap_or_else(|violation| {
            let violations = vec![violation];
            Ok(Report {
                violations,
                ..Report::default()
            })
        })
    }

    /// Fails unless it can run. Returns the bound in time that it is held to.
    pub(crate) fn check(&self) -> Result<Option<Bound>, ScenarioError> {
        let size = self.transaction_bytes.max(SHORTEST_TRANSACTION.into());
        let is_sound = |outage: &Outage| {
            self.round_trips.is_some()
                && self.trust.nodes().contains(outage.node)
                && outage.from < outage.until
        };
        if self.steps.is_empty() && size > self.params.max_transaction_bytes as usize {
            return Err(ScenarioError::TransactionsTooLarge);
        } else if !self.outages.iter().all(is_sound) {
            return Err(ScenarioError::Outage);
        }
        let bound = || Bound::of(self).ok_or(ScenarioError::NoBound);
        self.timely.then(bound).transpose()
    }

    /// The greatest set of correct nodes that holds a quorum of each of its members.
    pub fn guild(&self) -> NodeSet {
        self.trust.guild(&self.faulty_nodes())
    }

    /// The nodes that are promised agreement: the guild if it is safe, and otherwise a closed and
    /// safe part of it, grown from the top tier. Empty if even that part is unsafe.
    ///
    /// Where epochs end, the set must also be safe if all other nodes lie.
    pub fn members(&self) -> NodeSet {
        if !self.is_fixed() {
            return Cast::new(self.faulty.clone()).members(&self.trust, &Names::new());
        }
        // A node that is lost in the middle of a broadcast cannot be all that two quorums share.
        let exposed = self.exposed();
        let (absent, liars) = (
            self.faulty_nodes().union(&exposed),
            self.liars().union(&exposed),
        );
        crate::promised::members(&self.trust, &absent, &liars)
    }

    /// The longest that a member's transaction may take to commit once the outages are over, or
    /// `None` without a table of round trips, with steps or on the paper's schedule. It assumes the default
    /// horizon, and a load that never fills a vertex. In the fast lane, a run is allowed a wave more
    /// whenever the coin picks a node that is faulty or remote.
    pub fn commit_bound(&self) -> Option<Duration> {
        Bound::of(self).map(|bound| bound.commit)
    }

    /// The correct nodes that may miss more commits than their peers keep.
    fn exposed(&self) -> NodeSet {
        let outages = self.outages.iter().filter(|_| self.commits_kept.is_some());
        NodeSet::from_iter(outages.map(|outage| outage.node)).difference(&self.faulty_nodes())
    }

    /// When the last outage ends.
    pub(crate) fn healed(&self) -> Moment {
        self.outages
            .iter()
            .map(|outage| outage.until)
            .max()
            .unwrap_or_default()
    }

    /// The unit in which the run is paced and measured: under a table, the mean time that a message
    /// takes between two nodes, without jitter.
    pub fn message_delay(&self) -> Duration {
        let Some(table) = &self.round_trips else {
            return Time::DELAY.into();
        };
        let trips: Vec<_> = round_trips_among(table, self.trust.nodes()).collect();
        let total = trips
            .iter()
            .copied()
            .fold(Duration::ZERO, Duration::saturating_add);
        (total / (2 * trips.len().max(1) as u32)).max(Duration::from_micros(1))
    }

    fn is_fixed(&self) -> bool {
        self.steps.is_empty() && (self.is_released || !self.real_coin)
    }

    pub(crate) fn runs_on(&self, network: NetworkKind) -> bool {
        self.round_trips.is_none() && self.network == network
    }

    pub(crate) fn founders_with(&self, test: impl Fn(Fault) -> bool) -> NodeSet {
        let faulty = self.faulty.iter().filter(|(_, fault)| test(**fault));
        faulty
            .filter_map(|(name, _)| self.trust.find(name))
            .collect()
    }

    /// The founders that are faulty.
    pub fn faulty_nodes(&self) -> NodeSet {
        self.founders_with(|_| true)
    }

    /// A node that never speaks is in no quorum that forms, so it cannot split any.
    pub(crate) fn liars(&self) -> NodeSet {
        self.founders_with(|fault| fault != Behaviour::Crash.into())
    }
}

/// The round trip of each link between two of `nodes`, in both directions.
fn round_trips_among(table: &RoundTrips, nodes: &NodeSet) -> impl Iterator<Item = Duration> {
    nodes.iter().flat_map(move |from| {
        let others = nodes.iter().filter(move |&to| to != from);
        others.map(move |to| table.between(from, to))
    })
}
