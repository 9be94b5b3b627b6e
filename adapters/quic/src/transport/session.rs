//! One connection, and the writing of frames to it.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};

use bytes::BytesMut;
use quinn::{Connection, SendStream};
use tokio::task::JoinSet;

use super::hello::{Failure, Greeted, Hello};
use super::pace::Pace;
use super::queue::Queue;
use super::requests::Calls;
use super::signatures::Exchange;
use super::{Arrival, Context, Credit, Frame, Key, Lane, Link, reader};
use crate::lock;

const VOTES_QUEUE_BYTES: usize = 1 << 20;
/// Room for all that this node may have in flight, and for an answer to a peer that catches up.
const BULK_QUEUE_VERTICES: usize = 16;
const MIN_BULK_QUEUE_BYTES: usize = 4 << 20;

/// One connection to a peer. What is queued is lost with it, so the next starts on a whole frame.
pub(super) struct Session {
    pub(super) context: Arc<Context>,
    /// The link holds its session too, until the link's task ends or disconnects it.
    pub(super) link: Arc<Link>,
    pub(super) connection: Connection,
    pub(super) theirs: Hello,
    pub(super) own_key: Key,
    /// By lane.
    pub(super) queues: [Queue; 2],
    pub(super) pace: Mutex<Pace>,
    pub(super) calls: Calls,
    pub(super) signatures: Exchange,
}

/// The tasks of a session. The first to end gives the reason, and dropping them ends the rest.
pub(super) type Tasks = JoinSet<Result<Infallible, Failure>>;

impl Session {
    pub(super) fn start(
        context: &Arc<Context>,
        link: &Arc<Link>,
        greeted: Greeted,
    ) -> (Arc<Self>, Tasks) {
        let session = Arc::new(Self {
            context: context.clone(),
            link: link.clone(),
            connection: greeted.connection,
            theirs: greeted.theirs,
            own_key: greeted.own_key,
            queues: Default::default(),
            pace: Mutex::default(),
            calls: Calls::new(context),
            signatures: Exchange::new(),
        });
        session.resize(lock(&context.peers).max_vertex_bytes);
        let (send, receive) = greeted.votes;
        let mut tasks = JoinSet::new();
        // One task writes both lanes, so that a vertex and its votes cost one wake-up and one datagram.
        let votes = session.clone().write(Lane::Votes, Some(send));
        let bulk = session.clone().write(Lane::Bulk, None);
        tasks.spawn(async move { tokio::try_join!(votes, bulk).map(|(never, _)| never) });
        tasks.spawn(reader::run(session.clone(), Lane::Votes, Some(receive)));
        tasks.spawn(reader::run(session.clone(), Lane::Bulk, None));
        // A reader that waits for credit would not notice.
        let connection = session.connection.clone();
        tasks.spawn(async move { Err(connection.closed().await.into()) });
        (session, tasks)
    }

    pub(super) fn resize(&self, vertex_bytes: usize) {
        let [votes, bulk] = &self.queues;
        votes.resize(VOTES_QUEUE_BYTES);
        bulk.resize((BULK_QUEUE_VERTICES * vertex_bytes).max(MIN_BULK_QUEUE_BYTES));
    }

    pub(super) fn deliver(&self, arrival: Arrival, credit: Credit) {
        (self.context.deliver)(self.link.key, arrival, credit);
    }

    /// Whether there was room. Call [`wake_writer`](Self::wake_writer) next.
    pub(super) fn push(&self, frame: &Frame) -> bool {
        self.queues[frame.lane as usize].push(frame)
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
}
