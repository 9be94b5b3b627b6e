//! Short unique names out of whatever a file calls its nodes.

use std::collections::BTreeMap;

use kith_core::trust::Trust;

use super::network::Node;
use crate::text::without_seeds;

const MAX_STEM_CHARS: usize = 32;
const KEY_CHARS: usize = 8;

/// Names that differ in more than case, because they become file names.
#[derive(Default)]
pub(super) struct Names {
    /// For each name in lower case, the last number that was put after it.
    taken: BTreeMap<Box<str>, usize>,
}

impl Names {
    pub(super) fn choose(&mut self, node: &Node) -> String {
        let key = node.fallback().chars().filter(char::is_ascii_alphanumeric);
        let key = Some(key.take(KEY_CHARS).collect::<String>()).filter(|key| !key.is_empty());
        let mut name = match (node.labels.name().and_then(slug), key) {
            (Some(name), Some(key)) if node.key().is_some() && self.is_taken(&name) => {
                format!("{name}-{key}")
            }
            (Some(name), _) | (None, Some(name)) => name,
            (None, None) => "node".to_owned(),
        };
        let stem = name.clone();
        while self.is_taken(&name) {
            let number = self.taken.entry(stem.to_lowercase().into()).or_insert(1);
            *number += 1;
            name = format!("{stem}-{number}");
        }
        self.taken.insert(name.to_lowercase().into(), 1);
        name
    }

    fn is_taken(&self, name: &str) -> bool {
        self.taken.contains_key(&*name.to_lowercase())
    }
}

/// `example` for `stellar.example.co.uk`.
pub(super) fn organisation(domain: &str) -> Option<String> {
    let domain = without_seeds(domain);
    let mut labels = domain.trim().trim_end_matches('.').rsplit('.');
    let last = labels.next()?;
    let generic = |label: &&str| ["ac", "co", "com", "edu", "gov", "net", "org"].contains(label);
    slug(labels.find(|label| !generic(label)).unwrap_or(last))
}

/// `text` itself if it makes a good name, and otherwise its words in lower case, joined by `-`.
fn slug(text: &str) -> Option<String> {
    let plain_start = text.starts_with(|c: char| c.is_ascii_alphanumeric());
    if plain_start && text.len() <= MAX_STEM_CHARS && Trust::is_valid_name(text) {
        return Some(text.to_owned());
    }
    let start: String = text.chars().take(4 * MAX_STEM_CHARS).collect();
    let ascii = deunicode::deunicode(&start).to_ascii_lowercase();
    let words = ascii.split(|c: char| !c.is_ascii_alphanumeric());
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    let mut slug = words.join("-");
    slug.truncate(MAX_STEM_CHARS);
    (!slug.is_empty()).then(|| slug.trim_end_matches('-').to_owned())
}
