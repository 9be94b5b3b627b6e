//! One replay, item by item.

use std::borrow::Cow;
use std::path::PathBuf;
use std::sync::Arc;

use kith_core::broadcast::Broadcast;
use kith_core::epochs::Epochs;
use kith_core::follow::Follower;
use kith_core::gather::Gather;
use kith_core::ordering::{BEHAVIOUR_REVISION, RecoverError, Setup};
use kith_core::trust::Admissible;

use super::guide::{Guide, Guided, Pilot};
use super::oracle::Recalled;
use super::outputs::{Matcher, outputs_of};
use super::{Break, Compare, Divergence, Report, Subject};
use crate::describe::{own_name, to_text};
use crate::format::{Effect, Ending, Input, Shorthand};
use crate::read::{End, EpochsRecipe, Item, Recipe, Start, Step};

/// The recorded and the replayed side of a difference, in readable form.
type Sides = [Vec<String>; 2];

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
    pub(crate) fn play(&mut self, item: &Item, subject: &mut dyn Subject) {
        let index = self.report.events;
        let result = match item {
            Item::Start(start) => self.start(start, subject),
            Item::Step(step) => self.step(step, subject),
            Item::End(end) => self.end(end, subject),
        };
        self.note_epoch(item);
        if let (Err([recorded, replayed]), Some(part)) = (result, &self.part)
            && !self.has_diverged()
        {
            self.is_excused = part.is_of_other_revision && part.compare == Compare::Actions;
            let (offset, event) = match item {
                Item::Start(_) => (0, "the start of the part".into()),
                Item::Step(step) => (step.offset, to_text(&step.names().event_of(step))),
                Item::End(end) => (end.offset, "the end of the part".into()),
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

    fn note_epoch(&mut self, item: &Item) {
        let epoch = match item {
            Item::Start(start) => start.epoch(),
            Item::Step(step) => step.entered(),
            Item::End(_) => None,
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

    fn start(&mut self, start: &Start, subject: &mut dyn Subject) -> Result<(), Sides> {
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
        let mut started = Ok(());
        let machine = match &start.recipe {
            Recipe::Broadcast(machine) => Machine::Broadcast(machine.clone()),
            Recipe::Gather(machine) => Machine::Gather(machine.clone()),
            Recipe::Follower(machine) => Machine::Follower(machine.clone()),
            Recipe::Epochs(recipe) => self.epochs_from(recipe, compare).unwrap_or_else(|error| {
                started = Err(error);
                Machine::None
            }),
            Recipe::Ordering {
                setup,
                records,
                snapshot,
                ..
            } => {
                let setup = self.recalled.inform(Setup::clone(setup));
                started = subject.start(setup.clone(), records.clone());
                match compare {
                    Compare::Actions => Machine::Ordering,
                    Compare::Outputs => {
                        let pilot = Pilot::Orderer(setup.clone().into());
                        Machine::Guided(Guide::new(pilot, setup.config(), snapshot).into())
                    }
                }
            }
        };
        self.part = Some(Part {
            path: start.path.clone(),
            trust: start.trust.clone(),
            compare,
            is_of_other_revision,
            machine,
            matcher: Matcher::default(),
            micros: start.header.micros,
            has_ended: false,
        });
        started.map_err(|error| [vec!["a machine".into()], vec![error.to_string()]])
    }

    fn epochs_from(
        &self,
        recipe: &EpochsRecipe,
        compare: Compare,
    ) -> Result<Machine, RecoverError> {
        let recalled = self.recalled.clone();
        let machine = Box::new(recipe.build(move |setup| recalled.inform(setup))?);
        if compare == Compare::Actions {
            return Ok(Machine::Epochs(machine));
        }
        let pilot = Pilot::Epochs {
            machine,
            recalled: self.recalled.clone(),
            unsealed: None,
        };
        let guide = Guide::new(pilot, recipe.node.epoch().config(), &recipe.records);
        Ok(Machine::Guided(guide.into()))
    }

    fn step(&mut self, step: &Step, subject: &mut dyn Subject) -> Result<(), Sides> {
        let (Some(part), report) = (&mut self.part, &mut self.report) else {
            return Ok(());
        };
        report.events += 1;
        self.recorder_steps = self.recorder_steps.saturating_add(1);
        report.commits += step.effects.iter().flat_map(outputs_of).count() as u64;
        let elapsed = step.micros - std::mem::replace(&mut part.micros, step.micros);
        report.recorded_micros = report.recorded_micros.saturating_add(elapsed);
        if report.divergence.is_some() {
            return Ok(());
        }
        self.recalled.turn_to(step);

        let (mut actions, shorthand) = (Vec::new(), Shorthand::replaying(&step.input));
        let mut replayed: Vec<_> = match (&mut part.machine, &step.input) {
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
                let (began_in, mut actions) = (machine.epoch().clone(), Vec::new());
                self.recalled.supply(step.own_shares());
                if let Some(event) = step.epochs_event() {
                    subject.step_epochs(machine, event, &mut actions);
                }
                shorthand.epochs(&actions, &began_in).collect()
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
        replayed
            .iter_mut()
            .for_each(|effect| _ = effect.take_proposal());
        match part.compare {
            Compare::Outputs => (part.matcher.take(&step.effects, &replayed))
                .map_err(|mismatch| mismatch.describe(&part.trust)),
            Compare::Actions if !step.finished => Err([
                vec!["the step never returned".into()],
                describe(step, &replayed),
            ]),
            Compare::Actions if replayed == step.effects => Ok(()),
            Compare::Actions => Err([&step.effects, &replayed].map(|s| describe(step, s))),
        }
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

fn count(guided: Guided, report: &mut Report) -> Vec<Effect<'static>> {
    report.steered += u64::from(guided.steered);
    report.adopted += guided.adopted;
    guided.commits
}

fn describe(step: &Step, effects: &[Effect<'_>]) -> Vec<String> {
    step.names().effects(effects).iter().map(to_text).collect()
}
