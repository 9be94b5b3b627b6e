//! Ending an epoch whose quorums are lost for good: each survivor's report, and the plan that they add up to.

use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::{CoinKey, Epoch, Nonce, Succession};
use crate::epochs::change::check_size;
use crate::epochs::{Amendment, Objection};
use crate::proof::{Signature, SigningKey};
use crate::trust::Admissible;
use crate::{CommitIndex, DecodeError, Digest, NodeSet, wire};

const VERSION: u8 = 1;
const PURPOSE: &str = "kith 1 frozen";

/// What a [frozen](crate::epochs::Epochs::freeze) node has, signed by it. It holds no secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    pub(crate) state: Frozen,
    signature: Signature,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Frozen {
    pub(crate) name: String,
    pub(crate) nonce: Nonce,
    /// The last that it knows of, and then a forced one whose opening it may have signed.
    #[serde(deserialize_with = "wire::at_most::<2, _, _>")]
    pub(crate) epochs: Vec<Epoch>,
    /// The one that its own commits open. The lost nodes may have crossed into it.
    pub(crate) successor: Option<Epoch>,
    /// Its next commit, with the digest and the time of the one before. `None` if it has none.
    pub(crate) head: Option<(CommitIndex, Digest, Option<u64>)>,
}

/// The forced epoch that the survivors are to open, after any earlier ones that some of them have accepted.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RecoveryPlan {
    pub(crate) earlier: Vec<Epoch>,
    pub(crate) epoch: Epoch,
}

/// Why a node cannot be frozen, or a plan cannot be made or accepted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RecoveryError {
    /// Only a voter is frozen.
    #[error("this node has no seat under a key that it holds: only voters are frozen")]
    NotSeated,
    /// The storage has failed, with this message.
    #[error("the last commit cannot be read: {0}")]
    Unreadable(String),
    /// The next trust system has this node, and the reports do not.
    #[error(
        "there is no report of {0}: freeze it, or leave it out of the trust file. New nodes can join after the recovery"
    )]
    NoReport(String),
    /// This node has two reports that differ.
    #[error("there are two reports of {0}: give only its last")]
    TwoReports(String),
    /// This node's report is not signed by its key in the last epoch.
    #[error(
        "the report of {0} is signed by no key that has a seat in the last epoch: leave that node out, and add it after the recovery"
    )]
    Unsigned(String),
    /// These two nodes have different histories.
    #[error("{0} and {1} have different histories or networks: leave one of them out")]
    Fork(String, String),
    /// No report has the commits from this one on, which an epoch that has ended needs.
    #[error(
        "no report has commit {0}, though its epoch has ended: add the report of a node that has it"
    )]
    MissingCommits(CommitIndex),
    /// The nodes with these names could go on with another history.
    #[error("the nodes that have not frozen still hold a quorum, and could fork the network: freeze them, or name each of {} as destroyed", .0.join(", "))]
    QuorumLeft(Vec<String>),
    /// The next configuration is unsound.
    #[error(transparent)]
    Objection(#[from] Objection),
    /// The plan is for another network, or ends an epoch that has ended otherwise here.
    #[error("the plan does not follow from the epochs that this node knows")]
    OtherHistory,
    /// The node has commits that the plan would undo.
    #[error(
        "this node's commits before {0} are not all in the plan's history: freeze a voter, and make a plan with its report. A follower must start anew, with an empty log"
    )]
    NotAPrefix(CommitIndex),
    /// The plan has a seat for this node, under the nonce of another report.
    #[error("the plan was made from another report of this node: make one from its last")]
    OtherReport,
    /// It has accepted another plan, and may have signed that.
    #[error("this node has accepted another plan: freeze each survivor again, and make a new one")]
    OtherPlan,
}

impl Epoch {
    /// Whether it is a forced epoch after `other`, so that no signature of its opening passes for a normal one.
    pub(crate) fn forces_end_of(&self, other: &Self) -> bool {
        let parent = self.0.content.succession.map(|head| head.parent);
        self.is_forced() && self.follows(other) && parent == Some(other.forced_digest())
    }
}

