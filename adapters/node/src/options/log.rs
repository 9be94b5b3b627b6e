//! A node's first log, and those that take the place of a lost one.

use kith_core::epochs::{Epochs, Start};
use kith_store::{HandoverFiles, Store};

use super::Options;
use crate::Error;

impl Options {
    /// Starts the log of a node that has never run. `kith init` and `kith join` have done so for
    /// their nodes.
    ///
    /// Never call it because a log has gone missing: a node that has forgotten its promises is a
    /// faulty node. Use [`with_rejoin`](Self::with_rejoin) then. The `secret.toml` or the
    /// [state directory](Self::with_state_dir) shows that the key has had a log, so the new one would
    /// vote only after a renewal.
    pub fn create_log(&self) -> Result<(), Error> {
        self.create_log_beside(&self.open_handovers()?)?;
        self.mark_key_used()
    }

    /// The first log of a dealer's secret, which needs no mark: it counts as used anyway.
    pub(crate) fn create_dealt_log(&self) -> Result<(), Error> {
        let genesis = self.network.genesis().clone();
        let setup = self.machine_setup(genesis.clone())?;
        let node = Epochs::new(setup, Start::first_log(genesis));
        Ok(Store::create_epochs(&self.data_dir, &node)?)
    }

    /// A wrong path is far likelier than a lost log, and a rejoin is no cure for it.
    pub(crate) fn expect_log(&self) -> Result<(), Error> {
        if self.rejoins || Store::exists(&self.data_dir)? {
            return Ok(());
        }
        let dir = std::path::absolute(&self.data_dir).unwrap_or(self.data_dir.clone());
        let finding = match dir.exists() {
            true => "holds no log",
            false => "does not exist, so it holds no log",
        };
        Err(Error::Invalid(format!(
            "{} {finding}. Check that `data_dir` is right, and that its disk is mounted. If the log is \
             lost for good, the node must not start again under the same key without --rejoin",
            dir.display()
        )))
    }

    /// Keeps a log of this node that is there. Tells whether the log may be the key's first.
    pub(crate) fn create_or_keep_log(&self) -> Result<bool, Error> {
        let handovers = self.open_handovers()?;
        let is_first = match self.create_log_beside(&handovers) {
            Err(error) if is_there(&error) => self.check_log().map(|()| true),
            created => created,
        }?;
        self.mark_key_used().map(|()| is_first)
    }

    /// What must be durable before the node takes its first step.
    pub(super) fn prepare_log(&self) -> Result<(), Error> {
        if self.rejoins {
            if self.first.0 > 0 && Store::exists(&self.data_dir)? {
                self.set_short_log_aside()?;
            }
            match self.create_log_beside(&self.open_handovers()?) {
                Err(error) if !is_there(&error) => return Err(error),
                _ => {}
            }
        }
        // Without a log the node does not start, and its key stays as good as new.
        match Store::exists(&self.data_dir)? {
            true => self.mark_key_used(),
            false => Ok(()),
        }
    }

    /// The log comes before the mark, so that a crash between them costs a founder nothing.
    fn create_log_beside(&self, handovers: &HandoverFiles) -> Result<bool, Error> {
        let genesis = self.network.genesis().digest();
        let is_first_log = !self.rejoins && self.key_files.read()?.is_unused_in(genesis);
        let epoch = handovers.try_epoch(handovers.number_at(self.first))?;
        let start = Start {
            epoch: epoch.unwrap_or_else(|| handovers.latest()),
            first: self.first,
            is_first_log,
        };
        let node = Epochs::new(self.machine_setup(handovers.latest())?, start);
        Store::create_epochs(&self.data_dir, &node)?;
        Ok(is_first_log)
    }

    fn check_log(&self) -> Result<(), Error> {
        let (store, _) = self.open_log()?;
        if store.history().next_commit() < self.first {
            return Err(Error::Invalid(format!(
                "{} holds a log that has not reached commit {}",
                self.data_dir.display(),
                self.first
            )));
        }
        Ok(())
    }

    fn mark_key_used(&self) -> Result<(), Error> {
        self.key_files.mark_used_in(self.network.genesis().digest())
    }
}

fn is_there(error: &Error) -> bool {
    matches!(error, Error::Store(error) if matches!(**error, kith_store::Error::Exists(_)))
}
