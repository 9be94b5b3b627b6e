//! A replica's events and actions in a few words, as a trace compares and shows them.

use alloc::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::{Action, Content, Done, Event, Note, Packet, Receipt, Reply, Request, Response, Task};
use crate::epochs::{Control, Message, Recipients};
use crate::ordering;
use crate::proof::PublicKey;
use crate::replica::log_check::Testimony;
use crate::replica::signatures;

/// What kind of event or action it was. Its format stays the same in all releases.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Brief {
    /// Such as `persist`, or a packet's [kind](Packet::kind).
    pub kind: Cow<'static, str>,
    /// Whom it came from or went to, if that is one peer.
    pub peer: Option<PublicKey>,
    /// The index, the id, the time or the count that tells most about it.
    pub number: u64,
}

impl Brief {
    fn new((kind, number): (&'static str, u64), peer: Option<PublicKey>) -> Self {
        let kind = kind.into();
        Self { kind, peer, number }
    }
}

impl From<&Event> for Brief {
    fn from(event: &Event) -> Self {
        let (what, peer) = match event {
            Event::Time { monotonic, .. } => (("time", monotonic.0), None),
            Event::LinkUp(peer) => (("link_up", 0), Some(*peer)),
            Event::LinkDown(peer) => (("link_down", 0), Some(*peer)),
            Event::LinkDelay(peer, delay) => (("delay", delay.as_micros() as u64), Some(*peer)),
            Event::Received(peer, packet) => (packet.outline(), Some(*peer)),
            Event::Submit { id, .. } => (("submit", *id), None),
            Event::Command(id, _) => (("command", *id), None),
            Event::Abandon(id) => (("abandon", *id), None),
            Event::Persisted => (("persisted", 0), None),
            Event::Done(outcome, cost) => ((outcome.0.kind(), cost.as_micros() as u64), None),
            Event::DiskSpace { free_bytes, .. } => (("disk_space", *free_bytes), None),
            Event::Compact => (("compact", 0), None),
            Event::Flush => (("flush", 0), None),
            Event::Stop => (("stop", 0), None),
        };
        Self::new(what, peer)
    }
}

impl From<&Action> for Brief {
    fn from(action: &Action) -> Self {
        let (what, peer) = match action {
            Action::Persist(writes) => (("persist", writes.len() as u64), None),
            Action::Send(Recipients::Key(peer), packet) => (packet.outline(), Some(*peer)),
            Action::Send(_, packet) => (packet.outline(), None),
            Action::Peers(peers) => (("peers", peers.peers.len() as u64), None),
            Action::Work(job) => ((job.0.kind(), 0), job.caller().or(job.recipient())),
            Action::Commit(commit) => (("commit", commit.index().0), None),
            Action::Reply(
                id,
                Reply::Submitted(Ok(())) | Reply::Wish(Ok(_)) | Reply::Proof(Ok(_)),
            ) => (("reply", *id), None),
            Action::Reply(id, _) => (("refusal", *id), None),
            Action::WakeAt(time) => (("wake_at", time.0), None),
            Action::Note(Note::Replayed(brief)) => return brief.clone(),
            Action::Note(Note::Status(status)) => (("status", status.troubles.len() as u64), None),
            Action::Note(Note::FalseSignature(peer, index)) => (("forgery", index.0), Some(*peer)),
            Action::Note(_) => (("note", 0), None),
        };
        Self::new(what, peer)
    }
}

impl Task {
    fn kind(&self) -> &'static str {
        match self {
            Self::Serve(_) => "serve",
            Self::Signatures(signatures::Task::Sign(..)) => "sign",
            Self::Signatures(signatures::Task::Check(..)) => "check_signatures",
            Self::Signatures(signatures::Task::Prove(..)) => "prove",
            Self::Validate(..) | Self::Screen(..) => "judge",
            _ => "work",
        }
    }
}

impl Done {
    fn kind(&self) -> &'static str {
        match self {
            Self::Served(_) => "served",
            Self::Signatures(signatures::Done::Signed(..)) => "signed",
            Self::Signatures(signatures::Done::Checked(..)) => "checked_signatures",
            Self::Signatures(signatures::Done::Proved(..)) => "proved",
            Self::Validated(_) | Self::Screened(_) => "judged",
            _ => "done",
        }
    }
}

impl Packet {
    /// Each [`kind`](Self::kind) that a correct node sends.
    pub const KINDS: &[&str] = &[
        "vertex",
        "votes",
        "coin",
        "sync",
        "fetch",
        "ask_digests",
        "digests",
        "ask_summaries",
        "summaries",
        "ask_committed",
        "at",
        "ask_handover",
        "handover",
        "closing_signature",
        "change_request",
        "invite",
        "consent",
        "deal",
        "dealing_receipt",
        "signature",
        "haste",
        "ask_signatures",
        "question",
        "forward",
        "no_response",
        "signatures",
        "answer",
        "receipt",
        "ask_testimony",
        "testimony",
    ];

    /// One of the [`KINDS`](Self::KINDS), or `garbled`.
    pub fn kind(&self) -> &'static str {
        self.outline().0
    }

    fn outline(&self) -> (&'static str, u64) {
        match &self.0 {
            Content::Message(Message::Ordering(epoch, message)) => (message.kind(), *epoch),
            Content::Message(Message::Control(control)) => (control.kind(), 0),
            Content::Signature(index, _) => ("signature", index.0),
            Content::Haste => ("haste", 0),
            Content::Request(_, request) => match &**request {
                Request::Reserved => ("garbled", 0),
                Request::Signatures(first, _) if Testimony::is_asked_by(*first) => {
                    ("ask_testimony", 0)
                }
                Request::Signatures(first, _) => ("ask_signatures", first.0),
                Request::Question(question) => ("question", question.epoch),
                Request::Submit(_, transactions) => ("forward", transactions.len() as u64),
            },
            Content::Response(_, response) => match response {
                Response::None => ("no_response", 0),
                Response::Signatures(all) => ("signatures", all.len() as u64),
                Response::Testimony(_) => ("testimony", 0),
                Response::Answer(answer) => ("answer", answer.commits.vertices.len() as u64),
                Response::Receipt(receipt) => ("receipt", u64::from(*receipt == Receipt::Stored)),
            },
            Content::Garbled(_) => ("garbled", 0),
        }
    }
}

impl ordering::Message {
    fn kind(&self) -> &'static str {
        match self {
            Self::Vertex(_) => "vertex",
            Self::Votes { .. } => "votes",
            Self::Coin { .. } => "coin",
            Self::Sync { .. } => "sync",
            Self::Fetch(_) => "fetch",
            Self::AskDigests(_) => "ask_digests",
            Self::Digests { .. } => "digests",
            Self::AskSummaries(_) => "ask_summaries",
            Self::Summaries(_) => "summaries",
            Self::AskCommitted(_) => "ask_committed",
        }
    }
}

impl Control {
    fn kind(&self) -> &'static str {
        match self {
            Self::At { .. } => "at",
            Self::AskHandover(_) => "ask_handover",
            Self::Handover(_) => "handover",
            Self::Signed { .. } => "closing_signature",
            Self::Request(_) => "change_request",
            Self::Invite { .. } => "invite",
            Self::Consent(_) => "consent",
            Self::Deal(..) => "deal",
            Self::Receipt(..) => "dealing_receipt",
        }
    }
}
