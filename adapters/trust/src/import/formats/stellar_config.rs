//! A stellar-core configuration, and its manual form of the quorum set.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use kith_core::trust::{FormulaError, MAX_DEPTH};

use super::stellar_auto::Validators;
use super::stellar_key::warn_of_malformed;
use super::stellar_toml::{Cleaned, Seed};
use crate::import::input::{Id, InputFile, Listing, Owner};
use crate::import::quorum_set::QuorumSet;
use crate::text::{FileError, Table, Text, Value, did_you_mean, misspelt, near_miss, quoted};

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

pub(super) fn read(text: &Text) -> Result<InputFile, FileError> {
    let cleaned = Cleaned::new(text)?;
    let mut file = cleaned.table()?;
    refuse_misspellings(&file)?;

    let mut validators = Validators::take(&mut file)?;
    let mut directory = Directory::default();
    for listing in &validators.listings {
        if let Some(name) = listing.labels.name_in_its_file() {
            directory.claim(name, &listing.id);
        }
        directory.listings.push(listing.clone());
    }
    for list in ["NODE_NAMES", "PREFERRED_PEER_KEYS", "SURVEYOR_KEYS"] {
        for entry in file.take_list(list)? {
            directory.learn(&entry)?;
        }
    }
    let (manual, validates) = (file.take("QUORUM_SET"), file.take("NODE_IS_VALIDATOR"));
    let manual = manual.map(|set| directory.read_set(set, 1)).transpose()?;
    let validates = validates.map_or(Ok(false), |value| value.boolean())?;
    let mut notes = cleaned.notes.clone();
    let mut owner = directory.owner(cleaned.seed.as_ref(), validates, &mut notes);
    let view = if let Some(manual) = manual {
        if !validators.listings.is_empty() {
            notes.push("[QUORUM_SET] is used, and not the automatic form that is there too".into());
        }
        directory.resolve(&manual)?
    } else {
        if let Some(home) = file.take("NODE_HOME_DOMAIN").filter(|_| validates) {
            let own = validators.join(owner.id.clone(), &owner.name, &home)?;
            directory.listings.push(own);
        } else if validates && validators.listings.iter().all(|other| other.id != owner.id) {
            owner.validates = false;
            notes.push("skipped the file's own node, since no `NODE_HOME_DOMAIN` places it".into());
        }
        if validators.listings.is_empty() {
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
    // A name alone does not make a validator: only the quorum set does.
    let mut nodes = directory.listings;
    nodes.retain(|listing| named.contains(&listing.id));
    Ok(InputFile {
        nodes,
        view: Some(view),
        owner: Some(owner),
        notes,
        ..InputFile::empty(text.origin())
    })
}

/// The other keys are stellar-core's business, unless they were meant to be one of ours.
fn refuse_misspellings(file: &Table) -> Result<(), FileError> {
    let mut seen = BTreeSet::new();
    for value in file.values() {
        let known = KEYS.iter().find(|known| value.has_key(known));
        if known.is_some_and(|known| !seen.insert(known)) {
            let key = quoted(value.key());
            return Err(value.error(format!("{key} is given twice, in two spellings")));
        } else if let Some(meant) = near_miss(value.key(), KEYS) {
            return Err(value.error(misspelt("key", value.key(), meant)));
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
        let parts = text.split_once(char::is_whitespace);
        let Some((key, label)) = parts.filter(|_| !text.starts_with('$')) else {
            return Ok(());
        };
        let id = Id::key(key).map_err(|cause| entry.error(cause))?;
        let label = label.trim();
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
        let namesake = self.ids.get(&name).cloned();
        let id = key.or(namesake).unwrap_or(Id::Owner);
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
        let mut table = value.table()?;
        let mut percent = DEFAULT_PERCENT;
        if let Some(value) = table.take("THRESHOLD_PERCENT") {
            percent = value.integer()?;
            if !(1..=100).contains(&percent) {
                return Err(value.error("`THRESHOLD_PERCENT` must be from 1 to 100"));
            }
        }
        let mut set = QuorumSet::of(0, table.take_list("VALIDATORS")?);
        set.keys.iter().try_for_each(|entry| self.learn(entry))?;
        if set.keys.is_empty() && table.values().is_empty() {
            return Err(table.error("this quorum set has no validators and no subsets"));
        }
        for subset in table.into_values() {
            if !subset.is_table() {
                let hint = did_you_mean(subset.key(), ["THRESHOLD_PERCENT", "VALIDATORS"]);
                let key = quoted(subset.key());
                return Err(subset.error(format!("unknown key {key} in a quorum set{hint}")));
            }
            set.inner.push(Arc::new(self.read_set(subset, depth + 1)?));
        }
        set.threshold = (set.width() * percent).div_ceil(100);
        Ok(set)
    }

    fn resolve(&self, set: &QuorumSet<Value>) -> Result<QuorumSet<Id>, FileError> {
        let keys = set.keys.iter().map(|entry| self.id(entry));
        let mut resolved = QuorumSet::of(set.threshold, keys.collect::<Result<_, _>>()?);
        for inner in &set.inner {
            resolved.inner.push(Arc::new(self.resolve(inner)?));
        }
        Ok(resolved)
    }

    fn id(&self, entry: &Value) -> Result<Id, FileError> {
        let text = entry.string()?;
        if let Some(name) = text.strip_prefix('$').map(str::trim) {
            if self.ambiguous.contains(name) {
                let cause = format!(
                    "two keys are called {}, since a name is one word",
                    quoted(name)
                );
                return Err(entry.error(cause));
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
}
