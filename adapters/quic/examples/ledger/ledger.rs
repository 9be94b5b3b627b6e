//! The replicated state: balances, and the commit that they stand at.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use kith_core::ordering::Commit;
use kith_core::{CommitIndex, Digest};
use serde::{Deserialize, Serialize};

/// `FROM TO AMOUNT`. A real ledger adds a nonce and the payer's signature.
pub(crate) struct Transfer<'a> {
    from: &'a str,
    to: &'a str,
    amount: u64,
}

impl<'a> Transfer<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut words = str::from_utf8(bytes).ok()?.split(' ');
        let (from, to, amount) = (words.next()?, words.next()?, words.next()?.parse().ok()?);
        words.next().is_none().then_some(Self { from, to, amount })
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Ledger {
    /// Saved with the balances, so that each commit is applied exactly once.
    pub(crate) next: CommitIndex,
    pub(crate) balances: BTreeMap<String, u64>,
    pub(crate) transfers: u64,
    pub(crate) bounced: u64,
}

impl Ledger {
    pub(crate) fn load(path: &Path) -> io::Result<Self> {
        match fs::read(path) {
            Ok(bytes) => Ok(serde_json::from_slice(&bytes)?),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                let balances = [("alice".into(), 100), ("dave".into(), 100)].into();
                Ok(Self {
                    balances,
                    ..Self::default()
                })
            }
            Err(error) => Err(error),
        }
    }

    /// A crash leaves either the old file or the new one.
    pub(crate) fn save(&self, path: &Path) -> io::Result<()> {
        let draft = path.with_extension("new");
        let mut file = File::create(&draft)?;
        file.write_all(&serde_json::to_vec(self)?)?;
        file.sync_all()?;
        fs::rename(draft, path)
    }

    /// Funds are checked here, in the agreed order, which is what settles a double spend.
    pub(crate) fn apply(&mut self, commit: &Commit) {
        for Transfer { from, to, amount } in commit
            .transactions()
            .filter_map(|t| Transfer::parse(t.bytes))
        {
            self.transfers += 1;
            match self
                .balances
                .get_mut(from)
                .filter(|balance| **balance >= amount)
            {
                Some(balance) => {
                    *balance -= amount;
                    *self.balances.entry(to.into()).or_default() += amount;
                }
                None => self.bounced += 1,
            }
        }
        self.next = commit.index().next();
    }

    pub(crate) fn hash(&self) -> Digest {
        Digest::of(format!("{:?}", (&self.balances, self.transfers, self.bounced)).as_bytes())
    }
}
