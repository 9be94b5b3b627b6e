//! One replay, item by item.

use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;

use kith_core::broadcast::Broadcast;
use kith_core::epochs::Epochs;
use kith_core::follow::Follower;
use kith_core::gather::Gather;
use kith_core::ordering::{BEHAVIOUR_REVISION, Orderer, Setup};
use kith_core::replica::Replica;
use kith_core::trust::Admissible;

use super::guide::{Guide, Guided, Pilot};
use super::host;
use super::oracle::Recalled;
use super::outputs::{Matcher, outputs_of};
use super::{Break, Compare, Divergence, Report, Subject};
use crate::describe::{own_name, to_text};
use crate::format::{Cause, Effect, Ending, Input, Shorthand};
use crate::read::{End, Exact, Item, Recipe, Start, Step};

/// The recorded and the replayed side of a difference, in readable form.
pub(super) type Sides = [Vec<String>; 2];

pub(super) const UNFINISHED: &str = "the step never returned";

pub(crate) struct Player {
    pub(crate) report: Report,
    compare: Compare,
    /// Whether the parts of other revisions are compared by their outputs in any case.
    falls_back: bool,
    /// Whether the divergence is one of actions, in a part of another revision.
    is_excused: bool,
    recalled: Arc<Recalled>,
    /// The last that has begun.
    part: Option<Part>,
    /// Whether the last part was followed by a break.
    after_break: bool,
    /// The steps that the recorder had seen, as far as the trace shows.
    recorder_steps: u64,
}

struct Part {
    path: PathBuf,
    trust: Admissible,
    compare: Compare,
    is_of_other_revision: bool,
    machine: Machine,
    matcher: Matcher,
    micros: u64,
    has_ended: bool,
}

enum Machine {
    /// The subject holds the machine.
    Ordering,
    Guided(Box<Guide>),
    Broadcast(Box<Broadcast>),
    Gather(Box<Gather>),
    Follower(Box<Follower>),
    Epochs(Box<Epochs>),
    Replica(Box<Replica>),
    /// It could not be built.
    None,
}

impl Player {
    pub(crate) fn new(compare: Compare) -> Self {
        Self {
            report: Report::default(),
            compare,
            falls_back: false,
            is_excused: false,
            recalled: Arc::default(),
            part: None,
            after_break: false,
            recorder_steps: 0,
        }
    }

    pub(crate) fn has_diverged(&self) -> bool {
        self.report.divergence.is_some()
    }

    /// The machine, if the last part is one of `Epochs`.
    pub(crate) fn epochs(&self) -> Option<&Epochs> {
        match &self.part.as_ref()?.machine {
            Machine::Epochs(machine) => Some(machine),
            Machine::Replica(replica) => Some(replica.epochs()),
            Machine::Guided(guide) => guide.pilot.epochs(),
            _ => None,
        }
    }

    /// The player to start over with, if this one diverged where a change of revision explains it.
    pub(crate) fn fallback(&self) -> Option<Self> {
        self.is_excused.then(|| Self {
            falls_back: true,
            ..Self::new(self.compare)
        })
    }

    /// Counts `item`, and replays it unless there has been a divergence.
    pub(crate) fn play(&mut self, item: &mut Item, subject: &mut dyn Subject) {
        // A part can begin from a state that nothing has checked, and a recorded step can have panicked.
        let mut at = None;
        let played = catch_unwind(AssertUnwindSafe(|| self.play_at(item, &mut at, subject)));
        let result = played.unwrap_or_else(|_| Err([Vec::new(), vec!["a panic".into()]]));
        self.note_epoch(item);
        if let (Err([recorded, replayed]), Some(part)) = (result, &self.part)
            && !self.has_diverged()
        {
            self.is_excused = part.is_of_other_revision && part.compare == Compare::Actions;
            let next = self.report.events;
            let within = |step: &Step, event| (step.index, step.offset, to_text(&event));
            let (index, offset, event) = match (at.map(|at| &item.steps()[at]), &*item) {
                (Some(step), _) | (_, Item::Step(step)) => {
                    within(step, step.names().event_of(step))
                }
                (_, Item::Host(host)) => within(&host.place, host.place.names().host_event(host)),
                (_, Item::Start(_)) => (next, 0, "the start of the part".into()),
                (_, Item::End(end)) => (next, end.offset, "the end of the part".into()),
            };
            self.report.divergence = Some(Divergence {
                index,
                part: part.path.clone(),
                offset,
                event,
                recorded,
                replayed,
            });
        }
    }

