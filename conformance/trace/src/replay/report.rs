//! What a replay has found.

use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Serialize, Serializer};

use crate::describe::counted;

/// What a replay has found. The counts stop at a divergence.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The name of the recorded node.
    pub node: String,
    /// `ordering`, `follower`, `broadcast` or `gather`. An `Epochs` is a follower until an epoch names it.
    pub machine: &'static str,
    /// The numbers of the first and the last epoch, in a trace of `Epochs`.
    #[serde(rename = "epoch_numbers")]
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
    #[serde(rename = "recorded_s", serialize_with = "in_seconds")]
    pub recorded_micros: u64,
    /// Under [`Compare::Outputs`](super::Compare::Outputs), how often the core was restarted to
    /// keep it on the recorded path.
    pub steered: u64,
    /// Under [`Compare::Outputs`](super::Compare::Outputs), the commits that were given to the core
    /// unchecked, because the recorded node had caught up past them.
    pub adopted: u64,
    /// Present if [`Compare::Actions`](super::Compare::Actions) was asked for, and the parts that
    /// another revision of the core wrote were compared by their outputs. It is that revision.
    #[serde(rename = "fell_back_from_revision")]
    pub fell_back_from: Option<u32>,
    /// Where steps are missing.
    pub breaks: Vec<Break>,
    /// The first difference, if there is one.
    pub divergence: Option<Divergence>,
}

/// A place after which steps are missing. All before it is sound.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Break {
    /// The part that ends there.
    #[serde(serialize_with = "lossy")]
    pub part: PathBuf,
    /// Where its last whole frame ends, if it was cut short by a crash or a failed write, or is
    /// still being written. Otherwise the disk fell behind, and the recorder left a gap.
    pub cut_at: Option<u64>,
    /// The steps that the recorder dropped, if a later part tells.
    pub dropped_steps: Option<u64>,
}

/// The first event at which the core does something else than the trace holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Divergence {
    /// Its position in the trace, counted from 0.
    pub index: u64,
    /// Its part.
    #[serde(serialize_with = "lossy")]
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

/// Makes the first and the last number of `span` include `to`.
pub(crate) fn widen(span: &mut Option<(u64, u64)>, to: u64) {
    *span = Some(span.map_or((to, to), |(first, last)| (first.min(to), last.max(to))));
}

fn in_seconds<S: Serializer>(micros: &u64, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_f64(Duration::from_micros(*micros).as_secs_f64())
}

fn lossy<S: Serializer>(path: &Path, to: S) -> Result<S::Ok, S::Error> {
    to.collect_str(&path.display())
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
        let place = format!("{part}, frame at byte {offset}");
        writeln!(f, "diverged at event {index} ({place})")?;
        write!(f, "event: {}", self.event)?;
        let pairs = self.recorded.iter().zip(&self.replayed);
        let shared = pairs.take_while(|(a, b)| a == b).count();
        for (side, lines) in [("recorded", &self.recorded), ("replayed", &self.replayed)] {
            let nothing = if lines.is_empty() { " nothing" } else { "" };
            write!(f, "\n{side}:{nothing}")?;
            for (position, line) in lines.iter().enumerate() {
                write!(f, "\n{} {line}", if position == shared { '>' } else { ' ' })?;
            }
        }
        Ok(())
    }
}
