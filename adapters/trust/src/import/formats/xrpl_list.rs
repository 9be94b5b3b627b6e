//! The XRP Ledger's published lists: versions 1 and 2, and a decoded blob.

use std::time::{SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::json::Json;
use super::xrpl_key::{validator, view};
use crate::import::names::organisation;
use crate::import::source::{Content, Listing};
use crate::text::FileError;

const NEWEST_VERSION: u64 = 2;
/// 2000-01-01, from which the ledger counts seconds.
const LEDGER_EPOCH: u64 = 946_684_800;
const SECONDS_A_DAY: u64 = 86_400;

struct List {
    sequence: u64,
    effective: u64,
    expiration: Option<u64>,
    validators: Vec<Listing>,
}

pub(super) fn is_list(root: &Json) -> bool {
    let has = |key| root.get(key).is_some();
    has("blob") || has("blobs_v2") || (has("validators") && !has("nodes"))
}

/// Of the lists that have come into effect, the one with the highest sequence is in force.
pub(super) fn read(root: &Json, now: SystemTime) -> Result<Content, FileError> {
    let since_1970 = now.duration_since(UNIX_EPOCH).unwrap_or_default();
    let now = since_1970.as_secs().saturating_sub(LEDGER_EPOCH);
    let lists = lists(root)?;
    let count = lists.len();
    let (begun, future): (Vec<_>, Vec<_>) =
        lists.into_iter().partition(|list| list.effective <= now);
    let list = (begun
        .into_iter()
        .max_by_key(|list| (list.sequence, list.effective, list.expiration)))
    .or_else(|| {
        future
            .into_iter()
            .min_by_key(|list| (list.effective, list.sequence))
    })
    .ok_or_else(|| root.error("`blobs_v2` holds no list"))?;

    let sequence = list.sequence;
    if list.validators.is_empty() {
        return Err(root.error(format!("list {sequence} has no validators")));
    }
    let mut notes = vec!["the publisher's signature was not checked".to_owned()];
    if count > 1 {
        notes.push(format!(
            "of {count} lists, took the one with sequence {sequence}"
        ));
    }
    if list.effective > now {
        let days = (list.effective - now).div_ceil(SECONDS_A_DAY);
        notes.push(format!(
            "warning: list {sequence} is not yet in effect (days to go: {days})"
        ));
    } else if let Some(expiration) = list.expiration.filter(|&expiration| expiration <= now) {
        let days = (now - expiration) / SECONDS_A_DAY;
        notes.push(format!(
            "warning: list {sequence} has expired (days since: {days})"
        ));
    }
    Ok(view(list.validators, notes))
}

fn lists(root: &Json) -> Result<Vec<List>, FileError> {
    if let Some(version) = root.get("version")
        && version.number()? > NEWEST_VERSION
    {
        return Err(version.error(format!(
            "this Kith reads lists up to version {NEWEST_VERSION}"
        )));
    }
    let mut lists = Vec::new();
    if let Some(blobs) = root.get("blobs_v2") {
        for entry in blobs.items()? {
            entry.object(&["blob"])?;
            lists.push(decode(&entry.require("blob")?)?);
        }
    }
    if let Some(blob) = root.get("blob") {
        lists.push(decode(&blob)?);
    } else if lists.is_empty() && root.get("validators").is_some() {
        lists.push(list(root)?);
    }
    Ok(lists)
}

fn decode(blob: &Json) -> Result<List, FileError> {
    let bytes = base64(blob.string()?).ok_or_else(|| blob.error("not valid base64"))?;
    let value = serde_json::from_slice(&bytes)
        .map_err(|error| blob.error(format!("the decoded blob is not valid JSON: {error}")))?;
    list(&blob.child("", &value))
}

fn list(json: &Json) -> Result<List, FileError> {
    json.object(&["sequence", "effective", "expiration", "validators"])?;
    let number = |key| json.get(key).map(|value| value.number()).transpose();
    let entries = json.require("validators")?;
    let validators = entries.items()?.map(|entry| {
        entry.object(&["validation_public_key"])?;
        let key = entry.require("validation_public_key")?;
        let manifest = entry
            .get("manifest")
            .and_then(|manifest| base64(manifest.string().ok()?));
        let name = manifest.and_then(|manifest| organisation(domain(&manifest)?));
        validator(key.string()?, name.as_deref()).map_err(|cause| key.error(cause))
    });
    Ok(List {
        sequence: number("sequence")?.unwrap_or(0),
        effective: number("effective")?.unwrap_or(0),
        expiration: number("expiration")?,
        validators: validators.collect::<Result<_, _>>()?,
    })
}

fn base64(text: &str) -> Option<Vec<u8>> {
    let digits = text.replace(char::is_whitespace, "");
    STANDARD_NO_PAD.decode(digits.trim_end_matches('=')).ok()
}

/// The domain that a validator claims in its manifest, which serves only to name it.
fn domain(mut manifest: &[u8]) -> Option<&str> {
    // A field starts with its type in the high four bits, and its number in the low four.
    const DOMAIN: u8 = 0x77;
    loop {
        manifest = match *manifest {
            [DOMAIN, length, ref rest @ ..] => {
                return str::from_utf8(rest.get(..length.into())?).ok();
            }
            [0x10, _, _, _, ref rest @ ..] | [0x21..=0x2F, _, _, _, _, ref rest @ ..] => rest,
            [0x71..=0x76, length, ref rest @ ..] => rest.get(length.into()..)?,
            _ => return None,
        };
    }
}
