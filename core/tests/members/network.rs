//! A few nodes in virtual milliseconds, with links that a test can cut or tamper with.

use std::collections::BTreeMap;
use std::ops::Range;

use kith_core::ordering::{
    Action, Alarm, Commit, Config, Event, Message, Orderer, Params, Setup, TICK_MILLIS,
};
use kith_core::trust::Trust;
use kith_core::{Micros, NodeId};

/// The node that the tests watch.
pub(crate) const V: usize = 3;

/// Sees each message as `(now, from, to, message)`, and returns what arrives and how much later.
type Tamper = Box<dyn FnMut(u64, usize, usize, Message) -> Option<(u64, Message)>>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Driver {
    TicksOnly,
    TellsTime,
}

const DRIVERS: [Driver; 2] = [Driver::TicksOnly, Driver::TellsTime];

/// Both rules, each under both drivers.
pub(crate) fn settings() -> impl Iterator<Item = (Params, Driver)> {
    let rules = [Params::fixed_anchors(), Params::fast_lane()].into_iter();
    rules.flat_map(|params| DRIVERS.map(|driver| (params.clone(), driver)))
}

pub(crate) struct Member {
    pub(crate) orderer: Orderer,
    pub(crate) commits: Vec<Commit>,
    pub(crate) alarms: Vec<Alarm>,
    pub(crate) records: usize,
    /// When it committed each transaction, by the transaction's number.
    committed_at: BTreeMap<u64, u64>,
}

pub(crate) struct Network {
    pub(crate) now: u64,
    pub(crate) members: Vec<Member>,
    pub(crate) tamper: Tamper,
    /// How many of its latest commits a node serves.
    pub(crate) retention: usize,
    /// The time between V's ticks, which a live node stretches when its links are slow.
    pub(crate) distant_tick: u64,
    driver: Driver,
    delay: Box<dyn Fn(usize, usize) -> u64>,
    outages: Vec<Range<u64>>,
    events: BTreeMap<(u64, usize), Vec<Event>>,
    /// The author and the time of each transaction.
    submitted: Vec<(usize, u64)>,
}

pub(crate) fn config(params: Params) -> Config {
    let trust = Trust::symmetric(4).unwrap().admit().unwrap();
    Config::with_predictable_coin_for_simulation(trust, params).unwrap()
}

impl Network {
    /// Four nodes that are `near` apart, except that V is `far` from the others.
    pub(crate) fn new(params: Params, driver: Driver, near: u64, far: u64) -> Self {
        Self::with(&config(params), driver, near, far)
    }

    pub(crate) fn with(config: &Config, driver: Driver, near: u64, far: u64) -> Self {
        let member = |node| Member {
            orderer: Orderer::new(Setup::without_secret(config.clone(), NodeId(node)).unwrap()),
            commits: Vec::new(),
            alarms: Vec::new(),
            records: 0,
            committed_at: BTreeMap::new(),
        };
        let mut network = Self {
            now: 0,
            members: (0..4).map(member).collect(),
            tamper: Box::new(|_, _, _, message| Some((0, message))),
            retention: usize::MAX,
            distant_tick: TICK_MILLIS,
            driver,
            delay: Box::new(move |from, to| if from == V || to == V { far } else { near }),
            outages: Vec::new(),
            events: BTreeMap::new(),
            submitted: Vec::new(),
        };
        (0..4).for_each(|node| network.schedule(13 * node as u64, node, Event::Tick));
        network
    }

    pub(crate) fn schedule(&mut self, at: u64, node: usize, event: Event) {
        self.events.entry((at, node)).or_default().push(event);
    }

    /// Loses all that V sends or would receive in this time.
    pub(crate) fn cut_off(&mut self, outage: Range<u64>) {
        for peer in 0..V {
            self.schedule(outage.end, V, Event::Connected(NodeId(peer as u16)));
            self.schedule(outage.end, peer, Event::Connected(NodeId(V as u16)));
        }
        self.outages.push(outage);
    }

