//! A network's public files, for founders, newcomers and verifiers.

use std::path::Path;

use kith_core::ordering::Params;
use kith_core::trust::Admissible;
use kith_store::HandoverFiles;
use kith_trust::TrustFile;

use super::{HANDOVERS_DIR, NETWORK_FILE, NODE_FILE, TRUST_FILE};
use super::{disk, expect_same_trust, network, node};
use crate::{Card, Error, Network};

/// Founds a network without a dealer, and writes its public files into `dir`. `admitted` is the
/// system in `trust`. The same input gives the same bytes, in whatever order the cards come.
pub fn genesis(
    dir: &Path,
    trust: &TrustFile,
    admitted: Admissible,
    cards: &[Card],
    params: Params,
) -> Result<Network, Error> {
    let network = Network::genesis_of(admitted, cards, params)?;
    expect_same_trust(trust, &network)?;
    write(dir, trust, &network)?;
    Ok(network)
}

/// Writes the public files of the latest epoch that a node knows into `dir`, whether or not it runs.
/// `config` is its `node.toml`, or the directory that holds it. An earlier export is brought up to date.
pub fn export(config: &Path, dir: &Path) -> Result<Network, Error> {
    let (trust, network) = node::read_latest(config)?;
    disk::expect_absent(dir, &[NODE_FILE], "an export needs a directory of its own")?;
    let trust = match expect_same_trust(&trust, &network) {
        Ok(()) => trust,
        Err(_) => TrustFile::from((**network.config().trust()).clone()),
    };
    write(dir, &trust, &network)?;
    Ok(network)
}

/// It replaces nothing but the files of this network in this epoch or an earlier one. `network.toml`
/// comes last, so a write that was cut short can be repeated.
pub(super) fn write(dir: &Path, trust: &TrustFile, network: &Network) -> Result<(), Error> {
    let (lineage, epoch) = (network.lineage(), network.epoch());
    if lineage.latest().number() < epoch.number() {
        let cause = "this network lacks the handovers that lead to its epoch";
        return Err(Error::Invalid(cause.into()));
    }
    let (network_file, trust_file) = (dir.join(NETWORK_FILE), dir.join(TRUST_FILE));
    let is_same = |file: TrustFile| file.trust() == trust.trust();
    let has_trust = TrustFile::read(&trust_file).is_ok_and(is_same);
    let text = network::write(network);
    if !disk::exists(&network_file)? {
        if !has_trust {
            disk::expect_absent(dir, &[TRUST_FILE], "is not part of this network")?;
        }
    } else if !network::may_replace(&network_file, network)? {
        let reason = "is that of another network, or of a later epoch";
        disk::expect_absent(dir, &[NETWORK_FILE], reason)?;
    }
    disk::create_dir(dir, 0o777)?;
    let handovers = HandoverFiles::open(dir.join(HANDOVERS_DIR), network.genesis().clone())?;
    (lineage.handovers().iter()).try_for_each(|handover| handovers.add(handover))?;
    // An operator's own copy keeps its comments.
    if !has_trust {
        disk::replace(&trust_file, 0o644, &trust.to_toml())?;
    }
    disk::replace(&network_file, 0o644, &text)
}
