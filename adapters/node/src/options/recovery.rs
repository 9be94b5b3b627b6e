//! What an operator does to the log of a node that is stopped.

use kith_core::epochs::{Epochs, RecoveryPlan, Report};
use kith_core::ordering::Record;
use kith_store::Store;

use super::Options;
use crate::Error;
use crate::files::returned;

impl Options {
    /// Stores that the node, which is stopped, never again acts in its epoch or in a normal successor.
    /// Its report goes into [`RecoveryPlan::new`].
    pub fn freeze(&self) -> Result<Report, Error> {
        let (store, node) = self.open_log()?;
        let (record, report) = node.freeze(&self.keyring(), &store.history())?;
        store_durably(store, &record).map(|()| report)
    }

    /// Has the node, which is stopped, go on with `plan` at its next start. Compare the plan's digest
    /// with the other operators first. A follower needs no [freezing](Self::freeze).
    pub fn accept(&self, plan: &RecoveryPlan) -> Result<(), Error> {
        let (store, node) = self.open_log()?;
        store_durably(store, &node.accept(plan)?)
    }

    pub(super) fn open_log(&self) -> Result<(Store, Epochs), Error> {
        self.expect_log()?;
        let setup = self.machine_setup(self.open_handovers()?.latest())?;
        Ok(Store::open_epochs(
            &self.data_dir,
            setup,
            self.store.clone(),
        )?)
    }

    /// Makes room for a log from the first commit, if the one that is there ends before that.
    pub(super) fn set_short_log_aside(&self) -> Result<(), Error> {
        let (store, node) = self.open_log()?;
        if node.next_commit() < self.first {
            let left = node.into_returned();
            if !left.transactions.is_empty() {
                returned::save(
                    &self.returned_dir(),
                    (left.before, left.reason),
                    &left.transactions,
                )?;
            }
            let aside = store.set_aside()?;
            tracing::warn!(
                "the old log is moved to {}, and may be deleted",
                aside.display()
            );
        }
        Ok(())
    }
}

fn store_durably(mut store: Store, record: &Record) -> Result<(), Error> {
    store.append(record)?;
    store.sync()?;
    Ok(store.seal()?)
}
