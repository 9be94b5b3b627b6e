//! Whether the traces of several nodes hold one history.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::path::PathBuf;

use kith_core::Digest;
use kith_core::trust::Admissible;

use super::outputs::{Place, outputs_of};
use crate::read::{Item, Items};
use crate::{Error, Trace};

/// A restart repeats the commits that were not yet durable. It is checked this far back.
const REMEMBERED: usize = 1 << 16;

/// What [`check_agreement`] has found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Agreement {
    /// The commits, or the authors' values, that at least two of the traces hold. If there is none,
    /// the traces do not overlap, and nothing was checked.
    pub shared: u64,
    /// The first place where two of them differ, if there is one.
    pub conflict: Option<Conflict>,
}

/// Two different outputs for one place.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conflict {
    /// The commit or the author, in readable form.
    pub place: String,
    /// Each of the two traces, with the digest that it holds there.
    pub sides: [(PathBuf, Digest); 2],
}

impl fmt::Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the traces disagree on {}", self.place)?;
        (self.sides.iter()).try_for_each(|(path, d)| write!(f, "\n  {d} in {}", path.display()))
    }
}

/// Compares the recorded outputs of nodes of one network, reading all traces side by side.
///
/// A commit's digest covers all commits before it, so equal digests mean one order up to there,
/// even where old parts are gone. The traces may begin and end at different commits.
pub fn check_agreement(traces: &[Trace]) -> Result<Agreement, Error> {
    let mut network = None;
    let mut streams: Vec<_> = traces.iter().map(Stream::new).collect();
    // For each place: the digest, the first trace that held it, and whether another did.
    let mut seen = BTreeMap::<Place, (Digest, usize, bool)>::new();
    let mut agreement = Agreement::default();
    loop {
        for stream in &mut streams {
            stream.fill(&mut network)?;
        }
        let fronts = streams.iter().enumerate();
        let fronts = fronts.filter_map(|(which, stream)| Some((*stream.ahead.front()?, which)));
        let (Some(((place, digest), which)), Some(network)) = (fronts.min(), &network) else {
            return Ok(agreement);
        };
        streams[which].ahead.pop_front();
        let (first_digest, first, shared) = seen.entry(place).or_insert((digest, which, false));
        if *first_digest != digest {
            let side = |which: usize, digest| (traces[which].path().to_owned(), digest);
            agreement.conflict = Some(Conflict {
                place: place.describe(&network.trust),
                sides: [side(*first, *first_digest), side(which, digest)],
            });
            return Ok(agreement);
        }
        if *first != which && !std::mem::replace(shared, true) {
            agreement.shared += 1;
        }
        if seen.len() > REMEMBERED {
            seen.pop_first();
        }
    }
}

struct Network {
    path: PathBuf,
    digest: Digest,
    trust: Admissible,
}

struct Stream<'a> {
    items: Items<'a>,
    /// The outputs of one step.
    ahead: VecDeque<(Place, Digest)>,
}

impl<'a> Stream<'a> {
    fn new(trace: &'a Trace) -> Self {
        Self {
            items: trace.items(),
            ahead: VecDeque::new(),
        }
    }

    fn fill(&mut self, network: &mut Option<Network>) -> Result<(), Error> {
        while self.ahead.is_empty()
            && let Some(item) = self.items.next()?
        {
            match item {
                Item::Start(start) => {
                    let first = network.get_or_insert_with(|| Network {
                        path: start.path.clone(),
                        digest: start.network,
                        trust: start.trust.clone(),
                    });
                    if first.digest != start.network {
                        return Err(Error::Unrelated(first.path.clone(), start.path));
                    }
                }
                item => {
                    let effects = item.steps().iter().flat_map(|step| &step.effects);
                    self.ahead.extend(effects.flat_map(outputs_of));
                }
            }
        }
        Ok(())
    }
}