    /// Sets `at` to the position among the item's steps at which it diverges, if any.
    fn play_at(
        &mut self,
        item: &mut Item,
        at: &mut Option<usize>,
        subject: &mut dyn Subject,
    ) -> Result<(), Sides> {
        item.steps().iter().for_each(|step| self.count(step));
        match item {
            Item::Start(start) => return self.start(start, subject),
            Item::End(end) => return self.end(end, subject),
            Item::Host(host) => self.count(&host.place),
            Item::Step(_) => {}
        }
        let (Some(part), None) = (&mut self.part, &self.report.divergence) else {
            return Ok(());
        };
        if let (Machine::Replica(replica), Item::Host(step)) = (&mut part.machine, &mut *item) {
            return host::step(replica, step, at, &self.recalled, subject);
        }
        for (position, step) in item.steps().iter().enumerate() {
            *at = Some(position);
            part.step(step, &self.recalled, &mut self.report, subject)?;
        }
        Ok(())
    }

    fn note_epoch(&mut self, item: &Item) {
        let epoch = match item {
            Item::Start(start) => start.epoch(),
            _ => item.steps().iter().rev().find_map(Step::entered),
        };
        let Some(number) = epoch.map(|epoch| epoch.number()) else {
            return;
        };
        let (first, last) = self.report.epochs.unwrap_or((number, number));
        self.report.epochs = Some((first.min(number), last.max(number)));
        if let Some(name) = self.epochs().and_then(own_name) {
            (self.report.node, self.report.machine) = (name, "ordering");
        }
    }

    fn start(&mut self, start: &mut Start, subject: &mut dyn Subject) -> Result<(), Sides> {
        let report = &mut self.report;
        (report.node, report.machine) = (start.node_name(), start.machine_name());
        report.parts += 1;
        report.full_parts += u64::from(start.is_full);
        if std::mem::take(&mut self.after_break)
            && let Some(last) = report.breaks.last_mut()
        {
            // After a restart of the process the count begins anew, and tells nothing.
            let dropped = start
                .header
                .steps_before
                .saturating_sub(self.recorder_steps);
            last.dropped_steps = (dropped > 0).then_some(dropped);
        }
        self.recorder_steps = start.header.steps_before;
        let is_of_other_revision = start.revision != BEHAVIOUR_REVISION;
        let compare = if self.falls_back && is_of_other_revision {
            report.fell_back_from.get_or_insert(start.revision);
            Compare::Outputs
        } else {
            self.compare
        };
        self.recalled.begin_part();
        let (machine, started) = match self.build(start, compare, subject) {
            Ok(machine) => (machine, Ok(())),
            Err(error) => (Machine::None, Err(error)),
        };
        self.part = Some(Part {
            path: start.path.clone(),
            trust: start.trust.clone(),
            compare: match machine {
                Machine::Guided(_) => Compare::Outputs,
                _ => compare,
            },
            is_of_other_revision,
            machine,
            matcher: Matcher::default(),
            micros: start.header.micros,
            has_ended: false,
        });
        started.map_err(|error| [vec!["a machine".into()], vec![error.to_string()]])
    }

    fn build(
        &self,
        start: &mut Start,
        compare: Compare,
        subject: &mut dyn Subject,
    ) -> Result<Machine, Box<dyn std::error::Error>> {
        let (exact, recalled) = (start.exact.take(), self.recalled.clone());
        if compare == Compare::Actions && start.has_state && exact.is_none() {
            return Err("this core cannot read the state that the part begins from".into());
        }
        let was_running =
            start.has_state && !matches!(start.header.cause, Cause::New | Cause::Restart);
        let guided = |pilot, config, snapshot| {
            Machine::Guided(Guide::new(pilot, config, snapshot, was_running).into())
        };
        Ok(match &start.recipe {
            Recipe::Broadcast(machine) => Machine::Broadcast(machine.clone()),
            Recipe::Gather(machine) => Machine::Gather(machine.clone()),
            Recipe::Follower(machine) => Machine::Follower(machine.clone()),
            Recipe::Epochs(recipe) => {
                let machine = recipe.build(move |setup| recalled.inform(setup))?;
                match (compare, exact) {
                    (Compare::Outputs, _) => {
                        let pilot = Pilot::Epochs {
                            machine: machine.into(),
                            recalled: self.recalled.clone(),
                            unsealed: None,
                        };
                        guided(pilot, recipe.node.epoch().config(), &recipe.records)
                    }
                    (_, Some(Exact::Replica(mut replica))) => {
                        replica.complete(machine);
                        Machine::Replica(replica)
                    }
                    (_, Some(Exact::Epochs(mut node))) => {
                        node.complete(machine);
                        Machine::Epochs(node)
                    }
                    _ => Machine::Epochs(machine.into()),
                }
            }
            Recipe::Ordering {
                setup,
                records,
                snapshot,
                ..
            } => {
                let informed = recalled.inform(Setup::clone(setup));
                if let (Compare::Actions, Some(Exact::Orderer(mut orderer))) = (compare, exact) {
                    orderer.complete(Orderer::new(informed.clone()));
                    if subject.resume(*orderer) {
                        return Ok(Machine::Ordering);
                    }
                }
                subject.start(informed.clone(), records.clone())?;
                match compare == Compare::Outputs || was_running {
                    true => guided(Pilot::Orderer(informed.into()), setup.config(), snapshot),
                    false => Machine::Ordering,
                }
            }
        })
    }

