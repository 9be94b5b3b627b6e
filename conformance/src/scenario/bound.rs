//! How long a commit may take on a timely network. `docs/simulation.md` argues each term.

use std::time::Duration;

use kith_core::trust::Trust;
use kith_core::{NodeId, NodeSet};
use kith_memory::network::RoundTrips;
use kith_memory::{Moment, Time};

use super::{Scenario, round_trips_among};
use crate::{Behaviour, Fault};

/// What the protocol promises a distant member: for a commit, and for its return from an outage.
const COMMIT_ROUND_TRIPS: u32 = 5;
const RETURN_ROUND_TRIPS: u32 = 10;
/// To notice that it is behind, and to have one request time out.
const RETURN_TICKS: u32 = 8;
/// Two for a vertex to be made and referred to, four for a wave whose leader is skipped, and four
/// for a fixed anchor and its support.
const ROUNDS: u32 = 10;
/// The rounds that are lost when the turn falls on a node outside the core.
const ROUNDS_EACH_OUTSIDER: u32 = 2;
/// In the fast lane: three for a vertex to be made and referred to, thirteen from a commit to the end
/// of the first wave if the front and the leader fail, and two for gates.
const FAST_LANE_ROUNDS: u32 = 18;
/// The four rounds of a wave, and one for its gate.
const WAVE_ROUNDS: u32 = 5;
/// The wait for a front under a driver that only ticks.
const WAIT_TICKS: u32 = 2;
const LEAST_WAIT: Duration = Duration::from_millis(1);
/// While a node lags, or says that it does, the others take this many ticks for a horizon of rounds.
const PACED_TICKS: u32 = 16;
/// What a faulty author can cost a round by keeping its vertex from some: two ticks until it is
/// asked for elsewhere, and the one that had begun.
const WITHHELD_TICKS: u32 = 3;
/// How long a replica lets a vote wait to share a later write.
const SHARED_WRITE_WAIT: Duration = Duration::from_millis(1);
const LONGEST_TICK: Duration = Duration::from_secs(2);
/// A member is distant if the others can make this many round trips in its shortest one.
const DISTANT_ROUND_TRIPS: u32 = 10;

#[derive(Clone, Debug)]
pub(crate) struct Bound {
    /// The members that it covers.
    pub(crate) served: NodeSet,
    /// The closest members that can make rounds alone.
    pub(crate) core: NodeSet,
    /// The correct nodes whose outage may outlast the commits that their peers keep.
    pub(crate) exposed: NodeSet,
    /// When the last outage ends.
    pub(crate) healed: Moment,
    /// When all nodes must be back from it.
    pub(crate) settled: Moment,
    /// The longest time from then, or from a later submission, to the commit on each of them.
    pub(crate) commit: Duration,
    /// What is added for each wave whose coin picks a node outside the core meanwhile.
    pub(crate) unlucky_wave: Duration,
}

