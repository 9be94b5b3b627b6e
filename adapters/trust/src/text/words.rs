//! Other people's words in our messages.

const MAX_QUOTED_CHARS: usize = 80;
const STELLAR_SEED_CHARS: usize = 56;

/// "; did you mean `x`?" for the candidate nearest to `word`, or nothing if none is near.
pub fn did_you_mean<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    let word: String = word.chars().take(MAX_QUOTED_CHARS).collect();
    let word = word.to_lowercase();
    let distance = |candidate: &str| strsim::osa_distance(&word, &candidate.to_lowercase());
    candidates
        .into_iter()
        .filter(|candidate| candidate.len() <= MAX_QUOTED_CHARS)
        .map(|candidate| (distance(candidate), candidate))
        .filter(|&(distance, _)| distance <= word.len().div_ceil(3))
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, nearest)| format!("; did you mean {}?", quoted(nearest)))
        .unwrap_or_default()
}

/// `text` on one line, with control and invisible characters escaped, and without anything that
/// has the shape of a Stellar secret seed.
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

/// Replaces each word that is a Stellar seed, or a seed with a few characters too many or too few.
pub(crate) fn without_seeds(text: &str) -> String {
    let separator = |c: char| !c.is_ascii_alphanumeric();
    let mut clean = String::with_capacity(text.len());
    for piece in text.split_inclusive(separator) {
        let word = piece.trim_end_matches(separator);
        let one_case = !word.contains(char::is_lowercase) || !word.contains(char::is_uppercase);
        if word.starts_with(['S', 's']) && word.len().abs_diff(STELLAR_SEED_CHARS) <= 6 && one_case
        {
            clean.push_str("REDACTED");
            clean.push_str(&piece[word.len()..]);
        } else {
            clean.push_str(piece);
        }
    }
    clean
}
