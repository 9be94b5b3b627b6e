//! What a machine hands to its application, and matching two streams of that.

use std::collections::BTreeMap;

use kith_core::trust::Trust;
use kith_core::{Bytes, Digest, NodeId, broadcast, gather};

use super::player::Sides;
use crate::describe::Names;
use crate::format::Effect;

/// One side may be this many outputs ahead of the other.
const MAX_LEAD: usize = 1 << 16;

/// A place that holds one value on all correct nodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Place {
    Commit(u64),
    Value(NodeId),
}

impl Place {
    pub(super) fn describe(self, trust: &Trust) -> String {
        match self {
            Self::Commit(index) => format!("commit {index}"),
            Self::Value(author) => format!("the value of {}", Names::of(trust).node(author)),
        }
    }
}

pub(crate) fn outputs_of(effect: &Effect<'_>) -> Vec<(Place, Digest)> {
    let value = |author: &NodeId, value: &Bytes| (Place::Value(*author), Digest::of(value));
    match effect {
        Effect::Commit { index, digest, .. } => vec![(Place::Commit(index.0), *digest)],
        Effect::Broadcast(action) => match &**action {
            broadcast::Action::Deliver { author, value: v } => vec![value(author, v)],
            _ => Vec::new(),
        },
        Effect::Gather(action) => match &**action {
            gather::Action::Deliver(values) => values.iter().map(|(a, v)| value(a, v)).collect(),
            _ => Vec::new(),
        },
        _ => Vec::new(),
    }
}

/// `sides` are what the trace and the replay have at `place`.
fn mismatch(place: Place, sides: [Option<Digest>; 2], trust: &Trust) -> Result<(), Sides> {
    let line = |digest| format!("{} with digest {digest}", place.describe(trust));
    Err(sides.map(|side| side.into_iter().map(line).collect()))
}

/// The outputs that only one side has made so far.
#[derive(Default)]
pub(super) struct Matcher {
    recorded: BTreeMap<Place, Digest>,
    replayed: BTreeMap<Place, Digest>,
}

impl Matcher {
    pub(super) fn take(
        &mut self,
        recorded: &[Effect<'_>],
        replayed: &[Effect<'_>],
        trust: &Trust,
    ) -> Result<(), Sides> {
        self.recorded.extend(recorded.iter().flat_map(outputs_of));
        self.replayed.extend(replayed.iter().flat_map(outputs_of));
        for (place, _) in recorded.iter().chain(replayed).flat_map(outputs_of) {
            if self.recorded.contains_key(&place) && self.replayed.contains_key(&place) {
                let sides = [self.recorded.remove(&place), self.replayed.remove(&place)];
                if sides[0] != sides[1] {
                    return mismatch(place, sides, trust);
                }
            }
        }
        match self.replayed.first_key_value() {
            Some((&place, &digest)) if self.replayed.len() > MAX_LEAD => {
                mismatch(place, [None, Some(digest)], trust)
            }
            _ if self.recorded.len() > MAX_LEAD => self.finish(trust),
            _ => Ok(()),
        }
    }

    /// The replay may have got further than the trace, but it may not have left anything out.
    pub(super) fn finish(&self, trust: &Trust) -> Result<(), Sides> {
        match self.recorded.first_key_value() {
            Some((&place, &digest)) => mismatch(place, [Some(digest), None], trust),
            None => Ok(()),
        }
    }
}
