//! The end of the committed history.
//!
//! A commit is *stable* once a quorum has it. The correct nodes of that quorum are a kernel of
//! every member, so any member can then catch up on their word, and only then may a node forget.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use crate::ordering::api::Link;
use crate::{CommitIndex, Digest, Round, Slot};

#[derive(Serialize, Deserialize)]
pub(crate) struct Chain {
    pub(crate) stable: Link,
    pub(crate) unstable: VecDeque<Link>,
    horizon_rounds: u64,
}

impl Chain {
    pub(crate) fn new((next, digest): (CommitIndex, Digest), horizon_rounds: u64) -> Self {
        let stable = Link {
            next,
            digest,
            anchor: Round(0),
            slots: Vec::new(),
        };
        Self {
            stable,
            unstable: VecDeque::new(),
            horizon_rounds,
        }
    }

    pub(crate) fn head(&self) -> &Link {
        self.unstable.back().unwrap_or(&self.stable)
    }

    /// The oldest round that the next commit may deliver. It follows from the commits alone.
    pub(crate) fn horizon(&self) -> Round {
        self.head().anchor.minus(self.horizon_rounds)
    }

    /// The oldest round that this node still serves: the horizon of its last stable commit.
    pub(crate) fn floor(&self) -> Round {
        self.stable.anchor.minus(self.horizon_rounds)
    }

    /// The digest of the commit before `next`, if that commit is made and not yet stable.
    pub(crate) fn unstable_digest(&self, next: CommitIndex) -> Option<Digest> {
        let position = next.0.checked_sub(self.stable.next.0)?.checked_sub(1)?;
        Some(self.unstable.get(usize::try_from(position).ok()?)?.digest)
    }

    /// Makes one more commit stable, and returns its slots.
    pub(crate) fn stabilise_one(&mut self) -> Option<Vec<Slot>> {
        self.stable = self.unstable.pop_front()?;
        Some(core::mem::take(&mut self.stable.slots))
    }
}
