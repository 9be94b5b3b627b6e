//! The XRP Ledger's published lists: versions 1 and 2, and a decoded blob.

use std::cmp::Reverse;
use std::time::{SystemTime, UNIX_EPOCH};

use super::json::Json;
use super::xrpl_key::{
    DOMAIN_FIELD, Validators, base64, manifest_field, publisher, validator, view,
};
use crate::import::names::organisation;
use crate::import::source::{Content, Edition, Kind, Rank};
use crate::text::{FileError, counted};

const NEWEST_VERSION: u64 = 2;
/// 2000-01-01, from which the ledger counts seconds.
const LEDGER_EPOCH: u64 = 946_684_800;
const SECONDS_A_DAY: u64 = 86_400;

struct List {
    sequence: u64,
    effective: u64,
    expiration: Option<u64>,
    validators: Validators,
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
        let days = |count: u64| counted(count as usize, "day");
        let sequence = self.sequence;
        if self.effective > now {
            let days = days((self.effective - now).div_ceil(SECONDS_A_DAY));
            return Some(format!(
                "warning: list {sequence} is not yet in effect, for up to {days}"
            ));
        }
        let days = days(now.checked_sub(self.expiration?)? / SECONDS_A_DAY);
        Some(format!(
            "warning: list {sequence} has expired, {days} ago; rippled would no longer use it"
        ))
    }
}

pub(super) fn is_list(root: &Json) -> bool {
    let has = |key| root.get(key).is_some();
    // Other tools have `validators` too.
    let is_decoded_blob = |validators: Json| {
        // The first entry tells, and the error only ends the walk.
        let mut has_key = false;
        let _ = validators.for_each(|entry| {
            has_key = entry.get("validation_public_key").is_some();
            Err(entry.error(""))
        });
        has_key || (has("sequence") && has("expiration"))
    };
    has("blob")
        || has("blobs_v2")
        || (!has("nodes") && root.get("validators").is_some_and(is_decoded_blob))
}

pub(super) fn read(root: &Json, now: SystemTime) -> Result<Content, FileError> {
    let since_1970 = now.duration_since(UNIX_EPOCH).unwrap_or_default();
    let now = since_1970.as_secs().saturating_sub(LEDGER_EPOCH);
    let (mut in_force, mut count) = (None::<List>, 0);
    for_each_list(root, |list| {
        count += 1;
        if in_force
            .as_ref()
            .is_none_or(|best| list.rank(now) >= best.rank(now))
        {
            in_force = Some(list);
        }
    })?;
    let list = in_force.ok_or_else(|| root.error("`blobs_v2` holds no list"))?;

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
    Ok(Content {
        view: Some(view(&nodes)),
        owner: None,
        nodes,
        kind: Kind::List(Edition {
            publisher,
            rank,
            is_timely,
        }),
        notes,
    })
}

fn for_each_list(root: &Json, mut visit: impl FnMut(List)) -> Result<(), FileError> {
    root.object(&["public_key"])?;
    if let Some(version) = root.get("version")
        && version.number()? > NEWEST_VERSION
    {
        return Err(version.error(format!(
            "this Kith reads lists up to version {NEWEST_VERSION}"
        )));
    }
    let blobs = root.get("blobs_v2");
    if let Some(blobs) = &blobs {
        blobs.for_each(|entry| {
            entry.object(&["blob"])?;
            decode(&entry.require("blob")?).map(&mut visit)
        })?;
    }
    match root.get("blob") {
        Some(blob) => decode(&blob).map(visit),
        None if blobs.is_none() => list(root).map(visit),
        None => Ok(()),
    }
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
    let (mut validators, mut skipped) = (Validators::default(), 0);
    json.require("validators")?.for_each(|entry| {
        entry.object(&["validation_public_key"])?;
        let key = entry.require("validation_public_key")?;
        match validator(&key.string()?, name(&entry).as_deref()) {
            Ok(listing) => validators.add(listing).map_err(|cause| key.error(cause))?,
            Err(_) => skipped += 1,
        }
        Ok(())
    })?;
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
