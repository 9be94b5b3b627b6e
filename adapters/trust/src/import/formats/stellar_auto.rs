//! The quorum set that stellar-core derives from home domains and their qualities.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::import::quorum_set::QuorumSet;
use crate::import::source::{Id, Listing};
use crate::text::{FileError, Value, did_you_mean, quoted};

/// From the innermost level to the outermost.
const QUALITIES: [&str; 4] = ["LOW", "MEDIUM", "HIGH", "CRITICAL"];
const CRITICAL: usize = 3;

#[derive(Default)]
pub(super) struct Validators {
    qualities: BTreeMap<String, usize>,
    listings: Vec<Listing>,
}

impl Validators {
    pub(super) fn read(
        domains: Option<Value>,
        validators: Option<Value>,
    ) -> Result<Self, FileError> {
        let mut all = Self::default();
        for domain in domains.map_or(Ok(Vec::new()), Value::list)? {
            let mut domain = domain.table()?;
            domain.allow_only(&["HOME_DOMAIN", "QUALITY"])?;
            all.rate(&domain.require("HOME_DOMAIN")?, &domain.require("QUALITY")?)?;
        }
        let (mut homes, mut ids, mut names) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
        for validator in validators.map_or(Ok(Vec::new()), Value::list)? {
            let mut validator = validator.table()?;
            if let Some(alias) = validator.take("ALIAS") {
                return Err(alias.error(
                    "`ALIAS` belongs in a stellar.toml, which gives no quorum set; import the \
                     node's stellar-core configuration",
                ));
            }
            validator.allow_only(&[
                "NAME",
                "HOME_DOMAIN",
                "QUALITY",
                "PUBLIC_KEY",
                "ADDRESS",
                "HISTORY",
            ])?;
            let (key, home) = (
                validator.require("PUBLIC_KEY")?,
                validator.require("HOME_DOMAIN")?,
            );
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

    pub(super) fn is_empty(&self) -> bool {
        self.listings.is_empty()
    }

    pub(super) fn listings(&self) -> impl Iterator<Item = Listing> {
        self.listings.iter().cloned()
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
            members
                .entry(listing.labels.home_domain())
                .or_default()
                .push(listing.id.clone());
        }
        let mut lower = QuorumSet::empty();
        for quality in 0..QUALITIES.len() {
            let mut level = QuorumSet::empty();
            for (domain, _) in self.qualities.iter().filter(|&(_, &q)| q == quality) {
                let keys = members.remove(&Some(domain.as_str())).unwrap_or_default();
                add(
                    &mut level,
                    QuorumSet {
                        threshold: keys.len() / 2 + 1,
                        keys,
                        inner: Vec::new(),
                    },
                );
            }
            add(&mut level, lower);
            let tolerated = if quality == CRITICAL {
                0
            } else {
                level.width().saturating_sub(1) / 3
            };
            level.threshold = level.width() - tolerated;
            lower = level;
        }
        match lower.inner.as_slice() {
            [only] if lower.keys.is_empty() => QuorumSet::clone(only),
            _ => lower,
        }
    }

    fn rate(&mut self, domain: &Value, quality: &Value) -> Result<(), FileError> {
        let word = quality.string()?;
        let Some(level) = QUALITIES
            .iter()
            .position(|known| known.eq_ignore_ascii_case(word))
        else {
            let (hint, known) = (did_you_mean(word, QUALITIES), QUALITIES.join(", "));
            return Err(quality.error(format!("{} is none of {known}{hint}", quoted(word))));
        };
        let domain = domain.string()?;
        if *self.qualities.entry(domain.to_owned()).or_insert(level) == level {
            Ok(())
        } else {
            Err(quality.error(format!(
                "the home domain {} has two qualities",
                quoted(domain)
            )))
        }
    }

    fn demand_quality(&self, home: &Value) -> Result<(), FileError> {
        let domain = home.string()?;
        if self.qualities.contains_key(domain) {
            return Ok(());
        }
        let hint = did_you_mean(domain, self.qualities.keys().map(String::as_str));
        Err(home.error(format!(
            "the home domain {} has no quality{hint}",
            quoted(domain)
        )))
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
