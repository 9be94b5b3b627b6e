//! A network that changes: safe throughout a script, and live once it has ended.
//!
//! The machine of the faulty node is fed any event, from any peer and from its own driver. It must
//! not panic, and its log must recover. It sends any bytes on any channel.

mod checks;
mod history;
mod mischief;
mod wishes;

use arbitrary::Arbitrary;
use kith_core::epochs::{Card, Epoch, Standing, Wish};
use kith_core::ordering::Config;
use kith_core::{NodeId, NodeSet, coin};
use kith_memory::epochs::{Cluster, Host};
use kith_memory::{Options, Time};

use self::checks::Checks;
pub(crate) use self::history::OTHER_HISTORY;
use self::mischief::{Mischief, Rogue};
use self::wishes::{Joint, Own};
use crate::cluster::links::{Links, Weather};
use crate::{FAULTY, System, Tiny, key, reached};

/// Four founders, and one that follows until a change lets it in.
const NAMES: [&str; 5] = ["n1", "n2", "n3", "n4", "n5"];
const MAX_MOVES: usize = 48;
/// The script's time is capped, to keep runs short.
const SCRIPT_END: Time = Time::delays(1500);
/// Several times the longest pause before a node asks again.
const HEALING_TICKS: usize = 1000;

/// What the fuzzer does to the network.
#[derive(Debug, Arbitrary)]
pub struct Script {
    origin: Origin,
    /// Its system plays no part.
    tiny: Tiny,
    /// It also picks how long jobs and writes take.
    seed: u8,
    snapshot_every: u8,
    moves: [Option<Move>; MAX_MOVES],
}

#[derive(Clone, Copy, Debug, Arbitrary)]
enum Origin {
    /// That of [`OTHER_HISTORY`], which deals real keys.
    Founded,
    Released,
    /// It deals no keys, and so runs fastest.
    Predictable,
}

#[derive(Debug, Arbitrary)]
enum Move {
    /// Keeps a node busy for this many delays.
    Load(NodeId, u8),
    /// All but these operators approve.
    Approve(Joint, Option<NodeSet>),
    Change(NodeId, Own),
    /// An operator takes its oldest wish back.
    Withdraw(NodeId),
    Links(Weather),
    CrashAfterActions(NodeId, u8),
    /// With or without a rejoin.
    Restart(NodeId, u8),
    Mischief(Mischief),
}

struct Run {
    cluster: Cluster<Links, Checks>,
    rogue: Rogue,
    /// How many keys and transactions have been made.
    drawn: u16,
    /// The transactions that the members have taken.
    owed: Vec<u32>,
    /// Whether one of them has given up its log. They are then no quorum.
    is_short: bool,
}

fn card(host: u16) -> Card {
    Card::new(NAMES[usize::from(host)], "host:1", &key(host))
}

/// The three that are a quorum of each other in every epoch.
fn members() -> NodeSet {
    (0..3).map(NodeId).collect()
}

/// Runs `script`. It panics if a promise is broken.
pub fn play(script: Script) {
    let mut options = Options::default();
    (options.seed, options.longest_write) = (script.seed.into(), Time(u64::from(script.seed % 8)));
    options.snapshot_every_records = 16 * (1 + usize::from(script.snapshot_every));
    options.longest_job = Time::delays(u64::from(script.seed / 64));
    let mut run = Run::new(script.origin, script.tiny, options);
    script
        .moves
        .into_iter()
        .flatten()
        .for_each(|next| run.make(next));
    run.finish();
}

impl Run {
    fn new(origin: Origin, tiny: Tiny, options: Options) -> Self {
        let (trust, cards) = (System::Threshold.trust(), [0, 1, 2, 3].map(card));
        let (mut params, mut secrets) = (tiny.params(), Vec::new());
        // A dealing must fit.
        params.max_vertex_bytes = 4096;
        let genesis = match origin {
            Origin::Founded => Epoch::genesis(&trust, &cards, history::params()),
            Origin::Predictable => {
                Epoch::with_predictable_coin_for_simulation(&trust, &cards, params)
            }
            Origin::Released => {
                let public;
                (public, secrets) = coin::deal(&trust, &[1; 32]);
                let config = Config::new(trust, public, params).unwrap();
                Epoch::released(&config, cards.map(|card| card.key))
            }
        };
        let (genesis, rogue) = (genesis.unwrap(), Rogue::default());
        let mut cluster = Cluster::new(Links::default(), Checks::default(), options);
        for position in 0..NAMES.len() as u16 {
            let mut host = Host::new(genesis.clone(), key(position));
            if let Some(secret) = secrets.get(usize::from(position)) {
                host.keyring = host.keyring.with_dealt_secret(secret.clone());
            }
            if NodeId(position) == FAULTY {
                host.conduct = Box::new(rogue.clone());
            }
            cluster
                .observer_mut()
                .owners
                .insert(key(position).public_key(), NodeId(position));
            cluster.add(host);
        }
        Self {
            cluster,
            rogue,
            drawn: NAMES.len() as u16,
            owed: Vec::new(),
            is_short: false,
        }
    }

