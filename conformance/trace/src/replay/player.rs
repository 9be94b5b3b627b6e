//! One replay, item by item.

use std::borrow::Cow;
use std::path::PathBuf;
use std::sync::Arc;

use kith_core::broadcast::Broadcast;
use kith_core::follow::Follower;
use kith_core::gather::Gather;
use kith_core::ordering::{BEHAVIOUR_REVISION, Setup};
use kith_core::trust::Admissible;

use super::guide::{Guide, Guided};
use super::hindsight::Recalled;
use super::outputs::{Matcher, outputs_of};
use super::{Break, Compare, Divergence, Report, Subject};
use crate::describe::{Names, to_text};
use crate::format::{Effect, Ending, Input};
use crate::read::{End, Item, Recipe, Start, Step};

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
}

enum Machine {
    /// The subject holds the machine.
    Ordering,
    Guided(Box<Guide>),
    Broadcast(Box<Broadcast>),
    Gather(Box<Gather>),
    Follower(Box<Follower>),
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
        if let (Err([recorded, replayed]), Some(part)) = (result, &self.part)
            && !self.has_diverged()
        {
            self.is_excused = part.is_of_other_revision && part.compare == Compare::Actions;
            let (offset, event) = match item {
                Item::Start(_) => (0, "the start of the part".into()),
                Item::Step(step) => (step.offset, to_text(&Names(&part.trust).event_of(step))),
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
        if matches!(item, Item::End(_)) {
            self.part = None;
        }
    }

    fn start(&mut self, start: &Start, subject: &mut dyn Subject) -> Result<(), Sides> {
        let report = &mut self.report;
        (report.node, report.machine) = (start.node_name().into(), start.machine_name());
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
        let mut started = Ok(());
        let machine = match &start.recipe {
            Recipe::Broadcast(machine) => Machine::Broadcast(machine.clone()),
            Recipe::Gather(machine) => Machine::Gather(machine.clone()),
            Recipe::Follower(machine) => Machine::Follower(machine.clone()),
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
                    Compare::Outputs => Machine::Guided(Box::new(Guide::new(setup, snapshot))),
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
        });
        started.map_err(|error| [vec!["a machine".into()], vec![error.to_string()]])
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

        let mut actions = Vec::new();
        let replayed: Vec<_> = match (&mut part.machine, &step.input) {
            (Machine::Ordering, Input::Ordering(event)) => {
                for (wave, share) in step.own_shares() {
                    subject.supply_own_share(wave, share);
                }
                subject.step(event.clone().into_owned(), &mut actions);
                let effect = |action| Effect::of(action, step.input.submitted());
                actions.iter().map(effect).collect()
            }
            (Machine::Guided(guide), Input::Ordering(event)) => {
                let guided = guide.step(step, event, subject).map_err(|lost| {
                    [describe(&part.trust, &step.effects), vec![lost.to_string()]]
                })?;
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
        match part.compare {
            Compare::Outputs => (part.matcher.take(&step.effects, &replayed))
                .map_err(|mismatch| mismatch.describe(&part.trust)),
            Compare::Actions if !step.finished => Err([
                vec!["the step never returned".into()],
                describe(&part.trust, &replayed),
            ]),
            Compare::Actions if replayed == step.effects => Ok(()),
            Compare::Actions => Err([&step.effects, &replayed].map(|s| describe(&part.trust, s))),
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

fn describe(trust: &Admissible, effects: &[Effect<'_>]) -> Vec<String> {
    let line = |effect| to_text(&Names(trust).effect(effect));
    effects.iter().map(line).collect()
}
