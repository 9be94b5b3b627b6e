//! Faulty nodes, and a network that works with them.
//!
//! No behaviour invents transactions that could be committed, so logs hold only what was submitted.

mod across;
mod cheat;
mod drip;
mod false_history;
mod false_lag;
mod flood;
mod forger;
mod honest;
mod hostile;
mod just_in_time;
mod requests;
mod slow_answers;
mod slow_votes;
mod spoil_front;
mod starving;
mod twin;
mod weather;
mod withhold;

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::str::FromStr;

pub(crate) use across::{Across, Half};
pub use cheat::Cheat;
pub(crate) use cheat::Cheater;
use fastrand::Rng;
pub(crate) use hostile::Hostile;
use kith_core::ordering::{
    Action, Anchor, Config, Event, Message, Orderer, Record, RecoverError, Roster, Setup, Vote,
};
use kith_core::{NodeId, NodeSet, Round};
use kith_memory::{Process, Time};
pub(crate) use requests::{Falsifier, Flooder, Withholder};
pub(crate) use starving::Starving;
pub(crate) use weather::Weather;

use self::forger::{Forger, Forgery};
use self::honest::Honest;

/// The rounds and waves that an adversarial network remembers.
const KEPT: usize = 256;

/// How a faulty node behaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Behaviour {
    /// It never sends anything.
    Crash,
    /// It sends two vertices for a round, and tells each peer that it backs the one that peer has.
    Equivocate,
    /// It keeps its vertices, votes and shares from some peers, and answers no request.
    Withhold,
    /// Its vertices have as few edges as are valid, and avoid the anchor.
    SparseEdges,
    /// Its coin shares are forged.
    BadCoin,
    /// It sends full vertices and votes for rounds far ahead, and asks for all that it can.
    Flood,
    /// Two nodes run under its identity, and each talks to half of the peers.
    Twin,
    /// Its vertices have weak edges to old vertices that need not exist.
    GhostEdges,
    /// It claims to be far ahead, and serves made-up commits to whoever catches up.
    FalseHistory,
    /// It answers each request truthfully, but late and with as little as it may.
    SlowAnswers,
    /// Some peers get its vertices, votes and shares just before they would ask for them.
    SlowVotes,
    /// It hoards its vertices, keeps the next from one peer, falls silent, and sends that peer one
    /// from the hoard at each tick.
    Drip,
    /// It poses as a distant node that is falling behind, so that the others wait for it.
    FalseLag,
    /// It shows one peer a vertex that points at the whole front, and has the others certify one
    /// that does not.
    BaitAndSwitch,
    /// It votes for no other vertex, and its own arrive just inside the wait for a front.
    JustInTime,
    /// It votes for no other vertex, and keeps its own back whenever it is expected in a front.
    SpoilFront,
}

/// A name that is no [`Behaviour`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a behaviour: use one of {names}", names = Behaviour::ALL.iter().map(|b| b.name()).collect::<Vec<_>>().join(", "))]
pub struct UnknownBehaviour(String);

impl Behaviour {
    /// Every behaviour.
    pub const ALL: &[Self] = &[
        Self::Crash,
        Self::Equivocate,
        Self::Withhold,
        Self::SparseEdges,
        Self::BadCoin,
        Self::Flood,
        Self::Twin,
        Self::GhostEdges,
        Self::FalseHistory,
        Self::SlowAnswers,
        Self::SlowVotes,
        Self::Drip,
        Self::FalseLag,
        Self::BaitAndSwitch,
        Self::JustInTime,
        Self::SpoilFront,
    ];

    /// Those that aim at the fast lane.
    pub const AGAINST_FRONTS: &[Self] = &[Self::BaitAndSwitch, Self::JustInTime, Self::SpoilFront];

