//! One replay, item by item.

use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;

use kith_core::epochs::{Epoch, Epochs};
use kith_core::ordering::{BEHAVIOUR_REVISION, Orderer};
use kith_core::trust::Admissible;

use super::guide::{Guide, Pilot};
use super::host;
use super::outputs::{Matcher, outputs_of};
use super::{Break, Compare, Divergence, Report, Subject, widen};
use crate::describe::{own_name, to_text};
use crate::format::{Cause, Effect, Ending, Input, Shorthand};
use crate::read::{End, Item, Machine, Recalled, Start, Step};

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
    /// Absent if the subject or the guide holds it, or if it could not be built.
    machine: Option<Machine>,
    guide: Option<Guide>,
    recalled: Arc<Recalled>,
    matcher: Matcher,
    micros: u64,
    has_ended: bool,
}

impl Player {
    pub(crate) fn new(compare: Compare) -> Self {
        Self {
            report: Report::default(),
            compare,
            falls_back: false,
            is_excused: false,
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
        let part = self.part.as_ref()?;
        let guided = part.guide.as_ref().map(|guide| &guide.pilot.machine);
        guided.or(part.machine.as_ref())?.epochs()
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
        let entered = match item {
            Item::Start(start) => start.epoch(),
            _ => item.steps().iter().rev().find_map(Step::entered),
        };
        let entered = entered.map(Epoch::number);
        // A part can begin from a state that nothing has checked, and a recorded step can have panicked.
        let mut at = None;
        let played = catch_unwind(AssertUnwindSafe(|| self.play_at(item, &mut at, subject)));
        let result = played.unwrap_or_else(|_| Err([Vec::new(), vec!["a panic".into()]]));
        if let Some(number) = entered {
            self.note_epoch(number);
        }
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
        if let (Some(Machine::Replica(replica)), Item::Host(step)) = (&mut part.machine, &mut *item)
        {
            return host::step(replica, step, at, &part.recalled, subject);
        }
        for (position, step) in item.steps().iter().enumerate() {
            *at = Some(position);
            part.step(step, &mut self.report, subject)?;
        }
        Ok(())
    }

    fn note_epoch(&mut self, number: u64) {
        widen(&mut self.report.epochs, number);
        if let Some(name) = self.epochs().and_then(own_name) {
            (self.report.node, self.report.machine) = (name, "ordering");
        }
    }

    fn start(&mut self, start: &mut Start, subject: &mut dyn Subject) -> Result<(), Sides> {
        let report = &mut self.report;
        (report.node, report.machine) = start.names();
        report.parts += 1;
        report.full_parts += u64::from(start.is_full);
        if std::mem::take(&mut self.after_break)
            && let Some(last) = report.breaks.last_mut()
        {
            // After a restart of the process the count begins anew, and tells nothing.
            let dropped = (start.header.steps_before).saturating_sub(self.recorder_steps);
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
        let part = self.part.insert(Part {
            path: start.path.clone(),
            trust: start.trust.clone(),
            compare,
            is_of_other_revision,
            machine: None,
            guide: None,
            recalled: start.recalled.clone(),
            matcher: Matcher::default(),
            micros: start.header.micros,
            has_ended: false,
        });
        let built = part.build(start, subject);
        built.map_err(|error| [vec!["a machine".into()], vec![error.to_string()]])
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
        if let Some(guide) = &mut part.guide {
            let prodded = guide.prod(subject);
            prodded.map_err(|lost| [Vec::new(), vec![lost.to_string()]])?;
            part.matcher.take(&[], &guide.commits, &part.trust)?;
        }
        part.matcher.finish(&part.trust)
    }
}

impl Part {
    fn build(
        &mut self,
        start: &mut Start,
        subject: &mut dyn Subject,
    ) -> Result<(), Box<dyn std::error::Error>> {
        let by_actions = self.compare == Compare::Actions;
        let exact = start.exact.take().filter(|_| by_actions);
        if by_actions && start.has_state && exact.is_none() {
            return Err("this core cannot read the state that the part begins from".into());
        }
        let was_running =
            start.has_state && !matches!(start.header.cause, Cause::New | Cause::Restart);
        let (config, snapshot, machine) = match (start.machine.take(), exact) {
            (Some(Machine::Orderer(built)), exact) => {
                let setup = built.setup();
                if let Some(Machine::Orderer(mut orderer)) = exact {
                    orderer.complete(Orderer::new(setup.clone()));
                    if subject.resume(*orderer) {
                        return Ok(());
                    }
                }
                subject.start(setup.clone(), start.records.clone())?;
                if by_actions && !was_running {
                    return Ok(());
                }
                let config = setup.config().clone();
                (config, built.snapshot(), Machine::Orderer(built))
            }
            (Some(Machine::Epochs(built)), _) if !by_actions => {
                let config = built.epoch().config().clone();
                (config, start.records.clone(), Machine::Epochs(built))
            }
            (built, mut exact) => {
                match (built, &mut exact) {
                    (Some(Machine::Epochs(built)), Some(Machine::Replica(replica))) => {
                        replica.complete(*built)
                    }
                    (Some(Machine::Epochs(built)), Some(Machine::Epochs(node))) => {
                        node.complete(*built)
                    }
                    (built, _) => exact = built,
                }
                self.machine = exact;
                return Ok(());
            }
        };
        let pilot = Pilot {
            machine,
            recalled: self.recalled.clone(),
            unsealed: None,
        };
        self.guide = Some(Guide::new(pilot, &config, &snapshot, was_running));
        self.compare = Compare::Outputs;
        Ok(())
    }

    fn step(
        &mut self,
        step: &Step,
        report: &mut Report,
        subject: &mut dyn Subject,
    ) -> Result<(), Sides> {
        self.recalled.turn_to(step);
        let (mut actions, shorthand) = (Vec::new(), Shorthand::replaying(&step.input));
        let replayed: Vec<_> = match (&mut self.machine, &step.input) {
            _ if let Some(guide) = &mut self.guide => {
                let guided = guide.step(step, subject, report);
                guided.map_err(|lost| [describe(step, &step.effects), vec![lost.to_string()]])?;
                std::mem::take(&mut guide.commits)
            }
            (None, Input::Ordering(event)) => {
                for (wave, share) in step.own_shares() {
                    subject.supply_own_share(wave, share);
                }
                subject.step(event.clone().into_owned(), &mut actions);
                actions.iter().map(|a| shorthand.ordering(a)).collect()
            }
            (Some(Machine::Epochs(machine)), _) => {
                return host::step_epochs(machine, step, &mut Vec::new(), &self.recalled, subject);
            }
            (Some(Machine::Broadcast(machine)), Input::Broadcast(event)) => {
                let actions = machine.step(event.clone().into_owned()).into_iter();
                actions.map(Cow::Owned).map(Effect::Broadcast).collect()
            }
            (Some(Machine::Gather(machine)), Input::Gather(event)) => {
                let actions = machine.step(event.clone().into_owned()).into_iter();
                actions.map(Cow::Owned).map(Effect::Gather).collect()
            }
            (Some(Machine::Follower(machine)), Input::Follower(event)) => {
                let actions = machine.step(event.clone().into_owned());
                actions.iter().map(Effect::of_follower).collect()
            }
            // The reader lets no event of another machine through.
            _ => Vec::new(),
        };
        match self.compare {
            Compare::Outputs => self.matcher.take(&step.effects, &replayed, &self.trust),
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

fn describe(step: &Step, effects: &[Effect<'_>]) -> Vec<String> {
    step.names().effects(effects).iter().map(to_text).collect()
}
