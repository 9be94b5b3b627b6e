//! A member that notes what it stores, and what others tell it that they have done.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use kith_core::epochs::{self, Action, Epochs, Event};
use kith_core::ordering::{Decision, Message, Note, Orderer, Record, Status, Vote};
use kith_core::replica::Replica;
use kith_core::{Digest, NodeId, Slot};
use kith_memory::Conduct;

use crate::journal::{Act, Journal, Verb};

pub(crate) struct Witness {
    me: NodeId,
    has_run: bool,
    journal: Rc<RefCell<Journal>>,
    /// The positions of the acts that a crash could undo.
    stored: Vec<usize>,
    /// The vertex that it holds in each slot.
    held: BTreeMap<Slot, Digest>,
    is_resting: bool,
}

impl Witness {
    pub(crate) fn new(me: NodeId, journal: Rc<RefCell<Journal>>) -> Self {
        Self {
            me,
            has_run: false,
            journal,
            stored: Vec::new(),
            held: BTreeMap::new(),
            is_resting: true,
        }
    }

    fn note(&mut self, act: Act) -> usize {
        self.is_resting = matches!(act, Act::Rests);
        self.journal.borrow_mut().add(self.me, act)
    }

    fn store(&mut self, act: Act) {
        let position = self.note(act);
        self.stored.push(position);
    }

    fn hear(&self, from: NodeId, message: &Message) {
        let acts = match message {
            Message::Vertex(vertex) if vertex.slot().author == from => {
                vec![Act::Does(Verb::Propose, vertex.digest())]
            }
            Message::Votes { votes, .. } => votes.iter().filter_map(vote_act).collect(),
            Message::Summaries(summaries) => (summaries.iter())
                .map(|summary| Act::Commits(Decision::CaughtUp, summary.digest()))
                .collect(),
            _ => vec![],
        };
        for act in acts {
            self.journal.borrow_mut().add(from, act);
        }
    }

    fn read(&mut self, record: &Record) {
        if let Some(vertex) = record.vertex() {
            self.held.insert(vertex.slot(), vertex.digest());
            let vertices = &mut self.journal.borrow_mut().vertices;
            vertices.insert(vertex.digest(), vertex.clone());
        }
        if let Record::Commit(summary) = record {
            let commits = &mut self.journal.borrow_mut().commits;
            commits.insert(summary.digest(), summary.clone());
        }
    }

    /// The acts on vertices that `record` stands for, once it has been [read](Self::read).
    fn acts_of(&self, record: &Record) -> Vec<Act> {
        match record {
            Record::Proposed(vertex) => [Verb::Propose, Verb::Echo]
                .map(|verb| Act::Does(verb, vertex.digest()))
                .into(),
            Record::Echoed(vertex) => vec![Act::Does(Verb::Echo, vertex.digest())],
            Record::Vote(vote) => Vec::from_iter(vote_act(vote)),
            Record::Inserted(slot) => vec![Act::Does(Verb::Insert, self.held[slot])],
            _ => vec![],
        }
    }

    /// A disk keeps a prefix of the log, so all after the last act that it shows is undone.
    fn undo_lost(&mut self, records: &[Record], status: &Status) {
        let mut shown = BTreeSet::new();
        for record in records {
            self.read(record);
            for act in self.acts_of(record) {
                if let Act::Does(verb, digest) = act {
                    shown.insert((verb, digest));
                }
            }
        }
        let journal = &mut *self.journal.borrow_mut();
        while let Some(&position) = self.stored.last() {
            let is_kept = journal.acts[position].is_some_and(|(_, act)| match act {
                Act::Does(verb, digest) => shown.contains(&(verb, digest)),
                Act::Commits(_, digest) => journal.commits[&digest].index < status.next_commit,
                Act::Forgets(stable) => stable <= status.first_unstable,
                _ => false,
            });
            if is_kept {
                break;
            }
            journal.acts[position] = None;
            self.stored.pop();
        }
    }
}

fn vote_act(vote: &Vote) -> Option<Act> {
    match *vote {
        Vote::Echo(_, digest) => Some(Act::Does(Verb::Echo, digest)),
        Vote::Ready(_, digest) => Some(Act::Does(Verb::Ready, digest)),
        _ => None,
    }
}

impl Conduct for Witness {
    /// The log of a network that a dealer has made, and that has never changed, is that of an `Orderer`.
    fn started(&mut self, replica: &mut Replica, log: &[Record]) {
        if std::mem::replace(&mut self.has_run, true) {
            let machine = replica.epochs();
            let setup = machine.setup().ordering(machine.epoch(), self.me);
            let orderer = setup.and_then(|setup| Orderer::recover(setup, log.to_vec()).ok());
            self.undo_lost(log, &orderer.expect("the log recovers").status());
            self.note(Act::Restarts);
        }
    }

    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        if let Event::Message {
            from,
            message: epochs::Message::Ordering(_, message),
        } = &event
            && let Some(from) = machine.epoch().holder_of(*from)
        {
            self.hear(from, message);
        }
        let flushes = matches!(event, Event::Flush | Event::Tick);
        let (new, mut decision) = (machine.step(event), Decision::Direct);
        for action in &new {
            match action {
                Action::Store(Record::Stable(stable)) => self.store(Act::Forgets(*stable)),
                Action::Store(record) => {
                    self.read(record);
                    for act in self.acts_of(record) {
                        self.store(act);
                    }
                }
                Action::Commit(commit) => self.store(Act::Commits(decision, commit.digest())),
                Action::Note(epochs::Note::Ordering(note)) => match *note {
                    Note::Decided(_, how) => decision = how,
                    Note::Leader(wave, node) => _ = self.note(Act::Opens(wave, node)),
                    _ => {}
                },
                _ => {}
            }
        }
        if flushes && !self.is_resting {
            self.store(Act::Rests);
        }
        actions.extend(new);
    }
}
