//! The network, the drivers and the checks that hold in every story.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Index, IndexMut};

use kith_core::epochs::{
    Action, Amendment, ChangeRequest, Control, Epoch, Event, Handovers, Job, Lineage, Message,
    NamedFormula, Nonce, Note, Objection, Question, Standing, Start,
};
use kith_core::ordering::{self, Params, Record, Vote};
use kith_core::proof::{AttestationPool, PublicKey, Statement};
use kith_core::trust::{Admissible, Trust};
use kith_core::{Bytes, CommitIndex, Digest, Micros, NodeId, Round, Slot};

use crate::node::{Node, card_of};

const STEP_MICROS: u64 = 10_000;
pub(crate) const STEPS_EACH_TICK: u64 = 5;
const HOLD_STEPS: u64 = 100;
const MAX_STEPS: u64 = 6000;

/// Sees each message with the names of its sender and recipient, and passes on what it likes.
pub(crate) type Tamper = Box<dyn FnMut(&str, &str, Message) -> Option<Message>>;
/// Sees the same, and tells how many steps late the message is.
pub(crate) type Lag = Box<dyn FnMut(&str, &str, &Message) -> u64>;

pub(crate) struct Network {
    pub(crate) nodes: Vec<Node>,
    pub(crate) step: u64,
    /// Whether each node that takes transactions gets one in each tick.
    pub(crate) is_loaded: bool,
    pub(crate) tamper: Option<Tamper>,
    pub(crate) lag: Option<Lag>,
    /// This node dies before it has carried out so many more actions.
    pub(crate) doomed: Option<(usize, usize)>,
    pub(crate) accepted: BTreeSet<Bytes>,
    /// Each that was sent, with its sender and its recipient.
    pub(crate) controls: Vec<(usize, PublicKey, Control)>,
    arriving: Vec<(usize, Event)>,
    /// By the step after which they arrive.
    late: BTreeMap<u64, Vec<(usize, Event)>>,
    /// By asker and source, with the step at which it was asked.
    questions: BTreeMap<(usize, PublicKey), (u64, Question)>,
    /// By epoch. Each node signs each of its commits, and all hear of it at once.
    pub(crate) signatures: BTreeMap<u64, AttestationPool>,
    history: BTreeMap<CommitIndex, Digest>,
    proposals: BTreeMap<(u64, NodeId, Round), Digest>,
    /// By epoch, voter, slot and whether it is a READY.
    votes: BTreeMap<(u64, Option<NodeId>, Slot, bool), Digest>,
    drawn: u64,
}

/// Each name is one letter.
pub(crate) fn trust_of(nodes: &[(&str, NamedFormula)]) -> Admissible {
    let rows: Vec<_> = nodes
        .iter()
        .flat_map(|(names, f)| names.chars().map(move |name| (String::from(name), f)))
        .collect();
    let anyone = kith_core::trust::Formula::of(1, [NodeId(0)]).unwrap();
    let names = Trust::new(rows.iter().map(|(name, _)| (name.clone(), anyone.clone()))).unwrap();
    let rows = rows
        .into_iter()
        .map(|(name, formula)| (name, formula.resolve(&names).unwrap()));
    Trust::new(rows).unwrap().admit().unwrap()
}

impl Network {
    /// Founders, from their cards alone. They have yet to deal.
    pub(crate) fn at_genesis(trust: &Admissible, params: Params) -> Self {
        let cards: Vec<_> = trust
            .names(trust.nodes())
            .into_iter()
            .map(card_of)
            .collect();
        let mut network = Self::off(Epoch::genesis(trust, &cards, params).unwrap());
        network.start_all();
        network
    }

    /// Under load, in epoch 1.
    pub(crate) fn founded(nodes: &[(&str, NamedFormula)]) -> Self {
        let mut network = Self::at_genesis(&trust_of(nodes), Params::fast_lane());
        network.reach(1);
        network
    }

    pub(crate) fn off(genesis: Epoch) -> Self {
        let found = |(_, seat): (_, &kith_core::epochs::Validator)| {
            let mut node = Node::new(&seat.name, Lineage::new(genesis.clone()));
            node.make_log(Start::first_log(genesis.clone()));
            node
        };
        Self {
            nodes: genesis.seats().map(found).collect(),
            step: 0,
            is_loaded: true,
            tamper: None,
            lag: None,
            doomed: None,
            accepted: BTreeSet::new(),
            controls: Vec::new(),
            arriving: Vec::new(),
            late: BTreeMap::new(),
            questions: BTreeMap::new(),
            signatures: BTreeMap::new(),
            history: BTreeMap::new(),
            proposals: BTreeMap::new(),
            votes: BTreeMap::new(),
            drawn: 0,
        }
    }

