//! The replicated state: balances, validators, and the commit that they stand at.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use kith_core::epochs::{Amendment, Card, Epoch};
use kith_core::ordering::Commit;
use kith_core::{CommitIndex, Digest};
use serde::{Deserialize, Serialize};

use crate::validators::admission;

/// Those that wait to become validators. Any more bounce.
const MAX_CANDIDATES: usize = 8;

pub(crate) enum Order<'a> {
    /// `FROM TO AMOUNT`. A real ledger adds a nonce and the payer's signature.
    Transfer {
        from: &'a str,
        to: &'a str,
        amount: u64,
    },
    /// `admit CARD`, with the card in JSON. A real ledger asks for a stake, or for the banks' votes.
    Admit(Card),
}

impl<'a> Order<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<Self> {
        if let Some(card) = bytes.strip_prefix(b"admit ") {
            return serde_json::from_slice(card).ok().map(Self::Admit);
        }
        let mut words = str::from_utf8(bytes).ok()?.split(' ');
        let (from, to, amount) = (words.next()?, words.next()?, words.next()?.parse().ok()?);
        words
            .next()
            .is_none()
            .then_some(Self::Transfer { from, to, amount })
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Ledger {
    /// Saved with the rest, so that each commit is applied exactly once.
    pub(crate) next: CommitIndex,
    /// That of the next commit. It names the validators.
    pub(crate) epoch: Epoch,
    /// Admitted, and not yet validators. They join one at a time.
    candidates: Vec<Card>,
    pub(crate) balances: BTreeMap<String, u64>,
    pub(crate) orders: u64,
    pub(crate) bounced: u64,
}

impl Ledger {
    pub(crate) fn load(path: &Path, genesis: &Epoch) -> io::Result<Self> {
        match fs::read(path) {
            Ok(bytes) => Ok(serde_json::from_slice(&bytes)?),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Self {
                next: CommitIndex(0),
                epoch: genesis.clone(),
                candidates: Vec::new(),
                balances: [("alice".into(), 100), ("dave".into(), 100)].into(),
                orders: 0,
                bounced: 0,
            }),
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

    /// Tells whether more than `next` has changed.
    pub(crate) fn apply(&mut self, commit: &Commit) -> bool {
        self.next = commit.index().next();
        if let Some(epoch) = Epoch::opened_by(commit) {
            self.candidates
                .retain(|card| admission(&epoch, card).is_some());
            self.epoch = epoch;
            return true;
        }
        for order in commit.transactions().filter_map(|t| Order::parse(t.bytes)) {
            self.orders += 1;
            self.bounced += u64::from(self.carry_out(order).is_none());
        }
        commit.transaction_count() > 0
    }

    /// Funds are checked here, in the agreed order, which is what settles a double spend.
    fn carry_out(&mut self, order: Order<'_>) -> Option<()> {
        match order {
            Order::Transfer { from, to, amount } => {
                let balance = self.balances.get_mut(from)?;
                *balance = balance.checked_sub(amount)?;
                *self.balances.entry(to.into()).or_default() += amount;
            }
            Order::Admit(_) if self.candidates.len() == MAX_CANDIDATES => return None,
            Order::Admit(card) => {
                admission(&self.epoch, &card)?;
                self.candidates.push(card);
            }
        }
        Some(())
    }

    pub(crate) fn wanted_change(&self) -> Option<Amendment> {
        admission(&self.epoch, self.candidates.first()?)
    }

    pub(crate) fn validators(&self) -> Vec<&str> {
        self.epoch.trust().names(self.epoch.trust().nodes())
    }

    /// Of all the state but `next`.
    pub(crate) fn hash(&self) -> Digest {
        let validators = (self.epoch.digest(), &self.candidates);
        let state = (validators, &self.balances, self.orders, self.bounced);
        Digest::of(format!("{state:?}").as_bytes())
    }
}
