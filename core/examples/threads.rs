//! Four replicas under a host of our own: std threads, channels as links, and a map as the disk.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::error::Error;
use std::ops::Range;
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use kith_core::Micros;
use kith_core::epochs::{Card, Epoch, Keyring, LightClient, NamedFormula, Nonce, Objection, Setup};
use kith_core::ordering::{Commit, Params};
use kith_core::proof::{PublicKey, SigningKey};
use kith_core::replica::{
    Action, Command, Database, Edit, Event, Job, KeyValueStore, Note, Packet, Replica, Reply,
    Settings,
};
use kith_core::trust::Trust;

const NAMES: [&str; 4] = ["n1", "n2", "n3", "n4"];
const TRANSACTIONS: usize = 1000;
const QUEUE_LENGTH: usize = 1024;
const PATIENCE: Duration = Duration::from_secs(60);

type Failure = Box<dyn Error>;

/// It stands in for a database.
#[derive(Default)]
struct Map(Mutex<BTreeMap<Vec<u8>, Vec<u8>>>);

impl KeyValueStore for Map {
    type Error = Infallible;

    fn values(&self, keys: Range<Vec<u8>>) -> Result<Vec<Vec<u8>>, Infallible> {
        let map = self.0.lock().unwrap();
        Ok(map.range(keys).map(|(_, value)| value.clone()).collect())
    }

    fn last(&self, keys: Range<Vec<u8>>) -> Result<Option<Vec<u8>>, Infallible> {
        let map = self.0.lock().unwrap();
        Ok(map.range(keys).next_back().map(|(_, value)| value.clone()))
    }

    fn write(&self, batch: Vec<Edit>) -> Result<(), Infallible> {
        let mut map = self.0.lock().unwrap();
        for edit in batch {
            match edit {
                Edit::Put(key, value) => drop(map.insert(key, value)),
                Edit::Delete(keys) => map.retain(|key, _| !keys.contains(key)),
            }
        }
        Ok(())
    }
}

/// Each node's inbox. Only this program can write to them, which is what authenticates the links.
type Links = BTreeMap<PublicKey, SyncSender<Event>>;

struct Host {
    key: PublicKey,
    replica: Replica,
    database: Arc<Database<Map>>,
    inbox: Receiver<Event>,
    links: Links,
    jobs: Sender<Job>,
    commits: SyncSender<Commit>,
    replies: SyncSender<Reply>,
    started: Instant,
    wake_at: Duration,
}

impl Host {
    /// Runs until the application has hung up.
    fn run(mut self) -> Result<(), Failure> {
        let peers = self.links.keys().filter(|&&key| key != self.key);
        let mut batch: Vec<_> = peers.copied().map(Event::LinkUp).collect();
        loop {
            let time = Event::Time {
                monotonic: Micros(self.started.elapsed().as_micros() as u64),
                wall_ms: SystemTime::UNIX_EPOCH.elapsed()?.as_millis() as u64,
            };
            let mut actions = Vec::new();
            for event in [time]
                .into_iter()
                .chain(batch.drain(..))
                .chain([Event::Flush])
            {
                self.replica.step_into(event, &mut actions);
            }
            for action in actions {
                batch.extend(self.carry_out(action)?);
            }
            if batch.is_empty() {
                let pause = self.wake_at.saturating_sub(self.started.elapsed());
                batch.extend(self.inbox.recv_timeout(pause));
            }
            batch.extend(self.inbox.try_iter().take(QUEUE_LENGTH));
        }
    }

    fn carry_out(&mut self, action: Action) -> Result<Option<Event>, Failure> {
        match action {
            Action::Persist(writes) => {
                self.database.persist(writes)?;
                return Ok(Some(Event::Persisted));
            }
            Action::Send(recipients, packet) => {
                let bytes = packet.encode();
                for link in recipients.keys().filter_map(|key| self.links.get(&key)) {
                    // A full inbox loses the packet, and the peer asks again.
                    let _ = link.try_send(Event::Received(self.key, Packet::decode(bytes.clone())));
                }
            }
            // These four are linked from the start, and nobody joins.
            Action::Peers(_) => {}
            Action::Work(job) => self.jobs.send(job)?,
            Action::Commit(commit) => self.commits.send(commit)?,
            Action::Reply(_, reply) => self.replies.send(reply)?,
            Action::WakeAt(time) => self.wake_at = Duration::from_micros(time.0),
            Action::Note(Note::Alarm(alarm)) => eprintln!("{alarm}"),
            Action::Note(_) => {}
        }
        Ok(None)
    }
}

