//! Which rounds hold waves and anchors.

use crate::{Round, Wave};

/// Rounds repeat with period `4 + 2k`: a wave of four, then `k` pairs.
///
/// The first round of a wave holds the coin's anchor, and the first of each pair a fixed anchor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Schedule {
    pairs: u64,
}

/// How the author of an anchor is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Anchor {
    /// By the coin of this wave.
    Coin(Wave),
    /// In turn from the top tier. The turns are counted from 0.
    Fixed(u64),
}

impl Schedule {
    pub(super) fn new(fast_anchors: u32) -> Self {
        Self {
            pairs: fast_anchors.into(),
        }
    }

    /// The rounds from one wave to the next.
    pub fn period(self) -> u64 {
        4 + 2 * self.pairs
    }

    /// The latest wave that starts at or before `round`.
    pub fn wave_of(self, round: Round) -> Wave {
        Wave(round.minus(1).0 / self.period())
    }

    /// Round `step` of `wave`, where `step` runs from 1 to 4.
    pub fn round_of(self, wave: Wave, step: u64) -> Round {
        Round(wave.0.saturating_mul(self.period())).plus(step)
    }

    /// The wave of which `round` is round `step`, if it is.
    pub fn wave_with(self, step: u64, round: Round) -> Option<Wave> {
        let wave = self.wave_of(round);
        (self.round_of(wave, step) == round).then_some(wave)
    }

    /// The anchor that `round` holds, if any.
    pub fn anchor_at(self, round: Round) -> Option<Anchor> {
        let wave = self.wave_of(round);
        match round.0.checked_sub(1)? % self.period() {
            0 => Some(Anchor::Coin(wave)),
            offset if offset >= 4 && offset % 2 == 0 => {
                Some(Anchor::Fixed(wave.0 * self.pairs + (offset - 4) / 2))
            }
            _ => None,
        }
    }

    /// The first round after `round` that holds an anchor.
    pub(super) fn next_anchor_round(self, round: Round) -> Round {
        let next = (1..4)
            .map(|steps| round.plus(steps))
            .find(|&r| self.anchor_at(r).is_some());
        next.unwrap_or(round.plus(4))
    }
}