    /// Submits a transaction of `bytes` to `node` at each `step` of `during`.
    pub(crate) fn load(&mut self, node: usize, during: Range<u64>, step: usize, bytes: usize) {
        for at in during.step_by(step) {
            let mut transaction = (self.submitted.len() as u64).to_le_bytes().to_vec();
            transaction.resize(bytes, 0);
            self.submitted.push((node, at));
            self.schedule(at, node, Event::Submit(transaction.into()));
        }
    }

    /// The longest that a transaction of `author` has waited, or still waits, for its commit on `node`.
    pub(crate) fn worst_latency(&self, author: usize, node: usize) -> u64 {
        let committed_at = &self.members[node].committed_at;
        let own = (0..).zip(&self.submitted).filter(|(_, s)| s.0 == author);
        own.map(|(id, &(_, at))| committed_at.get(&id).unwrap_or(&u64::MAX) - at)
            .max()
            .unwrap()
    }

    /// The mean over all transactions and over these nodes.
    pub(crate) fn mean_latency(&self, nodes: Range<usize>) -> u64 {
        let count = (nodes.len() * self.submitted.len()) as u64;
        let total = |node: usize| -> u64 {
            let latency = |(id, &(_, at))| self.members[node].committed_at[&id] - at;
            (0..).zip(&self.submitted).map(latency).sum()
        };
        nodes.map(total).sum::<u64>() / count
    }

    pub(crate) fn run_until(&mut self, end: u64) {
        while let Some(due) = self.events.first_entry().filter(|due| due.key().0 <= end) {
            let ((at, node), events) = due.remove_entry();
            self.now = at;
            if events.contains(&Event::Tick) {
                let tick = if node == V {
                    self.distant_tick
                } else {
                    TICK_MILLIS
                };
                self.schedule(at + tick, node, Event::Tick);
            }
            let time = (self.driver == Driver::TellsTime).then_some(Event::Time(Micros(at * 1000)));
            let mut actions = Vec::new();
            for event in time.into_iter().chain(events).chain([Event::Flush]) {
                self.members[node].orderer.step_into(event, &mut actions);
            }
            actions.into_iter().for_each(|a| self.carry_out(node, a));
        }
        self.now = end;
        let longest = self.members.iter().max_by_key(|m| m.commits.len()).unwrap();
        for member in &self.members {
            assert!(longest.commits.starts_with(&member.commits), "a fork");
        }
    }

    fn carry_out(&mut self, node: usize, action: Action) {
        let member = &mut self.members[node];
        match action {
            Action::Store(_) => member.records += 1,
            Action::Send { to, message } => {
                to.iter()
                    .for_each(|to| self.send(node, to.index(), message.clone()));
            }
            Action::Commit(commit) => {
                for transaction in commit.transactions() {
                    let id = u64::from_le_bytes(*transaction.bytes.first_chunk().unwrap());
                    assert_eq!(member.committed_at.insert(id, self.now), None, "twice");
                }
                member.commits.push(commit);
            }
            Action::Serve(request) => {
                let kept = &member.commits[member.commits.len().saturating_sub(self.retention)..];
                let Ok(answer) = request.answer(kept);
                for message in answer {
                    self.send(node, request.peer().index(), message);
                }
            }
            Action::Alarm(alarm) => member.alarms.push(alarm),
            Action::WakeAt(at) => self.schedule(at.0.div_ceil(1000), node, Event::Flush),
            Action::Refuse { reason, .. } => panic!("{reason}"),
            _ => {}
        }
    }

    fn send(&mut self, from: usize, to: usize, message: Message) {
        let Some((extra, message)) = (self.tamper)(self.now, from, to, message) else {
            return;
        };
        let arrival = self.now + (self.delay)(from, to) + extra;
        let is_down = |outage: &Range<u64>| outage.contains(&self.now) || outage.contains(&arrival);
        if !((from == V || to == V) && self.outages.iter().any(is_down)) {
            let from = NodeId(from as u16);
            self.schedule(arrival, to, Event::Message { from, message });
        }
    }
}
