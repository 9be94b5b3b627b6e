//! Total order and agreement across epochs, for followers too: one chain of commits, one line of
//! epochs, and a time that never goes back.

use std::collections::BTreeMap;

use kith_core::ordering::Commit;
use kith_core::replica::{Action, Write};
use kith_core::{CommitIndex, Digest, NodeId};

use super::{Cast, Invariant, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct OneHistory {
    /// The first host to make each commit, its digest and its time.
    agreed: BTreeMap<CommitIndex, (NodeId, Digest, Option<u64>)>,
    /// Each host's next commit, and the digest that this must follow, if that is known.
    heads: BTreeMap<NodeId, (CommitIndex, Option<Digest>)>,
}

impl OneHistory {
    fn extend(&mut self, cast: &Cast, host: NodeId, commit: &Commit) -> Verdict {
        let (name, index) = (cast.name(host), commit.index());
        let head = self
            .heads
            .insert(host, (index.next(), Some(commit.digest())));
        let (next, last) = head.unwrap_or_default();
        require!(
            next == index && last.is_none_or(|last| last == commit.summary().previous),
            "commit {index} of {name} does not follow its last"
        );
        if cast.is_promised(name) {
            let before = self.agreed.range(..index).next_back();
            let before = before.and_then(|(_, known)| known.2);
            let own = (host, commit.digest(), commit.time_ms());
            let (first, digest, time_ms) = *self.agreed.entry(index).or_insert(own);
            require!(
                digest == own.1,
                "{name} and {} differ at commit {index}",
                cast.name(first)
            );
            require!(
                before <= time_ms,
                "commit {index} goes back from {before:?} to {time_ms:?}"
            );
        }
        Ok(())
    }
}

impl Invariant for OneHistory {
    fn observe(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) -> Verdict {
        let name = cast.name(host);
        match seen {
            Seen::Started(machine) => {
                let next = machine.next_commit();
                let (first, digest) = machine.epoch().config().start();
                let last = (first == next).then_some(digest);
                let stored = self.heads.entry(host).or_insert((next, last)).0;
                require!(
                    stored == next,
                    "{name} has stored {stored} commits, and recovered {next}"
                );
            }
            Seen::Committed(commit) => self.extend(cast, host, commit)?,
            Seen::Action(Action::Commit(commit)) => require!(
                self.heads
                    .get(&host)
                    .is_some_and(|head| commit.index() < head.0),
                "{name} emitted commit {}, but has not stored it",
                commit.index()
            ),
            Seen::Durable(Write::Handover(handover)) => require!(
                cast.epoch(handover.closed() + 1).opening() == Some(handover.closing()),
                "{name} believes in another end of epoch {}",
                handover.closed()
            ),
            _ => {}
        }
        Ok(())
    }

    fn at_rest(&self, cast: &Cast) -> Verdict {
        let last = self.agreed.keys().next_back();
        let most = cast
            .owed_until
            .or(last.map(|last| last.next()))
            .unwrap_or_default();
        for host in cast.promised_hosts() {
            let made = self.heads.get(&host).map(|head| head.0).unwrap_or_default();
            require!(
                made >= most,
                "{} has only {made} of {most} commits",
                cast.name(host)
            );
        }
        Ok(())
    }
}
