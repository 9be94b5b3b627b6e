//! Four nodes under a driver of our own: one thread each, channels as links, and no runtime.

use std::error::Error;
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use kith_core::ordering::{
    Action, Commit, Config, Event, Message, Orderer, Params, Record, Setup, TICK_MILLIS,
};
use kith_core::trust::Trust;
use kith_core::{Digest, NodeId, NodeSet, coin};

const TICK: Duration = Duration::from_millis(TICK_MILLIS);
const INBOX_EVENTS: usize = 1024;
const TRANSACTIONS: usize = 1000;

struct Driver {
    node: Orderer,
    inbox: Receiver<Event>,
    /// Every node's inbox. Only we can write to them, which is what authenticates these links.
    links: Vec<SyncSender<Event>>,
    /// These two stand in for a disk. `Orderer::recover` would start from `log`.
    log: Vec<Record>,
    commits: Vec<Commit>,
    application: Sender<(NodeId, Commit)>,
}

impl Driver {
    /// Runs until the application has hung up.
    fn run(mut self) -> Option<()> {
        let (mut actions, mut next_tick) = (Vec::new(), Instant::now() + TICK);
        loop {
            let first = self
                .inbox
                .recv_timeout(next_tick.saturating_duration_since(Instant::now()));
            for event in first
                .into_iter()
                .chain(self.inbox.try_iter().take(INBOX_EVENTS))
            {
                self.node.step_into(event, &mut actions);
            }
            if Instant::now() >= next_tick {
                next_tick = Instant::now() + TICK;
                self.node.step_into(Event::Tick, &mut actions);
            }
            self.node.step_into(Event::Flush, &mut actions);

            // Store before you send. A real driver syncs its file once, after this loop.
            for action in &actions {
                if let Action::Store(record) = action {
                    self.log.push(record.clone());
                }
            }
            actions
                .drain(..)
                .try_for_each(|action| self.carry_out(action))?;
        }
    }

    fn carry_out(&mut self, action: Action) -> Option<()> {
        match action {
            Action::Send { to, message } => self.send(&to, &message),
            Action::Commit(commit) => {
                self.commits.push(commit.clone());
                self.application
                    .send((self.node.setup().node(), commit))
                    .ok()?;
            }
            Action::Serve(request) => {
                let Ok(answer) = request.answer(self.commits.as_slice());
                answer
                    .iter()
                    .for_each(|message| self.send(&NodeSet::of(request.peer()), message));
            }
            Action::Refuse { reason, .. } => eprintln!("refused: {reason}"),
            Action::Blame { peer, fault } => eprintln!("{peer:?} {fault}"),
            Action::Alarm(alarm) => eprintln!("{alarm}"),
            _ => {}
        }
        Some(())
    }

    fn send(&self, to: &NodeSet, message: &Message) {
        let bytes = message.encode();
        for peer in to.iter() {
            // A full inbox loses the message, and the peer asks again.
            let event = Event::received(self.node.setup().node(), bytes.clone());
            let _ = self.links[peer.index()].try_send(event);
        }
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let trust = Trust::symmetric(4)?.admit()?;
    // A real dealer draws this seed at random, and wipes it.
    let (public, secrets) = coin::deal(&trust, &[7; 32]);
    let config = Config::new(trust, public, Params::fast_lane())?;

    let (links, inboxes): (Vec<_>, Vec<_>) =
        (0..4).map(|_| mpsc::sync_channel(INBOX_EVENTS)).unzip();
    let (application, committed) = mpsc::channel();
    for (secret, inbox) in secrets.into_iter().zip(inboxes) {
        let node = Orderer::new(Setup::new(config.clone(), secret)?);
        let (links, application) = (links.clone(), application.clone());
        let driver = Driver {
            node,
            inbox,
            links,
            log: vec![],
            commits: vec![],
            application,
        };
        thread::spawn(|| driver.run());
    }

    for number in 0..TRANSACTIONS {
        links[number % 4].send(Event::Submit(format!("transaction {number}").into()))?;
    }
    let mut heads = [(0, Digest([0; 32])); 4];
    while heads.iter().any(|&(count, _)| count < TRANSACTIONS) {
        let (node, commit) = committed.recv_timeout(Duration::from_secs(60))?;
        if commit.transaction_count() > 0 {
            let head = &mut heads[node.index()];
            *head = (head.0 + commit.transaction_count(), commit.digest());
        }
    }
    assert_eq!(heads, [heads[0]; 4]);
    println!(
        "4 nodes ordered {} transactions, up to {}",
        heads[0].0, heads[0].1
    );
    Ok(())
}
