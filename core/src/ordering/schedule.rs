//! Which rounds hold waves and anchors.

use serde::{Deserialize, Serialize};

use super::Params;
use crate::{Round, Wave};

/// In the fast lane, the leader lies this many rounds after the last commit.
pub(super) const LEADER_OFFSET: u64 = 4;
/// And the coin's anchors at least this many.
const COIN_OFFSET: u64 = 7;

/// With fixed anchors, rounds repeat with period `4 + 2k`: a wave of four, then `k` pairs. The
/// first round of a wave holds the coin's anchor, and the first of each pair a fixed anchor.
///
/// In the fast lane, waves run back to back, and anchors lie where the last commit puts them: see
/// [`anchor_after`](Self::anchor_after).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Schedule {
    pairs: u64,
    fast_lane: bool,
}

/// How the author of an anchor is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Anchor {
    /// By the coin of this wave.
    Coin(Wave),
    /// In turn from the top tier. The turns are counted from 0.
    Fixed(u64),
    /// It is one vertex of each author in [`Roster::front`](super::Roster::front), all together.
    Front,
    /// It is [`Roster::leader`](super::Roster::leader).
    Leader,
}

impl Schedule {
    pub(super) fn new(params: &Params) -> Self {
        Self {
            pairs: params.fast_anchors.into(),
            fast_lane: params.fast_lane,
        }
    }

    /// Whether this is the fast lane's schedule.
    pub fn is_fast_lane(self) -> bool {
        self.fast_lane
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

    /// The anchor that `round` holds, if any. In the fast lane that is only the coin's, which is
    /// passed over while commits go on.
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

    /// The anchor that `round` holds for a node whose last commit is in round `last`, if any.
    ///
    /// In the fast lane that is the front one round later, the leader four rounds later, and the
    /// coin's in each wave that starts seven rounds later or more.
    pub fn anchor_after(self, last: Round, round: Round) -> Option<Anchor> {
        match round.0.checked_sub(last.0)? {
            0 => None,
            1 if self.fast_lane => Some(Anchor::Front),
            LEADER_OFFSET if self.fast_lane => Some(Anchor::Leader),
            2..COIN_OFFSET if self.fast_lane => None,
            _ => self.anchor_at(round),
        }
    }

    /// The first wave whose coin a node still needs, if its last commit is in round `last`. It
    /// *waives* the earlier ones: it passes their gates at once, and counts as having voted in them.
    pub fn first_open_wave(self, last: Round) -> Wave {
        let earliest = last.plus(if self.fast_lane { COIN_OFFSET } else { 1 });
        Wave(earliest.minus(1).0.div_ceil(self.period()))
    }

    /// How many rounds after a commit the first of these waves can end, beyond a period.
    pub(super) fn lead_in_rounds(self) -> u64 {
        if self.fast_lane { COIN_OFFSET + 2 } else { 0 }
    }
}
