//! Whether the traces of several nodes hold one history.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::path::PathBuf;

use kith_core::Digest;

use super::outputs::{Place, outputs_of};
use crate::read::{Item, Items, Start};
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
    let mut streams = Vec::from_iter(traces.iter().map(|t| (t.items(), VecDeque::new())));
    // For each place: the digest, the first trace that held it, and whether another did.
    let mut seen = BTreeMap::<Place, (Digest, usize, bool)>::new();
    let mut agreement = Agreement::default();
    loop {
        for (items, ahead) in &mut streams {
            read_ahead(items, ahead, &mut network)?;
        }
        let fronts = streams.iter().enumerate();
        let fronts = fronts.filter_map(|(which, (_, ahead))| Some((*ahead.front()?, which)));
        let (Some(((place, digest), which)), Some(network)) = (fronts.min(), &network) else {
            return Ok(agreement);
        };
        streams[which].1.pop_front();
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

/// Reads on until `ahead` holds the outputs of a step. `network` is the first start of any trace.
fn read_ahead(
    items: &mut Items<'_>,
    ahead: &mut VecDeque<(Place, Digest)>,
    network: &mut Option<Box<Start>>,
) -> Result<(), Error> {
    while ahead.is_empty()
        && let Some(item) = items.next()?
    {
        let effects = item.steps().iter().flat_map(|step| &step.effects);
        ahead.extend(effects.flat_map(outputs_of));
        match (item, &network) {
            (Item::Start(start), None) => *network = Some(start),
            (Item::Start(start), Some(first)) if first.network != start.network => {
                return Err(Error::Unrelated(first.path.clone(), start.path));
            }
            _ => {}
        }
    }
    Ok(())
}