/// Starts a thread that runs jobs. The replica itself bounds how many are in the channel.
fn start_worker(
    database: Arc<Database<Map>>,
    keyring: Keyring,
    inbox: SyncSender<Event>,
) -> Sender<Job> {
    let (jobs, waiting) = mpsc::channel::<Job>();
    thread::spawn(move || {
        for job in waiting {
            let began = Instant::now();
            let outcome = job.run(&*database, &keyring, |plan| {
                Objection::by_plain_search(plan.trust())
            });
            if inbox.send(Event::Done(outcome, began.elapsed())).is_err() {
                break;
            }
        }
    });
    jobs
}

/// The application's end of a node.
struct Node {
    inbox: SyncSender<Event>,
    commits: Receiver<Commit>,
    replies: Receiver<Reply>,
}

impl Node {
    fn start(
        setup: Setup,
        secret: SigningKey,
        inbox: Receiver<Event>,
        links: &Links,
    ) -> Result<Self, Failure> {
        let (key, store) = (secret.public_key(), Map::default());
        Database::create(&store)?;
        let (database, replica) = Database::open(store, setup, Settings::default())?;
        let database = Arc::new(database);
        let (commit_sender, commits) = mpsc::sync_channel(QUEUE_LENGTH);
        let (reply_sender, replies) = mpsc::sync_channel(QUEUE_LENGTH);
        let host = Host {
            key,
            replica,
            jobs: start_worker(database.clone(), Keyring::new(secret), links[&key].clone()),
            database,
            inbox,
            links: links.clone(),
            commits: commit_sender,
            replies: reply_sender,
            started: Instant::now(),
            wake_at: Duration::ZERO,
        };
        thread::spawn(|| host.run().is_ok());
        let inbox = links[&key].clone();
        Ok(Self {
            inbox,
            commits,
            replies,
        })
    }

    /// It asks one thing at a time, so the ids need not differ.
    fn ask(&self, event: Event) -> Result<Reply, Failure> {
        self.inbox.send(event)?;
        Ok(self.replies.recv_timeout(PATIENCE)?)
    }

    /// The commit that holds the last of the transactions.
    fn last_commit(&self) -> Result<Commit, Failure> {
        let mut count = 0;
        loop {
            let commit = self.commits.recv_timeout(PATIENCE)?;
            count += commit.transaction_count();
            if count >= TRANSACTIONS {
                return Ok(commit);
            }
        }
    }
}

fn main() -> Result<(), Failure> {
    // A real founder draws its key at random, and shows the others only its card.
    let secrets = [1, 2, 3, 4].map(|seed| SigningKey::from_seed(&[seed; 32]));
    let cards = [0, 1, 2, 3].map(|i| Card::new(NAMES[i], "channel", &secrets[i]));
    let genesis = Epoch::genesis(&Trust::symmetric(4)?.admit()?, &cards, Params::fast_lane())?;

    let (senders, inboxes): (Vec<_>, Vec<_>) = cards
        .iter()
        .map(|_| mpsc::sync_channel(QUEUE_LENGTH))
        .unzip();
    let links: Links = cards.iter().map(|card| card.key).zip(senders).collect();
    let mut nodes = Vec::new();
    for (secret, inbox) in secrets.into_iter().zip(inboxes) {
        // A real host draws the nonce at random, at each start.
        let setup = Setup::new(
            genesis.clone(),
            secret.public_key(),
            Nonce([nodes.len() as u8; 16]),
        );
        nodes.push(Node::start(setup, secret, inbox, &links)?);
    }

    for (node, name) in nodes.iter().zip(NAMES) {
        let transactions =
            (0..TRANSACTIONS / 4).map(|number| format!("payment {number} at {name}").into());
        let submit = Event::Submit {
            id: 0,
            transactions: transactions.collect(),
            patience: None,
        };
        match node.ask(submit)? {
            Reply::Submitted(result) => result?,
            other => return Err(format!("unexpected: {other:?}").into()),
        }
    }
    let last = nodes[0].last_commit()?;
    for node in &nodes[1..] {
        assert_eq!(node.last_commit()?, last);
    }
    println!(
        "4 nodes ordered {TRANSACTIONS} transactions, up to {}",
        last.digest()
    );

    let prove = Command::Prove {
        index: last.index(),
        from_epoch: 0,
    };
    let proof = match nodes[0].ask(Event::Command(0, prove))? {
        Reply::Proof(result) => result?,
        other => return Err(format!("unexpected: {other:?}").into()),
    };
    let three_of_four = NamedFormula::threshold(3, &NAMES).ok_or("no formula")?;
    let mut client = LightClient::new(genesis, three_of_four);
    client.follow(&proof.handovers)?;
    assert_eq!(client.verify(&proof.proof)?.first(), Some(last.summary()));
    println!(
        "a light client that knows only the genesis accepts commit {}",
        last.index()
    );
    Ok(())
}
