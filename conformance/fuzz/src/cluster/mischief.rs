//! The faulty node: a correct machine that is fed any event, and that says anything.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

use arbitrary::Arbitrary;
use kith_conformance::SHORTEST_TRANSACTION;
use kith_core::epochs::{Action, Epochs, Event, Message, Objection, Plan, Recipients};
use kith_core::proof::PublicKey;
use kith_core::replica::{Channel, Packet};
use kith_core::{NodeId, ordering};
use kith_memory::Conduct;

use crate::edit::{Edit, edited, mutated};
use crate::epochs::OTHER_HISTORY;
use crate::reached;

/// Of each kind of event.
const KEPT: usize = 8;

/// The latest events of each kind, so that a rare one is as easy to pick as a vote.
#[derive(Default)]
pub(crate) struct Seen {
    events: BTreeMap<[u8; 3], VecDeque<Event>>,
    /// The latest of each kind that is no message.
    packets: BTreeMap<&'static str, Packet>,
}

impl Seen {
    fn add(&mut self, event: &Event) {
        let kind = match event {
            Event::Message {
                message: Message::Ordering(_, message),
                ..
            } => [0, 0, u8::from(message.is_bulk())],
            Event::Message { message, .. } => [0, 1, message.encode()[1]],
            Event::Done(outcome) => [1, 0, postcard::to_allocvec(outcome).unwrap()[0]],
            Event::Answered(_, answer) => [
                2,
                u8::from(answer.has_news()),
                u8::from(answer.handover.is_some()),
            ],
            Event::Wish(_) => [3, 0, 0],
            Event::Recalled(_) => [4, 0, 0],
            _ => return,
        };
        let latest = self.events.entry(kind).or_default();
        latest.push_front(event.clone());
        latest.truncate(KEPT);
    }

    pub(crate) fn events(&self) -> impl Iterator<Item = &Event> {
        self.events.values().flatten()
    }

    fn pick(&self, kind: u8, age: u8) -> Option<Event> {
        let latest = self
            .events
            .values()
            .nth(usize::from(kind).checked_rem(self.events.len())?)?;
        Some(latest[usize::from(age) % latest.len()].clone())
    }
}

/// The conduct of the correct nodes, which notes what they take in and send.
#[derive(Clone, Default)]
pub(crate) struct Tap(pub(crate) Rc<RefCell<Seen>>);

impl Conduct for Tap {
    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        self.0.borrow_mut().add(&event);
        machine.step_into(event, actions);
    }

    fn send(&mut self, packet: Packet, sent: &mut Vec<Packet>) {
        if packet.message().is_none() {
            self.0
                .borrow_mut()
                .packets
                .insert(packet.kind(), packet.clone());
        }
        sent.push(packet);
    }
}

#[derive(Debug, Arbitrary)]
pub(crate) enum Mischief {
    /// Its machine is fed this, and if it is a message, as one from the host with this number.
    Hear(Forgery, NodeId),
    /// It sends this to all, if it is a message.
    Say(Forgery),
    /// Its machine is fed an event of another history, which its peers have signed too. It would
    /// pass their signatures on, so from then on it sends nothing.
    Dream(u8, u8, Vec<Edit>),
    /// The outcomes of its jobs get these edits from now on, and it finds every change admissible.
    Botch(Vec<Edit>),
    /// Its signatures, requests and responses get these edits from now on.
    Garble(Vec<Edit>),
    /// With its next packet, it sends the latest of this kind that anyone has sent, with these edits.
    Repeat(u8, Vec<Edit>),
    /// Or these bytes, on the channel of this position and with this number.
    Babble(u8, u8, Vec<u8>),
}

#[derive(Debug, Arbitrary)]
pub(crate) enum Forgery {
    Seen { kind: u8, age: u8, edits: Vec<Edit> },
    Ordering(u8, ordering::Message),
    Encoded(Vec<u8>),
}

impl Forgery {
    fn event(self, seen: &Seen) -> Option<Event> {
        match self {
            Self::Seen { kind, age, edits } => Some(mutated(seen.pick(kind, age)?, &edits)),
            Self::Ordering(epoch, message) => Some(Event::Message {
                from: PublicKey([0; 32]),
                message: Message::Ordering(u64::from(epoch % 4), message),
            }),
            Self::Encoded(bytes) => postcard::from_bytes(&bytes).ok(),
        }
    }
}

