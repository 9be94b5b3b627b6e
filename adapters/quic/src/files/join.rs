//! Making a follower of the key in a directory.

use std::path::{Path, PathBuf};

use kith_core::CommitIndex;
use kith_trust::TrustFile;

use super::{
    CARD_FILE, Card, DATA_DIR, NETWORK_FILE, NODE_FILE, SECRET_FILE, Settings, TRUST_FILE,
};
use super::{
    complete, expect_absent, expect_same_trust, network, node, read_network, secret, write_network,
};
use crate::network::default_listen;
use crate::{Error, Network, Options, Source};

/// No network gets this far, and a log takes no index that is much larger.
const MAX_FIRST_COMMIT: CommitIndex = CommitIndex(1 << 60);

/// How the node that [`join`] makes follows its network. Start from [`Following::new`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Following {
    /// Its formula, as a trust file would write it.
    pub quorums: String,
    /// Where it takes its commits from. If there are none, from all voters.
    pub sources: Vec<Source>,
    /// Its first commit.
    pub first: CommitIndex,
}

impl Following {
    /// From the first commit on, and from all voters.
    pub fn new(quorums: impl Into<String>) -> Self {
        Self {
            quorums: quorums.into(),
            sources: Vec::new(),
            first: CommitIndex(0),
        }
    }
}

/// Makes a follower's directory of one that [`keygen`](super::keygen) has written, and returns the
/// path of its `node.toml`. No file is overwritten.
pub fn join(
    dir: &Path,
    trust: &TrustFile,
    network: &Network,
    following: &Following,
    settings: &Settings,
) -> Result<PathBuf, Error> {
    expect_same_trust(trust, network)?;
    expect_absent(dir, &[NODE_FILE, DATA_DIR], "a node joins only once")?;
    // The operator may have put the network's files there.
    let has_network = dir.join(NETWORK_FILE).exists()
        && network::write(&read_network(dir, None)?.1) == network::write(network);
    if !has_network {
        expect_absent(
            dir,
            &[NETWORK_FILE, TRUST_FILE],
            "is not part of this network",
        )?;
    }
    let card = Card::read(&dir.join(CARD_FILE))?;
    let (key, coin) = secret::read(&dir.join(SECRET_FILE))?;
    let objection = if key.public_key() != card.key || coin.is_some() {
        Some(format!(
            "{} is not the card of the secret beside it",
            dir.join(CARD_FILE).display()
        ))
    } else if network.config().trust().find(&card.name).is_some() {
        Some(format!(
            "the network has a voter {}, and a follower needs a name of its own",
            card.name
        ))
    } else if following
        .sources
        .iter()
        .any(|source| source.key == card.key)
    {
        Some("a follower cannot be its own source".into())
    } else if following.first > MAX_FIRST_COMMIT {
        Some(format!("no network reaches commit {}", following.first))
    } else {
        None
    };
    objection.map_or(Ok(()), |cause| Err(Error::Invalid(cause)))?;
    let formula = trust.formula(&following.quorums, "the formula")?;
    let options = Options::follower(network.clone(), card.name, key, formula, dir.join(DATA_DIR))?
        .with_listen(default_listen(&card.address))
        .with_first_commit(following.first);
    if !has_network {
        write_network(dir, trust, network)?;
    }
    complete(
        dir,
        &options,
        &node::write(&options, settings, Some(following)),
    )
}
