//! Bracha's broadcast of one value, with quorums and kernels. Every machine builds on it.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::trust::View;
use crate::{Digest, Fault, NodeId, NodeSet};

/// What an [`Instance`] carries.
pub(crate) trait Value {
    fn digest(&self) -> Digest;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Echo,
    Ready,
}

/// What to do with a value that has arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// It is the author's first: hold it and echo it.
    Echo,
    /// It is the value that the votes have settled on: hold it.
    Hold,
    Ignore,
}

/// What the votes for one digest have just brought about.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Outcome {
    pub(crate) send_ready: bool,
    pub(crate) certified: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Tally {
    digest: Digest,
    echoes: NodeSet,
    readies: NodeSet,
}

impl Tally {
    fn voters(&self, phase: Phase) -> &NodeSet {
        match phase {
            Phase::Echo => &self.echoes,
            Phase::Ready => &self.readies,
        }
    }
}

/// The state of one broadcast. Each node opens at most two tallies, one for each phase.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Instance<V> {
    #[serde(serialize_with = "crate::wire::pointee")]
    #[serde(deserialize_with = "crate::wire::converted::<alloc::vec::Vec<_>, _, _>")]
    tallies: SmallVec<[Tally; 1]>,
    value: Option<V>,
    /// The tally whose value is to be delivered.
    certified: Option<u16>,
    sent_ready: bool,
}

impl<V> Default for Instance<V> {
    fn default() -> Self {
        Self {
            tallies: SmallVec::new(),
            value: None,
            certified: None,
            sent_ready: false,
        }
    }
}

impl<V: Value> Instance<V> {
    pub(crate) fn value(&self) -> Option<&V> {
        self.value.as_ref()
    }

    pub(crate) fn value_mut(&mut self) -> Option<&mut V> {
        self.value.as_mut()
    }

    pub(crate) fn value_with(&self, digest: Digest) -> Option<&V> {
        self.value().filter(|value| value.digest() == digest)
    }

    pub(crate) fn replace_value(&mut self, value: Option<V>) -> Option<V> {
        core::mem::replace(&mut self.value, value)
    }

    /// The digest that the votes have settled on.
    pub(crate) fn certified(&self) -> Option<Digest> {
        Some(self.tallies[usize::from(self.certified?)].digest)
    }

    /// The value, once it is both certified and here.
    pub(crate) fn delivered(&self) -> Option<&V> {
        self.value_with(self.certified()?)
    }

    pub(crate) fn vote_of(&self, phase: Phase, voter: NodeId) -> Option<Digest> {
        let tally = self
            .tallies
            .iter()
            .find(|tally| tally.voters(phase).contains(voter))?;
        Some(tally.digest)
    }

    pub(crate) fn voters(&self, phase: Phase, digest: Digest) -> NodeSet {
        let tally = self.tallies.iter().find(|tally| tally.digest == digest);
        tally
            .map(|tally| tally.voters(phase).clone())
            .unwrap_or_default()
    }

    /// Upon a value, from its author or relayed by another node.
    pub(crate) fn judge(
        &self,
        view: &View,
        digest: Digest,
        from_author: bool,
    ) -> Result<Verdict, Fault> {
        let echoed = self.vote_of(Phase::Echo, view.me);
        let certified = self.certified();
        if from_author && echoed.is_none() && certified.is_none_or(|wanted| wanted == digest) {
            Ok(Verdict::Echo)
        } else if certified == Some(digest) && self.delivered().is_none() {
            Ok(Verdict::Hold)
        } else if from_author && echoed.is_some_and(|first| first != digest) {
            Err(Fault::Equivocation)
        } else {
            Ok(Verdict::Ignore)
        }
    }

    /// Upon a vote, this node's own echo included. `None` if it had been counted before.
    #[inline]
    pub(crate) fn upon_vote(
        &mut self,
        view: &View,
        phase: Phase,
        voter: NodeId,
        digest: Digest,
    ) -> Result<Option<Outcome>, Fault> {
        let counted = self.count(view, phase, voter, digest)?;
        // A vote changes nothing once the value is certified, or if no rule asks about the voter.
        let matters = self.certified.is_none() && (voter == view.me || view.heeded.contains(voter));
        Ok(counted.map(|tally| {
            if matters {
                self.apply_rules(view, tally, Some(phase))
            } else {
                Outcome::default()
            }
        }))
    }

