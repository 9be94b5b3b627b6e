//! A stellar-core configuration, and its manual form of the quorum set.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use kith_core::trust::{FormulaError, MAX_DEPTH};

use super::stellar_auto::Validators;
use super::stellar_key::warn_of_malformed;
use super::stellar_toml::{Cleaned, Seed};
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
    let lists = [
        names,
        file.take("PREFERRED_PEER_KEYS"),
        file.take("SURVEYOR_KEYS"),
    ];
    refuse_misspellings(file)?;

    let mut validators = Validators::read(domains, validators)?;
    let mut directory = Directory::default();
    for listing in validators.listings() {
        let name = listing.labels.name_in_its_file().map(str::to_owned);
        directory
            .ids
            .extend(name.map(|name| (name, listing.id.clone())));
        directory.listings.push(listing);
    }
    for list in lists.into_iter().flatten() {
        for entry in list.list()? {
            directory.learn(&entry)?;
        }
    }
    let manual = manual.map(|set| directory.read_set(set, 1)).transpose()?;
    let validates = validates.map_or(Ok(false), |value| value.boolean())?;
    let mut notes = cleaned.notes.clone();
    let mut owner = directory.owner(cleaned.seed.as_ref(), validates, &mut notes);
    let view = if let Some(manual) = manual {
        if !validators.is_empty() {
            notes.push(
                "[QUORUM_SET] is used, and not the automatic form that is there too".to_owned(),
            );
        }
        directory.resolve(&manual)?
    } else {
        let is_listed = validators.listings().any(|listing| listing.id == owner.id);
        match own_domain.filter(|_| validates) {
            Some(home) => {
                directory
                    .listings
                    .push(validators.join(owner.id.clone(), &owner.name, &home)?)
            }
            None if validates && !is_listed => {
                owner.validates = false;
                notes.push(
                    "skipped the file's own node, since no `NODE_HOME_DOMAIN` places it".to_owned(),
                );
            }
            None => {}
        }
        if validators.is_empty() {
            return Err(text.error("there is neither a [QUORUM_SET] nor any [[VALIDATORS]]"));
        }
        validators.quorum_set()
    };
    let named: BTreeSet<_> = view.named().into_iter().collect();
    notes.extend(warn_of_malformed(named.iter().filter_map(|id| id.as_key())));
    if owner.id == Id::Owner && (owner.validates || named.contains(&Id::Owner)) {
        notes.push(format!(
            "warning: no well-formed `NODE_SEED` gives the key of the file's own node, so it goes by \
             the name {}; where its key is listed under another name, it counts twice",
            quoted(&owner.name)
        ));
    }
    Ok(Content {
        nodes: directory.listings_in(&view),
        view: Some(view),
        owner: Some(owner),
        notes,
        ..Content::default()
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
    /// The first words that the labels of several keys have.
    ambiguous: BTreeSet<String>,
    listings: Vec<Listing>,
}

impl Directory {
    /// Notes the name in an entry of the form "KEY name". As in stellar-core, the name is one word,
    /// and what follows is a remark. The whole label serves where that word does not tell keys apart.
    fn learn(&mut self, entry: &Value) -> Result<(), FileError> {
        let text = entry.string()?;
        let Some((key, label)) = text
            .split_once(char::is_whitespace)
            .filter(|_| !text.starts_with('$'))
        else {
            return Ok(());
        };
        let (id, label) = (
            Id::key(key).map_err(|cause| entry.error(cause))?,
            label.trim(),
        );
        let word = label.split_whitespace().next().unwrap_or(label);
        let mut name = word;
        if !self.claim(word, &id) {
            self.ambiguous.insert(word.to_owned());
            name = label;
        }
        if !self.claim(label, &id) {
            return Err(entry.error(format!("two keys are called {}", quoted(label))));
        }
        self.listings.push(Listing::new(id, Some(name)));
        Ok(())
    }

    /// Gives `name` to `id`, unless another key has it.
    fn claim(&mut self, name: &str, id: &Id) -> bool {
        self.ids.entry(name.to_owned()).or_insert(id.clone()) == id
    }

    /// The file's own node. It is the key of its seed, or else the key that has its name.
    fn owner(&mut self, seed: Option<&Seed>, validates: bool, notes: &mut Vec<String>) -> Owner {
        let name = seed.map_or(Owner::SELF, |seed| &seed.name).to_owned();
        let key = seed.and_then(|seed| seed.key.clone());
        let id = key
            .or_else(|| self.ids.get(&name).cloned())
            .unwrap_or(Id::Owner);
        if !self.claim(&name, &id) {
            notes.push(format!(
                "warning: the key of `NODE_SEED` and another key are both called {}; they are two \
                 nodes, and the name stands for the other key",
                quoted(&name)
            ));
        }
        self.claim(Owner::SELF, &id);
        Owner {
            id,
            name,
            validates,
        }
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
            set.inner.push(Arc::new(self.read_set(subset, depth + 1)?));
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
                .map(|inner| self.resolve(inner).map(Arc::new))
                .collect::<Result<_, _>>()?,
        })
    }

    fn id(&self, entry: &Value) -> Result<Id, FileError> {
        let text = entry.string()?;
        if let Some(name) = text.strip_prefix('$').map(str::trim) {
            if self.ambiguous.contains(name) {
                let name = quoted(name);
                return Err(entry.error(format!(
                    "two keys are called {name}, since a name is one word"
                )));
            }
            return self.ids.get(name).cloned().ok_or_else(|| {
                let hint = did_you_mean(name, self.ids.keys().map(String::as_str));
                entry.error(format!("no key has the name {}{hint}", quoted(name)))
            });
        }
        let key = text.split_whitespace().next().unwrap_or("");
        let id = Id::key(key).map_err(|cause| entry.error(cause))?;
        let is_like_a_key = id.as_key().is_some_and(|key| key.starts_with('G'));
        if is_like_a_key && !self.ids.contains_key(key) || key != text {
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
