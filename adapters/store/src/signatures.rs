//! The signatures that a node keeps of its commits, in files beside its log.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use kith_core::epochs::Epoch;
use kith_core::proof::{Attestation, MILESTONE_COMMITS, PublicKey, Signature, milestone};
use kith_core::{CommitIndex, Digest, NodeId};

use crate::privacy::FILE_MODE;
use crate::{Error, directory};

/// Its name holds the version of the format.
pub(crate) const DIR: &str = "signatures-1";
/// Before the number of an epoch after the first, which has a directory of its own in there.
const EPOCH_PREFIX: &str = "epoch-";
const LATEST: &str = "latest";
const FILE_COMMITS: u64 = 256 * MILESTONE_COMMITS;
/// An index, a signature and a checksum.
const SLOT_BYTES: usize = 76;

/// Each node's signature of each milestone, and of its latest other commit.
///
/// They hold no promise, and their signers can make them again. So one that is torn, damaged or
/// made with a key that has since changed simply counts as missing. All methods block on the disk.
#[derive(Clone, Debug)]
pub struct Signatures {
    dir: PathBuf,
    network: Digest,
    keys: Vec<PublicKey>,
}

impl Signatures {
    /// Those of one epoch, beside the log in `log_dir`.
    pub fn of_epoch(log_dir: &Path, epoch: &Epoch) -> Self {
        let dir = match epoch.number() {
            0 => log_dir.join(DIR),
            number => log_dir.join(DIR).join(format!("{EPOCH_PREFIX}{number}")),
        };
        let (network, keys) = (
            epoch.digest(),
            epoch.seats().map(|(_, seat)| seat.key).collect(),
        );
        Self { dir, network, keys }
    }

    /// Deletes those that a log no longer needs which begins at `first_kept`, a commit of `epoch`.
    pub fn prune(log_dir: &Path, epoch: &Epoch, first_kept: CommitIndex) -> Result<(), Error> {
        let number = epoch.number();
        let entries = fs::read_dir(log_dir.join(DIR)).into_iter().flatten();
        for entry in entries.flatten() {
            let (name, path) = (entry.file_name(), entry.path());
            let deleted = match name.to_string_lossy().strip_prefix(EPOCH_PREFIX) {
                Some(epoch) if epoch.parse().is_ok_and(|e: u64| e < number) => {
                    fs::remove_dir_all(&path)
                }
                None if number > 0 => fs::remove_file(&path),
                _ => Ok(()),
            };
            deleted.map_err(Error::io("delete", &path))?;
        }
        Self::of_epoch(log_dir, epoch).forget_before(first_kept)
    }

    /// Those of the first milestone at or after `index`.
    pub fn of_milestone(&self, index: CommitIndex) -> Vec<Attestation> {
        let (path, offset) = self.row(milestone(index));
        let mut found = self.read(&path, offset);
        found.retain(|attestation| attestation.index == milestone(index));
        found
    }

    /// The last that was saved of each node, apart from milestones.
    pub fn latest(&self) -> Vec<Attestation> {
        self.read(&self.dir.join(LATEST), 0)
    }

    /// Makes signatures durable. They must have been checked.
    pub fn save(&self, attestations: &[Attestation]) -> Result<(), Error> {
        let mut by_file = BTreeMap::<_, Vec<_>>::new();
        for attestation in attestations {
            let (path, row) = self.row(attestation.index);
            let offset = row + (attestation.signer.index() * SLOT_BYTES) as u64;
            let slot = self.encode(attestation).map(|slot| (offset, slot));
            by_file.entry(path).or_default().extend(slot);
        }
        by_file
            .iter()
            .try_for_each(|(path, slots)| self.write(path, slots).map_err(Error::io("write", path)))
    }

    /// Deletes the files that hold only milestones before `first_kept`.
    fn forget_before(&self, first_kept: CommitIndex) -> Result<(), Error> {
        let numbers = directory::numbers(&self.dir, "").unwrap_or_default();
        for number in numbers
            .iter()
            .filter(|&&number| number < first_kept.0 / FILE_COMMITS)
        {
            let path = self.dir.join(format!("{number:012}"));
            fs::remove_file(&path).map_err(Error::io("delete", &path))?;
        }
        Ok(())
    }

    /// The file and the offset of the slots, one for each node, for the commit at `index`.
    fn row(&self, index: CommitIndex) -> (PathBuf, u64) {
        if index != milestone(index) {
            return (self.dir.join(LATEST), 0);
        }
        let row = index.0 % FILE_COMMITS / MILESTONE_COMMITS;
        let path = self.dir.join(format!("{:012}", index.0 / FILE_COMMITS));
        (path, row * (self.keys.len() * SLOT_BYTES) as u64)
    }

    fn encode(&self, attestation: &Attestation) -> Option<Vec<u8>> {
        let key = self.keys.get(attestation.signer.index())?;
        let index = attestation.index.0.to_le_bytes();
        let mut slot = [&index[..], &attestation.signature.to_bytes()].concat();
        let checksum = crc32fast::hash(&[&self.network.0[..], &key.0, &slot].concat());
        slot.extend(checksum.to_le_bytes());
        Some(slot)
    }

    fn decode(&self, signer: NodeId, slot: &[u8]) -> Option<Attestation> {
        let (index, rest) = slot.split_first_chunk()?;
        let attestation = Attestation {
            signer,
            index: CommitIndex(u64::from_le_bytes(*index)),
            signature: Signature::from_bytes(*rest.first_chunk()?),
        };
        (self.encode(&attestation)? == slot).then_some(attestation)
    }

    fn read(&self, path: &Path, offset: u64) -> Vec<Attestation> {
        let mut row = vec![0; self.keys.len() * SLOT_BYTES];
        let read = File::open(path).and_then(|file| file.read_at(&mut row, offset));
        let slots = row[..read.unwrap_or(0)].chunks(SLOT_BYTES).zip(0..);
        let decode = |(slot, signer)| self.decode(NodeId(signer), slot);
        slots.filter_map(decode).collect()
    }

    fn write(&self, path: &Path, slots: &[(u64, Vec<u8>)]) -> io::Result<()> {
        let is_new = !path.exists();
        if !self.dir.exists() {
            directory::create_durably(&self.dir).map_err(io::Error::other)?;
        }
        let mut options = File::options();
        let file = (options.write(true).create(true).mode(FILE_MODE)).open(path)?;
        for (offset, slot) in slots {
            file.write_all_at(slot, *offset)?;
        }
        file.sync_data()?;
        if is_new {
            File::open(&self.dir)?.sync_all()?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;