impl Report {
    pub(crate) fn new(state: Frozen, key: &SigningKey) -> Self {
        let signature = key.sign_for(PURPOSE, &state);
        Self { state, signature }
    }

    /// The bytes to store or send. They begin with a version.
    pub fn encode(&self) -> Vec<u8> {
        wire::encode(&(VERSION, self))
    }

    /// Reads what [`encode`](Self::encode) wrote. Cap the size of `bytes` first.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        wire::decode(wire::strip_version(bytes, VERSION)?)
    }
}

impl RecoveryPlan {
    /// Keeps the longest history of any report, and gives the seats to the nodes of `trust`. The same
    /// reports give the same plan, in any order. `destroyed` names nodes that will never run again.
    pub fn new(
        trust: &Admissible,
        reports: &[Report],
        destroyed: &[String],
    ) -> Result<Self, RecoveryError> {
        let mut by_name = BTreeMap::new();
        for report in reports {
            let name = &report.state.name;
            if by_name
                .insert(name, report)
                .is_some_and(|other| other != report)
            {
                return Err(RecoveryError::TwoReports(name.clone()));
            }
        }
        let frozen = Vec::from_iter(by_name.values().map(|report| &report.state));
        let nonce_of = |name: &str| match frozen.iter().find(|state| state.name == name) {
            Some(state) => Ok(state.nonce),
            None => Err(RecoveryError::NoReport(name.into())),
        };
        (trust.names(trust.nodes()).into_iter()).try_for_each(|name| nonce_of(name).map(drop))?;

        let known = known_epochs(&frozen)?;
        let parent = known.last().ok_or(RecoveryError::OtherHistory)?;
        for Report { state, signature } in by_name.values() {
            let seat = parent.validator_set().row(&state.name);
            if !seat.is_some_and(|(seat, _)| seat.key.has_signed(PURPOSE, state, *signature)) {
                return Err(RecoveryError::Unsigned(state.name.clone()));
            }
        }
        let successors = frozen.iter().filter_map(|state| state.successor.as_ref());
        for epoch in successors
            .filter(|next| next.follows(parent))
            .chain([parent])
        {
            let loose = epoch
                .seats()
                .filter(|(_, seat)| nonce_of(&seat.name).is_err());
            let (nodes, names): (Vec<_>, Vec<_>) = loose.map(|(n, s)| (n, s.name.clone())).unzip();
            let is_destroyed = names.iter().all(|name| destroyed.contains(name));
            if !is_destroyed && epoch.trust().is_any_quorum(&NodeSet::from_iter(nodes)) {
                return Err(RecoveryError::QuorumLeft(names));
            }
        }

        let ((index, previous, time_ms), number) = (cut(&frozen, parent)?, parent.number() + 1);
        let mut validator_set = parent.validator_set().clone();
        Amendment::between(parent, trust, &[])?.apply(&mut validator_set, number)?;
        for (seat, _) in &mut validator_set.seats.0 {
            (seat.instance, seat.serial) = (Some(nonce_of(&seat.name)?), number);
            (seat.is_approved, seat.wins, seat.was_silent) = (true, 0, false);
        }
        check_size(&validator_set, trust, true, None)?;
        let succession = Succession {
            number,
            genesis: parent.genesis_digest(),
            parent: parent.forced_digest(),
            index,
            previous,
            time_ms,
        };
        let epoch = Epoch::succeed(succession, validator_set, CoinKey::None);
        Ok(Self {
            epoch: epoch.ok_or(RecoveryError::OtherHistory)?,
            earlier: known.into_iter().filter(Epoch::is_forced).collect(),
        })
    }

    /// What the operators compare, and what a [light client](super::LightClient::accept_forced) is
    /// given. It covers all of the plan, and all commits before it.
    pub fn digest(&self) -> Digest {
        self.epoch.digest()
    }

    /// Its forced epochs, oldest first. The last is the one that it opens.
    pub fn epochs(&self) -> impl Iterator<Item = &Epoch> {
        self.earlier.iter().chain([&self.epoch])
    }

