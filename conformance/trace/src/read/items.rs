//! From the entries of all parts to one stream of starts, steps and ends.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use kith_core::epochs::Epoch;
use kith_core::ordering::Event;
use kith_core::trust::Admissible;
use kith_core::{Digest, Micros, NodeId};

use super::entries::Entries;
use super::trace::Source;
use super::{Error, Recipe, Start, Step};
use crate::format::{Effect, Ending, Entry, Input};

/// Each part gives a start, its steps and an end. One that was cut in its header gives only an end.
pub(crate) enum Item {
    Start(Box<Start>),
    Step(Step),
    End(End),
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
    accepts: fn(&Input<'_>) -> bool,
    is_full: bool,
    trust: Admissible,
    epoch: Option<Epoch>,
    micros: u64,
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
            let item = part.next(self.steps)?;
            match item {
                Item::Step(_) => self.steps += 1,
                _ => self.part = None,
            }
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
            accepts: match start.recipe {
                Recipe::Ordering { .. } => |input| matches!(input, Input::Ordering(_)),
                Recipe::Broadcast(_) => |input| matches!(input, Input::Broadcast(_)),
                Recipe::Gather(_) => |input| matches!(input, Input::Gather(_)),
                Recipe::Follower(_) => |input| matches!(input, Input::Follower(_)),
                Recipe::Epochs(_) => |input| matches!(input, Input::Ordering(_) | Input::Epochs(_)),
            },
            is_full: start.is_full,
            trust: start.trust.clone(),
            epoch: start.epoch().cloned(),
            micros: start.header.micros,
            told: 0,
            ahead: None,
        });
        Ok(Item::Start(Box::new(start)))
    }
}

impl Part<'_> {
    fn expand(&mut self, entry: Entry<'static>) -> Result<Entry<'static>, Error> {
        let (micros_since_last, event) = match entry {
            Entry::Time {
                micros_since_last,
                advance,
            } => {
                self.told = self.told.wrapping_add(advance);
                (micros_since_last, Event::Time(Micros(self.told)))
            }
            Entry::Submit {
                micros_since_last,
                bytes,
            } => {
                let transaction = self.entries.transaction(bytes)?;
                (micros_since_last, Event::Submit(transaction))
            }
            _ => return Ok(entry),
        };
        Ok(Entry::Event {
            micros_since_last,
            input: Input::Ordering(Cow::Owned(event)),
        })
    }

    fn next(&mut self, index: u64) -> Result<Item, Error> {
        let entry = match self.ahead.take() {
            None => self.entries.next()?,
            ahead => ahead,
        };
        match entry.map(|entry| self.expand(entry)).transpose()? {
            Some(Entry::Event {
                micros_since_last,
                input,
            }) if (self.accepts)(&input) => {
                self.micros = self.micros.saturating_add(micros_since_last);
                let mut step = Step {
                    index,
                    offset: self.entries.offset,
                    micros: self.micros,
                    trust: self.trust.clone(),
                    epoch: self.epoch.clone(),
                    input,
                    effects: Vec::new(),
                    is_full: self.is_full,
                    proposals: Vec::new(),
                    finished: false,
                };
                match self.entries.next()? {
                    Some(Entry::Actions(effects)) => {
                        (step.effects, step.finished) = (effects, true)
                    }
                    Some(Entry::Stored) => {
                        (step.effects, step.finished) = (vec![Effect::StoreSubmitted], true)
                    }
                    other => self.ahead = other,
                }
                let effects = step.effects.iter_mut();
                step.proposals = effects.filter_map(Effect::take_proposal).collect();
                if let Some(epoch) = step.entered() {
                    (self.trust, self.epoch) = (epoch.trust().clone(), Some(epoch.clone()));
                }
                Ok(Item::Step(step))
            }
            Some(Entry::End(ending)) => {
                let item = end(&self.entries, Some(ending));
                match self.entries.next()? {
                    None => Ok(item),
                    Some(_) => Err(self.entries.damaged("an entry follows the end")),
                }
            }
            None => Ok(end(&self.entries, None)),
            Some(_) => Err(self.entries.damaged("an entry is out of place")),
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
