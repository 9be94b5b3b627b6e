//! Which epoch a node is in, and what it is there.

use kith_core::epochs::{self, Epoch, Standing};
use kith_core::follow::FOLLOWER;
use kith_core::{CommitIndex, NodeId};

use super::Shared;
use crate::{Error, Role};

#[derive(Clone)]
pub(super) struct Place {
    pub(super) epoch: Epoch,
    /// Its position, if `epoch` has its key. It may not vote there.
    pub(super) node: Option<NodeId>,
    pub(super) standing: Standing,
}

impl Place {
    pub(super) fn of(status: &epochs::Status) -> Self {
        Self {
            epoch: status.epoch.clone(),
            node: status.node,
            standing: status.standing,
        }
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        (self.epoch.number(), self.standing) == (other.epoch.number(), other.standing)
    }

    pub(super) fn id(&self) -> NodeId {
        self.node.unwrap_or(FOLLOWER)
    }

    /// Its position, while it votes.
    pub(super) fn voter(&self) -> Option<NodeId> {
        self.node.filter(|_| self.standing == Standing::Voter)
    }

    pub(super) fn role(&self) -> Role {
        self.voter().map_or(Role::Follower, |_| Role::Voter)
    }

    pub(super) fn max_transaction_bytes(&self) -> usize {
        self.epoch.config().params().max_transaction_bytes as usize
    }
}

impl Shared {
    pub(super) fn place(&self) -> Place {
        self.place.borrow().clone()
    }

    /// Waits until the node's place passes `test`.
    pub(super) async fn once_placed(&self, test: impl Fn(&Place) -> bool) {
        // The sender is part of `self`.
        drop(self.place.subscribe().wait_for(test).await);
    }

    /// It may block.
    pub(super) fn epoch_of(&self, index: CommitIndex) -> Result<Epoch, Error> {
        // A handover is archived before the commits that follow it are made.
        let next = self.history.next_commit();
        if index >= next {
            return Err(Error::Uncommitted { index, next });
        }
        self.epoch_numbered(self.handovers.number_at(index))
    }

    /// It may block.
    pub(super) fn epoch_numbered(&self, number: u64) -> Result<Epoch, Error> {
        let unknown = || Error::Invalid(format!("this node knows of no epoch {number}"));
        self.handovers.try_epoch(number)?.ok_or_else(unknown)
    }
}