    /// The first node with this name. Another instance has a mark after it.
    pub(crate) fn position(&self, name: &str) -> usize {
        self.nodes
            .iter()
            .position(|node| node.name == name)
            .unwrap()
    }

    /// A node that follows under `formula` from commit 0, with what `informant` knows of the epochs.
    pub(crate) fn join(&mut self, name: &str, formula: NamedFormula, informant: &str) {
        let mut node = Node::new(name, self[informant].lineage.clone());
        node.formula = Some(formula);
        node.make_log(Start::first_log(node.lineage.genesis().clone()));
        self.nodes.push(node);
        self.start(name, false);
    }

    pub(crate) fn start_all(&mut self) {
        for name in self
            .nodes
            .iter()
            .map(|node| node.name.clone())
            .collect::<Vec<_>>()
        {
            self.start(&name, false);
        }
    }

    pub(crate) fn start(&mut self, name: &str, rejoins: bool) {
        self.drawn += 1;
        let (me, nonce) = (
            self.position(name),
            Nonce(u128::from(self.drawn).to_le_bytes()),
        );
        self.stop(name);
        let mut setup = self.nodes[me].setup(nonce);
        setup.rejoins = rejoins;
        self.nodes[me].recover(setup);
        self.drive(me, Event::Flush);
        self.connect(me);
    }

    fn connect(&mut self, me: usize) {
        for other in (0..self.nodes.len()).filter(|&other| other != me) {
            if let Some((own, theirs)) = self.nodes[me]
                .link_key()
                .zip(self.nodes[other].link_key())
                .filter(|(a, b)| a != b)
            {
                let connected = |peer| Event::Connected {
                    peer,
                    is_first_release: false,
                };
                self.arriving
                    .extend([(me, connected(theirs)), (other, connected(own))]);
            }
        }
    }

    pub(crate) fn stop(&mut self, name: &str) {
        let me = self.position(name);
        self.nodes[me].machine = None;
        self.arriving.retain(|(to, _)| *to != me);
        self.questions.retain(|(asker, _), _| *asker != me);
    }

    pub(crate) fn tell(&mut self, name: &str, event: Event) {
        self.drive(self.position(name), event);
    }

    /// Hands `name` a message under the first key of `from`.
    pub(crate) fn hear(&mut self, name: &str, from: &str, control: Control) {
        let (from, message) = (card_of(from).key, control.into());
        self.tell(name, Event::Message { from, message });
    }

    /// Finishes one of the checks that wait on a slow node.
    pub(crate) fn finish_check(&mut self, name: &str, position: usize) {
        let job = self[name].checks.remove(position);
        self.tell(name, outcome_of(&job, &self[name]));
    }

    /// Loses each message of a kind, and no other.
    pub(crate) fn lose(&mut self, is_meant: fn(&Control) -> bool) {
        self.tamper = Some(Box::new(move |_, _, message| {
            (!matches!(&message, Message::Control(control) if is_meant(control))).then_some(message)
        }));
    }

    pub(crate) fn run_ticks(&mut self, ticks: u64) {
        self.run(ticks * STEPS_EACH_TICK);
    }

    /// Each name is one letter.
    pub(crate) fn approve(&mut self, names: &str, amendment: &Amendment) {
        for name in names.chars() {
            self.tell(
                &String::from(name),
                Event::wish(ChangeRequest::Approve(amendment.clone())),
            );
        }
    }

