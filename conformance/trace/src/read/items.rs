//! From the entries of all parts to one stream of starts, steps and ends.

use std::path::{Path, PathBuf};

use kith_core::ordering::{BEHAVIOUR_REVISION, Event};
use kith_core::{Digest, Micros, NodeId};

use super::entries::Entries;
use super::trace::Source;
use super::{Error, HostStep, Start, Step};
use crate::format::{Effect, Ending, Entry, Kind};

/// Each part gives a start, its steps and an end. One that was cut in its header gives only an end.
pub(crate) enum Item {
    Start(Box<Start>),
    Step(Step),
    Host(Box<HostStep>),
    End(End),
}

/// More than a full queue of the smallest transactions leads to.
const MAX_INNER_STEPS: usize = 1 << 20;
const MISPLACED: &str = "an entry is out of place";

impl Item {
    /// Those of any machine but a replica, or of the one inside a replica.
    pub(crate) fn steps(&self) -> &[Step] {
        match self {
            Self::Step(step) => std::slice::from_ref(step),
            Self::Host(host) => &host.inner,
            Self::Start(_) | Self::End(_) => &[],
        }
    }
}

pub(crate) struct End {
    pub(crate) path: PathBuf,
    /// Where the last frame begins, or, in a part that was cut, where the last whole frame ends.
    pub(crate) offset: u64,
    /// Absent if the part was cut.
    pub(crate) ending: Option<Ending>,
}

pub(crate) struct Items<'a> {
    path: &'a Path,
    sources: std::slice::Iter<'a, Source>,
    part: Option<Part<'a>>,
    /// The first part with a header, its network and its node.
    first: Option<(&'a Path, Digest, NodeId)>,
    steps: u64,
    max_stand_in_bytes: u64,
}

struct Part<'a> {
    entries: Entries<'a>,
    kind: Kind,
    is_replica: bool,
    /// Whether a core of this revision wrote it.
    is_own: bool,
    /// The epoch and the time that the next step begins with.
    place: Step,
    /// The time that the machine was last told.
    told: u64,
    /// The entry after an event, where that was not its actions.
    ahead: Option<Entry<'static>>,
}

impl<'a> Items<'a> {
    pub(super) fn new(path: &'a Path, sources: &'a [Source], max_stand_in_bytes: u64) -> Self {
        Self {
            path,
            sources: sources.iter(),
            part: None,
            first: None,
            steps: 0,
            max_stand_in_bytes,
        }
    }

    pub(crate) fn next(&mut self) -> Result<Option<Item>, Error> {
        if let Some(part) = &mut self.part {
            let item = part.next(&mut self.steps)?;
            self.part.take_if(|_| matches!(item, Item::End(_)));
            return Ok(Some(item));
        }
        match self.sources.next() {
            Some(source) => self.begin(source).map(Some),
            None if self.first.is_none() => Err(Error::Empty(self.path.to_owned())),
            None => Ok(None),
        }
    }

    fn begin(&mut self, source: &'a Source) -> Result<Item, Error> {
        let mut entries = Entries::open(source, self.max_stand_in_bytes)?;
        let Some(mut start) = Start::read(&mut entries)? else {
            return Ok(end(&entries, None));
        };
        if self.first.is_none() {
            start.call_first_start_new();
        }
        let this = (&*source.path, start.network, start.header.node);
        let first = *self.first.get_or_insert(this);
        if (first.1, first.2) != (this.1, this.2) {
            return Err(Error::Unrelated(first.0.to_owned(), start.path));
        }
        self.part = Some(Part {
            entries,
            kind: start.header.kind.clone(),
            is_replica: start.is_replica,
            is_own: start.revision == BEHAVIOUR_REVISION,
            place: Step {
                index: 0,
                offset: 0,
                micros: start.header.micros,
                trust: start.trust.clone(),
                epoch: start.epoch().cloned(),
                input: Event::Flush.into(),
                effects: Vec::new(),
                is_full: start.is_full,
                proposals: Vec::new(),
                finished: false,
            },
            told: 0,
            ahead: None,
        });
        Ok(Item::Start(Box::new(start)))
    }
}

impl Part<'_> {
    /// `count` is that of the steps so far.
    fn next(&mut self, count: &mut u64) -> Result<Item, Error> {
        let mut inner = Vec::new();
        loop {
            match self.next_alone(count)? {
                Item::Step(step) if self.is_replica && inner.len() < MAX_INNER_STEPS => {
                    inner.push(step)
                }
                Item::Host(mut host) => {
                    if host.brief.is_none() {
                        host.event = inner.iter().find_map(Step::received);
                    }
                    host.inner = inner;
                    return Ok(Item::Host(host));
                }
                item if inner.is_empty() => return Ok(item),
                _ => return Err(self.entries.damaged("a step of the replica is missing")),
            }
        }
    }

    fn next_place(&self, count: &mut u64) -> Step {
        *count += 1;
        Step {
            index: *count - 1,
            offset: self.entries.offset,
            ..self.place.clone()
        }
    }

    fn next_alone(&mut self, count: &mut u64) -> Result<Item, Error> {
        let entry = match self.ahead.take() {
            None => self.entries.next()?,
            ahead => ahead,
        };
        let (elapsed, input) = match entry {
            Some(Entry::Event { elapsed, input }) => (elapsed, input),
            Some(Entry::Time { elapsed, advance }) => {
                self.told = self.told.wrapping_add(advance);
                (elapsed, Event::Time(Micros(self.told)).into())
            }
            Some(Entry::Submit { elapsed, bytes }) => {
                let transaction = self.entries.transaction(bytes)?;
                (elapsed, Event::Submit(transaction).into())
            }
            other => return self.host_step_or_end(other, count),
        };
        if !self.kind.accepts(&input) {
            return Err(self.entries.damaged(MISPLACED));
        }
        self.place.micros = self.place.micros.saturating_add(elapsed);
        let mut step = self.next_place(count);
        step.input = input;
        match self.entries.next()? {
            Some(Entry::Actions(effects)) => (step.effects, step.finished) = (effects, true),
            Some(Entry::Stored) => {
                (step.effects, step.finished) = (vec![Effect::StoreSubmitted], true)
            }
            other => self.ahead = other,
        }
        let effects = step.effects.iter_mut();
        step.proposals = effects.filter_map(Effect::take_proposal).collect();
        self.place.go_on_from(&step);
        Ok(Item::Step(step))
    }

    fn host_step_or_end(
        &mut self,
        entry: Option<Entry<'_>>,
        count: &mut u64,
    ) -> Result<Item, Error> {
        match entry {
            Some(Entry::Host { event, actions }) if self.is_replica => {
                let (brief, event) = event.unzip();
                let event = event.filter(|_| self.is_own);
                let event = event.map(|event| self.entries.open_opaque(event, &[]));
                Ok(Item::Host(Box::new(HostStep {
                    inner: Vec::new(),
                    place: self.next_place(count),
                    brief,
                    event: event.transpose()?.flatten(),
                    actions,
                })))
            }
            Some(Entry::End(ending)) => {
                let item = end(&self.entries, Some(ending));
                match self.entries.next()? {
                    None => Ok(item),
                    Some(_) => Err(self.entries.damaged("an entry follows the end")),
                }
            }
            None => Ok(end(&self.entries, None)),
            Some(_) => Err(self.entries.damaged(MISPLACED)),
        }
    }
}

fn end(entries: &Entries<'_>, ending: Option<Ending>) -> Item {
    Item::End(End {
        path: entries.path.to_owned(),
        offset: entries.offset,
        ending,
    })
}
