//! Lists of nodes with their quorum sets: Stellarbeat's, MobileCoin's and stellar-core's.

use kith_core::trust::{FormulaError, MAX_DEPTH, MAX_FORMULA_ENTRIES};

use super::UNKNOWN_FORMAT;
use super::json::Json;
use super::stellar_key::warn_of_malformed;
use crate::import::MAX_MENTIONED_NODES;
use crate::import::input::{Declared, Id, InputFile, Listing};
use crate::import::pool::{Pool, share};
use crate::import::quorum_set::QuorumSet;
use crate::text::FileError;

/// Stellarbeat's threshold for a quorum set that it has not seen.
const UNKNOWN_THRESHOLD: u64 = (1 << 53) - 1;
const ASK_FOR_ALL: &str = "ask stellar-core for `quorum?transitive=true&fullkeys=true`";

pub(super) fn read(root: &Json) -> Result<InputFile, FileError> {
    let wrapped = (!root.is_list()).then(|| nodes_of(root)).transpose()?;
    let list = wrapped.as_ref().unwrap_or(root);
    // A list that grows leaves copies of itself behind.
    let mut nodes = Vec::with_capacity(list.items()?.take(MAX_MENTIONED_NODES).count());
    let mut reader = Reader::default();
    let mut is_from_core = false;
    for node in list.items()? {
        is_from_core |= node.get("node").is_some();
        nodes.push(reader.listing(&node)?);
        if nodes.len().max(reader.keys.len()) > MAX_MENTIONED_NODES {
            let cause = format!("a file may mention at most {MAX_MENTIONED_NODES} nodes");
            return Err(root.error(cause));
        }
    }
    if nodes.is_empty() {
        return Err(list.error("the list of nodes is empty"));
    }
    let mut warning = warn_of_malformed(reader.keys.iter().map(|key| &**key));
    if let Some(warning) = warning.as_mut().filter(|_| is_from_core) {
        *warning += &format!("; for whole keys, {ASK_FOR_ALL}");
    }
    Ok(InputFile {
        nodes,
        notes: warning.into_iter().collect(),
        ..InputFile::empty(root.text.origin())
    })
}

fn nodes_of<'a>(root: &Json<'a>) -> Result<Json<'a>, FileError> {
    let has = |key| root.get(key).is_some();
    if !has("nodes") && has("node") && (has("qset") || has("transitive")) {
        let cause =
            format!("this is one node's state, without the others' quorum sets; {ASK_FOR_ALL}");
        return Err(root.error(cause));
    } else if !has("nodes") && has("publicKey") {
        return Err(root.error("this is a single node; the list of all nodes is needed"));
    }
    root.object(&["nodes", "validators", "blobs_v2", "blob"])?;
    root.get("nodes").ok_or_else(|| root.error(UNKNOWN_FORMAT))
}

#[derive(Default)]
struct Reader {
    keys: Pool<str>,
    sets: Pool<QuorumSet<Id>>,
    /// The entries of the present node's quorum set, so far.
    entries: usize,
}

impl Reader {
    fn listing(&mut self, node: &Json) -> Result<Listing, FileError> {
        node.object(&["publicKey", "quorumSet", "node", "qset"])?;
        let key = node.get("node").or_else(|| node.get("publicKey"));
        let key = key.ok_or_else(|| node.error("`publicKey` is missing"))?;
        let label = |key| node.get(key)?.string().ok().filter(|text| !text.is_empty());
        let name = label("name").or_else(|| label("alias"));
        let mut listing = Listing::new(self.id(&key)?, name.as_deref());
        if let Some(domain) = label("homeDomain") {
            listing.labels.edit().home_domain = Some(domain.into());
        }
        if let Some(set) = node.get("quorumSet").or_else(|| node.get("qset")) {
            self.entries = 0;
            listing.declares = self.quorum_set(&set, 1)?;
        }
        Ok(listing)
    }

    fn id(&mut self, json: &Json) -> Result<Id, FileError> {
        Ok(match json.id()? {
            Id::Key(key) => Id::Key(share(&mut self.keys, key)),
            owner => owner,
        })
    }

    /// `None` for a set that is unknown.
    fn quorum_set(&mut self, json: &Json, depth: usize) -> Result<Option<Declared>, FileError> {
        json.object(&["threshold", "validators", "innerQuorumSets"])?;
        if depth > MAX_DEPTH {
            return Err(json.error(FormulaError::TooDeep));
        }
        let mut set = QuorumSet::of(0, Vec::new());
        let lists = ["validators", "innerQuorumSets", "v"].map(|key| json.get(key));
        for list in lists.iter().flatten() {
            for entry in list.items()? {
                self.entries += 1;
                if self.entries > MAX_FORMULA_ENTRIES {
                    return Err(entry.error(FormulaError::TooLarge));
                } else if entry.is_object() {
                    set.inner.extend(self.quorum_set(&entry, depth + 1)?);
                } else {
                    set.keys.push(self.id(&entry)?);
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
        } else if lists.iter().all(Option::is_none) && json.get("t").is_some() && threshold > 0 {
            return Err(json.error("`v` is missing"));
        }
        set.threshold = usize::try_from(threshold).unwrap_or(usize::MAX);
        // A clone has no spare capacity.
        Ok(Some(share(&mut self.sets, set.clone().into())))
    }
}