    /// The last commit that it keeps, unless there is none. Its closing commit follows.
    pub fn last_commit(&self) -> Option<CommitIndex> {
        self.epoch.first_commit().0.checked_sub(2).map(CommitIndex)
    }

    /// The bytes to store or send. They begin with a version.
    pub fn encode(&self) -> Vec<u8> {
        wire::encode(&(VERSION, self))
    }

    /// Reads what [`encode`](Self::encode) wrote. Cap the size of `bytes` first.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let plan: Self = wire::decode(wire::strip_version(bytes, VERSION)?)?;
        // The digest must vouch for each epoch that a node would cross into.
        let epochs = Vec::from_iter(plan.epochs());
        let is_sound = epochs.iter().all(|epoch| epoch.is_forced())
            && epochs.windows(2).all(|pair| pair[1].forces_end_of(pair[0]));
        is_sound.then_some(plan).ok_or(DecodeError::Malformed)
    }
}

/// The last epoch of any report, after those of them that lead to it without a gap.
fn known_epochs(frozen: &[&Frozen]) -> Result<Vec<Epoch>, RecoveryError> {
    let mut all = Vec::new();
    for state in frozen {
        let mut epochs = state.epochs.iter();
        let entered = epochs.next();
        let signed = epochs.filter(|signed| !has_rival(signed, frozen));
        all.extend(
            entered
                .into_iter()
                .chain(signed)
                .map(|epoch| (epoch, &state.name)),
        );
    }
    all.sort_by_key(|(epoch, _)| epoch.number());
    let mut known: Vec<Epoch> = Vec::new();
    for (position, &(epoch, name)) in all.iter().enumerate() {
        let (before, other) = all[position.saturating_sub(1)];
        let fits = match epoch.number() - before.number() {
            0 => epoch.digest() == before.digest(),
            1 => epoch.follows(before),
            _ => epoch.genesis_digest() == before.genesis_digest(),
        };
        if !fits {
            return Err(RecoveryError::Fork(other.clone(), name.clone()));
        } else if !epoch.forces_end_of(before) && epoch.number() > before.number() {
            known.clear();
        }
        if known
            .last()
            .is_none_or(|last| last.number() < epoch.number())
        {
            known.push(epoch.clone());
        }
    }
    Ok(known)
}

/// Whether one of its seats has taken another epoch in its place. It then lacks that signature for ever.
fn has_rival(epoch: &Epoch, frozen: &[&Frozen]) -> bool {
    let seated = frozen
        .iter()
        .filter(|state| epoch.validator_set().row(&state.name).is_some());
    let mut taken = seated.flat_map(|state| &state.epochs);
    taken.any(|other| other.number() == epoch.number() && other != epoch)
}

/// The index of the closing commit, with the digest and the time of the commit before it.
fn cut(
    frozen: &[&Frozen],
    parent: &Epoch,
) -> Result<(CommitIndex, Digest, Option<u64>), RecoveryError> {
    let heads = frozen
        .iter()
        .filter_map(|state| Some((state.head?, &state.name)));
    let mut heads = Vec::from_iter(heads);
    heads.sort();
    let differ =
        |pair: &&[((_, _, _), _)]| pair[0].0.0 == pair[1].0.0 && pair[0].0.1 != pair[1].0.1;
    if let Some(pair) = heads.windows(2).find(differ) {
        return Err(RecoveryError::Fork(pair[0].1.clone(), pair[1].1.clone()));
    }
    let (first, digest) = parent.config().start();
    match heads
        .last()
        .map_or((CommitIndex(0), digest, None), |(head, _)| *head)
    {
        longest @ (next, ..) if next > first => Ok(longest),
        // The epoch itself holds the commit that opens it.
        (next, ..) if next.next() >= first => Ok((
            first,
            digest,
            parent.opening().and_then(|opening| opening.time_ms()),
        )),
        (next, ..) => Err(RecoveryError::MissingCommits(next)),
    }
}