    /// Notes a vote without acting on it. Returns its tally, if the vote is new.
    #[inline]
    pub(crate) fn count(
        &mut self,
        view: &View,
        phase: Phase,
        voter: NodeId,
        digest: Digest,
    ) -> Result<Option<usize>, Fault> {
        match self.vote_of(phase, voter) {
            Some(first) if first == digest => return Ok(None),
            Some(_) => return Err(Fault::ConflictingVotes),
            None => {}
        }
        let position = self.tally_for(digest);
        let tally = &mut self.tallies[position];
        match phase {
            Phase::Echo => tally.echoes.insert(voter),
            Phase::Ready => tally.readies.insert(voter),
        };
        self.sent_ready |= phase == Phase::Ready && voter == view.me;
        Ok(Some(position))
    }

    /// Acts on votes for `digest` that were only counted.
    pub(crate) fn reconsider(&mut self, view: &View, digest: Digest) -> Outcome {
        let tally = self.tally_for(digest);
        if self.certified.is_some() {
            return Outcome::default();
        }
        self.apply_rules(view, tally, None)
    }

    /// Settles on `digest` for a reason other than votes, and stands behind it from now on.
    pub(crate) fn certify(&mut self, view: &View, digest: Digest) {
        let position = self.certify_silently(digest);
        if !core::mem::replace(&mut self.sent_ready, true) {
            self.tallies[position].readies.insert(view.me);
        }
    }

    /// Settles on `digest` without a vote, for when this node's own READY is restored apart.
    pub(crate) fn certify_silently(&mut self, digest: Digest) -> usize {
        let position = self.tally_for(digest);
        self.certified = Some(position as u16);
        position
    }

    /// Bracha's rules. `changed` spares those that a vote of one phase cannot have triggered.
    #[inline]
    fn apply_rules(&mut self, view: &View, position: usize, changed: Option<Phase>) -> Outcome {
        let tally = &mut self.tallies[position];
        let (echoes, readies) = (changed != Some(Phase::Ready), changed != Some(Phase::Echo));
        // Every closed set holds a closed part of the top tier. When the whole top tier has echoed,
        // that part is bound to send READY, and it is a kernel of every node. So all will deliver.
        let unanimous = echoes && view.top_tier.is_subset(&tally.echoes);
        let send_ready = !self.sent_ready
            && (unanimous
                || (echoes && view.is_quorum(&tally.echoes))
                || (readies && view.is_kernel(&tally.readies)));
        if send_ready {
            self.sent_ready = true;
            tally.readies.insert(view.me);
        }
        // Every quorum is a kernel, so there is none before this node is ready itself.
        let certified = unanimous
            || (self.sent_ready && (readies || send_ready) && view.is_quorum(&tally.readies));
        self.certified = certified.then_some(position as u16);
        Outcome {
            send_ready,
            certified,
        }
    }

    #[inline]
    fn tally_for(&mut self, digest: Digest) -> usize {
        self.tallies
            .iter()
            .position(|tally| tally.digest == digest)
            .unwrap_or_else(|| {
                self.tallies.push(Tally {
                    digest,
                    echoes: NodeSet::new(),
                    readies: NodeSet::new(),
                });
                self.tallies.len() - 1
            })
    }

    /// Whom to ask, at the given attempt, for a value that is certified but not here.
    ///
    /// Those who echoed take turns. The author comes last, since it has failed to send it once.
    pub(crate) fn source(&self, view: &View, author: NodeId, attempt: usize) -> Option<NodeId> {
        let mut holders = self
            .voters(Phase::Echo, self.certified()?)
            .intersection(&view.peers);
        let author = holders.remove(author).then_some(author);
        let count = holders.len() + usize::from(author.is_some());
        let later = holders.iter().filter(|&node| node > view.me);
        let earlier = holders.iter().filter(|&node| node < view.me);
        let mut in_turn = later.chain(earlier).chain(author);
        in_turn.nth(attempt.checked_rem(count)?)
    }
}