    fn make(&mut self, next: Move) {
        let within = |host: NodeId| NodeId(host.0 % NAMES.len() as u16);
        let hosts: NodeSet = self.cluster.hosts().collect();
        match next {
            Move::Load(host, delays) => (0..=delays / 16).for_each(|_| {
                self.submit(within(host));
                self.wait(Time::delays(16));
            }),
            Move::Approve(joint, but) => {
                for host in hosts.difference(&but.unwrap_or_default()).iter() {
                    self.cluster.wish(host, Wish::Approve(joint.amendment()));
                }
            }
            Move::Change(host, own) => self.change(within(host), own),
            Move::Withdraw(host) => {
                let wishes = self.cluster.machine(within(host)).status().wishes;
                if let Some((wish, _)) = wishes.first() {
                    self.cluster.withdraw(within(host), wish.id());
                }
            }
            Move::Links(weather) => self.cluster.network_mut().change(weather, &hosts),
            Move::CrashAfterActions(host, n) => {
                self.cluster.crash_after_actions(within(host), n.into())
            }
            Move::Restart(host, 224..) => {
                self.is_short |= members().contains(within(host));
                self.cluster.rejoin(within(host)).unwrap();
            }
            Move::Restart(host, _) => self.cluster.restart(within(host)).unwrap(),
            Move::Mischief(mischief) => self.rogue.plan(mischief, &self.cluster.observer().seen),
        }
        self.wait(Time::delays(2));
    }

    fn change(&mut self, host: NodeId, own: Own) {
        self.drawn += 1;
        let (key, change) = (key(self.drawn), own.change(key(self.drawn).public_key()));
        if change.key.is_some() {
            self.cluster
                .observer_mut()
                .owners
                .insert(key.public_key(), host);
            self.cluster.add_key(host, key);
        }
        self.cluster.wish(host, Wish::Change(change));
    }

    fn submit(&mut self, host: NodeId) {
        self.drawn += 1;
        let transaction = u32::from(self.drawn);
        if self
            .cluster
            .submit(host, transaction.to_le_bytes().to_vec().into())
            && members().contains(host)
        {
            self.owed.push(transaction);
        }
    }

    fn wait(&mut self, span: Time) {
        let end = (self.cluster.now() + span).min(SCRIPT_END);
        self.cluster.run_until(end);
    }

    /// Heals the correct nodes alone, and demands of each member all that any of them has taken.
    fn finish(mut self) {
        for host in self.cluster.hosts() {
            self.cluster.crash_after_actions(host, usize::MAX);
            if host == FAULTY || !self.cluster.is_up(host) {
                self.cluster.restart(host).unwrap();
            }
        }
        if self.is_short {
            return;
        }
        self.cluster.crash(FAULTY);
        self.cluster.network_mut().heal();
        // One more shows that the last epoch commits.
        let due = self.owed.len() + 1;
        for _ in 0..HEALING_TICKS {
            if self.owed.len() < due {
                self.submit(NodeId(0));
            } else if self
                .cluster
                .observer()
                .ordering
                .all_have(&members(), &self.owed)
            {
                return;
            }
            members().iter().for_each(|host| self.consent(host));
            self.cluster.run_until(self.cluster.now() + Time::TICK);
        }
        let status = |host| self.cluster.machine(host).status();
        let states: Vec<_> = members().iter().map(status).collect();
        panic!("the healed network is stuck: {states:#?}");
    }

    fn consent(&mut self, host: NodeId) {
        let status = self.cluster.machine(host).status();
        if status.standing == Standing::Unapproved {
            reached("an unapproved formula");
            // A node holds only so many wishes.
            for (wish, _) in &status.wishes {
                self.cluster.withdraw(host, wish.id());
            }
            let formula = status.epoch.formula(status.node.unwrap()).unwrap();
            self.cluster.wish(host, Wish::Consent(formula.clone()));
        }
    }
}
