//! When, and whether, each message arrives.

mod quorum_first;
mod random;
mod regions;

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use kith_core::NodeId;
pub use quorum_first::QuorumFirst;
pub use random::Random;
pub use regions::{Regions, RoundTrips};

use crate::{Moment, Time};

/// A message on its way. All recipients of one send share it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Envelope<M> {
    /// The sender.
    pub from: NodeId,
    /// The recipient.
    pub to: NodeId,
    /// The message.
    pub message: Rc<M>,
}

impl<M> Envelope<M> {
    /// Another message between the same two nodes.
    #[must_use]
    pub fn with(&self, message: M) -> Self {
        Self {
            from: self.from,
            to: self.to,
            message: Rc::new(message),
        }
    }
}

/// The clock, and the messages in flight. It holds all that a run has sent and not yet delivered.
#[derive(Debug)]
pub struct Wire<M> {
    now: Moment,
    in_flight: BTreeMap<Moment, Vec<Envelope<M>>>,
}

impl<M> Wire<M> {
    pub(crate) fn new() -> Self {
        Self {
            now: Moment(0),
            in_flight: BTreeMap::new(),
        }
    }

    /// The present step.
    pub fn now(&self) -> Time {
        self.now.step()
    }

    /// The present, to the microsecond.
    pub fn moment(&self) -> Moment {
        self.now
    }

    /// Lets `envelope` arrive at the time `at`, and in the next step at the earliest.
    pub fn schedule(&mut self, at: Time, envelope: Envelope<M>) {
        self.schedule_at(at.max(self.now() + Time(1)).into(), envelope);
    }

    /// Lets `envelope` arrive at the moment `at`, and in the next microsecond at the earliest.
    pub fn schedule_at(&mut self, at: Moment, envelope: Envelope<M>) {
        self.in_flight
            .entry(at.max(self.now.next()))
            .or_default()
            .push(envelope);
    }

    pub(crate) fn next_arrival(&self) -> Option<Moment> {
        self.in_flight.keys().next().copied()
    }

    /// Moves the clock to `moment`, which no arrival may precede, and returns what arrives then.
    pub(crate) fn advance(&mut self, moment: Moment) -> Vec<Envelope<M>> {
        self.now = moment;
        self.in_flight.remove(&moment).unwrap_or_default()
    }
}

/// Decides the fate of messages of type `M`.
pub trait Network<M> {
    /// Schedules a message that has just been sent: once, in parts, twice, or never.
    fn send(&mut self, envelope: Envelope<M>, wire: &mut Wire<M>);

    /// A last say when a message is about to arrive. What is returned arrives now.
    fn intercept(&mut self, envelope: Envelope<M>, _wire: &mut Wire<M>) -> Option<Envelope<M>> {
        Some(envelope)
    }

    /// The round trip that `from` measures on its link to `to`, if any. Slow links stretch a replica's tick.
    fn round_trip(&self, _from: NodeId, _to: NodeId) -> Option<Duration> {
        None
    }
}

/// Every message takes exactly one delay.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lockstep;

impl<M> Network<M> for Lockstep {
    fn send(&mut self, envelope: Envelope<M>, wire: &mut Wire<M>) {
        wire.schedule_at(wire.moment() + Time::DELAY.into(), envelope);
    }
}
