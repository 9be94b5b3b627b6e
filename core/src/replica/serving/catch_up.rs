//! Answering the peers that are catching up, each in order and within its own share.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use super::Task;
use crate::epochs::{Message, Query};
use crate::proof::PublicKey;
use crate::replica::api::{self, Content};
use crate::replica::outbox::Outbox;
use crate::replica::rate::RateLimiter;
use crate::replica::{Note, millis};

/// Twice what a correct peer keeps in flight. Further requests are dropped, and come again.
const MAX_QUEUED: usize = 8;
/// A peer gets one part in this many of a thread's time, and so of the disk's.
const TIME_SHARE: u64 = 4;

#[derive(Default, Serialize, Deserialize)]
struct Peer {
    queue: VecDeque<Query>,
    is_busy: bool,
    limiter: RateLimiter<{ millis(1000) }>,
}

/// Each peer has one job open.
#[derive(Default, Serialize, Deserialize)]
pub(in crate::replica) struct CatchUpServer(BTreeMap<PublicKey, Peer>);

impl CatchUpServer {
    pub(in crate::replica) fn push(&mut self, query: Query, out: &mut Outbox) {
        let queue = &mut self.0.entry(query.peer()).or_default().queue;
        match queue.len() < MAX_QUEUED {
            true => queue.push_back(query),
            false => out.note(Note::Unserved),
        }
    }

    pub(in crate::replica) fn flush(&mut self, out: &mut Outbox) {
        self.0.retain(|_, peer| {
            if !peer.is_busy
                && let Some(query) = peer
                    .queue
                    .pop_front_if(|_| out.has_come(peer.limiter.ready_at()))
            {
                peer.is_busy = true;
                out.work(api::Task::Serve(Task::Query(query)));
            }
            peer.is_busy || !peer.queue.is_empty() || !peer.limiter.is_repaid(out.now)
        });
    }

    pub(in crate::replica) fn upon_done(
        &mut self,
        key: PublicKey,
        (messages, bytes): (Vec<Message>, usize),
        cost: Duration,
        out: &mut Outbox,
    ) {
        let peer = self.0.entry(key).or_default();
        peer.is_busy = false;
        peer.limiter.pay_for(out.now, (cost, TIME_SHARE), bytes);
        messages
            .into_iter()
            .for_each(|message| out.send(key, Content::Message(message)));
        out.note(Note::Served);
    }
}
