//! Remembering which systems were admissible, so that a slow check runs once.

#[cfg(test)]
mod tests;

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use kith_core::trust::{Admissible, Trust};
use sha2::{Digest, Sha256};

use crate::{NotAdmitted, Progress, admit_reporting};

const MAX_SYSTEMS: usize = 64;
const LINE_BYTES: usize = 65;
/// A quicker check is not worth a write to the disk.
const SLOW_CHECK: Duration = Duration::from_millis(100);

/// A file with the digests of the last 64 systems that were found admissible.
///
/// If the file is missing, damaged or read-only, the only cost is a new check. Whoever can write it
/// can skip the check, so keep it with a node's own files, and take none from anyone else.
#[derive(Clone, Debug)]
pub struct AdmissionCache {
    path: PathBuf,
    slow_check: Duration,
}

impl AdmissionCache {
    /// The cache in the file at `path`, which need not exist.
    pub fn at(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            slow_check: SLOW_CHECK,
        }
    }

    /// Like [`admit_reporting`], but it skips the check of a system that the file holds, and
    /// remembers one whose check was slow.
    pub fn admit(
        &self,
        trust: Trust,
        report: impl FnMut(Progress) + Send,
    ) -> Result<Admissible, NotAdmitted> {
        if self.read().contains(&digest(&trust)) {
            return Ok(Admissible::assume_checked_elsewhere(trust));
        }
        let start = Instant::now();
        let admitted = admit_reporting(trust, report)?;
        if start.elapsed() >= self.slow_check {
            self.remember(&admitted);
        }
        Ok(admitted)
    }

    /// Adds `trust` to the file, if that can be written.
    pub fn remember(&self, trust: &Admissible) {
        let (newest, mut lines) = (digest(trust), self.read());
        lines.retain(|line| *line != newest);
        lines.insert(0, newest);
        lines.truncate(MAX_SYSTEMS);
        // A torn or failed write loses entries, and cannot make one up.
        let _ = self.write(&(lines.join("\n") + "\n"));
    }

    fn read(&self) -> Vec<String> {
        let mut bytes = Vec::new();
        // Opening a pipe could wait for ever.
        if self.path.is_file()
            && let Ok(file) = File::open(&self.path)
        {
            let most = (MAX_SYSTEMS * LINE_BYTES) as u64;
            let _ = file.take(most).read_to_end(&mut bytes);
        }
        let text = String::from_utf8_lossy(&bytes);
        let lines = text.lines().filter(|line| line.len() + 1 == LINE_BYTES);
        lines.map(str::to_owned).collect()
    }

    fn write(&self, text: &str) -> io::Result<()> {
        if self.path.exists() && !self.path.is_file() {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        self.path.parent().map_or(Ok(()), fs::create_dir_all)?;
        fs::write(&self.path, text)
    }
}

/// It covers the release too, so that an entry does not outlive a correction of the search.
fn digest(trust: &Trust) -> String {
    let system = serde_json::to_vec(trust).expect("a system is lists of names and numbers");
    let hash = Sha256::new_with_prefix(concat!("kith admissible ", env!("CARGO_PKG_VERSION")));
    hex::encode(hash.chain_update(system).finalize())
}
