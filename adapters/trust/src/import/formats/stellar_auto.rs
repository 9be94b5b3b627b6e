//! The quorum set that stellar-core derives from home domains and their qualities.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::import::input::{Id, Listing};
use crate::import::quorum_set::QuorumSet;
use crate::text::{FileError, Table, Value, did_you_mean, quoted};

/// From the innermost level to the outermost.
const QUALITIES: [&str; 4] = ["LOW", "MEDIUM", "HIGH", "CRITICAL"];
const CRITICAL: usize = 3;
const VALIDATOR_KEYS: &[&str] = &[
    "NAME",
    "HOME_DOMAIN",
    "QUALITY",
    "PUBLIC_KEY",
    "ADDRESS",
    "HISTORY",
];

#[derive(Default)]
pub(super) struct Validators {
    qualities: BTreeMap<String, usize>,
    pub(super) listings: Vec<Listing>,
}

impl Validators {
    pub(super) fn take(file: &mut Table) -> Result<Self, FileError> {
        let mut all = Self::default();
        for domain in file.take_list("HOME_DOMAINS")? {
            let mut domain = domain.table()?;
            domain.allow_only(&["HOME_DOMAIN", "QUALITY"])?;
            all.rate(&domain.require("HOME_DOMAIN")?, &domain.require("QUALITY")?)?;
        }
        let (mut homes, mut ids, mut names) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
        for validator in file.take_list("VALIDATORS")? {
            let mut validator = validator.table()?;
            if let Some(alias) = validator.take("ALIAS") {
                return Err(alias.error(
                    "`ALIAS` belongs in a stellar.toml, which gives no quorum set; import the \
                     node's stellar-core configuration",
                ));
            }
            validator.allow_only(VALIDATOR_KEYS)?;
            let key = validator.require("PUBLIC_KEY")?;
            let home = validator.require("HOME_DOMAIN")?;
            if let Some(quality) = validator.take("QUALITY") {
                all.rate(&home, &quality)?;
            }
            let id = Id::key(key.string()?).map_err(|cause| key.error(cause))?;
            let name = validator.take("NAME");
            let mut listing = Listing::new(id, name.as_ref().map(Value::string).transpose()?);
            if !ids.insert(listing.id.clone()) {
                return Err(key.error("two validators have this key"));
            } else if let Some(name) = listing.labels.name_in_its_file()
                && !names.insert(name.to_owned())
            {
                return Err(validator.error("two validators have this name"));
            }
            listing.labels.edit().home_domain = Some(home.string()?.into());
            all.listings.push(listing);
            homes.push(home);
        }
        homes.iter().try_for_each(|home| all.demand_quality(home))?;
        Ok(all)
    }

    /// Adds the file's own node to its home domain, unless it is listed already.
    pub(super) fn join(&mut self, id: Id, name: &str, home: &Value) -> Result<Listing, FileError> {
        self.demand_quality(home)?;
        let mut listing = Listing::new(id, Some(name));
        listing.labels.edit().home_domain = Some(home.string()?.into());
        if self.listings.iter().all(|other| other.id != listing.id) {
            self.listings.push(listing.clone());
        }
        Ok(listing)
    }

    pub(super) fn quorum_set(&self) -> QuorumSet<Id> {
        let mut members = BTreeMap::<_, Vec<_>>::new();
        for listing in &self.listings {
            let home = listing.labels.home_domain();
            members.entry(home).or_default().push(listing.id.clone());
        }
        let mut lower = QuorumSet::of(0, Vec::new());
        for quality in 0..QUALITIES.len() {
            let mut level = QuorumSet::of(0, Vec::new());
            for (domain, _) in self.qualities.iter().filter(|&(_, &q)| q == quality) {
                let keys = members.remove(&Some(domain.as_str())).unwrap_or_default();
                add(&mut level, QuorumSet::of(keys.len() / 2 + 1, keys));
            }
            add(&mut level, lower);
            level.threshold = level.width();
            if quality != CRITICAL {
                level.threshold -= level.width().saturating_sub(1) / 3;
            }
            lower = level;
        }
        match lower.inner.as_slice() {
            [only] if lower.keys.is_empty() => QuorumSet::clone(only),
            _ => lower,
        }
    }

    fn rate(&mut self, domain: &Value, quality: &Value) -> Result<(), FileError> {
        let word = quality.string()?;
        let is_meant = |known: &&str| known.eq_ignore_ascii_case(word);
        let Some(level) = QUALITIES.iter().position(is_meant) else {
            let (hint, known) = (did_you_mean(word, QUALITIES), QUALITIES.join(", "));
            return Err(quality.error(format!("{} is none of {known}{hint}", quoted(word))));
        };
        let domain = domain.string()?;
        if *self.qualities.entry(domain.to_owned()).or_insert(level) == level {
            return Ok(());
        }
        let domain = quoted(domain);
        Err(quality.error(format!("the home domain {domain} has two qualities")))
    }

    fn demand_quality(&self, home: &Value) -> Result<(), FileError> {
        let domain = home.string()?;
        if self.qualities.contains_key(domain) {
            return Ok(());
        }
        let hint = did_you_mean(domain, self.qualities.keys().map(String::as_str));
        let domain = quoted(domain);
        Err(home.error(format!("the home domain {domain} has no quality{hint}")))
    }
}

/// Makes `set` one entry of `level`. An empty set is none, and "1 of 1" is its only entry.
fn add(level: &mut QuorumSet<Id>, mut set: QuorumSet<Id>) {
    if set.width() > 1 {
        level.inner.push(Arc::new(set));
    } else {
        level.keys.append(&mut set.keys);
        level.inner.append(&mut set.inner);
    }
}
