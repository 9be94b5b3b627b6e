//! What a replay has found.

use std::fmt;
use std::path::PathBuf;

use crate::describe::counted;

/// What a replay has found. The counts stop at a divergence.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The name of the recorded node.
    pub node: String,
    /// `ordering`, `follower`, `broadcast` or `gather`. An `Epochs` is a follower until an epoch names it.
    pub machine: &'static str,
    /// The numbers of the first and the last epoch, in a trace of `Epochs`.
    pub epochs: Option<(u64, u64)>,
    /// The parts with a header.
    pub parts: u64,
    /// Those of them that hold the bytes of transactions or values.
    pub full_parts: u64,
    /// The events replayed.
    pub events: u64,
    /// The commits recorded, or the values delivered by a broadcast or a gather.
    pub commits: u64,
    /// The time that the recorded events span, without that between parts.
    pub recorded_micros: u64,
    /// Under [`Compare::Outputs`](super::Compare::Outputs), how often the core was restarted to
    /// keep it on the recorded path.
    pub steered: u64,
    /// Under [`Compare::Outputs`](super::Compare::Outputs), the commits that were given to the core
    /// unchecked, because the recorded node had caught up past them.
    pub adopted: u64,
    /// Present if [`Compare::Actions`](super::Compare::Actions) was asked for, and the parts that
    /// another revision of the core wrote were compared by their outputs. It is that revision.
    pub fell_back_from: Option<u32>,
    /// Where steps are missing.
    pub breaks: Vec<Break>,
    /// The first difference, if there is one.
    pub divergence: Option<Divergence>,
}

/// A place after which steps are missing. All before it is sound.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Break {
    /// The part that ends there.
    pub part: PathBuf,
    /// Where its last whole frame ends, if it was cut short by a crash or a failed write, or is
    /// still being written. Otherwise the disk fell behind, and the recorder left a gap.
    pub cut_at: Option<u64>,
    /// The steps that the recorder dropped, if a later part tells.
    pub dropped_steps: Option<u64>,
}

/// The first event at which the core does something else than the trace holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Divergence {
    /// Its position in the trace, counted from 0.
    pub index: u64,
    /// Its part.
    pub part: PathBuf,
    /// Where its frame begins in that part.
    pub offset: u64,
    /// The event, in readable form.
    pub event: String,
    /// What the trace holds, one action each.
    pub recorded: Vec<String>,
    /// What the core did.
    pub replayed: Vec<String>,
}

impl fmt::Display for Break {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let part = self.part.display();
        match self.cut_at {
            Some(offset) => write!(
                f,
                "{part} is cut short after byte {offset}, or is still being written"
            )?,
            None => write!(f, "{part} ends in a gap, because the disk fell behind")?,
        }
        match self.dropped_steps {
            Some(steps) => write!(f, " ({} dropped)", counted(steps, "step", "steps")),
            None => Ok(()),
        }
    }
}

impl fmt::Display for Divergence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (index, part, offset) = (self.index, self.part.display(), self.offset);
        writeln!(
            f,
            "diverged at event {index} ({part}, frame at byte {offset})"
        )?;
        write!(f, "event: {}", self.event)?;
        let pairs = self.recorded.iter().zip(&self.replayed);
        let shared = pairs.take_while(|(a, b)| a == b).count();
        for (side, lines) in [("recorded", &self.recorded), ("replayed", &self.replayed)] {
            write!(
                f,
                "\n{side}:{}",
                if lines.is_empty() { " nothing" } else { "" }
            )?;
            for (position, line) in lines.iter().enumerate() {
                write!(f, "\n{} {line}", if position == shared { '>' } else { ' ' })?;
            }
        }
        Ok(())
    }
}
