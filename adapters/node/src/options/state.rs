//! The state directory, which holds what must outlive a lost log.

use std::path::PathBuf;

use kith_store::HandoverFiles;

use super::Options;
use crate::Error;
use crate::files::{HANDOVERS_DIR, RETURNED_DIR, disk, returned};

impl Options {
    /// Keeps what must outlive a lost log in `dir`: the handovers, returned transactions, and the keys
    /// that no `secret.toml` can take. The node takes over what lies in the default directory.
    ///
    /// That is the directory of `node.toml`. For options built in code it lies beside the log, in
    /// `DATA_DIR.state`.
    pub fn with_state_dir(mut self, dir: impl Into<PathBuf>) -> Result<Self, Error> {
        let (dir, files) = (dir.into(), &mut self.key_files);
        if files.secret.is_none() && dir.starts_with(&self.data_dir) {
            return Err(Error::Invalid(format!(
                "the state directory {} would be lost with the log: choose one outside {}",
                dir.display(),
                self.data_dir.display()
            )));
        }
        files.move_to(dir);
        self.keys.merge(files.read()?);
        self.keys.oldest().map(|_| self)
    }

    /// The node's handovers, with those that its network has brought. It first makes sure that the
    /// node can write its state, which it would otherwise find out only at the next change.
    pub(crate) fn open_handovers(&self) -> Result<HandoverFiles, Error> {
        let (state_dir, genesis) = (self.state_dir(), self.network.genesis());
        let inner = [HANDOVERS_DIR, RETURNED_DIR].map(|name| state_dir.join(name));
        let mut dirs = inner.iter().filter(|dir| dir.exists()).chain([state_dir]);
        dirs.try_for_each(|dir| disk::expect_writable(dir)).map_err(|error| {
            Error::Invalid(format!(
                "{error}. The node must write there at each change of the network: make it writable, \
                 or set `state_dir` to a directory that is (in code, `Options::with_state_dir`)"
            ))
        })?;
        let files = HandoverFiles::open(state_dir.join(HANDOVERS_DIR), genesis.clone())?;
        for handover in self.network.lineage().handovers() {
            files.add(handover)?;
        }
        for dir in &self.key_files.former_dirs {
            // Those of another network, or damaged ones, are of no use.
            if let Ok(former) = HandoverFiles::open(dir.join(HANDOVERS_DIR), genesis.clone()) {
                for closed in files.latest().number()..former.latest().number() {
                    (former.try_handover(closed)?.iter()).try_for_each(|end| files.add(end))?;
                }
            }
            // The directory of a `node.toml` may be shared, and its files another node's.
            if self.key_files.secret.is_none() {
                returned::take_over(&dir.join(RETURNED_DIR), &self.returned_dir())?;
            }
        }
        Ok(files)
    }

    /// Where the node keeps what outlives a lost log.
    pub fn state_dir(&self) -> &PathBuf {
        &self.key_files.state_dir
    }

    /// It is made when the first transactions are returned.
    pub(crate) fn returned_dir(&self) -> PathBuf {
        self.state_dir().join(RETURNED_DIR)
    }
}
