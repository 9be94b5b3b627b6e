//! A stellar-core configuration, and its manual form of the quorum set.

use std::collections::{BTreeMap, BTreeSet};

use kith_core::trust::{FormulaError, MAX_DEPTH};

use super::stellar_auto::Validators;
use super::stellar_toml::Cleaned;
use crate::import::quorum_set::QuorumSet;
use crate::import::source::{Content, Id, Listing, Owner};
use crate::text::{FileError, Table, Text, Value, did_you_mean, near_miss, quoted};

const DEFAULT_PERCENT: usize = 67;
const KEYS: &[&str] = &[
    "HOME_DOMAINS",
    "NODE_HOME_DOMAIN",
    "NODE_IS_VALIDATOR",
    "NODE_NAMES",
    "NODE_SEED",
    "QUORUM_SET",
    "VALIDATORS",
];

pub(super) fn read(text: &Text) -> Result<Content, FileError> {
    let cleaned = Cleaned::new(text)?;
    let mut file = cleaned.table()?;
    let [domains, own_domain, validates, names, _, manual, validators] =
        std::array::from_fn(|index| file.take(KEYS[index]));
    let preferred = file.take("PREFERRED_PEER_KEYS");
    refuse_misspellings(file)?;

    let validates = validates.map_or(Ok(false), |value| value.boolean())?;
    let name = cleaned
        .own_name
        .clone()
        .unwrap_or_else(|| Owner::SELF.to_owned());
    let mut validators = Validators::read(domains, validators)?;
    let mut directory = Directory::default();
    directory.listings.extend(validators.listings());
    for listing in &directory.listings {
        directory
            .ids
            .extend(listing.name.clone().map(|name| (name, listing.id.clone())));
    }
    for list in [names, preferred].into_iter().flatten() {
        for entry in list.list()? {
            directory.learn(&entry)?;
        }
    }
    let own_id = directory
        .ids
        .entry(name.clone())
        .or_insert(Id::Owner)
        .clone();
    directory
        .ids
        .entry(Owner::SELF.to_owned())
        .or_insert(own_id.clone());

    let mut notes = cleaned.notes.clone();
    let view = if let Some(manual) = manual {
        if !validators.is_empty() {
            notes.push(
                "[QUORUM_SET] is used, and not the automatic form that is there too".to_owned(),
            );
        }
        let set = directory.read_set(manual, 1)?;
        directory.resolve(&set)?
    } else if validators.is_empty() && !validates {
        return Err(text.error("there is neither a [QUORUM_SET] nor any [[VALIDATORS]]"));
    } else {
        if validates {
            let missing = || text.error("`NODE_HOME_DOMAIN` is missing, and a validator needs it");
            directory.listings.push(validators.join(
                own_id,
                &name,
                &own_domain.ok_or_else(missing)?,
            )?);
        }
        validators.quorum_set()
    };
    let nodes = directory.listings_in(&view);
    let owner = Some(Owner { name, validates });
    Ok(Content {
        nodes,
        view: Some(view),
        owner,
        notes,
    })
}

/// The other keys are stellar-core's business, unless they were meant to be one of ours.
fn refuse_misspellings(rest: Table) -> Result<(), FileError> {
    for value in rest.into_values() {
        let key = quoted(value.key());
        if KEYS.iter().any(|known| value.has_key(known)) {
            return Err(value.error(format!("{key} is given twice, in two spellings")));
        } else if let Some(meant) = near_miss(value.key(), KEYS) {
            return Err(value.error(format!("unknown key {key}; did you mean `{meant}`?")));
        }
    }
    Ok(())
}

/// The names that the file gives to keys.
#[derive(Default)]
struct Directory {
    ids: BTreeMap<String, Id>,
    listings: Vec<Listing>,
}

impl Directory {
    /// Notes the name in an entry of the form "KEY name".
    fn learn(&mut self, entry: &Value) -> Result<(), FileError> {
        let text = entry.string()?;
        let Some((key, name)) = text
            .split_once(char::is_whitespace)
            .filter(|_| !text.starts_with('$'))
        else {
            return Ok(());
        };
        let id = Id::key(key).map_err(|cause| entry.error(cause))?;
        if *self.ids.entry(name.trim().to_owned()).or_insert(id.clone()) != id {
            return Err(entry.error(format!("two keys are called {}", quoted(name.trim()))));
        }
        self.listings.push(Listing::new(id, Some(name)));
        Ok(())
    }

    /// Entries stay unresolved, because a name may be given further down.
    fn read_set<'a>(
        &mut self,
        value: Value<'a>,
        depth: usize,
    ) -> Result<QuorumSet<Value<'a>>, FileError> {
        if depth > MAX_DEPTH {
            return Err(value.error(FormulaError::TooDeep));
        }
        let (text, start) = (value.text(), value.offset());
        let mut table = value.table()?;
        let percent = table
            .take("THRESHOLD_PERCENT")
            .map_or(Ok(DEFAULT_PERCENT), |value| {
                let percent = Some(value.integer()?).filter(|percent| (1..=100).contains(percent));
                percent.ok_or_else(|| value.error("`THRESHOLD_PERCENT` must be from 1 to 100"))
            })?;
        let mut set = QuorumSet::empty();
        if let Some(validators) = table.take("VALIDATORS") {
            set.keys = validators.list()?;
            set.keys.iter().try_for_each(|entry| self.learn(entry))?;
        }
        for subset in table.into_values() {
            if !subset.is_table() {
                let hint = did_you_mean(subset.key(), ["THRESHOLD_PERCENT", "VALIDATORS"]);
                return Err(subset.error(format!(
                    "unknown key {} in a quorum set{hint}",
                    quoted(subset.key())
                )));
            }
            set.inner.push(self.read_set(subset, depth + 1)?);
        }
        if set.width() == 0 {
            return Err(text.error_at(start, "this quorum set has no validators and no subsets"));
        }
        set.threshold = (set.width() * percent).div_ceil(100);
        Ok(set)
    }

    fn resolve(&self, set: &QuorumSet<Value>) -> Result<QuorumSet<Id>, FileError> {
        Ok(QuorumSet {
            threshold: set.threshold,
            keys: set
                .keys
                .iter()
                .map(|entry| self.id(entry))
                .collect::<Result<_, _>>()?,
            inner: set
                .inner
                .iter()
                .map(|inner| self.resolve(inner))
                .collect::<Result<_, _>>()?,
        })
    }

    fn id(&self, entry: &Value) -> Result<Id, FileError> {
        let text = entry.string()?;
        if let Some(name) = text.strip_prefix('$').map(str::trim) {
            return self.ids.get(name).cloned().ok_or_else(|| {
                let hint = did_you_mean(name, self.ids.keys().map(String::as_str));
                entry.error(format!("no key has the name {}{hint}", quoted(name)))
            });
        }
        let key = text.split_whitespace().next().unwrap_or("");
        let id = Id::key(key).map_err(|cause| entry.error(cause))?;
        if key.starts_with('G') && !self.ids.contains_key(key) || key != text {
            Ok(id)
        } else {
            Err(entry.error("an entry is a public key, a key and its name, or `$` and a name"))
        }
    }

    /// A name alone does not make a validator: only the quorum set does.
    fn listings_in(self, view: &QuorumSet<Id>) -> Vec<Listing> {
        let named: BTreeSet<_> = view.named().into_iter().collect();
        self.listings
            .into_iter()
            .filter(|listing| named.contains(&listing.id))
            .collect()
    }
}
