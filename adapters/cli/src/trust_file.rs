//! What every command that takes a trust file does with it.

use std::path::Path;

use anyhow::anyhow;
use kith_core::trust::{Admissible, NodeId, Trust};
use kith_trust::TrustFile;
use kith_trust::text::{did_you_mean, printable};

/// Reads and admits a trust file. `None` means that it is not admissible, and that standard error
/// now shows two disjoint quorums.
pub(crate) fn load_admissible(path: &Path) -> anyhow::Result<Option<Admissible>> {
    let admitted = kith_trust::admit(TrustFile::read(path)?.into_trust());
    let origin = printable(&path.display().to_string());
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
