//! The XRP Ledger's validator keys, and the view that a list of them gives.

use std::collections::BTreeSet;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use bs58::Alphabet;
use kith_core::trust::{FormulaError, MAX_FORMULA_ENTRIES};

use crate::import::input::{Id, Listing};
use crate::import::quorum_set::QuorumSet;
use crate::text::counted;

const NODE_KEY_PREFIX: u8 = 0x1C;
const KEY_BYTES: usize = 33;
/// The first byte of a key: two for secp256k1, and one for Ed25519.
const KEY_TYPES: [u8; 3] = [0x02, 0x03, 0xED];
const QUORUM_PERCENT: usize = 80;

/// A field of a manifest starts with its type in the high four bits, and its number in the low four.
pub(super) const MASTER_KEY_FIELD: u8 = 0x71;
pub(super) const DOMAIN_FIELD: u8 = 0x77;

/// A validator whose key is in hex or in base58. The error does not quote the key.
pub(super) fn validator(key: &str, name: Option<&str>) -> Result<Listing, &'static str> {
    let bytes = decode(key).ok_or(
        "not a validator's public key: expected 66 hex digits that start with ED, 02 or 03, or base58 that starts with `n` and has a correct checksum",
    )?;
    let base58 = bs58::encode(bytes).with_alphabet(Alphabet::RIPPLE);
    let base58 = base58.with_check_version(NODE_KEY_PREFIX).into_string();
    let mut listing = Listing::new(Id::Key(base58.into()), name);
    listing.labels.edit().spelling = Some(key.into());
    Ok(listing)
}

/// A publisher's key in upper-case hex.
pub(in crate::import) fn publisher(key: &str) -> Option<String> {
    decode(key).map(hex::encode_upper)
}

fn decode(key: &str) -> Option<[u8; KEY_BYTES]> {
    let mut bytes = [0; KEY_BYTES];
    if hex::decode_to_slice(key, &mut bytes).is_err() {
        // Decoding into a fixed buffer stops early on a long word.
        let mut buffer = [0; 1 + KEY_BYTES + 4];
        let base58 = bs58::decode(key).with_alphabet(Alphabet::RIPPLE);
        let length = base58.with_check(Some(NODE_KEY_PREFIX)).onto(&mut buffer);
        bytes = buffer.get(1..length.ok()?)?.try_into().ok()?;
    }
    KEY_TYPES.contains(&bytes[0]).then_some(bytes)
}

/// A list is a set, so a key that it repeats counts once.
#[derive(Default)]
pub(super) struct KeyList {
    listings: Vec<Listing>,
    ids: BTreeSet<Id>,
    entries: usize,
}

impl KeyList {
    pub(super) fn add(&mut self, listing: Listing) -> Result<(), FormulaError> {
        self.entries += 1;
        if self.ids.insert(listing.id.clone()) {
            self.listings.push(listing);
        }
        if self.ids.len() > MAX_FORMULA_ENTRIES {
            return Err(FormulaError::TooLarge);
        }
        Ok(())
    }

    pub(super) fn finish(self, notes: &mut Vec<String>) -> Vec<Listing> {
        if self.listings.len() < self.entries {
            let (entries, validators) = (self.entries, counted(self.listings.len(), "validator"));
            notes.push(format!(
                "{entries} entries name {validators}; each counts once"
            ));
        }
        self.listings
    }
}

pub(in crate::import) fn view(nodes: &[Listing]) -> QuorumSet<Id> {
    let mut keys: Vec<_> = nodes.iter().map(|node| node.id.clone()).collect();
    keys.sort();
    QuorumSet::of((nodes.len() * QUORUM_PERCENT).div_ceil(100), keys)
}

pub(super) fn base64(text: &str) -> Option<Vec<u8>> {
    let digits = text.replace(char::is_whitespace, "");
    STANDARD_NO_PAD.decode(digits.trim_end_matches('=')).ok()
}

/// One of the fields of varying length in a validator's manifest.
pub(super) fn manifest_field(mut manifest: &[u8], wanted: u8) -> Option<&[u8]> {
    loop {
        manifest = match *manifest {
            [field, length, ref rest @ ..] if field == wanted => return rest.get(..length.into()),
            [0x10, _, _, _, ref rest @ ..] | [0x21..=0x2F, _, _, _, _, ref rest @ ..] => rest,
            [0x71..=0x77, length, ref rest @ ..] => rest.get(length.into()..)?,
            _ => return None,
        };
    }
}
