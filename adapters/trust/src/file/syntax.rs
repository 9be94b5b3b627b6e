//! The grammar of formulas.
//!
//! ```text
//! term      = name | threshold "of" "(" term { "," term } [ "," ] ")"
//! threshold = number | number "%" | "all" | "any"
//! ```

use kith_core::trust::{FormulaError, MAX_DEPTH, MAX_FORMULA_ENTRIES};

use crate::text::{did_you_mean, quoted};

/// Percentages are exact to four decimals.
const MILLION: usize = 1_000_000;

pub(super) struct Term<'a> {
    pub(super) offset: usize,
    pub(super) kind: Kind<'a>,
}

impl<'a> Term<'a> {
    /// The names at every depth, each with its offset, the first one last.
    pub(super) fn names(&self) -> Vec<(usize, &'a str)> {
        match &self.kind {
            Kind::Name(name) => vec![(self.offset, name)],
            Kind::Of(_, terms) => terms.iter().rev().flat_map(Self::names).collect(),
        }
    }
}

pub(super) enum Kind<'a> {
    Name(&'a str),
    Of(Threshold, Vec<Term<'a>>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Threshold {
    All,
    Count(usize),
    Millionths(usize),
}

impl Threshold {
    pub(super) fn out_of(self, entries: usize) -> usize {
        match self {
            Self::All => entries,
            Self::Count(count) => count,
            Self::Millionths(share) => {
                (share as u64 * entries as u64).div_ceil(MILLION as u64) as usize
            }
        }
    }
}

/// The offset in the formula, and the cause.
type SyntaxError = (usize, String);

pub(super) fn parse(source: &str) -> Result<Term<'_>, SyntaxError> {
    let mut parser = Parser {
        source,
        rest: source,
        terms: 0,
    };
    let term = parser.term(0)?;
    if parser.rest.trim().is_empty() {
        Ok(term)
    } else {
        Err(parser.expected("the end of the formula, as in \"2 of (a, b, c)\""))
    }
}

struct Parser<'a> {
    source: &'a str,
    rest: &'a str,
    terms: usize,
}

impl<'a> Parser<'a> {
    fn term(&mut self, depth: usize) -> Result<Term<'a>, SyntaxError> {
        let offset = self.offset();
        if self.terms > MAX_FORMULA_ENTRIES {
            return Err((offset, FormulaError::TooLarge.to_string()));
        }
        self.terms += 1;
        let word = self.word();
        if word.is_empty() {
            return Err(self.expected("a name or a threshold"));
        }
        let percent = self.eat('%');
        let after_word = self.rest;
        if !self.word().eq_ignore_ascii_case("of") {
            let list_follows = self.eat('(');
            self.rest = after_word;
            if percent || list_follows {
                return Err(self.expected("`of`"));
            }
            let kind = Kind::Name(word);
            return Ok(Term { offset, kind });
        }
        if depth == MAX_DEPTH {
            return Err((offset, FormulaError::TooDeep.to_string()));
        }
        let threshold = threshold(word, percent).map_err(|cause| (offset, cause))?;
        let kind = Kind::Of(threshold, self.list(depth + 1)?);
        Ok(Term { offset, kind })
    }

    fn list(&mut self, depth: usize) -> Result<Vec<Term<'a>>, SyntaxError> {
        if !self.eat('(') {
            return Err(self.expected("`(`"));
        }
        let mut terms = vec![self.term(depth)?];
        loop {
            let comma = self.eat(',');
            if self.eat(')') {
                return Ok(terms);
            } else if !comma {
                return Err(self.expected("`,` or `)`"));
            }
            terms.push(self.term(depth)?);
        }
    }

    /// Skips spaces, and tells where the next token starts.
    fn offset(&mut self) -> usize {
        self.rest = self.rest.trim_start();
        self.source.len() - self.rest.len()
    }

    fn word(&mut self) -> &'a str {
        let rest = self.rest.trim_start();
        self.rest = rest.trim_start_matches(|c: char| c.is_alphanumeric() || "_-.".contains(c));
        &rest[..rest.len() - self.rest.len()]
    }

    fn eat(&mut self, token: char) -> bool {
        let rest = self.rest.trim_start().strip_prefix(token);
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    fn expected(&mut self, what: &str) -> SyntaxError {
        let offset = self.offset();
        let found = match (self.word(), self.rest.chars().next()) {
            ("", None) => "the end of the formula".to_owned(),
            ("", Some(c)) => quoted(&c.to_string()),
            (word, _) => quoted(word),
        };
        (offset, format!("expected {what}, but found {found}"))
    }
}

fn threshold(word: &str, percent: bool) -> Result<Threshold, String> {
    if percent {
        millionths(word).map(Threshold::Millionths).ok_or_else(|| {
            let word = quoted(word);
            format!("{word} is not a percentage above 0 and up to 100, with at most four decimals")
        })
    } else if word.eq_ignore_ascii_case("all") {
        Ok(Threshold::All)
    } else if word.eq_ignore_ascii_case("any") {
        Ok(Threshold::Count(1))
    } else {
        word.parse().map(Threshold::Count).map_err(|_| {
            let (hint, word) = (did_you_mean(word, ["all", "any"]), quoted(word));
            format!("{word} is not a threshold: write a count, a percentage, `all` or `any`{hint}")
        })
    }
}

fn millionths(percent: &str) -> Option<usize> {
    let (whole, decimals) = percent.split_once('.').unwrap_or((percent, ""));
    let share = format!("{whole}{decimals:0<4}").parse().ok()?;
    (decimals.len() <= 4 && (1..=MILLION).contains(&share)).then_some(share)
}
