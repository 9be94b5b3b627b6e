//! The XRP Ledger's validator keys, and the view that a list of them gives.

use std::collections::BTreeSet;

use bs58::Alphabet;
use sha2::{Digest, Sha256};

use crate::import::quorum_set::QuorumSet;
use crate::import::source::{Content, Id, Listing};

const NODE_KEY_PREFIX: u8 = 0x1C;
const KEY_BYTES: usize = 33;
const QUORUM_PERCENT: usize = 80;

/// A validator whose key is in hex or in base58. The error does not quote the key.
pub(super) fn validator(key: &str, name: Option<&str>) -> Result<Listing, &'static str> {
    let base58 = match hex::decode(key) {
        Ok(bytes) if bytes.len() == KEY_BYTES => base58(&bytes),
        _ if is_base58_key(key) => key.to_owned(),
        _ => {
            return Err(
                "not a validator's public key: expected 66 hex digits, or base58 that starts with `n` and has a correct checksum",
            );
        }
    };
    let mut listing = Listing::new(Id::Key(base58), name);
    listing.spelling = Some(key.to_owned());
    Ok(listing)
}

/// A list is a set, so a key that it repeats counts once.
pub(super) fn view(mut nodes: Vec<Listing>, mut notes: Vec<String>) -> Content {
    let (listed, mut seen) = (nodes.len(), BTreeSet::new());
    nodes.retain(|node| seen.insert(node.id.clone()));
    if nodes.len() < listed {
        notes.push(format!(
            "{listed} entries name {} validators; each counts once",
            nodes.len()
        ));
    }
    let view = QuorumSet {
        threshold: (nodes.len() * QUORUM_PERCENT).div_ceil(100),
        keys: nodes.iter().map(|node| node.id.clone()).collect(),
        inner: Vec::new(),
    };
    Content {
        nodes,
        view: Some(view),
        owner: None,
        notes,
    }
}

fn base58(key: &[u8]) -> String {
    let mut bytes = [&[NODE_KEY_PREFIX], key].concat();
    let checksum = Sha256::digest(Sha256::digest(&bytes));
    bytes.extend(&checksum[..4]);
    bs58::encode(bytes)
        .with_alphabet(Alphabet::RIPPLE)
        .into_string()
}

fn is_base58_key(key: &str) -> bool {
    // Decoding into a fixed buffer stops early on a long word.
    let mut bytes = [0; 1 + KEY_BYTES + 4];
    let decoded = bs58::decode(key)
        .with_alphabet(Alphabet::RIPPLE)
        .onto(&mut bytes);
    decoded.is_ok() && base58(&bytes[1..=KEY_BYTES]) == key
}
