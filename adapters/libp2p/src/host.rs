//! The loop that steps the replica, and carries out its actions.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures::FutureExt;
use kith_core::Micros;
use kith_core::epochs::{Keyring, Objection, Plan};
use kith_core::replica::{Action, Database, Event, Note, Replica, Reply, Status};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};

use crate::links::Links;
use crate::store::Store;

const BATCH_EVENTS: usize = 1024;

/// A submission or a command, and where its reply goes. One is open at a time, so any id will do.
pub type Request = (Event, oneshot::Sender<Reply>);

/// What the loop shares with its workers and with the application.
pub struct Node {
    pub database: Database<Store>,
    pub keyring: Keyring,
    pub status: watch::Sender<Status>,
}

pub struct Host {
    replica: Replica,
    node: Arc<Node>,
    links: Links,
    /// The open write and the open jobs, whose number the replica bounds.
    tasks: JoinSet<anyhow::Result<Event>>,
    requests: mpsc::Receiver<Request>,
    waiting: Option<oneshot::Sender<Reply>>,
    wake_at: Duration,
}

impl Host {
    pub fn new(
        replica: Replica,
        node: Arc<Node>,
        links: Links,
        requests: mpsc::Receiver<Request>,
    ) -> Self {
        Self {
            replica,
            node,
            links,
            tasks: JoinSet::new(),
            requests,
            waiting: None,
            wake_at: Duration::ZERO,
        }
    }

    /// Runs until a write fails.
    pub async fn run(mut self) -> anyhow::Result<()> {
        let (started, mut first) = (Instant::now(), None);
        loop {
            let mut actions = self.replica.step(Event::Time {
                monotonic: Micros(started.elapsed().as_micros() as u64),
                wall_ms: SystemTime::UNIX_EPOCH.elapsed()?.as_millis() as u64,
            });
            for _ in 0..BATCH_EVENTS {
                let Some(event) = first.take().or_else(|| self.next().now_or_never()) else {
                    break;
                };
                self.replica.step_into(event?, &mut actions);
            }
            self.replica.step_into(Event::Flush, &mut actions);
            for action in actions {
                self.carry_out(action);
            }
            first = timeout_at(started + self.wake_at, self.next()).await.ok();
        }
    }

    /// Nothing is lost if it is cancelled.
    async fn next(&mut self) -> anyhow::Result<Event> {
        let has_room = !self.replica.is_backed_up();
        tokio::select! {
            Some(done) = self.tasks.join_next() => done?,
            event = self.links.next(), if has_room => Ok(event),
            Some((event, reply)) = self.requests.recv(), if has_room && self.waiting.is_none() => {
                self.waiting = Some(reply);
                Ok(event)
            }
            else => std::future::pending().await,
        }
    }

    fn carry_out(&mut self, action: Action) {
        match action {
            Action::Persist(writes) => {
                let node = self.node.clone();
                self.tasks.spawn_blocking(move || {
                    node.database.persist(writes)?;
                    Ok(Event::Persisted)
                });
            }
            Action::Send(recipients, packet) => self.links.send(recipients.keys(), &packet),
            Action::Peers(peers) => self.links.set_peers(*peers),
            Action::Work(job) => {
                let node = self.node.clone();
                self.tasks.spawn_blocking(move || {
                    let began = Instant::now();
                    let admit = |plan: &Plan| Objection::by_plain_search(plan.trust());
                    let outcome = job.run(&node.database, &node.keyring, admit);
                    Ok(Event::Done(outcome, began.elapsed()))
                });
            }
            // The application reads commits from the database, so it can never hold the node up.
            Action::Commit(_) => {}
            Action::Reply(_, reply) => drop(self.waiting.take().map(|waiting| waiting.send(reply))),
            Action::WakeAt(time) => self.wake_at = Duration::from_micros(time.0),
            Action::Note(Note::Status(status)) => drop(self.node.status.send_replace(*status)),
            // The status tells of alarms too.
            Action::Note(_) => {}
        }
    }
}
