//! Whether the node can take and commit transactions, and if not, why.

mod clocks;
mod space;

use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

pub use self::clocks::ClockStatus;
use self::clocks::Clocks;
pub use self::space::DiskSpace;
use super::links::{Links, SILENCE_PATIENCE};
use super::outbox::Outbox;
use super::{Settings, SourceStatus, Status, Trouble};
use crate::epochs::{self, Alarm, Epochs, Standing};
use crate::ordering::{Commit, Refusal, Waiting};
use crate::trust::Formula;
use crate::{CommitIndex, Micros, NodeSet, Round};

const DISK_PATIENCE: u64 = Trouble::STALLED_AFTER.as_micros() as u64;
const PROGRESS_PATIENCE: u64 = Trouble::STUCK_AFTER.as_micros() as u64;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Health {
    started_at: Option<Micros>,
    /// The latest epoch, the round and the next commit, as of the last status.
    progress: (u64, Round, CommitIndex),
    /// Since when the node has had work, and has made no progress.
    waiting_since: Option<Micros>,
    behind_since: Option<Micros>,
    clocks: Clocks,
    /// The free bytes, and those of the log.
    pub(super) disk: Option<(u64, u64)>,
    pub(super) is_stopping: bool,
    /// Why transactions are refused, as of the last status.
    pub(super) refusal: Option<Trouble>,
    /// Whether the network may be committing without it, as of then.
    pub(super) is_cut_off: bool,
}

impl Health {
    pub(super) fn upon_commit(&mut self, commit: &Commit, now: Micros, wall_ms: u64) {
        if commit.summary().is_closing() {
            self.clocks.end_epoch();
        } else if let Some(time_ms) = commit.time_ms() {
            self.clocks.note(commit.vertices(), time_ms, now, wall_ms);
        }
    }

    pub(super) fn space(&self, node: &Epochs) -> Option<DiskSpace> {
        let (free_bytes, log_bytes) = self.disk?;
        Some(DiskSpace::new(free_bytes, node.epoch(), log_bytes))
    }

    pub(super) fn judge(
        &mut self,
        (node, found): (&Epochs, Option<Trouble>),
        links: &Links,
        settings: &Settings,
        out: &Outbox,
    ) -> Status {
        let (mut epochs, now) = (node.status(), out.now);
        if let Some(Alarm::Ordering(alarm)) = epochs.alarm {
            epochs.ordering.alarm = Some(alarm);
        }
        self.note_progress(&epochs, now);
        let needs_quorum = matches!(epochs.standing, Standing::Voter | Standing::Checking);
        let (epoch, me) = (node.epoch(), epochs.node.filter(|_| needs_quorum));
        let own: NodeSet = me.into_iter().collect();
        let heard = links
            .nodes_with(epoch, |link| link.is_heard(now))
            .union(&own);
        let connected = links.nodes_with(epoch, |link| link.is_up).union(&own);
        let formula = me.map(|me| epoch.trust().formula(me));
        let current = epochs.source.map(|key| links.key_now(settings, key));
        let sources = formula.map_or_else(|| links.source_statuses(current), |_| Vec::new());
        let forced = Trouble::Forced(epochs.latest.number());
        let deserters = links.nodes_with(epoch, |link| link.has_crossed_by_force);
        let isolation = match formula {
            // Anyone can make up a forced handover.
            Some(formula) if formula.is_kernel(&deserters) => Some(forced),
            Some(formula) if !formula.is_quorum(&heard) => Some(Trouble::CutOff),
            Some(formula) => (!formula.is_quorum(&connected)).then_some(Trouble::Connecting),
            None => self.lack_of_sources(epochs.standing, (&sources, links), forced, now),
        };
        if isolation == Some(forced) {
            epochs
                .alarm
                .get_or_insert(Alarm::Forced(epochs.latest.number()));
        }
        self.is_cut_off =
            epochs.alarm.is_some() || isolation.is_some_and(|it| it != Trouble::Connecting);
        if let Some(Trouble::Alarm(alarm)) = found {
            epochs.ordering.alarm.get_or_insert(alarm);
            epochs.alarm.get_or_insert(Alarm::Ordering(alarm));
        }
        if let Some((waiting, formula)) = epochs.ordering.waiting.as_mut().zip(formula) {
            let is_idle = |spoke_in| spoke_in != Some(epoch.number());
            let bystanders = links.nodes_with(epoch, |link| link.spoke_in.is_some_and(is_idle));
            let completion = nearest_completion(formula, waiting, &connected, &bystanders);
            waiting.completion = completion.unwrap_or_default();
        }
        let troubles = self.troubles(node, &epochs, [found, isolation], out);
        self.refusal = troubles.first().copied().filter(|gravest| match gravest {
            Trouble::FallingBehind => has_lasted(self.behind_since, PROGRESS_PATIENCE, now),
            // `Epochs` itself refuses, since the change may lapse at any time.
            Trouble::Leaving | Trouble::Connecting => false,
            _ => true,
        });
        if epochs.ordering.catching_up || !troubles.is_empty() {
            self.clocks.doubt();
        }
        Status {
            epochs,
            troubles,
            refusal: self.refusal,
            silent: epoch.trust().nodes().difference(&heard),
            faults: links.faults_in(epoch),
            sources,
            clocks: self.clocks.status(),
            space: self.space(node),
        }
    }

