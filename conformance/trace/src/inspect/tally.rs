//! Adding a trace up to a [`Summary`].

use std::collections::BTreeSet;

use kith_core::epochs::{self, Epoch, Epochs, Standing};
use kith_core::ordering::{self, Action, Decision, Note, Orderer, Schedule};
use kith_core::trust::Admissible;
use kith_core::{NodeId, broadcast, gather};

use super::epochs::{describe_change, turn_to};
use super::{Summary, Wait};
use crate::describe::Names;
use crate::format::{Cause, Deed, Effect, Input};
use crate::read::{Item, Machine, Start, Step};
use crate::replay::{Core, Player, widen};

pub(super) struct Tally {
    summary: Summary,
    pub(super) player: Player,
    core: Core,
    trust: Option<Admissible>,
    schedule: Option<Schedule>,
    /// The peers of the epoch from which a message came.
    spoken: BTreeSet<String>,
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
            spoken: BTreeSet::new(),
            now: (0, 0),
            wait_began_micros: 0,
        }
    }

    pub(super) fn take(&mut self, item: &mut Item) {
        if let Item::Start(start) = item {
            self.take_start(start);
        }
        self.player.play(item, &mut self.core);
        for step in item.steps() {
            self.now = (step.index, step.micros);
            (step.by_epoch().iter()).for_each(|piece| self.take_piece(piece));
            if step.input.is_tick() {
                self.look_at_status();
            }
        }
    }

    fn take_start(&mut self, start: &Start) {
        self.trust = Some(start.trust.clone());
        self.summary.restarts += u64::from(start.header.cause == Cause::Restart);
        match &start.machine {
            Some(Machine::Orderer(node)) => self.set_schedule(node.setup().config().schedule()),
            Some(Machine::Epochs(node)) => {
                self.enter(node.epoch());
                note_standing(node.status().standing, &mut self.summary);
            }
            _ => {}
        }
    }

    fn set_schedule(&mut self, schedule: Schedule) {
        self.schedule = Some(schedule);
        self.summary.fast_lane |= schedule.is_fast_lane();
    }

    fn enter(&mut self, epoch: &Epoch) {
        self.trust = Some(epoch.trust().clone());
        self.set_schedule(epoch.config().schedule());
        self.spoken
            .retain(|name| epoch.trust().find(name).is_some());
        turn_to(&mut self.summary.epochs, epoch);
    }

    fn take_piece(&mut self, step: &Step) {
        let (names, summary) = (step.names(), &mut self.summary);
        if let Some(from) = sender(step).filter(|&from| step.trust.nodes().contains(from))
            && !self.spoken.contains(step.trust.name(from))
        {
            self.spoken.insert(names.node(from));
        }
        for effect in &step.effects {
            count(effect, names, summary);
        }
        if let Some(schedule) = self.schedule.filter(|schedule| schedule.is_fast_lane()) {
            count_fast_lane(step, schedule, names, summary);
        }
        if let Some(epoch) = step.entered() {
            self.enter(epoch);
            // The same need in another epoch is another wait.
            self.summary.waiting = None;
        }
    }

    fn look_at_status(&mut self) {
        let epochs = self.player.epochs().map(Epochs::status);
        let changes = epochs.iter().flat_map(|status| &status.changes);
        self.summary.changes = changes.map(describe_change).collect();
        let status = epochs.map(|status| status.ordering);
        let status = status.or_else(|| self.core.0.as_ref().map(Orderer::status));
        let (Some(status), Some(trust), false) = (status, &self.trust, self.player.has_diverged())
        else {
            (self.summary.waiting, self.summary.catching_up) = (None, false);
            self.summary.sitting_out.clear();
            self.summary.changes.clear();
            return;
        };
        let (summary, names, (index, micros)) = (&mut self.summary, Names::of(trust), self.now);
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
        let (summary, report) = (&mut self.summary, self.player.report);
        let standing = summary.epochs.last().and_then(|epoch| epoch.standing);
        // A follower hears from its sources, which need not be voters.
        let listens = report.machine != "follower" && standing.is_none_or(|s| s == Standing::Voter);
        if let Some(trust) = self.trust.filter(|_| listens) {
            summary.silent = Names::of(&trust).set(trust.nodes());
            summary
                .silent
                .retain(|name| *name != report.node && !self.spoken.contains(name));
        }
        summary.replay = report;
        self.summary
    }
}

fn count(effect: &Effect<'_>, names: Names<'_>, summary: &mut Summary) {
    let blamed = match effect.deed() {
        // Strangers count as one, since there can be any number of them.
        Some(Deed::Blame(_, fault)) => Some(("a peer without a seat".into(), *fault)),
        _ => (effect.blame()).map(|(peer, fault)| (names.node(peer), fault)),
    };
    if let Some((peer, fault)) = blamed {
        let faults = summary.faults.entry(peer).or_default();
        *faults.entry(fault).or_default() += 1;
    }
    match *effect {
        Effect::StoreProposed(ref outline) => match summary.epochs.last_mut() {
            Some(epoch) => {
                widen(&mut epoch.rounds, outline.slot.round.0);
                summary.rounds = epoch.rounds;
            }
            None => widen(&mut summary.rounds, outline.slot.round.0),
        },
        Effect::Epochs(ref deed) => match **deed {
            Deed::Note(epochs::Note::Standing(standing)) => note_standing(standing, summary),
            Deed::Alarm(alarm) => summary.alarm = Some(alarm.to_string()),
            Deed::Return { transactions, .. } => {
                summary.returned = summary.returned.saturating_add(transactions);
            }
            _ => {}
        },
        Effect::Commit {
            index,
            transactions,
            ..
        } => {
            // A restart repeats the commits that were not yet durable.
            if Some(index.0) > summary.commit_indices.map(|(_, last)| last) {
                summary.transactions = summary.transactions.saturating_add(transactions);
            }
            widen(&mut summary.commit_indices, index.0);
        }
        Effect::Ordering(ref action) => match **action {
            Action::Alarm(alarm) => summary.alarm = Some(alarm.to_string()),
            Action::Note(Note::Decided(_, Decision::Direct)) => summary.direct += 1,
            Action::Note(Note::Decided(_, Decision::Indirect)) => summary.indirect += 1,
            Action::Note(Note::Decided(_, Decision::CaughtUp)) => summary.caught_up += 1,
            Action::Note(Note::Decided(_, Decision::Shortcut)) => summary.shortcuts += 1,
            Action::Note(Note::Skipped(_)) => summary.skipped_anchors += 1,
            Action::Note(Note::Fetched(_)) => summary.fetched += 1,
            _ => {}
        },
        _ => {}
    }
}

fn note_standing(standing: Standing, summary: &mut Summary) {
    if let Some(epoch) = summary.epochs.last_mut() {
        epoch.standing = Some(standing);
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

fn sender(step: &Step) -> Option<NodeId> {
    match &step.input {
        Input::Epochs(event) => match **event {
            epochs::Event::Message { from, .. } => step.epoch.as_ref()?.holder_of(from),
            _ => None,
        },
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