    fn count(&mut self, step: &Step) {
        let (Some(part), report) = (&mut self.part, &mut self.report) else {
            return;
        };
        report.events += 1;
        self.recorder_steps = self.recorder_steps.saturating_add(1);
        report.commits += step.effects.iter().flat_map(outputs_of).count() as u64;
        let elapsed = step.micros - std::mem::replace(&mut part.micros, step.micros);
        report.recorded_micros = report.recorded_micros.saturating_add(elapsed);
    }

    fn end(&mut self, end: &End, subject: &mut dyn Subject) -> Result<(), Sides> {
        self.after_break = matches!(end.ending, None | Some(Ending::Gap));
        if self.after_break {
            self.report.breaks.push(Break {
                part: end.path.clone(),
                cut_at: end.ending.is_none().then_some(end.offset),
                dropped_steps: None,
            });
        }
        let (Some(part), None) = (&mut self.part, &self.report.divergence) else {
            return Ok(());
        };
        // A part that was cut in its header has nothing but an end.
        if std::mem::replace(&mut part.has_ended, true) {
            return Ok(());
        }
        let last = match &mut part.machine {
            Machine::Guided(guide) => {
                let guided = guide.finish(subject);
                let guided = guided.map_err(|lost| [Vec::new(), vec![lost.to_string()]])?;
                count(guided, &mut self.report)
            }
            _ => Vec::new(),
        };
        let matched = part.matcher.take(&[], &last);
        (matched.and_then(|()| part.matcher.finish()))
            .map_err(|mismatch| mismatch.describe(&part.trust))
    }
}

impl Part {
    fn step(
        &mut self,
        step: &Step,
        recalled: &Recalled,
        report: &mut Report,
        subject: &mut dyn Subject,
    ) -> Result<(), Sides> {
        recalled.turn_to(step);
        let (mut actions, shorthand) = (Vec::new(), Shorthand::replaying(&step.input));
        let replayed: Vec<_> = match (&mut self.machine, &step.input) {
            (Machine::Ordering, Input::Ordering(event)) => {
                for (wave, share) in step.own_shares() {
                    subject.supply_own_share(wave, share);
                }
                subject.step(event.clone().into_owned(), &mut actions);
                actions
                    .iter()
                    .map(|action| shorthand.ordering(action))
                    .collect()
            }
            (Machine::Epochs(machine), _) => {
                return host::step_epochs(machine, step, &mut Vec::new(), recalled, subject);
            }
            (Machine::Guided(guide), _) => {
                let guided = guide
                    .step(step, subject)
                    .map_err(|lost| [describe(step, &step.effects), vec![lost.to_string()]])?;
                count(guided, report)
            }
            (Machine::Broadcast(machine), Input::Broadcast(event)) => {
                let actions = machine.step(event.clone().into_owned()).into_iter();
                actions.map(Cow::Owned).map(Effect::Broadcast).collect()
            }
            (Machine::Gather(machine), Input::Gather(event)) => {
                let actions = machine.step(event.clone().into_owned()).into_iter();
                actions.map(Cow::Owned).map(Effect::Gather).collect()
            }
            (Machine::Follower(machine), Input::Follower(event)) => {
                let actions = machine.step(event.clone().into_owned());
                actions.iter().map(Effect::of_follower).collect()
            }
            // The reader lets no event of another machine through.
            _ => Vec::new(),
        };
        match self.compare {
            Compare::Outputs => (self.matcher.take(&step.effects, &replayed))
                .map_err(|mismatch| mismatch.describe(&self.trust)),
            Compare::Actions => compare(step, replayed),
        }
    }
}

pub(super) fn compare(step: &Step, mut replayed: Vec<Effect<'_>>) -> Result<(), Sides> {
    (replayed.iter_mut()).for_each(|effect| _ = effect.take_proposal());
    match step.finished {
        true if replayed == step.effects => Ok(()),
        true => Err([&step.effects, &replayed].map(|side| describe(step, side))),
        false => Err([vec![UNFINISHED.into()], describe(step, &replayed)]),
    }
}

fn count(guided: Guided, report: &mut Report) -> Vec<Effect<'static>> {
    report.steered += u64::from(guided.steered);
    report.adopted += guided.adopted;
    guided.commits
}

fn describe(step: &Step, effects: &[Effect<'_>]) -> Vec<String> {
    step.names().effects(effects).iter().map(to_text).collect()
}
