//! A network of replicas under the simulator's invariants: safe throughout a script, and live once it has ended.
//!
//! The machine of the faulty node is fed any event, from any peer and from its own replica. It must
//! not panic, and its log must recover. It sends any bytes on any channel.

mod liar;
mod links;
pub(crate) mod mischief;
pub(crate) mod wishes;

use arbitrary::Arbitrary;
use kith_conformance::{Fault, Run, SHORTEST_TRANSACTION, Scenario, Violation};
use kith_core::epochs::{Card, ChangeRequest};
use kith_core::ordering::Config;
use kith_core::{NodeId, NodeSet};
use kith_memory::{Conduct, Host, Time};

use self::links::{Links, Weather};
use self::mischief::{Mischief, Rogue, Tap};
use self::wishes::{Joint, NAMES, Own};
use crate::{FAULTY, reached};

const MAX_MOVES: usize = 48;
/// The script's time is capped, to keep runs short.
const SCRIPT_END: Time = Time::delays(1500);

/// What the fuzzer does to the network.
#[derive(Debug, Arbitrary)]
pub struct Script {
    /// It picks how long jobs and writes take, and whether the machines are told the time.
    pace: u8,
    snapshot_every: u8,
    moves: [Option<Move>; MAX_MOVES],
}

#[derive(Debug, Arbitrary)]
pub(crate) enum Move {
    /// Keeps a node busy for this many delays.
    Load(NodeId, u8),
    Links(Weather),
    CrashAfterActions(NodeId, u8),
    /// With or without a rejoin.
    Restart(NodeId, u8),
    Mischief(Mischief),
    /// All but these operators approve.
    Approve(Joint, Option<NodeSet>),
    Change(NodeId, Own),
    /// An operator takes its oldest wish back.
    Withdraw(NodeId),
}

/// Runs `script` on a fixed network with the predictable coin, whose nodes all stay safe and live when
/// [`FAULTY`] fails. It panics if a promise is broken.
pub fn play(config: &Config, script: Script) {
    let mut scenario = Scenario::new(config.trust().clone());
    (scenario.params, scenario.real_coin) = (config.params().clone(), false);
    script.play(scenario, false);
}

impl Script {
    /// The operators' moves are left out unless the network `changes`.
    pub(crate) fn play(self, mut scenario: Scenario, changes: bool) {
        scenario.longest_write = Time(u64::from(self.pace % 8));
        scenario.longest_job = Time::delays(u64::from(self.pace / 64));
        scenario.clock = self.pace & 0b11000 > 0;
        Player::with(scenario, changes, |mut player| {
            let options = player.run.world.options_mut();
            options.snapshot_every_records = 16 * (1 + usize::from(self.snapshot_every));
            let mut moves = self.moves.into_iter().flatten();
            let played = moves.try_for_each(|next| player.make(next));
            let violation = played.and_then(|()| player.finish()).err();
            let report = player.run.report(violation);
            assert_eq!(report.violations, [], "{:#?}", report.story);
            let counts = report.coverage.counts().chain(report.coverage.sent.clone());
            counts
                .filter(|&(_, count)| count > 0)
                .for_each(|(case, _)| reached(case));
        });
    }
}

pub(crate) struct Player<'a> {
    pub(crate) run: Run<'a>,
    pub(crate) tap: Tap,
    rogue: Rogue,
    links: Links,
    /// In a network that changes, the node that follows until a change lets it in.
    newcomer: Option<Card>,
    /// Whether a correct founder has given up its log. The others are then no quorum.
    is_short: bool,
}

impl Player<'_> {
    /// Starts the network, and hands it to `play`. All runs draw the same keys.
    pub(crate) fn with<T>(
        mut scenario: Scenario,
        changes: bool,
        play: impl FnOnce(Player<'_>) -> T,
    ) -> T {
        scenario.add_fault(FAULTY, Fault::Custom);
        (scenario.transactions, scenario.transaction_bytes) = (0, SHORTEST_TRANSACTION.into());
        let (tap, rogue, links) = (Tap::default(), Rogue::default(), Links::default());
        let conduct = |name: &str| -> Box<dyn Conduct> {
            match scenario.faulty.contains_key(name) {
                true => Box::new(rogue.clone()),
                false => Box::new(tap.clone()),
            }
        };
        let mut run = Run::new(&scenario, &conduct).unwrap();
        run.world.network_mut().travel = Box::new(links.clone());
        let newcomer = changes.then(|| {
            let (key, genesis) = (
                run.draw_key(NAMES[4]),
                run.world.lineage(FAULTY).genesis().clone(),
            );
            run.start(NAMES[4], || Host::new(genesis.clone(), key.clone()));
            Card::new(NAMES[4], "host:1", &key)
        });
        let (tap, rogue, is_short) = (tap.clone(), rogue.clone(), false);
        play(Player {
            run,
            tap,
            rogue,
            links,
            newcomer,
            is_short,
        })
    }

    pub(crate) fn make(&mut self, next: Move) -> Result<(), Violation> {
        let (world, changes) = (&mut self.run.world, self.newcomer.is_some());
        let hosts: NodeSet = world.hosts().collect();
        let within = |host: NodeId| NodeId(host.0 % hosts.len() as u16);
        match next {
            Move::Load(host, delays) => (0..=delays / 16).try_for_each(|_| {
                self.run.submit_within(within(host), SHORTEST_TRANSACTION);
                self.wait(16)
            })?,
            Move::Links(weather) => self.links.change(weather, &hosts),
            Move::CrashAfterActions(host, actions) => {
                world.crash_after_actions(within(host), actions.into())
            }
            Move::Restart(host, how) => {
                let rejoins = changes && how >= 224;
                self.is_short |= rejoins && within(host) < FAULTY;
                self.run.switch_on(within(host), rejoins)?;
            }
            Move::Mischief(mischief) => {
                let key_of = |host| world.machine(within(host)).setup().keys[0];
                self.rogue.plan(mischief, &self.tap.0.borrow(), key_of);
            }
            Move::Approve(joint, but) if let Some(newcomer) = &self.newcomer => {
                for host in hosts.difference(&but.unwrap_or_default()).iter() {
                    world.wish(host, ChangeRequest::Approve(joint.amendment(newcomer)));
                }
            }
            Move::Change(host, own) if changes => {
                let key = self.run.draw_key(NAMES[within(host).index()]);
                let change = own.change(key.public_key());
                if change.key.is_some() {
                    self.run.world.add_key(within(host), key);
                }
                self.run
                    .world
                    .wish(within(host), ChangeRequest::Change(change));
            }
            Move::Withdraw(host) => {
                if let Some((wish, _)) = world.machine(within(host)).status().wishes.first() {
                    world.withdraw(within(host), wish.id());
                }
            }
            Move::Approve(..) | Move::Change(..) => {}
        }
        self.wait(2)
    }

    fn wait(&mut self, delays: u64) -> Result<(), Violation> {
        let has_time = self.run.world.now() < SCRIPT_END;
        self.run.pause(if has_time { delays } else { 0 })
    }

    /// Heals the correct nodes alone, and demands all that they are promised.
    fn finish(&mut self) -> Result<(), Violation> {
        for host in self.run.world.hosts() {
            self.run.world.crash_after_actions(host, usize::MAX);
            if host == FAULTY || !self.run.world.is_up(host) {
                self.run.switch_on(host, false)?;
            }
        }
        if self.is_short {
            return Ok(());
        }
        self.run.switch_off(FAULTY);
        self.links.change(Weather::Heal, &NodeSet::new());
        self.run.give_in();
        self.run.finish()
    }
}
