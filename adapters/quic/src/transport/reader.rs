//! Reading the frames of one stream, within what its sender is allowed.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use kith_core::replica::{Channel, Event, Guest, Packet};
use quinn::RecvStream;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::budget::Budget;
use super::hello::Failure;
use super::link::Terms;
use super::pace::Pace;
use super::session::Session;
use super::{Arrival, Credit, Lane};
use crate::lock;

/// What a frame costs that is passed over. A guest that takes this node for a peer sends it all its votes.
const PASSED_FRAME_COST: Duration = Duration::from_micros(100);
const PASSED_BYTES_EACH_SECOND: u32 = 32 << 20;
/// News of a link is never dropped, but waits this long between tries.
const ANNOUNCE_PAUSE: Duration = Duration::from_millis(50);
/// By lane.
const CHANNELS: [Channel; 2] = [Channel::Votes, Channel::Bulk];

/// It has room for the frames that all guests can be sending at once, so none can hold up another.
pub(super) fn guest_budget() -> Budget {
    let each = CHANNELS.map(Guest::max_body_bytes).iter().sum::<usize>() + 4096;
    Budget::new(2 * Guest::PLACES * each, 0, 2000)
}

/// Runs on a task of its own for each lane, so that hashing a vertex delays no vote.
pub(super) async fn run(
    session: Arc<Session>,
    lane: Lane,
    stream: Option<RecvStream>,
) -> Result<Infallible, Failure> {
    let stream = BufReader::new(match stream {
        Some(stream) => stream,
        None => session.connection.accept_uni().await?,
    });
    let mut reader = Reader {
        session: &session,
        lane,
        stream,
    };
    let link = &session.link;
    let (mut trades, mut _presence) = (link.terms().trades(), None);
    if lane == Lane::Votes {
        // The node hears of the connection before any request or signature.
        reader.announce(Event::LinkUp(link.key)).await;
        let mut tasks = JoinSet::new();
        tasks.spawn(session.clone().serve_requests());
        tasks.spawn(session.clone().collect_signatures());
        _presence = Some((Presence(&session), tasks));
    }
    loop {
        if !trades {
            // A follower's frames lie unread, so they cost nothing.
            link.once(Terms::trades).await;
            if lane == Lane::Votes {
                reader.announce(Event::LinkUp(link.key)).await;
            }
        }
        trades = reader.read_frame().await?;
    }
}

/// A connection that the node has been told of. Dropping it tells of its end.
struct Presence<'a>(&'a Session);

impl Drop for Presence<'_> {
    fn drop(&mut self) {
        let end = Arrival::Event(Event::LinkDown(self.0.link.key));
        (self.0.link).announce_end(self.0, || self.0.deliver(end, None));
    }
}

struct Reader<'a> {
    session: &'a Session,
    lane: Lane,
    stream: BufReader<RecvStream>,
}

impl Reader<'_> {
    fn broken(&self) -> Failure {
        Failure::of_stream(&self.session.connection)
    }

    fn budget(&self) -> &Budget {
        &self.session.link.budgets[self.lane as usize]
    }

    async fn announce(&self, event: Event) {
        let session = self.session;
        let budget = match session.link.is_contact() {
            true => self.budget(),
            false => &session.context.guest_budget,
        };
        let credit = loop {
            match budget.admit(0).await {
                Some(credit) => break credit,
                None => sleep(ANNOUNCE_PAUSE).await,
            }
        };
        (session.link).announce(session, || session.deliver(Arrival::Event(event), credit));
    }

    /// Tells whether frames still pass.
    async fn read_frame(&mut self) -> Result<bool, Failure> {
        let length = self.stream.read_u32_le().await.map_err(|_| self.broken())? as usize;
        let Session { context, link, .. } = self.session;
        let max_bytes = lock(&context.peers).max_message_bytes;
        if !link.is_contact() {
            let trades = link.terms().trades();
            return self.read_from_guest(length).await.map(|()| trades);
        } else if length <= max_bytes {
            self.read_from_contact(length).await?;
        } else if self.session.theirs.latest > context.latest().number() {
            // Its epoch may allow more, and the handover that says so is further down the stream.
            self.pass_over(length).await?;
        } else {
            let oversized = Event::Received(link.key, Packet::garbled(Channel::Bulk));
            self.announce(oversized).await;
            let reason = format!("a frame of {length} bytes is over the limit of {max_bytes}");
            return Err(Failure::refuse(&self.session.connection, reason));
        }
        Ok(true)
    }

    async fn read_from_contact(&mut self, length: usize) -> Result<(), Failure> {
        self.time_frame(Pace::begin);
        let credit = self.budget().admit(length).await;
        let frame = self.take(length, credit).await?;
        self.time_frame(Pace::end);
        match frame {
            Some((frame, credit)) => {
                self.session.link.count_received(length);
                self.session.deliver(frame, credit);
            }
            None => self.session.link.count(|all| all.unread_messages += 1),
        }
        Ok(())
    }

    fn time_frame(&self, mark: fn(&mut Pace, Instant)) {
        if self.lane == Lane::Bulk {
            mark(&mut lock(&self.session.pace), Instant::now());
        }
    }

    async fn read_from_guest(&mut self, length: usize) -> Result<(), Failure> {
        let max_bytes = Guest::max_body_bytes(CHANNELS[self.lane as usize]);
        let is_wanted = (1..=max_bytes).contains(&length)
            && (self.stream.fill_buf().await).is_ok_and(Guest::is_heeded);
        if !is_wanted {
            return self.pass_over(length).await;
        }
        self.budget().throttle.pay(Guest::PACKET_INTERVAL).await;
        let credit = self.session.context.guest_budget.admit(length).await;
        if let Some((frame, credit)) = self.take(length, credit).await? {
            self.session.deliver(frame, credit);
        }
        Ok(())
    }

    async fn pass_over(&mut self, length: usize) -> Result<(), Failure> {
        let traffic = Duration::from_secs(length as u64) / PASSED_BYTES_EACH_SECOND;
        (self.budget().throttle.pay(PASSED_FRAME_COST + traffic)).await;
        self.take(length, None).await.map(drop)
    }

    /// Reads a frame into the room that `credit` stands for. Without one it skips the frame.
    async fn take(
        &mut self,
        length: usize,
        credit: Option<Credit>,
    ) -> Result<Option<(Arrival, Credit)>, Failure> {
        let mut rest = (&mut self.stream).take(length as u64);
        let Some(credit) = credit else {
            let skipped = tokio::io::copy_buf(&mut rest, &mut tokio::io::sink()).await;
            return skipped.map(|_| None).map_err(|_| self.broken());
        };
        let mut frame = Vec::with_capacity(length);
        while frame.len() < length {
            if !matches!(rest.read_buf(&mut frame).await, Ok(1..)) {
                return Err(self.broken());
            }
        }
        Ok(Some((Arrival::Frame(frame.into()), credit)))
    }
}
