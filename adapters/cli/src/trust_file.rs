//! What every command that takes a trust file does with it.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{anyhow, ensure};
use kith_core::trust::{Admissible, NodeId, Trust};
use kith_quic::{Card, Network, files};
use kith_trust::text::{did_you_mean, printable};
use kith_trust::{AdmissionCache, TrustFile};

/// Reads and admits a trust file. `None` means that it is not admissible, and that standard error
/// now shows two disjoint quorums.
pub(crate) fn load_admissible(path: &Path) -> anyhow::Result<Option<Admissible>> {
    Ok(admit(&TrustFile::read(path)?, path))
}

/// The same for a `file` that was read from `path`.
pub(crate) fn admit(file: &TrustFile, path: &Path) -> Option<Admissible> {
    let (trust, origin) = (file.trust().clone(), &printable(&path.to_string_lossy()));
    let report = |progress| eprintln!("{origin}: {progress}");
    let admitted = match users_cache() {
        Some(cache) => cache.admit(trust, report),
        None => kith_trust::admit_reporting(trust, report),
    };
    admitted.map_err(|why| eprintln!("{origin}: {why}")).ok()
}

/// Reads a `network.toml`, with its trust file.
pub(crate) fn load_network(path: &Path) -> anyhow::Result<(TrustFile, Network)> {
    Ok(files::read_network(path, users_cache().as_ref())?)
}

pub(crate) fn read_cards(paths: &[PathBuf]) -> Result<Vec<Card>, kith_quic::Error> {
    paths.iter().map(|path| files::read_card(path)).collect()
}

/// For a command that takes a trust file, and then cards.
pub(crate) fn expect_no_card(trust: &Path) -> anyhow::Result<()> {
    ensure!(
        files::read_card(trust).is_err(),
        "{} is a card, and the trust file must come first",
        trust.display()
    );
    Ok(())
}

/// The verdicts in the user's cache directory, if there is one.
fn users_cache() -> Option<AdmissionCache> {
    let folder = |name| Some(PathBuf::from(env::var_os(name)?)).filter(|path| path.is_absolute());
    let cache = folder("XDG_CACHE_HOME").or_else(|| Some(folder("HOME")?.join(".cache")))?;
    Some(AdmissionCache::at(cache.join("kith/trust.checked")))
}

/// The node that the user called `name`.
pub(crate) fn find_node(trust: &Trust, name: &str) -> anyhow::Result<NodeId> {
    let name = name.trim();
    trust.find(name).ok_or_else(|| {
        let hint = did_you_mean(name, trust.names(trust.nodes()));
        anyhow!("the trust file has no node `{}`{hint}", printable(name))
    })
}