/// It does its mischief in its next step.
#[derive(Clone, Default)]
pub(crate) struct Rogue(Rc<RefCell<Plans>>);

#[derive(Default)]
struct Plans {
    to_hear: Vec<Event>,
    to_say: Vec<Message>,
    to_send: Vec<Packet>,
    botch: Option<Vec<Edit>>,
    garble: Vec<Edit>,
    is_mute: bool,
}

impl Rogue {
    pub(crate) fn plan(
        &self,
        mischief: Mischief,
        seen: &Seen,
        key_of: impl Fn(NodeId) -> PublicKey,
    ) {
        let mut plans = self.0.borrow_mut();
        match mischief {
            Mischief::Hear(forgery, sender) => {
                let mut event = forgery.event(seen);
                if let Some(Event::Message { from, .. }) = &mut event {
                    *from = key_of(sender);
                }
                plans.to_hear.extend(event);
            }
            Mischief::Say(forgery) => {
                if let Some(Event::Message { message, .. }) = forgery.event(seen) {
                    plans.to_say.push(message);
                }
            }
            Mischief::Dream(kind, age, edits) => {
                reached("another history");
                let event = OTHER_HISTORY.seen.pick(kind, age);
                plans
                    .to_hear
                    .extend(event.map(|event| mutated(event, &edits)));
                plans.is_mute = true;
            }
            Mischief::Botch(edits) => plans.botch = Some(edits),
            Mischief::Garble(edits) => plans.garble = edits,
            Mischief::Repeat(kind, edits) => {
                let packet = seen.packets.values().cycle().nth(kind.into());
                plans
                    .to_send
                    .extend(packet.map(|packet| garbled(packet, &edits)));
            }
            Mischief::Babble(position, number, body) => {
                let channel = match position % 6 {
                    0 => Channel::Votes,
                    1 => Channel::Bulk,
                    2 => Channel::Signatures,
                    3 => Channel::Haste,
                    4 => Channel::Request(number.into()),
                    _ => Channel::Response(number.into()),
                };
                plans.to_send.push(Packet::from_body(channel, body.into()));
            }
        }
    }
}

impl Conduct for Rogue {
    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        let mut plans = self.0.borrow_mut();
        let event = match (event, &plans.botch) {
            (Event::Done(outcome), Some(edits)) => Event::Done(mutated(outcome, edits)),
            (event, _) => event,
        };
        for event in plans.to_hear.drain(..).chain([event]) {
            machine.step_into(event, actions);
        }
        for message in plans.to_say.drain(..) {
            let epoch = machine.epoch();
            let to = Recipients::Seats(epoch.clone(), epoch.trust().nodes().clone());
            actions.push(Action::Send { to, message });
        }
    }

    fn admit(&mut self, plan: &Plan) -> Result<(), Objection> {
        match self.0.borrow().botch {
            Some(_) => Ok(()),
            None => ().admit(plan),
        }
    }

    fn send(&mut self, packet: Packet, sent: &mut Vec<Packet>) {
        let mut plans = self.0.borrow_mut();
        if !plans.is_mute {
            sent.push(match packet.message() {
                Some(_) => packet,
                None => garbled(&packet, &plans.garble),
            });
            sent.append(&mut plans.to_send);
            sent.retain(|packet| !resubmits(packet));
        }
    }
}

fn garbled(packet: &Packet, edits: &[Edit]) -> Packet {
    Packet::from_body(
        packet.channel(),
        edited(&packet.body().concat(), edits).into(),
    )
}

/// Like any client, a follower can submit a transaction again. So this one keeps to shorter ones than the run's.
fn resubmits(packet: &Packet) -> bool {
    let request = postcard::from_bytes::<(u32, u8, Vec<Vec<u8>>)>(&packet.body().concat());
    matches!(packet.channel(), Channel::Request(_))
        && matches!(request, Ok((3, _, all)) if all.iter().any(|one| one.len() >= SHORTEST_TRANSACTION.into()))
}
