//! Other people's words in our messages.

use std::fmt::Display;

const MAX_QUOTED_CHARS: usize = 80;
/// How many words [`some_of`] shows.
pub(crate) const SHOWN_WORDS: usize = 3;

/// "; did you mean `x`?" for the candidate nearest to `word`, or nothing if none is near.
pub fn did_you_mean<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    let word: String = word.chars().take(MAX_QUOTED_CHARS).collect();
    let word = word.to_lowercase();
    let distance = |candidate: &str| strsim::osa_distance(&word, &candidate.to_lowercase());
    candidates
        .into_iter()
        .filter(|candidate| candidate.len() <= MAX_QUOTED_CHARS)
        .map(|candidate| (distance(candidate), candidate))
        .filter(|&(distance, _)| distance <= word.chars().count().div_ceil(3))
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, nearest)| format!("; did you mean {}?", quoted(nearest)))
        .unwrap_or_default()
}

/// `text` on one line, with control and invisible characters escaped, and without anything that
/// has the shape of a secret seed.
pub fn printable(text: &str) -> String {
    let mut line = String::new();
    for c in without_seeds(text).chars() {
        if matches!(c, '"' | '\'' | '\\') {
            line.push(c);
        } else {
            line.extend(c.escape_debug());
        }
    }
    line
}

/// `word` in backticks, cut short if it is long.
pub(crate) fn quoted(word: &str) -> String {
    // Seeds go first: a seed that was cut short would no longer look like one.
    let word = without_seeds(word);
    match word.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((end, _)) => format!("`{}...`", printable(&word[..end])),
        None => format!("`{}`", printable(&word)),
    }
}

/// `count` and `noun`, which takes an `s` unless there is one.
pub fn counted<N: Display + PartialEq + From<u8>>(count: N, noun: &str) -> String {
    let ending = if count == N::from(1) { "" } else { "s" };
    format!("{count} {noun}{ending}")
}

/// `text` in lines of at most `width` bytes. A longer word has a line of its own.
pub fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < width => line.extend([" ", word]),
            _ => lines.push(word.to_owned()),
        }
    }
    lines
}

/// The first few of `words`, each [`quoted`].
pub(crate) fn some_of(words: &[&str]) -> String {
    let shown = words.iter().take(SHOWN_WORDS).map(|word| quoted(word));
    let more = (words.len() > SHOWN_WORDS).then(|| "...".to_owned());
    Vec::from_iter(shown.chain(more)).join(", ")
}

/// Replaces each word that looks like a secret seed.
pub(crate) fn without_seeds(text: &str) -> String {
    let separator = |c: char| !c.is_ascii_alphanumeric();
    let mut clean = String::with_capacity(text.len());
    for piece in text.split_inclusive(separator) {
        let word = piece.trim_end_matches(separator);
        let is_secret = is_like_a_seed(word);
        clean.push_str(if is_secret { "REDACTED" } else { word });
        clean.push_str(&piece[word.len()..]);
    }
    clean
}

/// A Stellar seed, also with a few characters too many or too few, or an XRP Ledger seed.
fn is_like_a_seed(word: &str) -> bool {
    let capitals = word.bytes().filter(u8::is_ascii_uppercase).count();
    let one_case = capitals == 0 || !word.contains(char::is_lowercase);
    let stellar = word.starts_with(['S', 's']) && word.len().abs_diff(56) <= 6 && one_case;
    let xrpl = word.starts_with('s') && matches!(word.len(), 29 | 31) && capitals >= 6;
    stellar || xrpl
}

/// The one of `known` that `word` is not, but misses by a slip or two. For foreign formats, whose
/// other keys are none of our business.
pub(crate) fn near_miss<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    let word = folded(word);
    let distances = known.iter().map(|&key| (folded(key), key));
    let (distance, key) = distances
        .filter(|(folded, _)| folded.len().abs_diff(word.len()) <= 2)
        .map(|(folded, key)| (strsim::osa_distance(&word, &folded), key))
        .min()?;
    (1..=(key.len() / 4).min(2))
        .contains(&distance)
        .then_some(key)
}

/// The complaint about `word`, a key or a section that was meant to be `meant`.
pub(crate) fn misspelt(what: &str, word: &str, meant: &str) -> String {
    format!("unknown {what} {}; did you mean `{meant}`?", quoted(word))
}

/// A key without what differs between `quorumSet`, `quorum_set` and `QUORUM-SET`.
pub(crate) fn folded(key: &str) -> String {
    key.trim().replace(['_', '-'], "").to_ascii_lowercase()
}