    /// Those that are slow rather than wrong.
    pub const SLOW: &[Self] = &[
        Self::SlowAnswers,
        Self::SlowVotes,
        Self::Drip,
        Self::FalseLag,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Crash => "crash",
            Self::Equivocate => "equivocate",
            Self::Withhold => "withhold",
            Self::SparseEdges => "sparse-edges",
            Self::BadCoin => "bad-coin",
            Self::Flood => "flood",
            Self::Twin => "twin",
            Self::GhostEdges => "ghost-edges",
            Self::FalseHistory => "false-history",
            Self::SlowAnswers => "slow-answers",
            Self::SlowVotes => "slow-votes",
            Self::Drip => "drip",
            Self::FalseLag => "false-lag",
            Self::BaitAndSwitch => "bait-and-switch",
            Self::JustInTime => "just-in-time",
            Self::SpoilFront => "spoil-front",
        }
    }

    /// A node that behaves so. It colludes with the other `faulty` nodes. Never restart it.
    pub fn process(self, setup: Setup, faulty: &NodeSet, seed: u64) -> Box<dyn Process> {
        let tactic = self.tactic(&setup, faulty, seed);
        let honest = Orderer::new(setup);
        Box::new(Faulty { honest, tactic })
    }

    fn tactic(self, setup: &Setup, faulty: &NodeSet, seed: u64) -> Box<dyn Tactic> {
        let mut rng = Rng::with_seed(seed);
        let forger = |forgery, rng| Box::new(Forger::new(forgery, faulty.clone(), rng));
        match self {
            Self::Crash => Box::new(Silence),
            Self::Equivocate => forger(Forgery::TwoFaces, rng),
            Self::SparseEdges => forger(Forgery::SparseEdges, rng),
            Self::GhostEdges => forger(Forgery::GhostEdges, rng),
            Self::Withhold => Box::new(withhold::Withhold::new(setup, rng)),
            Self::BadCoin => Box::new(BadCoin(rng)),
            Self::Flood => Box::new(flood::Flood(rng)),
            Self::Twin => Box::new(twin::Twin::new(setup, &mut rng)),
            Self::FalseHistory => Box::<false_history::FalseHistory>::default(),
            Self::SlowAnswers => Box::new(slow_answers::SlowAnswers::new(setup, &mut rng)),
            Self::SlowVotes => Box::new(slow_votes::SlowVotes::new(rng)),
            Self::Drip => Box::new(drip::Drip::new(rng)),
            Self::FalseLag => Box::new(false_lag::FalseLag::new(rng)),
            Self::BaitAndSwitch => forger(Forgery::Switch, rng),
            Self::JustInTime => Box::<just_in_time::JustInTime>::default(),
            Self::SpoilFront => Box::new(spoil_front::SpoilFront),
        }
    }
}

impl fmt::Display for Behaviour {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Behaviour {
    type Err = UnknownBehaviour;

    fn from_str(name: &str) -> Result<Self, UnknownBehaviour> {
        let found = Self::ALL
            .iter()
            .find(|behaviour| behaviour.name().eq_ignore_ascii_case(name));
        found
            .copied()
            .ok_or_else(|| UnknownBehaviour(name.to_owned()))
    }
}

/// Stands between an honest machine and the network.
trait Tactic {
    fn step(&mut self, honest: &mut dyn Honest, event: Event, out: &mut Vec<Action>);
}

struct Faulty {
    honest: Orderer,
    tactic: Box<dyn Tactic>,
}

impl Process for Faulty {
    fn step(&mut self, _now: Time, event: Event, actions: &mut Vec<Action>) {
        self.tactic.step(&mut self.honest, event, actions);
    }

    fn recover(&mut self, records: Vec<Record>) -> Result<(), RecoverError> {
        Process::recover(&mut self.honest, records)
    }

