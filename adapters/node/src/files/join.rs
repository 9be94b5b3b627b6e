//! Making a node of the keys in a directory.

use std::path::{Path, PathBuf};

use kith_core::CommitIndex;
use kith_core::epochs::{Epoch, NamedFormula, Objection};
use kith_trust::TrustFile;

use super::{CARD_FILE, DATA_DIR, KeyFiles, NODE_FILE, SECRET_FILE, Settings};
use super::{disk, expect_same_trust, node, public};
use crate::{Error, Network, Options, PublicKey, Role, Source, address};

/// No network gets this far, and a log takes no index that is much larger.
const MAX_FIRST_COMMIT: CommitIndex = CommitIndex(1 << 60);

/// How the node that [`join`] makes follows while it has no vote. The default suits a founder.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Following {
    /// Its formula, as a trust file would write it. It may name nodes that are yet to join. A node
    /// that the network does not name needs one. A newcomer that it names approves its entry by it.
    pub quorums: Option<String>,
    /// Where it takes its commits from. If there are none, from all voters.
    pub sources: Vec<Source>,
    /// Its first commit.
    pub first: CommitIndex,
}

impl Following {
    /// Under this formula, from the first commit on, and from all voters.
    pub fn new(quorums: impl Into<String>) -> Self {
        Self {
            quorums: Some(quorums.into()),
            ..Self::default()
        }
    }
}

/// What [`join`] has made.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Joined {
    /// The path of its `node.toml`.
    pub config: PathBuf,
    /// Its name.
    pub name: String,
    /// [`Role::Voter`] if the network names it.
    pub role: Role,
    /// Whether its key has had another log, so that it votes only after a [rejoin](Options::with_rejoin).
    pub needs_rejoin: bool,
    /// Whether the network gives it a formula that it has yet to approve.
    pub needs_approval: bool,
    /// The names in its formula, other than its own, that the network lacks. They may be misspelt.
    pub unknown_names: Vec<String>,
}

/// Makes a node's directory of one that [`keygen`](super::keygen) has written: that of a founder, of
/// a newcomer that `network` names, or else of a follower. One that was cut short can be repeated.
pub fn join(
    dir: &Path,
    trust: &TrustFile,
    network: &Network,
    following: &Following,
    settings: &Settings,
) -> Result<Joined, Error> {
    expect_same_trust(trust, network)?;
    disk::expect_absent(dir, &[NODE_FILE], "a node joins only once")?;
    let files = KeyFiles::of_secret(dir.join(SECRET_FILE), dir)?;
    let (keys, epoch) = (files.read()?, network.epoch());
    let own = keys.public();
    let node = network.holder_of(&own);
    let (name, address) = match node {
        Some((name, address)) => (name.into(), address.into()),
        None => stranger(&dir.join(CARD_FILE), &own, epoch)?,
    };
    for source in following.sources.iter().filter(|s| s.name.contains('@')) {
        address::check_of("a source", &source.address)?;
    }
    if following.sources.iter().any(|s| own.contains(&s.key)) {
        return Err(Error::Invalid("a node cannot be its own source".into()));
    } else if following.first > MAX_FIRST_COMMIT {
        let first = following.first;
        return Err(Error::Invalid(format!("no network reaches commit {first}")));
    }
    let formula = following.quorums.as_ref();
    let formula = formula.map(|source| trust.named_formula(source, "the formula"));
    let formula = formula.transpose()?;
    let needs_approval = check_formula(formula.as_ref(), &name, epoch)?;
    let is_unknown = |other: &&String| **other != name && epoch.trust().find(other).is_none();
    let unknown_names = formula.iter().flat_map(NamedFormula::names);
    let unknown_names = unknown_names.filter(is_unknown).cloned().collect();

    let mut options = Options::of_keys(network.clone(), keys, files, dir.join(DATA_DIR))?
        .with_name(&name)
        .with_listen(address::default_listen(&address))
        .with_first_commit(following.first);
    options.formula = formula;
    public::write(dir, trust, network)?;
    // No node runs before `node.toml` is there, and by then the key is marked as used.
    let is_first_log = options.create_or_keep_log()?;
    let config = node::write(dir, &options, settings, following)?;
    Ok(Joined {
        config,
        name,
        role: options.role(),
        needs_rejoin: node.is_some() && !is_first_log,
        needs_approval,
        unknown_names,
    })
}

/// The name and the address of a node that `epoch` has no seat for.
fn stranger(card: &Path, own: &[PublicKey], epoch: &Epoch) -> Result<(String, String), Error> {
    if let Some((name, _)) = epoch.retired().find(|&(_, key)| own.contains(&key)) {
        return Err(Error::Invalid(format!(
            "this is the key of {name}, which has left the network: make a new one, under a new name"
        )));
    } else if !disk::exists(card)? {
        return Err(Error::Invalid(format!(
            "the network has no node with this key, and there is no {}",
            card.display()
        )));
    }
    let (path, card) = (card.display(), super::read_card(card)?);
    let has_left = epoch.retired().any(|(name, _)| name == card.name);
    if !own.contains(&card.key) {
        let cause = format!("{path} is not the card of the secret beside it");
        Err(Error::Invalid(cause))
    } else if has_left || epoch.trust().find(&card.name).is_some() {
        Err(Objection::NameTaken(card.name).into())
    } else {
        Ok((card.name, card.address))
    }
}

/// Tells whether the node is left with a formula that it has not approved.
fn check_formula(own: Option<&NamedFormula>, name: &str, epoch: &Epoch) -> Result<bool, Error> {
    let trust = epoch.trust();
    let Some(node) = trust.find(name) else {
        return match own.map(|formula| formula.for_follower(name, epoch)) {
            Some(Some(_)) => Ok(false),
            None => Err(Error::Invalid(format!(
                "the network does not name {name}, so it follows, and needs a formula: give --quorums"
            ))),
            Some(None) => Err(Error::Invalid(format!(
                "the network's nodes, {}, hold no quorum of the formula, so {name} could not follow. \
                 Other newcomers count only in a formula that names {name} too",
                trust.names(trust.nodes()).join(", ")
            ))),
        };
    };
    let resolved = own.and_then(|formula| formula.resolve(trust));
    let is_same = resolved.as_ref() == Some(trust.formula(node));
    let is_approved = epoch.seat(node).is_some_and(|seat| seat.is_approved);
    if is_approved && own.is_some() && !is_same {
        return Err(Error::Invalid(format!(
            "the network gives {name} another formula: join without one, and change it once the node runs"
        )));
    }
    // A name that has left can return, so the node must have named it too.
    let mut given = (epoch.formula(node).into_iter()).flat_map(NamedFormula::names);
    let has_all_names = own.is_some_and(|own| given.all(|name| own.names().contains(name)));
    Ok(!(is_approved || is_same && has_all_names))
}
