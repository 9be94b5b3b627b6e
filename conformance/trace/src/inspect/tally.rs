//! Adding a trace up to a [`Summary`].

use kith_core::follow::FOLLOWER;
use kith_core::ordering::{self, Action, Decision, Note, Orderer, Schedule};
use kith_core::trust::Admissible;
use kith_core::{NodeId, NodeSet, broadcast, gather};

use super::{Summary, Wait};
use crate::describe::Names;
use crate::format::{Cause, Effect, Input};
use crate::read::{Item, Step};
use crate::replay::{Core, Player};

pub(super) struct Tally {
    summary: Summary,
    pub(super) player: Player,
    core: Core,
    trust: Option<Admissible>,
    schedule: Option<Schedule>,
    /// This node, and the peers from which a message came.
    spoken: NodeSet,
    /// The index and the time of the latest step.
    now: (u64, u64),
    /// When the present wait was first seen.
    wait_began_micros: u64,
}

impl Tally {
    pub(super) fn new(player: Player) -> Self {
        Self {
            summary: Summary::default(),
            player,
            core: Core::default(),
            trust: None,
            schedule: None,
            spoken: NodeSet::new(),
            now: (0, 0),
            wait_began_micros: 0,
        }
    }

    pub(super) fn take(&mut self, item: &Item) {
        self.player.play(item, &mut self.core);
        match item {
            Item::Start(start) => {
                self.trust = Some(start.trust.clone());
                let setup = self.core.0.as_ref().map(Orderer::setup);
                self.schedule = setup.map(|setup| setup.config().schedule());
                self.summary.fast_lane = self.schedule.is_some_and(Schedule::is_fast_lane);
                self.spoken.insert(start.header.node);
                self.summary.restarts += u64::from(start.header.cause == Cause::Restart);
            }
            Item::Step(step) => self.take_step(step),
            Item::End(_) => {}
        }
    }

    fn take_step(&mut self, step: &Step) {
        self.now = (step.index, step.micros);
        if let Some(trust) = &self.trust {
            if let Some(from) = sender(&step.input).filter(|&from| trust.nodes().contains(from)) {
                self.spoken.insert(from);
            }
            for effect in &step.effects {
                count(effect, Names(trust), &mut self.summary);
            }
            if let Some(schedule) = self.schedule.filter(|schedule| schedule.is_fast_lane()) {
                count_fast_lane(step, schedule, Names(trust), &mut self.summary);
            }
        }
        if step.input.is_tick() {
            self.look_at_status();
        }
    }

    fn look_at_status(&mut self) {
        let status = self.core.0.as_ref().map(Orderer::status);
        let (Some(status), Some(trust), false) = (status, &self.trust, self.player.has_diverged())
        else {
            (self.summary.waiting, self.summary.catching_up) = (None, false);
            self.summary.sitting_out.clear();
            return;
        };
        let (summary, names, (index, micros)) = (&mut self.summary, Names(trust), self.now);
        summary.catching_up = status.catching_up;
        let sitting_out = status.roster.map(|roster| roster.sitting_out());
        summary.sitting_out = names.set(&sitting_out.unwrap_or_default());
        summary.waiting = status.waiting.map(|waiting| {
            let need = waiting.need.to_string();
            let same = summary.waiting.as_ref().filter(|wait| wait.need == need);
            if same.is_none() {
                self.wait_began_micros = micros;
            }
            Wait {
                since_event: same.map_or(index, |wait| wait.since_event),
                need,
                micros: micros.saturating_sub(self.wait_began_micros),
                heard: names.set(&waiting.heard),
                missing: names.set(&waiting.missing),
                completion: names.set(&waiting.completion),
            }
        });
        let record = summary.longest_wait.as_ref().map_or(1, |wait| wait.micros);
        if summary.waiting.as_ref().is_some_and(|w| w.micros >= record) {
            summary.longest_wait.clone_from(&summary.waiting);
        }
    }

    pub(super) fn finish(mut self) -> Summary {
        self.look_at_status();
        // A follower hears from its sources, which need not be voters.
        if let Some(trust) = self
            .trust
            .as_ref()
            .filter(|_| !self.spoken.contains(FOLLOWER))
        {
            self.summary.silent = Names(trust).set(&trust.nodes().difference(&self.spoken));
        }
        self.summary.replay = self.player.report;
        self.summary
    }
}

fn count(effect: &Effect<'_>, names: Names<'_>, summary: &mut Summary) {
    let widen = |span: &mut Option<(u64, u64)>, to: u64| {
        *span = Some(span.map_or((to, to), |(first, last)| (first.min(to), last.max(to))));
    };
    if let Some((peer, fault)) = effect.blame() {
        let faults = summary.faults.entry(names.node(peer)).or_default();
        *faults.entry(fault).or_default() += 1;
    }
    match (effect, effect.whole()) {
        (Effect::StoreProposed(outline), _) => widen(&mut summary.rounds, outline.slot.round.0),
        (
            &Effect::Commit {
                index,
                transactions,
                ..
            },
            _,
        ) => {
            // A restart repeats the commits that were not yet durable.
            if summary
                .commit_indices
                .is_none_or(|(_, last)| index.0 > last)
            {
                summary.transactions = summary.transactions.saturating_add(transactions);
            }
            widen(&mut summary.commit_indices, index.0);
        }
        (_, Some(Action::Alarm(alarm))) => summary.alarm = Some(alarm.to_string()),
        (_, Some(Action::Note(note))) => match note {
            Note::Decided(_, Decision::Direct) => summary.direct += 1,
            Note::Decided(_, Decision::Indirect) => summary.indirect += 1,
            Note::Decided(_, Decision::CaughtUp) => summary.caught_up += 1,
            Note::Decided(_, Decision::Shortcut) => summary.shortcuts += 1,
            Note::Skipped(_) => summary.skipped_anchors += 1,
            Note::Fetched(_) => summary.fetched += 1,
            _ => {}
        },
        _ => {}
    }
}

fn count_fast_lane(step: &Step, schedule: Schedule, names: Names<'_>, summary: &mut Summary) {
    // Any other anchor than the front comes after word that the front was skipped.
    let mut is_front = true;
    for action in step.whole_actions() {
        match *action {
            Action::Note(Note::Skipped(_)) => is_front = false,
            Action::Note(Note::Decided(..)) => {
                summary.fronts += u64::from(std::mem::replace(&mut is_front, true));
            }
            Action::Note(Note::SitsOut(node, _)) => {
                *summary.sat_out.entry(names.node(node)).or_default() += 1;
            }
            Action::Note(Note::FellBack(wave)) => {
                summary.fall_backs += 1;
                summary.last_fall_back_round = Some(schedule.round_of(wave, 1).0);
            }
            _ => {}
        }
    }
}

fn sender(input: &Input<'_>) -> Option<NodeId> {
    match input {
        Input::Ordering(event) => match **event {
            ordering::Event::Message { from, .. } | ordering::Event::Garbled(from) => Some(from),
            _ => None,
        },
        Input::Broadcast(event) => match **event {
            broadcast::Event::Message { from, .. } => Some(from),
            _ => None,
        },
        Input::Gather(event) => match **event {
            gather::Event::Message { from, .. } => Some(from),
            _ => None,
        },
        Input::Follower(_) => None,
    }
}
