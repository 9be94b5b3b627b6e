//! Reading the frames of one stream, within what its sender is allowed.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use kith_core::epochs::{Handover, Message};
use quinn::RecvStream;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::access::Access;
use super::budget::Budget;
use super::hello::Failure;
use super::link::Link;
use super::pace::Pace;
use super::session::Session;
use super::table::MAX_GUESTS;
use super::{Arrival, Context, Lane, requests, signatures};
use crate::lock;

/// The largest frame that is taken from a guest, by lane: word of its epoch, and a handover.
const GUEST_FRAME_BYTES: [usize; 2] = [1024, Handover::MAX_BYTES + 256];
/// What a frame that is taken costs a guest, and one that is passed over. A guest that takes this
/// node for a peer sends it all its votes.
const GUEST_FRAME_COST: Duration = Duration::from_millis(10);
const PASSED_FRAME_COST: Duration = Duration::from_micros(100);
const PASSED_BYTES_EACH_SECOND: u32 = 32 << 20;
/// News of a link is never dropped, but waits this long between tries.
const ANNOUNCE_PAUSE: Duration = Duration::from_millis(50);

/// It has room for the frames that all guests can be sending at once, so none can hold up another.
pub(super) fn guest_budget() -> Budget {
    let each = GUEST_FRAME_BYTES.iter().sum::<usize>() + 4096;
    Budget::new(2 * MAX_GUESTS * each, 0, 2000)
}

/// Runs on a task of its own for each lane, so that hashing a vertex delays no vote.
pub(super) async fn run(
    session: Arc<Session>,
    context: Arc<Context>,
    link: Arc<Link>,
    lane: Lane,
    stream: Option<RecvStream>,
) -> Result<Infallible, Failure> {
    let stream = BufReader::new(match stream {
        Some(stream) => stream,
        None => session.connection.accept_uni().await?,
    });
    let mut reader = Reader {
        session,
        context,
        link,
        lane,
        stream,
    };
    let mut trades = reader.link.access().trades();
    let _presence = match lane {
        Lane::Votes => Some(reader.present().await),
        Lane::Bulk => None,
    };
    loop {
        if !trades {
            // A follower's frames lie unread, so they cost nothing.
            reader.link.once(Access::trades).await;
            if lane == Lane::Votes {
                reader.announce(Arrival::Connected).await;
            }
        }
        trades = reader.read_frame().await?;
    }
}

/// A connection that the node has been told of. Dropping it tells of its end.
struct Presence {
    context: Arc<Context>,
    link: Arc<Link>,
    session: Arc<Session>,
    _tasks: JoinSet<()>,
}

impl Drop for Presence {
    fn drop(&mut self) {
        let tell = || (self.context.deliver)(self.link.key, Arrival::Disconnected, None);
        self.link.announce_end(&self.session, tell);
    }
}

struct Reader {
    session: Arc<Session>,
    context: Arc<Context>,
    link: Arc<Link>,
    lane: Lane,
    stream: BufReader<RecvStream>,
}

impl Reader {
    fn broken(&self) -> Failure {
        Failure::of_stream(&self.session.connection)
    }

    fn budget(&self) -> &Budget {
        &self.link.budgets[self.lane as usize]
    }

    async fn announce(&self, arrival: Arrival) {
        let budget = match self.link.access().is_contact {
            true => self.budget(),
            false => &self.context.guest_budget,
        };
        let credit = loop {
            match budget.admit(0).await {
                Some(credit) => break credit,
                None => sleep(ANNOUNCE_PAUSE).await,
            }
        };
        let tell = || (self.context.deliver)(self.link.key, arrival, credit);
        self.link.announce(&self.session, tell);
    }

    /// Tells of the connection, and only then begins to take requests and signatures.
    async fn present(&self) -> Presence {
        self.announce(Arrival::Connected).await;
        let (context, link, session) = (&self.context, &self.link, &self.session);
        let mut tasks = JoinSet::new();
        tasks.spawn(requests::serve(
            context.clone(),
            link.clone(),
            session.clone(),
        ));
        tasks.spawn(signatures::collect(
            context.clone(),
            link.clone(),
            session.clone(),
        ));
        Presence {
            context: context.clone(),
            link: link.clone(),
            session: session.clone(),
            _tasks: tasks,
        }
    }

    /// Tells whether frames still pass.
    async fn read_frame(&mut self) -> Result<bool, Failure> {
        let length = self.stream.read_u32_le().await.map_err(|_| self.broken())? as usize;
        let access = self.link.access();
        let max_bytes = lock(&self.context.peers).max_message_bytes;
        if !access.is_contact {
            self.read_from_guest(length).await?;
        } else if length <= max_bytes {
            self.read_from_contact(length).await?;
        } else if self.session.claimed > self.context.latest().number() {
            // Its epoch may allow more, and the handover that says so is further down the stream.
            self.pass_over(length).await?;
        } else {
            self.announce(Arrival::Oversized).await;
            let reason = format!("a frame of {length} bytes is over the limit of {max_bytes}");
            return Err(Failure::refuse(&self.session.connection, reason));
        }
        Ok(access.trades())
    }

    async fn read_from_contact(&mut self, length: usize) -> Result<(), Failure> {
        self.time_frame(Pace::begin);
        let Some(credit) = self.budget().admit(length).await else {
            self.skip(length).await?;
            self.time_frame(Pace::end);
            self.link.count_unread();
            return Ok(());
        };
        let frame = self.take(length).await?;
        self.time_frame(Pace::end);
        self.link.count_received(length);
        (self.context.deliver)(self.link.key, Arrival::Frame(frame), credit);
        Ok(())
    }

    fn time_frame(&self, mark: fn(&mut Pace, Instant)) {
        if self.lane == Lane::Bulk {
            mark(&mut lock(&self.session.pace), Instant::now());
        }
    }

    async fn read_from_guest(&mut self, length: usize) -> Result<(), Failure> {
        let is_wanted = (1..=GUEST_FRAME_BYTES[self.lane as usize]).contains(&length)
            && (self.stream.fill_buf().await).is_ok_and(Message::starts_control);
        if !is_wanted {
            return self.pass_over(length).await;
        }
        self.pay(GUEST_FRAME_COST).await;
        let Some(credit) = self.context.guest_budget.admit(length).await else {
            return self.skip(length).await;
        };
        let frame = self.take(length).await?;
        (self.context.deliver)(self.link.key, Arrival::Frame(frame), credit);
        Ok(())
    }

    async fn pass_over(&mut self, length: usize) -> Result<(), Failure> {
        let traffic = Duration::from_secs(length as u64) / PASSED_BYTES_EACH_SECOND;
        self.pay(PASSED_FRAME_COST + traffic).await;
        self.skip(length).await
    }

    async fn pay(&self, time: Duration) {
        let debt = self.budget().charge(time);
        if !debt.is_zero() {
            sleep(debt).await;
        }
    }

    async fn skip(&mut self, length: usize) -> Result<(), Failure> {
        let mut rest = (&mut self.stream).take(length as u64);
        let skipped = tokio::io::copy_buf(&mut rest, &mut tokio::io::sink()).await;
        skipped.map(drop).map_err(|_| self.broken())
    }

    async fn take(&mut self, length: usize) -> Result<Bytes, Failure> {
        let mut rest = (&mut self.stream).take(length as u64);
        let mut frame = Vec::with_capacity(length);
        while frame.len() < length {
            if !matches!(rest.read_buf(&mut frame).await, Ok(1..)) {
                return Err(self.broken());
            }
        }
        Ok(frame.into())
    }
}
