//! Faulty nodes, and a network that works with them.
//!
//! No behaviour invents transactions that could be committed, so logs hold only what was submitted.

mod cheat;
mod drip;
mod false_history;
mod false_lag;
mod flood;
mod forger;
mod fronts;
mod hostile;
mod requests;
mod slow_answers;
mod slow_votes;
mod starving;
mod tactic;
mod twin;
mod weather;
mod withhold;

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use kith_core::ordering::{Anchor, Config, Message, Roster, Vote};
use kith_core::{NodeId, NodeSet, Round, Slot, Wave};
use kith_memory::{Conduct, Moment};
use strum::{Display, EnumString, VariantArray};

pub use self::cheat::Cheat;
use self::forger::{Forger, Forgery};
pub(crate) use self::hostile::Hostile;
pub(crate) use self::starving::Starving;
use self::tactic::{Faulty, Held, Liar, NewTactic, Tactic};
use self::twin::Twin;
pub(crate) use self::weather::Weather;

/// The rounds and waves that an adversary remembers.
const KEPT: usize = 256;

/// What is wrong with a faulty node. It is never restarted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// It orders so, in each epoch from the one with this number. A twin is one from its start.
    Orders(Behaviour, u64),
    /// It cheats on the way from each epoch to the next, or with signatures and requests.
    Cheats(Cheat),
    /// It is under your conduct, like a correct node, but is held to nothing.
    Custom,
}

impl From<Behaviour> for Fault {
    fn from(behaviour: Behaviour) -> Self {
        Self::Orders(behaviour, 0)
    }
}

impl Fault {
    /// The conduct of the node's host, and for a twin of each of its two. It colludes with the nodes
    /// that have these names.
    pub fn conducts(self, accomplices: BTreeSet<String>, seed: u64) -> Vec<Box<dyn Conduct>> {
        let rng = Rng::with_seed(seed);
        let faulty = |new_tactic: NewTactic, from_epoch, rng| {
            Box::new(Faulty {
                new_tactic,
                from_epoch,
                accomplices,
                rng,
                role: None,
            })
        };
        vec![match self {
            Self::Orders(Behaviour::Twin, _) => {
                let twin = |is_second| {
                    Box::new(Twin {
                        is_second,
                        flushes: 0,
                    })
                };
                return vec![twin(false), twin(true)];
            }
            Self::Orders(how, from) => faulty(Box::new(move |liar| how.tactic(liar)), from, rng),
            Self::Cheats(Cheat::JunkNotices) => {
                let forger = |_: &mut Liar<'_>| Box::new(Forger::new(Forgery::JunkNotices)) as _;
                faulty(Box::new(forger), seed % 2, rng)
            }
            Self::Cheats(Cheat::FloodsRequests) => Box::new(requests::Flooder::new(rng)),
            Self::Cheats(cheat) => Box::new(cheat::Cheater::new(cheat, seed)),
            Self::Custom => Box::new(()),
        }]
    }
}

/// How a faulty node orders.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
#[strum(parse_err_ty = UnknownBehaviour, parse_err_fn = unknown)]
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
#[error("{0:?} is not a behaviour: use one of {names}", names = Behaviour::ALL.iter().map(Behaviour::to_string).collect::<Vec<_>>().join(", "))]
pub struct UnknownBehaviour(String);

fn unknown(name: &str) -> UnknownBehaviour {
    UnknownBehaviour(name.into())
}

impl Behaviour {
    /// Every behaviour.
    pub const ALL: &[Self] = Self::VARIANTS;

    /// Those that aim at the fast lane.
    pub const AGAINST_FRONTS: &[Self] = &[Self::BaitAndSwitch, Self::JustInTime, Self::SpoilFront];

    /// Those that are slow rather than wrong.
    pub const SLOW: &[Self] = &[
        Self::SlowAnswers,
        Self::SlowVotes,
        Self::Drip,
        Self::FalseLag,
    ];

    fn tactic(self, liar: &mut Liar<'_>) -> Box<dyn Tactic> {
        match self {
            // A twin's hosts have no tactic.
            Self::Crash | Self::Twin => Box::new(Silence),
            Self::Equivocate => Box::new(Forger::new(Forgery::TwoFaces)),
            Self::SparseEdges => Box::new(Forger::new(Forgery::SparseEdges)),
            Self::GhostEdges => Box::new(Forger::new(Forgery::GhostEdges)),
            Self::BaitAndSwitch => Box::new(Forger::new(Forgery::Switch)),
            Self::Withhold => Box::new(withhold::Withhold::new(liar)),
            Self::BadCoin => Box::new(BadCoin),
            Self::Flood => Box::new(flood::Flood(liar.rng.fork())),
            Self::FalseHistory => Box::<false_history::FalseHistory>::default(),
            Self::SlowAnswers => Box::new(slow_answers::SlowAnswers::new(liar)),
            Self::SlowVotes => Box::<slow_votes::SlowVotes>::default(),
            Self::Drip => Box::<drip::Drip>::default(),
            Self::FalseLag => Box::<false_lag::FalseLag>::default(),
            Self::JustInTime => Box::<fronts::JustInTime>::default(),
            Self::SpoilFront => Box::new(fronts::SpoilFront),
        }
    }
}

/// How a network keeps the anchors of one epoch from its nodes, which it knows by their positions there.
pub(crate) trait Siege {
    /// A message has been sent.
    fn overhear(&mut self, from: NodeId, message: &Message);

    /// The latest roster of any node, which it could work out from the messages.
    fn learn(&mut self, roster: &Roster);

    /// Some node has learnt the leader of a wave.
    fn reveal(&mut self, _wave: Wave, _leader: NodeId) {}

    /// Until when it keeps back a vertex that is about to reach `to`, if at all.
    fn hold_vertex(&mut self, slot: Slot, to: NodeId, now: Moment) -> Option<Moment>;

    /// Likewise a vote on one.
    fn hold_vote(&mut self, _slot: Slot, _to: NodeId, _now: Moment) -> Option<Moment> {
        None
    }
}

struct Silence;

impl Tactic for Silence {
    fn is_silent(&self) -> bool {
        true
    }
}

struct BadCoin;

impl Tactic for BadCoin {
    fn send(&mut self, liar: &mut Liar<'_>, to: NodeSet, mut message: Message) {
        if let Message::Coin { share, .. } = &mut message {
            let mut forged = share.to_vec();
            flip_bit(&mut forged, liar.rng);
            *share = forged.into();
        }
        liar.send(to, message);
    }
}

fn flip_bit(bytes: &mut [u8], rng: &mut Rng) {
    if let Some(byte) = rng.choice(bytes) {
        *byte ^= 1 << rng.u8(..8);
    }
}

/// The vertex that `vote` helps to broadcast, if any.
pub(crate) fn slot_of(vote: &Vote) -> Option<Slot> {
    match *vote {
        Vote::Echo(slot, _) | Vote::Ready(slot, _) => Some(slot),
        _ => None,
    }
}

/// The round of that vertex, if it is one of `author`'s.
fn round_of_own(vote: &Vote, author: NodeId) -> Option<Round> {
    Some(slot_of(vote).filter(|slot| slot.author == author)?.round)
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

/// An author whose vertex the anchor of `round` needs, as far as `liar` can tell without the coin.
fn anchor_author(liar: &Liar<'_>, round: Round) -> Option<NodeId> {
    let (config, me) = (liar.config(), liar.me);
    let Some(roster) = liar.roster() else {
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
