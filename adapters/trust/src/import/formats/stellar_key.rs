//! Stellar's public keys and seeds.

use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use ed25519_dalek::SigningKey;
use stellar_strkey::ed25519::{PrivateKey, PublicKey};

use crate::import::input::Id;
use crate::text::{SHOWN_WORDS, some_of};

/// `key` in upper case if it is a Stellar key in any case, and otherwise as it is.
pub(in crate::import) fn one_spelling(key: &str) -> Arc<str> {
    let upper = key.to_ascii_uppercase();
    let is_respelt = upper != key && PublicKey::from_string(&upper).is_ok();
    if is_respelt { upper.into() } else { key.into() }
}

/// The public key that follows from `seed`, if that is well formed.
pub(super) fn of_seed(seed: &str) -> Option<Id> {
    let seed = PrivateKey::from_string(&seed.to_ascii_uppercase()).ok()?;
    let key = SigningKey::from_bytes(&seed.0).verifying_key();
    let key = PublicKey(key.to_bytes()).to_string();
    Some(Id::Key(key.as_str().into()))
}

/// A warning if any of the distinct `keys` is neither Stellar's, with a correct checksum, nor MobileCoin's.
pub(super) fn warn_of_malformed<'a>(keys: impl Iterator<Item = &'a str>) -> Option<String> {
    let is_mobilecoin = |key| BASE64_STANDARD.decode(key).is_ok_and(|key| key.len() == 32);
    let (mut count, mut first_few) = (0, Vec::new());
    for key in keys.filter(|&key| PublicKey::from_string(key).is_err() && !is_mobilecoin(key)) {
        count += 1;
        first_few.insert(first_few.partition_point(|&other| other < key), key);
        first_few.truncate(SHOWN_WORDS + 1);
    }
    let subject = match count {
        0 => return None,
        1 => "1 key is".to_owned(),
        count => format!("{count} keys are"),
    };
    Some(format!(
        "warning: {subject} not well formed ({}); a shortened or mistyped key is taken for \
         another node than the right one",
        some_of(&first_few)
    ))
}
