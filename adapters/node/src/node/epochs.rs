//! The handle's part in changing the network, and in knowing its epochs.

use kith_core::epochs::{Amendment, ChangeRequest, Epoch, NamedFormula, Objection, OwnChange};
use kith_core::replica::{Command, Progress};
use kith_core::{CommitIndex, Digest};
use kith_store::HandoverFiles;

use super::{Node, blocking};
use crate::{Error, LinkKey, Network, address, lock};

impl<L> Node<L> {
    /// The epoch whose commits the node is making.
    pub fn epoch(&self) -> Epoch {
        self.shared.last_status().epochs.epoch.clone()
    }

    /// The network in that epoch.
    pub fn current_network(&self) -> Network {
        self.network_at(&self.epoch())
    }

    /// The epoch that holds a commit which the node has made, and so names its authors. A closing
    /// commit belongs to the epoch that it ends. It may read the disk, as [`history`](Self::history) does.
    pub fn epoch_of(&self, index: CommitIndex) -> Result<Epoch, Error> {
        // A handover is stored before the commits that follow it.
        let (next, handovers) = (self.history().next_commit(), self.handovers());
        if index >= next {
            return Err(Error::Uncommitted { index, next });
        }
        read_epoch(&handovers, handovers.number_at(index))
    }

    /// The end of each epoch so far. Its reads block.
    pub fn handovers(&self) -> HandoverFiles {
        self.shared.storage.handovers.clone()
    }

    /// Waits until the node has entered the epoch with this number, and gives the one that it is in.
    pub async fn reach_epoch(&self, number: u64) -> Result<Epoch, Error> {
        let mut status = self.shared.status.subscribe();
        let reached = async {
            let status = status.wait_for(|s| s.epochs.epoch.number() >= number).await;
            let epoch = status.map(|status| status.epochs.epoch.clone());
            epoch.map_err(|_| Error::ShutDown)
        };
        tokio::select! {
            biased;
            reached = reached => reached,
            stopped = self.stopped() => stopped.and(Err(Error::ShutDown)),
        }
    }

    /// Approves a joint change, and the formula that it hands this node. It passes once a
    /// self-sufficient set of nodes has approved the same, which this does not wait for.
    ///
    /// It returns when the approval is durable and has passed the node's own check, with the id that
    /// [`withdraw`](Self::withdraw) takes. A change that is unsafe gives [`Error::Objection`]. One
    /// that has already been made succeeds, so an application may approve again after a restart. A node
    /// that has yet to reach the latest epoch that it knows of checks the change there, after this returns.
    pub async fn approve(&self, amendment: Amendment) -> Result<Digest, Error> {
        for card in amendment.joining() {
            address::check_of(&card.name, &card.address)?;
        }
        let is_behind = self.epoch().number() < self.handovers().latest().number();
        let until = match is_behind {
            true => Progress::Stored,
            false => Progress::Approved,
        };
        self.wish(ChangeRequest::Approve(amendment), until).await
    }

    /// Agrees to vote under `formula`, which a joint change has handed this node or will. It returns
    /// when that is durable, with the id that [`withdraw`](Self::withdraw) takes.
    pub async fn consent(&self, formula: NamedFormula) -> Result<Digest, Error> {
        self.wish(ChangeRequest::Consent(formula), Progress::Stored)
            .await
    }

    /// Changes the node's own entry, and waits for the epoch that has the change.
    ///
    /// It gives [`Error::Objection`] if the result would not be admissible, and [`Error::Withdrawn`]
    /// if another own change takes its place. Neither dropping the future nor a restart takes it back.
    pub async fn change(&self, change: OwnChange) -> Result<Epoch, Error> {
        check(&change)?;
        let is_foreign = |&key: &_| lock(&self.shared.keys).1.key(key).is_none();
        if let Some(key) = change.key.filter(is_foreign) {
            return Err(Error::Invalid(format!(
                "this node does not hold the key {key}: call `change_with_new_key`"
            )));
        }
        let granted = (self.shared).progress(Command::Wish(
            ChangeRequest::Change(change),
            Progress::Granted(0),
        ));
        let Progress::Granted(number) = granted.await? else {
            return Err(Error::Withdrawn);
        };
        self.epoch_numbered(number).await
    }

    /// Like [`change`](Self::change), and also moves to a key that it draws and stores first: in
    /// `secret.toml`, or else in the [state directory](crate::Options::with_state_dir). The node
    /// erases the old key once the network has crossed.
    pub async fn change_with_new_key(&self, mut change: OwnChange) -> Result<Epoch, Error> {
        check(&change)?;
        if self.shared.last_status().epochs.node.is_none() {
            return Err(Objection::NotSeated.into());
        }
        let (key, shared) = (LinkKey::generate()?, self.shared.clone());
        change.key = Some(key.public_key());
        blocking(move || shared.add_key(key)).await?;
        self.change(change).await
    }

    /// Takes back the wish with this id, or with this digest as a change, and tells whether there
    /// was one. A change that is agreed can still pass until a self-sufficient set is without it.
    pub async fn withdraw(&self, digest: Digest) -> Result<bool, Error> {
        Ok(self.shared.progress(Command::Withdraw(digest)).await? == Progress::Withdrawn)
    }

    pub(crate) async fn epoch_numbered(&self, number: u64) -> Result<Epoch, Error> {
        let handovers = self.handovers();
        blocking(move || read_epoch(&handovers, number)).await
    }

    async fn wish(&self, wish: ChangeRequest, until: Progress) -> Result<Digest, Error> {
        let id = wish.id();
        match self.shared.progress(Command::Wish(wish, until)).await? {
            Progress::Withdrawn => Err(Error::Withdrawn),
            _ => Ok(id),
        }
    }
}

fn read_epoch(handovers: &HandoverFiles, number: u64) -> Result<Epoch, Error> {
    let unknown = || Error::Invalid(format!("this node knows of no epoch {number}"));
    handovers.try_epoch(number)?.ok_or_else(unknown)
}

fn check(change: &OwnChange) -> Result<(), Error> {
    let checked = change.address.as_deref().map_or(Ok(()), address::check);
    checked.map_err(Error::Invalid)
}
