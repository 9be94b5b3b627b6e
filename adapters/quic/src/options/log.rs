//! A node's first log, and those that take the place of a lost one.

use kith_core::epochs::{Epochs, Start};
use kith_store::{HandoverFiles, Store};

use super::Options;
use crate::Error;
use crate::files::KeySaver;

impl Options {
    /// Starts the log of a node that has never run. `kith init` and `kith join` have done so for
    /// their nodes.
    ///
    /// Never call it because a log has gone missing: a node that has forgotten its promises is a
    /// faulty node. Use [`with_rejoin`](Self::with_rejoin) then. Where a `secret.toml` or a
    /// [state directory](Self::with_state_dir) shows that the key has had a log, the new one can
    /// only follow.
    pub fn create_log(&self) -> Result<(), Error> {
        self.create_log_beside(&self.open_handovers()?)?;
        self.mark_key_used()
    }

    /// Keeps a log of this node that is there. Tells whether the log may be the key's first.
    pub(crate) fn create_or_keep_log(&self) -> Result<bool, Error> {
        let handovers = self.open_handovers()?;
        let is_first = match self.create_log_beside(&handovers) {
            Err(error) if is_there(&error) => self.check_log(&handovers).map(|()| true),
            created => created,
        }?;
        self.mark_key_used().map(|()| is_first)
    }

    /// What must be durable before the node takes its first step.
    pub(super) fn prepare_log(&self) -> Result<(), Error> {
        if self.rejoins {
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
        let is_first_log = !self.rejoins && self.key_saver.read()?.is_unused_in(genesis);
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

    fn check_log(&self, handovers: &HandoverFiles) -> Result<(), Error> {
        let setup = self.machine_setup(handovers.latest())?;
        let (store, _) = Store::open_epochs(&self.data_dir, setup, self.store.clone())?;
        let history = store.history();
        if history.next_commit() < self.first {
            return Err(Error::Invalid(format!(
                "{} holds a log that has not reached commit {}",
                self.data_dir.display(),
                self.first
            )));
        }
        Ok(())
    }

    fn mark_key_used(&self) -> Result<(), Error> {
        match self.key_saver {
            // A mark in the log's directory would be lost with the log.
            KeySaver::Extra(_) if self.state_dir == self.data_dir => Ok(()),
            _ => self.key_saver.mark_used_in(self.network.genesis().digest()),
        }
    }
}

fn is_there(error: &Error) -> bool {
    matches!(error, Error::Store(error) if matches!(**error, kith_store::Error::Exists(_)))
}