    fn orderer(&self) -> &Orderer {
        &self.honest
    }
}

struct Silence;

impl Tactic for Silence {
    fn step(&mut self, _honest: &mut dyn Honest, _event: Event, _out: &mut Vec<Action>) {}
}

struct BadCoin(Rng);

impl Tactic for BadCoin {
    fn step(&mut self, honest: &mut dyn Honest, event: Event, out: &mut Vec<Action>) {
        for mut action in honest.step(event) {
            if let Action::Send {
                message: Message::Coin { share, .. },
                ..
            } = &mut action
            {
                let mut forged = share.to_vec();
                if let Some(byte) = forged.get_mut(self.0.u32(..share.len().max(1) as u32) as usize)
                {
                    *byte ^= 1 << self.0.u8(..8);
                }
                *share = forged.into();
            }
            out.push(action);
        }
    }
}

/// Messages that wait for a later tick.
#[derive(Default)]
struct Held {
    ticks: u64,
    /// Each with the tick at which it leaves, in that order.
    messages: VecDeque<(u64, NodeSet, Message)>,
}

impl Held {
    fn hold(&mut self, ticks: u64, to: NodeSet, message: Message) {
        let due = self.ticks + ticks;
        let place = self.messages.partition_point(|&(other, ..)| other <= due);
        self.messages.insert(place, (due, to, message));
    }

    fn tick(&mut self, out: &mut Vec<Action>) {
        self.ticks += 1;
        while let Some((_, to, message)) =
            self.messages.pop_front_if(|(due, ..)| *due <= self.ticks)
        {
            out.push(Action::Send { to, message });
        }
    }
}

/// Whether `vote` is part of the broadcast of one of `author`'s vertices, and if so of which round.
fn round_of_own(vote: &Vote, author: NodeId) -> Option<Round> {
    match vote {
        Vote::Echo(slot, _) | Vote::Ready(slot, _) if slot.author == author => Some(slot.round),
        _ => None,
    }
}

/// Without the echo of the whole top tier, each other vertex takes a message delay longer.
fn keep_votes_to_itself(action: &mut Action, me: NodeId) {
    if let Action::Send {
        message: Message::Votes { votes, .. },
        ..
    } = action
    {
        votes.retain(
            |vote| !matches!(vote, Vote::Echo(slot, _) | Vote::Ready(slot, _) if slot.author != me),
        );
    }
}

/// Whether the machine's own node is expected in the next front.
fn is_expected(honest: &dyn Honest) -> bool {
    let me = honest.setup().node();
    (honest.roster()).is_some_and(|roster| roster.front().contains(me))
}

fn trim<K: Ord, V>(map: &mut BTreeMap<K, V>) {
    if map.len() > KEPT {
        map.pop_first();
    }
}

pub(crate) fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.u32(..choices.len() as u32) as usize]
}

/// Each of `nodes`, with a chance of one in `odds`.
pub(crate) fn some_of(nodes: &NodeSet, odds: u8, rng: &mut Rng) -> NodeSet {
    nodes.iter().filter(|_| rng.u8(..odds) == 0).collect()
}

fn peers_of(setup: &Setup) -> NodeSet {
    setup
        .config()
        .trust()
        .nodes()
        .difference(&NodeSet::of(setup.node()))
}

/// The round and the author of the leader that serves if the roster's front fails.
fn leader_in(config: &Config, roster: &Roster) -> Option<(Round, NodeId)> {
    let last = roster.round().minus(1);
    let is_led =
        |&round: &Round| config.schedule().anchor_after(last, round) == Some(Anchor::Leader);
    let round = last
        .through(last.plus(config.schedule().period()))
        .find(is_led)?;
    Some((round, roster.leader()))
}

/// An author whose vertex the anchor of `round` needs, as far as `machine` can tell without the coin.
fn anchor_author(machine: &dyn Honest, round: Round) -> Option<NodeId> {
    let (config, me) = (machine.setup().config(), machine.setup().node());
    let Some(roster) = machine.roster() else {
        return nominal_anchor(config, round);
    };
    match leader_in(config, roster) {
        Some((led, leader)) if led == round => Some(leader),
        _ => roster.front().iter().find(|&author| author != me),
    }
}

/// The author of the fixed anchor of `round`, if nobody loses a turn.
fn nominal_anchor(config: &Config, round: Round) -> Option<NodeId> {
    let Anchor::Fixed(turn) = config.schedule().anchor_at(round)? else {
        return None;
    };
    let top_tier = config.trust().top_tier();
    top_tier.iter().nth((turn % top_tier.len() as u64) as usize)
}
