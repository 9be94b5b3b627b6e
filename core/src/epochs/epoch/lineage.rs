//! All epochs of a network so far.

use alloc::vec::Vec;

use super::{Epoch, Handover, HandoverError};
use crate::CommitIndex;
use crate::proof::Attestation;

/// The handovers that a driver keeps, for ever. A [`Lineage`] holds them in memory.
pub trait Handovers {
    /// The one that ends this epoch, or `None` if that is the latest, or it cannot be read.
    fn handover(&self, closed: u64) -> Option<Handover>;

    /// An epoch by its number.
    fn epoch(&self, number: u64) -> Option<Epoch>;
}

/// A genesis, and each handover since.
#[derive(Clone, Debug)]
pub struct Lineage {
    genesis: Epoch,
    latest: Epoch,
    handovers: Vec<Handover>,
}

impl Lineage {
    /// One that has no handover yet.
    pub fn new(genesis: Epoch) -> Self {
        Self {
            latest: genesis.clone(),
            genesis,
            handovers: Vec::new(),
        }
    }

    /// Appends the handover that ends the latest epoch, or adds its signatures to one that is here.
    /// It checks that the epochs link up, so that the latest digest covers all, but no signature.
    pub fn add(&mut self, handover: Handover) -> Result<(), HandoverError> {
        let ends_latest = handover.ends(&self.latest);
        match self.handover_mut(handover.closed()) {
            Some(known) if known.closing() == handover.closing() => {
                handover
                    .attestations()
                    .for_each(|attestation| _ = known.add(attestation));
            }
            None if ends_latest => {
                self.latest = handover.next()?;
                self.handovers.push(handover);
            }
            _ => return Err(HandoverError::OtherEpoch(self.latest.number())),
        }
        Ok(())
    }

    /// Carries out [`Action::Endorse`](crate::epochs::Action::Endorse).
    pub fn endorse(&mut self, closed: u64, attestation: Attestation) {
        if let Some(handover) = self.handover_mut(closed) {
            handover.add(attestation);
        }
    }

    fn handover_mut(&mut self, closed: u64) -> Option<&mut Handover> {
        self.handovers.get_mut(usize::try_from(closed).ok()?)
    }

    /// Epoch 0.
    pub fn genesis(&self) -> &Epoch {
        &self.genesis
    }

    /// The epoch that no handover here ends.
    pub fn latest(&self) -> &Epoch {
        &self.latest
    }

    /// The `i`th ends epoch `i`.
    pub fn handovers(&self) -> &[Handover] {
        &self.handovers
    }

    /// The number of the epoch that holds this commit, or will unless it ends first.
    pub fn number_at(&self, index: CommitIndex) -> u64 {
        self.handovers
            .partition_point(|handover| handover.closing().index() < index) as u64
    }
}

impl Handovers for Lineage {
    fn handover(&self, closed: u64) -> Option<Handover> {
        self.handovers.get(usize::try_from(closed).ok()?).cloned()
    }

    fn epoch(&self, number: u64) -> Option<Epoch> {
        match number.checked_sub(1) {
            _ if number == self.latest.number() => Some(self.latest.clone()),
            None => Some(self.genesis.clone()),
            Some(closed) => self.handover(closed)?.next().ok(),
        }
    }
}
