//! Positions in the DAG, in the committed history and in time.

use core::fmt;

use serde::{Deserialize, Serialize};

use crate::NodeId;

macro_rules! counter {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(Serialize, Deserialize)]
        pub struct $name(pub u64);

        impl $name {
            /// The one after this.
            #[must_use]
            pub const fn next(self) -> Self {
                self.plus(1)
            }

            /// The one `steps` later, or the last there is.
            #[must_use]
            pub const fn plus(self, steps: u64) -> Self {
                Self(self.0.saturating_add(steps))
            }

            /// The one `steps` earlier, or zero.
            #[must_use]
            pub const fn minus(self, steps: u64) -> Self {
                Self(self.0.saturating_sub(steps))
            }

            /// This one, `last`, and those between.
            pub fn through(self, last: Self) -> impl DoubleEndedIterator<Item = Self> {
                (self.0..=last.0).map(Self)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

counter! {
    /// A layer of the DAG. The first is 1, and 0 means that there is none yet.
    Round
}

counter! {
    /// A reading of the driver's monotonic clock, in microseconds from any origin.
    #[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
    Micros
}

counter! {
    /// One gather and its coin, counted from 0.
    Wave
}

counter! {
    /// A commit's position in the history, counted from 0 without gaps.
    CommitIndex
}

/// A place in the DAG, which at most one vertex fills.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Slot {
    /// The round.
    pub round: Round,
    /// The node that may fill it.
    pub author: NodeId,
}

impl Slot {
    /// The place of `author` in `round`.
    pub const fn new(round: Round, author: NodeId) -> Self {
        Self { round, author }
    }
}

impl fmt::Debug for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}@{}", self.author, self.round)
    }
}
