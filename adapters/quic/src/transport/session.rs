//! Writing and reading frames on one connection.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use bytes::BytesMut;
use kith_core::NodeId;
use kith_core::ordering::Config;
use quinn::{Connection, RecvStream, SendStream};
use tokio::io::{AsyncReadExt, BufReader};
use tokio::task::JoinSet;

use super::hello::{Failure, Greeted};
use super::pace::Pace;
use super::queue::Queue;
use super::{Arrival, Context, Lane};
use crate::lock;

const VOTES_QUEUE_BYTES: usize = 1 << 20;
/// Room for all that this node may have in flight, and for an answer to a peer that catches up.
const BULK_QUEUE_VERTICES: usize = 16;
const MIN_BULK_QUEUE_BYTES: usize = 4 << 20;

/// One connection to a peer. What is queued is lost with it, so the next starts on a whole frame.
pub(super) struct Session {
    pub(super) connection: Connection,
    pub(super) incarnation: [u8; 8],
    /// By lane.
    pub(super) queues: [Queue; 2],
    pub(super) pace: Mutex<Pace>,
}

/// The tasks of a session. The first to end gives the reason, and dropping them ends the rest.
pub(super) type Tasks = JoinSet<Result<Infallible, Failure>>;

impl Session {
    pub(super) fn start(
        context: &Arc<Context>,
        peer: NodeId,
        greeted: Greeted,
    ) -> (Arc<Self>, Tasks) {
        let session = Arc::new(Self {
            connection: greeted.connection,
            incarnation: greeted.incarnation,
            queues: queue_bytes(context.network.config()).map(Queue::new),
            pace: Mutex::default(),
        });
        let (send, receive) = greeted.votes;
        let mut tasks = JoinSet::new();
        // One task writes both lanes, so that a vertex and its votes cost one wake-up and one datagram.
        let votes = session.clone().write(Lane::Votes, Some(send));
        let bulk = session.clone().write(Lane::Bulk, None);
        tasks.spawn(async move { tokio::try_join!(votes, bulk).map(|(never, _)| never) });
        for (lane, stream) in [(Lane::Votes, Some(receive)), (Lane::Bulk, None)] {
            tasks.spawn(session.clone().read(context.clone(), peer, lane, stream));
        }
        // A reader that waits for credit would not notice.
        let connection = session.connection.clone();
        tasks.spawn(async move { Err(connection.closed().await.into()) });
        (session, tasks)
    }

    pub(super) fn wake_writer(&self) {
        self.queues.iter().rev().for_each(Queue::wake);
    }

    async fn write(
        self: Arc<Self>,
        lane: Lane,
        stream: Option<SendStream>,
    ) -> Result<Infallible, Failure> {
        let mut stream = match stream {
            Some(stream) => stream,
            None => self.connection.open_uni().await?,
        };
        let (mut packed, mut chunks) = (BytesMut::with_capacity(4096), Vec::new());
        loop {
            let queue = &self.queues[lane as usize];
            queue.take(&mut packed, &mut chunks).await;
            let written = stream.write_all_chunks(&mut chunks).await;
            written.map_err(|_| Failure::of_stream(&self.connection))?;
            chunks.clear();
        }
    }

    /// Runs on a task of its own for each lane, so that hashing a vertex delays no vote.
    async fn read(
        self: Arc<Self>,
        context: Arc<Context>,
        peer: NodeId,
        lane: Lane,
        stream: Option<RecvStream>,
    ) -> Result<Infallible, Failure> {
        let mut stream = BufReader::new(match stream {
            Some(stream) => stream,
            None => self.connection.accept_uni().await?,
        });
        let link = &context.links[peer.index()];
        let max_bytes = context.network.config().max_message_bytes();
        let broken = || Failure::of_stream(&self.connection);
        let budget = &link.budgets[lane as usize];
        let announce = async |arrival| {
            if let Some(credit) = budget.admit(0).await {
                (context.deliver)(peer, arrival, credit);
            }
        };
        if lane == Lane::Votes {
            announce(Arrival::Connected).await;
        }
        loop {
            let length = stream.read_u32_le().await.map_err(|_| broken())? as usize;
            if length > max_bytes {
                announce(Arrival::Oversized).await;
                let reason = format!("a frame of {length} bytes is over the limit of {max_bytes}");
                return Err(Failure::refuse(&self.connection, reason));
            }
            let pace = (lane == Lane::Bulk).then_some(&self.pace);
            pace.inspect(|pace| lock(pace).begin(Instant::now()));
            let mut rest = (&mut stream).take(length as u64);
            let Some(credit) = budget.admit(length).await else {
                let skipped = tokio::io::copy_buf(&mut rest, &mut tokio::io::sink()).await;
                skipped.map_err(|_| broken())?;
                pace.inspect(|pace| lock(pace).end(Instant::now()));
                link.count_unread();
                continue;
            };
            let mut frame = Vec::with_capacity(length);
            while frame.len() < length {
                if !matches!(rest.read_buf(&mut frame).await, Ok(1..)) {
                    return Err(broken());
                }
            }
            pace.inspect(|pace| lock(pace).end(Instant::now()));
            link.count_received(length);
            (context.deliver)(peer, Arrival::Frame(frame.into()), credit);
        }
    }
}

fn queue_bytes(config: &Config) -> [usize; 2] {
    let bulk = BULK_QUEUE_VERTICES * config.params().max_vertex_bytes as usize;
    [VOTES_QUEUE_BYTES, bulk.max(MIN_BULK_QUEUE_BYTES)]
}
