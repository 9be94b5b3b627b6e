//! What every command that takes a trust file does with it.

use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::anyhow;
use kith_core::trust::{Admissible, NodeId, Trust};
use kith_trust::TrustFile;
use kith_trust::text::{did_you_mean, printable};

/// A check that takes longer than this says so.
const SLOW_CHECK: Duration = Duration::from_secs(5);

/// Reads and admits a trust file. `None` means that it is not admissible, and that standard error
/// now shows two disjoint quorums.
pub(crate) fn load_admissible(path: &Path) -> anyhow::Result<Option<Admissible>> {
    let trust = TrustFile::read(path)?.into_trust();
    let origin = &printable(&path.display().to_string());
    let (running, ended) = mpsc::channel::<()>();
    let admitted = thread::scope(|scope| {
        scope.spawn(move || {
            if ended.recv_timeout(SLOW_CHECK) == Err(RecvTimeoutError::Timeout) {
                eprintln!("{origin}: still checking that all quorums intersect; `kith trust check` shows progress and has a time limit");
            }
        });
        let _running = running;
        kith_trust::admit(trust)
    });
    Ok(admitted
        .inspect_err(|refusal| eprintln!("{origin}: {refusal}"))
        .ok())
}

/// The node that the user called `name`.
pub(crate) fn find_node(trust: &Trust, name: &str) -> anyhow::Result<NodeId> {
    let name = name.trim();
    trust.find(name).ok_or_else(|| {
        let hint = did_you_mean(name, trust.names(trust.nodes()));
        anyhow!("the trust file has no node `{}`{hint}", printable(name))
    })
}
