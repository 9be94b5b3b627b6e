//! One simulated run: a network, its faults and its load, under all invariants.

mod bound;
mod generate;
mod generate_timely;
mod latency;
mod load;
mod report;
mod run;
mod weather;

use std::time::Duration;

use kith_core::ordering::{ConfigError, Orderer, Params, SetupError};
use kith_core::trust::Admissible;
use kith_core::{NodeId, NodeSet};
use kith_memory::network::RoundTrips;
use kith_memory::{Moment, Process, Time};

pub(crate) use self::bound::Bound;
pub use self::generate::random_trust;
pub(crate) use self::generate::{majority_of, random_formulas};
pub use self::latency::Latency;
pub use self::report::{Coverage, Report};
pub(crate) use self::run::START_DATE_MS;
use crate::Behaviour;

/// How messages travel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NetworkKind {
    /// Every message takes one delay, and nothing else takes time.
    Lockstep,
    /// Independent delays with a heavy tail.
    Random,
    /// Each node hears one of its quorums first.
    QuorumFirst,
    /// It starves each anchor as soon as it is known, splits the network, loses messages and
    /// restarts nodes. When all is submitted it heals the guild, and goes on starving anchors.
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

/// All that determines a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Scenario {
    /// The nodes.
    pub trust: Admissible,
    /// The network's settings.
    pub params: Params,
    /// The faulty nodes.
    pub faulty: Vec<(NodeId, Behaviour)>,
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
    /// Whether the machines are told the time and woken when they ask, or have only their ticks.
    pub clock: bool,
    /// If present, the machines are told the date, and these nodes' is off by so many milliseconds.
    pub wrong_dates: Option<Vec<(NodeId, i64)>>,
    /// Picks the schedule, the coin and what the faulty nodes do.
    pub seed: u64,
    /// How many transactions go to the members, spread over time.
    pub transactions: usize,
    /// The time over which they are spread. By default a delay for each, up to 200,000 delays
    /// divided by the square of the number of nodes, or 400 if that is more. On the hostile network
    /// it is ten delays for each, up to 800.
    pub load_span: Option<Duration>,
    /// The size of each. At least 8 bytes are used.
    pub transaction_bytes: usize,
    /// Whether all other nodes get transactions too, which nobody is promised.
    pub outsiders_submit: bool,
    /// Whether to use the real coin rather than the predictable stand-in, which is faster.
    pub real_coin: bool,
}

/// Why a [`Scenario`] cannot run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ScenarioError {
    /// The settings are out of range.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// A node cannot be set up.
    #[error(transparent)]
    Setup(#[from] SetupError),
    /// The transactions are larger than the settings allow.
    #[error("the transactions are larger than max_transaction_bytes")]
    TransactionsTooLarge,
    /// An outage names no node, ends before it begins, or comes without a table of round trips.
    #[error(
        "an outage needs a table of round trips, a node of the network, and an end after its start"
    )]
    Outage,
    /// A bound in time was asked for, and none holds.
    #[error("a bound in time needs a table of round trips, and the fast lane or fixed anchors")]
    NoBound,
}

impl Scenario {
    /// 200 small transactions on correct nodes, with random delays and the real coin.
    ///
    /// It has [`Params::fixed_anchors`] and no clock. For what `kith sim` runs, set `params` to
    /// [`Params::fast_lane`] and turn `clock` on.
    pub fn new(trust: Admissible) -> Self {
        Self {
            trust,
            params: Params::fixed_anchors(),
            faulty: Vec::new(),
            network: NetworkKind::Random,
            round_trips: None,
            outages: Vec::new(),
            commits_kept: None,
            timely: false,
            load_span: None,
            clock: false,
            wrong_dates: None,
            seed: 0,
            transactions: 200,
            transaction_bytes: 16,
            outsiders_submit: false,
            real_coin: true,
        }
    }

    /// The members whose date is right, and who hold a quorum of each of them.
    pub(crate) fn timekeepers(&self) -> NodeSet {
        let mut others = self.trust.nodes().difference(&self.members());
        for &(node, _) in self.wrong_dates.iter().flatten() {
            others.insert(node);
        }
        self.trust.guild(&others)
    }

    /// Runs it until the members have delivered everything, or plainly will not.
    pub fn run(&self) -> Result<Report, ScenarioError> {
        self.run_with(|orderer| Box::new(orderer), |_| {})
    }

    /// Like [`run`](Self::run), with each correct node's machine inside a wrapper of yours.
    ///
    /// `progress` is told now and then how many transactions every member has delivered.
    pub fn run_with(
        &self,
        wrap: impl FnMut(Orderer) -> Box<dyn Process>,
        progress: impl FnMut(usize),
    ) -> Result<Report, ScenarioError> {
        run::run(self, wrap, progress)
    }

    /// The greatest set of correct nodes that holds a quorum of each of its members.
    pub fn guild(&self) -> NodeSet {
        self.trust.guild(&self.faulty_nodes())
    }

    /// The nodes that are promised agreement: the guild if it is safe, and otherwise a closed and
    /// safe part of it, grown from the top tier. Empty if even that part is unsafe.
    pub fn members(&self) -> NodeSet {
        // A node that is lost in the middle of a broadcast cannot be all that two quorums share.
        let exposed = self.exposed();
        let (absent, liars) = (
            self.faulty_nodes().union(&exposed),
            self.liars().union(&exposed),
        );
        crate::promised::members(&self.trust, &absent, &liars)
    }

    /// The longest that a member's transaction may take to commit once the outages are over, or
    /// `None` without a table of round trips or on the paper's schedule. It assumes the default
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
    fn healed(&self) -> Moment {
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

    fn has_fixed_delays(&self) -> bool {
        self.round_trips.is_some()
            || matches!(self.network, NetworkKind::Lockstep | NetworkKind::Starving)
    }

    fn is_hostile(&self) -> bool {
        self.round_trips.is_none() && self.network == NetworkKind::Hostile
    }

    fn faulty_nodes(&self) -> NodeSet {
        self.faulty.iter().map(|&(node, _)| node).collect()
    }

    /// A node that never speaks is in no quorum that forms, so it cannot split any.
    fn liars(&self) -> NodeSet {
        let liars = self
            .faulty
            .iter()
            .filter(|&&(_, behaviour)| behaviour != Behaviour::Crash);
        liars.map(|&(node, _)| node).collect()
    }
}

/// The round trip of each link between two of `nodes`, in both directions.
fn round_trips_among(table: &RoundTrips, nodes: &NodeSet) -> impl Iterator<Item = Duration> {
    nodes.iter().flat_map(move |from| {
        let others = nodes.iter().filter(move |&to| to != from);
        others.map(move |to| table.between(from, to))
    })
}
