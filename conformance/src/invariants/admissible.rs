//! In each epoch that a correct node enters, every two quorums share a node.

use kith_core::NodeId;
use kith_core::epochs::Objection;
use kith_core::replica::{Action, Note};

use super::{Cast, Invariant, Seen, Verdict};

pub(super) struct Admissible;

impl Invariant for Admissible {
    fn observe(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) -> Verdict {
        let Seen::Action(Action::Note(Note::Entered(epoch))) = seen else {
            return Ok(());
        };
        Objection::by_plain_search(epoch.trust()).map_err(|objection| {
            format!(
                "{} entered epoch {}, where {objection}",
                cast.name(host),
                epoch.number()
            )
        })
    }
}
