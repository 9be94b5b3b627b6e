//! Lists of nodes with their quorum sets: Stellarbeat's, MobileCoin's and stellar-core's.

use kith_core::trust::{FormulaError, MAX_DEPTH};

use super::json::Json;
use crate::import::quorum_set::QuorumSet;
use crate::import::source::{Content, Id, Listing};
use crate::text::FileError;

/// Stellarbeat's threshold for a quorum set that it has not seen.
const UNKNOWN_THRESHOLD: u64 = (1 << 53) - 1;

pub(super) fn read(root: &Json) -> Result<Content, FileError> {
    let wrapped = if root.value.is_array() {
        None
    } else {
        root.object(&["nodes", "validators", "blobs_v2", "blob"])?;
        let cause = "unknown format; expected a list of nodes, or `nodes`, `validators`, `blob` or `blobs_v2`";
        Some(root.get("nodes").ok_or_else(|| root.error(cause))?)
    };
    let list = wrapped.as_ref().unwrap_or(root);
    let nodes: Vec<_> = list
        .items()?
        .map(|node| listing(&node))
        .collect::<Result<_, _>>()?;
    if nodes.is_empty() {
        return Err(list.error("the list of nodes is empty"));
    }
    Ok(Content {
        nodes,
        ..Content::default()
    })
}

fn listing(node: &Json) -> Result<Listing, FileError> {
    node.object(&["publicKey", "quorumSet", "node", "qset"])?;
    let key = node
        .get("node")
        .map_or_else(|| node.require("publicKey"), Ok)?;
    let label = |key| {
        node.get(key)?
            .string()
            .ok()
            .filter(|label| !label.is_empty())
    };
    let mut listing = Listing::new(key.id()?, label("name").or_else(|| label("alias")));
    listing.home_domain = label("homeDomain").map(str::to_owned);
    if let Some(set) = node.get("quorumSet").or_else(|| node.get("qset")) {
        listing.declares = quorum_set(&set, 1)?;
    }
    Ok(listing)
}

/// `None` for a set that is unknown.
fn quorum_set(json: &Json, depth: usize) -> Result<Option<QuorumSet<Id>>, FileError> {
    json.object(&["threshold", "validators", "innerQuorumSets"])?;
    if depth > MAX_DEPTH {
        return Err(json.error(FormulaError::TooDeep));
    }
    let mut set = QuorumSet::empty();
    let lists: Vec<_> = ["validators", "innerQuorumSets", "v"]
        .iter()
        .filter_map(|key| json.get(key))
        .collect();
    for list in &lists {
        for entry in list.items()? {
            if entry.value.is_object() {
                set.inner.extend(quorum_set(&entry, depth + 1)?);
            } else {
                set.keys.push(entry.id()?);
            }
        }
    }
    let threshold = match json.get("threshold").or_else(|| json.get("t")) {
        Some(threshold) => threshold.number()?,
        None if set.width() == 0 => UNKNOWN_THRESHOLD,
        None => return Err(json.error("the threshold, `threshold` or `t`, is missing")),
    };
    if threshold == UNKNOWN_THRESHOLD {
        return Ok(None);
    } else if lists.is_empty() && json.get("t").is_some() && threshold > 0 {
        return Err(json.error("`v` is missing"));
    }
    set.threshold = usize::try_from(threshold).unwrap_or(usize::MAX);
    Ok(Some(set))
}