    fn note_progress(&mut self, status: &epochs::Status, now: Micros) {
        let ordering = &status.ordering;
        let progress = (status.latest.number(), ordering.round, ordering.next_commit);
        let is_same = core::mem::replace(&mut self.progress, progress) == progress;
        let has_work = ordering.waiting.is_some() || ordering.catching_up;
        self.waiting_since =
            has_work.then(|| self.waiting_since.filter(|_| is_same).unwrap_or(now));
        self.behind_since = ordering
            .falling_behind
            .then(|| self.behind_since.unwrap_or(now));
        self.started_at.get_or_insert(now);
    }

    fn lack_of_sources(
        &self,
        standing: Standing,
        (sources, links): (&[SourceStatus], &Links),
        forced: Trouble,
        now: Micros,
    ) -> Option<Trouble> {
        let mut links = sources
            .iter()
            .filter_map(|status| links.get(status.source.key));
        // One that has left needs nobody.
        if standing == Standing::Left || links.clone().any(|link| link.can_be_followed(now)) {
            None
        } else if links.any(|link| link.has_crossed_by_force) {
            Some(forced)
        } else if has_lasted(self.started_at, SILENCE_PATIENCE, now) {
            Some(Trouble::NoSource)
        } else {
            Some(Trouble::Connecting)
        }
    }

    fn troubles(
        &self,
        node: &Epochs,
        status: &epochs::Status,
        [found, isolation]: [Option<Trouble>; 2],
        out: &Outbox,
    ) -> Vec<Trouble> {
        let standing = status.standing;
        let lacks_key = standing == Standing::Follower
            && status.latest.trust().find(&node.setup().name).is_some();
        let gravest_first = [
            status.alarm.map(|alarm| match alarm {
                Alarm::Ordering(alarm) => Trouble::Alarm(alarm),
                Alarm::NoQuorum(epoch) => Trouble::NoQuorum(epoch),
                Alarm::Forced(epoch) => Trouble::Forced(epoch),
            }),
            found.filter(|_| status.alarm.is_none() && standing != Standing::Frozen),
            has_lasted(out.gate.open_since(), DISK_PATIENCE, out.now)
                .then_some(Trouble::DiskStalled),
            self.is_stopping.then_some(Trouble::Stopping),
            self.space(node)
                .is_some_and(DiskSpace::is_full)
                .then_some(Trouble::DiskFull),
            (!matches!(
                standing,
                Standing::Voter | Standing::Follower | Standing::Checking
            ))
            .then_some(Trouble::Standing(standing)),
            lacks_key.then_some(Trouble::MissingKey),
            isolation.filter(|trouble| matches!(trouble, Trouble::CutOff | Trouble::NoSource)),
            (standing == Standing::Checking).then_some(Trouble::Standing(standing)),
            has_lasted(self.waiting_since, PROGRESS_PATIENCE, out.now).then_some(Trouble::Stuck),
            (node.takes_transactions() == Err(Refusal::Leaving)).then_some(Trouble::Leaving),
            self.behind_since.map(|_| Trouble::FallingBehind),
            isolation.filter(|&trouble| trouble == Trouble::Connecting),
        ];
        gravest_first.into_iter().flatten().collect()
    }
}

fn has_lasted(since: Option<Micros>, patience: u64, now: Micros) -> bool {
    since.is_some_and(|since| since.plus(patience) <= now)
}

/// Takes only those unreachable nodes that are needed even with all the reachable ones. A bystander
/// talks but takes no part in the ordering, as a node that is renewing, so it is of no help.
fn nearest_completion(
    formula: &Formula,
    waiting: &Waiting,
    reachable: &NodeSet,
    bystanders: &NodeSet,
) -> Option<NodeSet> {
    let near = waiting
        .missing
        .intersection(reachable)
        .difference(bystanders);
    let unreachable = waiting.missing.difference(reachable);
    let far = formula.completion(&waiting.heard.union(&near), &unreachable)?;
    Some(far.union(&formula.completion(&waiting.heard.union(&far), &near)?))
}