    pub(crate) fn running(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| node.machine.is_some())
    }

    /// Runs until each node that is on has entered this epoch, and none a later one.
    #[track_caller]
    pub(crate) fn reach(&mut self, epoch: u64) {
        self.run_until(|network| network.running().all(|node| node.epoch().number() >= epoch));
        assert!(self.running().all(|node| node.epoch().number() == epoch));
    }

    #[track_caller]
    pub(crate) fn run_until(&mut self, is_done: impl Fn(&Self) -> bool) {
        for _ in 0..MAX_STEPS {
            if is_done(self) {
                return;
            }
            self.run(1);
        }
        for node in self.running() {
            eprintln!("{}: {:?}\n", node.name, node.machine().status());
        }
        panic!("the network is stuck");
    }

    /// Whether `name` commits anything in the next 20 seconds under load.
    pub(crate) fn commits_again(&mut self, name: &str) -> bool {
        self.run(100);
        let before = self[name].commits.len();
        (0..20).any(|_| {
            self.run(100);
            self[name].commits.len() > before
        })
    }

    /// Stops the load, and checks that each accepted transaction is committed once or returned.
    #[track_caller]
    pub(crate) fn drain(&mut self) {
        self.is_loaded = false;
        let returned = |network: &Self| -> Vec<Bytes> {
            let all = network.nodes.iter().flat_map(|node| node.returned.values());
            all.flat_map(|returned| returned.transactions.clone())
                .collect()
        };
        let is_whole = |node: &&Node| {
            node.standing() == Standing::Voter
                && node.commits.first().is_none_or(|c| c.index().0 == 0)
        };
        self.run_until(|network| {
            let due = network.accepted.len() - returned(network).len();
            network
                .running()
                .filter(is_whole)
                .all(|node| node.transactions().count() >= due)
        });
        self.run(20);
        assert!(self.running().any(|node| is_whole(&node)) && !self.accepted.is_empty());
        for node in self.running().filter(is_whole) {
            let mut settled = returned(self);
            settled.extend(node.transactions().map(Bytes::copy_from_slice));
            settled.sort();
            assert!(
                settled.iter().eq(&self.accepted),
                "{} lacks one or has one twice",
                node.name
            );
        }
        self.is_loaded = true;
    }

    pub(crate) fn run(&mut self, steps: u64) {
        for _ in 0..steps {
            self.arriving
                .extend(self.late.remove(&self.step).unwrap_or_default());
            self.step += 1;
            let mut events = vec![
                vec![
                    Event::Time(Micros(self.step * STEP_MICROS)),
                    Event::Date(self.step * 10)
                ];
                self.nodes.len()
            ];
            for (to, event) in std::mem::take(&mut self.arriving) {
                events[to].push(event);
            }
            self.answer_questions();
            for (me, mut events) in events.into_iter().enumerate() {
                if self.step.is_multiple_of(STEPS_EACH_TICK) {
                    events.extend(
                        (self.is_loaded && !self.nodes[me].is_twin)
                            .then(|| Event::Submit(format!("{me} at {}", self.step).into())),
                    );
                    events.push(Event::Tick);
                }
                self.drive_all(me, events);
            }
        }
    }

    fn holders(&self, key: PublicKey) -> Vec<usize> {
        (0..self.nodes.len())
            .filter(|&node| self.nodes[node].link_key() == Some(key))
            .collect()
    }

    fn answer_questions(&mut self) {
        for ((asker, source), (since, question)) in std::mem::take(&mut self.questions) {
            let Some(node) = self
                .holders(source)
                .first()
                .map(|&holder| &self.nodes[holder])
            else {
                self.arriving.push((
                    asker,
                    Event::Unanswered {
                        source,
                        is_garbled: false,
                    },
                ));
                continue;
            };
            let (archive, book) = (
                (&node.commits[..], node.machine().next_commit()),
                self.signatures.entry(question.epoch).or_default(),
            );
            let Ok(answer) = question.answer_within(usize::MAX, archive, &node.lineage, book);
            if answer.has_news() || !question.may_wait() || self.step >= since + HOLD_STEPS {
                let answer = kith_core::epochs::Answer::decode(&answer.encode()).unwrap();
                self.arriving
                    .push((asker, Event::Answered(source, answer.into())));
            } else {
                self.questions.insert((asker, source), (since, question));
            }
        }
    }

    fn drive(&mut self, me: usize, event: Event) {
        self.drive_all(me, vec![event]);
    }

    /// Jobs and the archive take no time.
    fn drive_all(&mut self, me: usize, mut events: Vec<Event>) {
        while !events.is_empty()
            && let Some(machine) = &mut self.nodes[me].machine
        {
            let mut epoch = machine.epoch().clone();
            let actions: Vec<_> = events
                .drain(..)
                .chain([Event::Flush])
                .flat_map(|event| machine.step(event))
                .collect();
            for action in actions {
                match &mut self.doomed {
                    Some((victim, 0)) if *victim == me => {
                        self.doomed = None;
                        return self.stop(&self.nodes[me].name.clone());
                    }
                    Some((victim, left)) if *victim == me => *left -= 1,
                    _ => {}
                }
                events.extend(self.carry_out(me, &mut epoch, action));
            }
        }
    }

    fn carry_out(&mut self, me: usize, epoch: &mut Epoch, action: Action) -> Option<Event> {
        let node = &mut self.nodes[me];
        match action {
            Action::Store(record) => {
                if let Record::Transaction(transaction) = &record {
                    self.accepted.insert(transaction.clone());
                }
                node.log.push(record);
            }
            Action::Send { to, message } => {
                if let Message::Ordering(number, ordering::Message::Vertex(vertex)) = &message
                    && !node.is_twin
                    && epoch
                        .seat(vertex.slot().author)
                        .is_some_and(|seat| node.keys.contains(&seat.key))
                {
                    let place = (*number, vertex.slot().author, vertex.slot().round);
                    assert_eq!(
                        *self.proposals.entry(place).or_insert(vertex.digest()),
                        vertex.digest(),
                        "{place:?}"
                    );
                }
                if let Message::Ordering(number, ordering::Message::Votes { votes, .. }) = &message
                    && !node.is_twin
                {
                    let voter = node.keys.iter().find_map(|&key| epoch.holder_of(key));
                    for vote in votes {
                        if let Vote::Echo(slot, digest) | Vote::Ready(slot, digest) = *vote {
                            let place = (*number, voter, slot, matches!(vote, Vote::Ready(..)));
                            assert_eq!(*self.votes.entry(place).or_insert(digest), digest);
                        }
                    }
                }
                assert!(node.is_twin || to.keys().all(|key| !node.keys.contains(&key)));
                to.keys()
                    .for_each(|key| self.send(me, key, message.clone()));
            }
            Action::Commit(commit) => {
                assert_eq!(
                    *self
                        .history
                        .entry(commit.index())
                        .or_insert(commit.digest()),
                    commit.digest()
                );
                assert!(
                    node.commits
                        .last()
                        .is_none_or(|last| last.digest() == commit.summary().previous
                            && last.time_ms() <= commit.time_ms())
                );
                for (signer, key) in epoch
                    .seats()
                    .filter_map(|(signer, seat)| Some((signer, node.keyring.key(seat.key)?)))
                {
                    let statement = Statement::of(epoch.digest(), commit.summary());
                    self.signatures
                        .entry(epoch.number())
                        .or_default()
                        .add(statement.signed_by(signer, key.sign(&statement)));
                }
                node.commits.push(commit);
            }
            Action::Enter(next) => {
                assert!(next.follows(epoch) && Trust::clone(next.trust()).admit().is_ok());
                *epoch = next;
            }
            Action::Archive(handover) => node.lineage.add(*handover).unwrap(),
            Action::Endorse(closed, attestation) => node.lineage.endorse(closed, attestation),
            Action::Recall(closed) => {
                return node
                    .lineage
                    .handover(closed)
                    .map(|h| Event::Recalled(h.into()));
            }
            Action::Return(returned) => _ = node.returned.insert(returned.before, *returned),
            Action::Work(job) => {
                node.tasks.push(job.task.clone());
                if !(node.is_slow_to_check && job.is_slow()) {
                    return Some(outcome_of(&job, node));
                }
                node.checks.push(*job);
            }
            Action::Contacts(contacts) => {
                let key = contacts.own_key;
                if node
                    .contacts
                    .replace(*contacts)
                    .is_some_and(|old| old.own_key != key)
                {
                    self.connect(me);
                }
            }
            Action::Serve(query) => {
                let Ok(messages) = query.answer(&node.commits[..], &node.lineage);
                messages
                    .into_iter()
                    .for_each(|message| self.send(me, query.peer(), message));
            }
            Action::Ask(source, question) => {
                _ = self.questions.insert((me, source), (self.step, *question))
            }
            Action::Blame { peer, fault } => node.blamed.push((peer, fault)),
            Action::Alarm(alarm) if !node.is_twin => panic!("{}: {alarm}", node.name),
            Action::Alarm(alarm) => node.alarms.push(alarm),
            Action::Note(Note::Ordering(ordering::Note::Decided(..))) => {}
            Action::Note(note) => node.notes.push(note),
            _ => {}
        }
        None
    }

    fn send(&mut self, me: usize, key: PublicKey, message: Message) {
        if let Message::Control(control) = &message {
            self.controls.push((me, key, (**control).clone()));
        }
        let from = self.nodes[me]
            .contacts
            .as_ref()
            .map(|contacts| contacts.own_key);
        for to in self.holders(key) {
            let names = (&self.nodes[me].name, &self.nodes[to].name);
            let message = match &mut self.tamper {
                Some(tamper) => tamper(names.0, names.1, message.clone()),
                None => Some(message.clone()),
            };
            let lag = self.lag.as_mut().zip(message.as_ref());
            let queue = match lag.map_or(0, |(lag, message)| lag(names.0, names.1, message)) {
                0 => &mut self.arriving,
                steps => self.late.entry(self.step + steps).or_default(),
            };
            queue.extend(
                from.zip(message)
                    .map(|(from, message)| (to, Event::received(from, message.encode()))),
            );
        }
    }
}

fn outcome_of(job: &Job, node: &Node) -> Event {
    let mut outcome = job.run(&node.keyring, |plan| {
        Objection::by_plain_search(plan.trust())
    });
    node.cheat.inspect(|cheat| cheat(&mut outcome));
    Event::done(outcome)
}

impl Index<&str> for Network {
    type Output = Node;

    fn index(&self, name: &str) -> &Node {
        &self.nodes[self.position(name)]
    }
}

impl IndexMut<&str> for Network {
    fn index_mut(&mut self, name: &str) -> &mut Node {
        let position = self.position(name);
        &mut self.nodes[position]
    }
}
