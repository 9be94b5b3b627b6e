//! Answering for the application's rule and the missing transactions, from the step being replayed.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use kith_core::ordering::{Action, Alarm, Refusal, ReplayOracle, Setup, Vertex};
use kith_core::{Bytes, Digest, Fault, NodeSet, Slot, Wave};

use crate::format::Effect;
use crate::read::Step;

/// What the recorded node did in one step.
#[derive(Default)]
pub(crate) struct Recalled(Mutex<Facts>);

#[derive(Default)]
struct Facts {
    refuses_submission: bool,
    /// The peers blamed for a refused transaction.
    blamed: NodeSet,
    /// The vertex that the event brought.
    brought: Option<Digest>,
    stored: Vec<Digest>,
    /// It outlasts its step, since a node raises one alarm only once.
    alarming: Option<Slot>,
    proposals: Vec<Vertex>,
    /// For an `Epochs`, which builds its own orderers.
    shares: Vec<(Wave, Bytes)>,
}

impl Recalled {
    fn facts(&self) -> MutexGuard<'_, Facts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn supply(&self, shares: impl Iterator<Item = (Wave, Bytes)>) {
        self.facts().shares = shares.collect();
    }

    /// Makes the machine of `setup` ask here.
    pub(super) fn inform(self: &Arc<Self>, setup: Setup) -> Setup {
        let this = self.clone();
        setup
            .with_rule(move |_| !this.facts().refuses_submission)
            .with_oracle(self.clone())
    }

    pub(crate) fn turn_to(&self, step: &Step) {
        let mut facts = self.facts();
        *facts = Facts {
            brought: step.input.vertex().map(Vertex::digest),
            alarming: facts.alarming,
            proposals: step.proposals.clone(),
            ..Facts::default()
        };
        for effect in &step.effects {
            if let Some((peer, Fault::RefusedTransaction)) = effect.blame() {
                facts.blamed.insert(peer);
            }
            match (effect, effect.whole()) {
                (Effect::RefuseSubmitted(Refusal::Rule), _) => facts.refuses_submission = true,
                (Effect::StoreEchoed(_, digest) | Effect::StoreHeld(_, digest), _) => {
                    facts.stored.push(*digest);
                }
                (_, Some(Action::Alarm(Alarm::RefusedVertex(slot)))) => {
                    facts.alarming = Some(*slot);
                }
                _ if effect.entered().is_some() => facts.alarming = None,
                _ => {}
            }
        }
    }
}

impl ReplayOracle for Recalled {
    /// A vertex that had to wait for its turn came from its author. Only the one that the event
    /// brings can come from another peer.
    fn accepted(&self, vertex: &Vertex) -> bool {
        let (facts, slot, digest) = (self.facts(), vertex.slot(), vertex.digest());
        let is_blamed = facts.blamed.contains(slot.author)
            || (facts.brought == Some(digest) && !facts.blamed.is_empty());
        facts.stored.contains(&digest) || !(is_blamed || facts.alarming == Some(slot))
    }

    fn proposed(&self, built: Vertex) -> Vertex {
        let facts = self.facts();
        let mut recorded = facts.proposals.iter();
        let same = recorded.find(|vertex| vertex.as_bytes() == built.as_bytes());
        same.cloned().unwrap_or(built)
    }

    fn own_share(&self, wave: Wave) -> Option<Bytes> {
        let facts = self.facts();
        let share = facts.shares.iter().find(|(of, _)| *of == wave);
        share.map(|(_, share)| share.clone())
    }
}
