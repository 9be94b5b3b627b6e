//! The XRP Ledger's published lists: versions 1 and 2, and a decoded blob.

use std::cmp::Reverse;
use std::time::{SystemTime, UNIX_EPOCH};

use super::json::Json;
use super::xrpl_key::{DOMAIN_FIELD, KeyList, base64, manifest_field, publisher, validator, view};
use crate::import::input::{Edition, InputFile, Kind, Rank};
use crate::import::names::organisation;
use crate::text::{FileError, counted};

const NEWEST_VERSION: u64 = 2;
/// 2000-01-01, from which the ledger counts seconds.
const LEDGER_EPOCH: u64 = 946_684_800;
const SECONDS_A_DAY: u64 = 86_400;

struct List {
    sequence: u64,
    effective: u64,
    expiration: Option<u64>,
    validators: KeyList,
    /// The entries whose key is not well formed.
    skipped: usize,
}

impl List {
    fn rank(&self, now: u64) -> Rank {
        if self.effective <= now {
            Rank::Begun(self.sequence, self.effective, self.expiration)
        } else {
            Rank::Future(Reverse((self.effective, self.sequence)))
        }
    }

    fn untimely(&self, now: u64) -> Option<String> {
        let sequence = self.sequence;
        if self.effective > now {
            let days = counted((self.effective - now).div_ceil(SECONDS_A_DAY), "day");
            return Some(format!(
                "warning: list {sequence} is not yet in effect, for up to {days}"
            ));
        }
        let days = counted(now.checked_sub(self.expiration?)? / SECONDS_A_DAY, "day");
        Some(format!(
            "warning: list {sequence} has expired, {days} ago; rippled would no longer use it"
        ))
    }
}

pub(super) fn is_list(root: &Json) -> bool {
    let has = |key| root.get(key).is_some();
    // Other tools have `validators` too.
    let is_decoded_blob = |validators: Json| {
        let first = validators.items().ok().and_then(|mut items| items.next());
        let has_key = first.is_some_and(|entry| entry.get("validation_public_key").is_some());
        has_key || (has("sequence") && has("expiration"))
    };
    has("blob")
        || has("blobs_v2")
        || (!has("nodes") && root.get("validators").is_some_and(is_decoded_blob))
}

pub(super) fn read(root: &Json, now: SystemTime) -> Result<InputFile, FileError> {
    let since_1970 = now.duration_since(UNIX_EPOCH).unwrap_or_default();
    let now = since_1970.as_secs().saturating_sub(LEDGER_EPOCH);
    let (list, count) = in_force(root, now)?;
    let (sequence, rank) = (list.sequence, list.rank(now));
    let mut notes = vec!["the publisher's signature was not checked".to_owned()];
    if count > 1 {
        notes.push(format!(
            "of {count} lists, took the one with sequence {sequence}"
        ));
    }
    let untimely = list.untimely(now);
    let is_timely = untimely.is_none();
    notes.extend(untimely);
    if list.skipped > 0 {
        let keys = counted(list.skipped, "key");
        notes.push(format!(
            "warning: skipped {keys} that rippled too would find not well formed"
        ));
    }
    let nodes = list.validators.finish(&mut notes);
    if nodes.is_empty() {
        return Err(root.error(format!(
            "list {sequence} has no validators with a well-formed key"
        )));
    }
    let key = root.get("public_key").map(|key| key.string()).transpose()?;
    let publisher = key.map(|key| publisher(&key).unwrap_or(key));
    Ok(InputFile {
        view: Some(view(&nodes)),
        owner: None,
        origin: root.text.origin().to_owned(),
        nodes,
        kind: Kind::List(Edition {
            publisher,
            rank,
            is_timely,
        }),
        notes,
    })
}

/// The list of the highest rank, and how many the file holds.
fn in_force(root: &Json, now: u64) -> Result<(List, usize), FileError> {
    root.object(&["public_key"])?;
    if let Some(version) = root.get("version")
        && version.number()? > NEWEST_VERSION
    {
        let cause = format!("this Kith reads lists up to version {NEWEST_VERSION}");
        return Err(version.error(cause));
    }
    let (mut best, mut count) = (None::<List>, 0);
    let mut consider = |list: List| {
        best.take_if(|best| best.rank(now) <= list.rank(now));
        best.get_or_insert(list);
        count += 1;
    };
    let blobs = root.get("blobs_v2");
    if let Some(blobs) = &blobs {
        for entry in blobs.items()? {
            entry.object(&["blob"])?;
            consider(decode(&entry.require("blob")?)?);
        }
    }
    match root.get("blob") {
        Some(blob) => consider(decode(&blob)?),
        None if blobs.is_none() => consider(list(root)?),
        None => {}
    }
    let best = best.ok_or_else(|| root.error("`blobs_v2` holds no list"))?;
    Ok((best, count))
}

fn decode(blob: &Json) -> Result<List, FileError> {
    let bytes = base64(&blob.string()?).ok_or_else(|| blob.error("not valid base64"))?;
    let raw = serde_json::from_slice(&bytes)
        .map_err(|error| blob.error(format!("the decoded blob is not valid JSON: {error}")))?;
    list(&blob.child("", raw))
}

fn list(json: &Json) -> Result<List, FileError> {
    json.object(&["sequence", "effective", "expiration", "validators"])?;
    let number = |key| json.get(key).map(|value| value.number()).transpose();
    let (mut validators, mut skipped) = (KeyList::default(), 0);
    for entry in json.require("validators")?.items()? {
        entry.object(&["validation_public_key"])?;
        let key = entry.require("validation_public_key")?;
        match validator(&key.string()?, name(&entry).as_deref()) {
            Ok(listing) => validators.add(listing).map_err(|cause| key.error(cause))?,
            Err(_) => skipped += 1,
        }
    }
    Ok(List {
        sequence: number("sequence")?.unwrap_or(0),
        effective: number("effective")?.unwrap_or(0),
        expiration: number("expiration")?,
        validators,
        skipped,
    })
}

/// After the domain that a validator claims in its manifest.
fn name(entry: &Json) -> Option<String> {
    let manifest = base64(&entry.get("manifest")?.string().ok()?)?;
    organisation(str::from_utf8(manifest_field(&manifest, DOMAIN_FIELD)?).ok()?)
}