impl Bound {
    /// `None` without a table, where epochs end, and for the paper's schedule, which has only the coin's luck.
    pub(super) fn of(scenario: &Scenario) -> Option<Self> {
        let has_anchors = scenario.params.fast_lane || scenario.params.fast_anchors > 0;
        let table =
            (scenario.round_trips.as_ref()).filter(|_| has_anchors && scenario.is_fixed())?;
        let (trust, members) = (&scenario.trust, scenario.members());
        let core = closest_closed_set(trust, table, &members);
        let outsiders = trust.nodes().difference(&core);

        // Each end of a round trip may wait for the write that is open, and then for its own.
        let disks = match Duration::from(scenario.longest_write) {
            Duration::ZERO => Duration::ZERO,
            write => 2 * (2 * write + SHARED_WRITE_WAIT),
        };
        let longest = longest_among(table, trust.nodes()) + disks + scenario.longest_job.into();
        // A vertex from outside that one node of the core has can keep another waiting this long.
        let spreads = outsiders.iter().map(|outsider| {
            let trips = || core.iter().map(|node| table.between(outsider, node));
            with_jitter(trips().max().unwrap_or_default()) - trips().min().unwrap_or_default()
        });
        let hop = longest_among(table, &core) + disks + spreads.max().unwrap_or_default();
        let can_withhold = |fault: &Fault| {
            !matches!(
                fault,
                Fault::Orders(Behaviour::Crash | Behaviour::FalseLag, _)
            )
        };
        let withheld_ticks = WITHHELD_TICKS * u32::from(scenario.faulty.values().any(can_withhold));
        let silent = scenario.faulty_nodes().difference(&scenario.liars());
        let tick = longest_tick(table, &trust.nodes().difference(&silent));
        let pace = tick / (scenario.params.horizon_rounds / PACED_TICKS).max(1);
        let round = 2 * hop + pace + withheld_ticks * tick;
        let (rounds, round, unlucky_wave) = if scenario.params.fast_lane {
            let wait = match scenario.clock {
                true => LEAST_WAIT.max(round * 2 / 5),
                false => WAIT_TICKS * tick,
            };
            (FAST_LANE_ROUNDS, round + wait, WAVE_ROUNDS * (round + wait))
        } else {
            let rounds = ROUNDS + ROUNDS_EACH_OUTSIDER * outsiders.len() as u32;
            (rounds, round, Duration::ZERO)
        };

        let healed = scenario.healed();
        let is_served = |&node: &NodeId| {
            trust
                .formula(node)
                .is_quorum(&core.union(&NodeSet::of(node)))
        };
        Some(Self {
            served: members.iter().filter(is_served).collect(),
            core,
            exposed: scenario.exposed(),
            unlucky_wave,
            healed,
            settled: if scenario.outages.is_empty() {
                healed
            } else {
                healed + RETURN_ROUND_TRIPS * longest + RETURN_TICKS * tick
            },
            // Paced rounds may come all together at the end of a tick.
            commit: COMMIT_ROUND_TRIPS * longest + rounds * round + tick,
        })
    }
}

/// How many `members` the others could do without, and are far from.
pub(crate) fn distant_members(trust: &Trust, table: &RoundTrips, members: &NodeSet) -> u64 {
    let core = closest_closed_set(trust, table, members);
    let far = DISTANT_ROUND_TRIPS * longest_among(table, &core);
    let is_distant = |&node: &NodeId| core.iter().all(|to| table.between(node, to) > far);
    members.difference(&core).iter().filter(is_distant).count() as u64
}

/// The core: members that can make rounds among themselves. The most remote are left out in turn.
fn closest_closed_set(trust: &Trust, table: &RoundTrips, members: &NodeSet) -> NodeSet {
    let mut core = members.clone();
    loop {
        let remoteness = |&node: &NodeId| {
            core.iter()
                .map(|to| table.between(node, to))
                .sum::<Duration>()
        };
        let without =
            |node| trust.guild(&trust.nodes().difference(&core).union(&NodeSet::of(node)));
        let dispensable = core.iter().filter(|&node| !without(node).is_empty());
        match dispensable.max_by_key(remoteness).map(without) {
            Some(smaller) => core = smaller,
            None => return core,
        }
    }
}

fn longest_among(table: &RoundTrips, nodes: &NodeSet) -> Duration {
    with_jitter(round_trips_among(table, nodes).max().unwrap_or_default())
}

/// Twice the median round trip of a node, in whole ticks.
fn longest_tick(table: &RoundTrips, nodes: &NodeSet) -> Duration {
    let median = |node| {
        let peers = nodes.iter().filter(|&peer| peer != node);
        let mut trips: Vec<_> = peers.map(|peer| table.between(node, peer)).collect();
        trips.sort_unstable();
        trips.get(trips.len().saturating_sub(1) / 2).copied()
    };
    let slowest = nodes.iter().filter_map(median).max().unwrap_or_default();
    let (length, tick) = (LONGEST_TICK.min(2 * slowest), Duration::from(Time::TICK));
    tick * length.as_nanos().div_ceil(tick.as_nanos()).max(1) as u32
}

fn with_jitter(round_trip: Duration) -> Duration {
    round_trip + round_trip / 10
}
