//! A faulty node that orders honestly, and floods its peers with signatures, requests and responses.

use fastrand::Rng;
use kith_core::epochs::{Action, Epochs, Event};
use kith_core::replica::{Channel, Packet};
use kith_memory::Conduct;

/// Once in each tick, it adds a burst to what it sends.
pub(crate) struct Flooder {
    rng: Rng,
    is_due: bool,
    epoch: u8,
    /// Its latest true signature, which costs a peer more than a false one.
    signature: Option<Packet>,
}

impl Flooder {
    pub(crate) fn new(rng: Rng) -> Self {
        let (is_due, epoch, signature) = Default::default();
        Self {
            rng,
            is_due,
            epoch,
            signature,
        }
    }

    fn draw(&mut self) -> Option<Packet> {
        let (rng, epoch) = (&mut self.rng, self.epoch);
        let request = Channel::Request(rng.u64(..));
        let (channel, body) = match rng.u8(..6) {
            0 => return self.signature.clone(),
            1 => (Channel::Haste, vec![1]),
            // The signatures of the first seven nodes, from an early commit on.
            2 => (request, vec![1, rng.u8(..128), 1, 127]),
            // The head of an epoch, and a handover.
            3 => (request, vec![2, rng.u8(..=epoch), rng.u8(..=epoch), 0]),
            // An empty transaction, which may have come a long way.
            4 => (request, vec![3, rng.u8(..), 1, 0]),
            _ => (Channel::Response(rng.u64(..)), vec![0]),
        };
        Some(Packet::from_body(channel, body.into()))
    }
}

impl Conduct for Flooder {
    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        self.is_due |= matches!(event, Event::Tick);
        self.epoch = machine.epoch().number() as u8;
        machine.step_into(event, actions);
    }

    fn send(&mut self, packet: Packet, sent: &mut Vec<Packet>) {
        if packet.channel() == Channel::Signatures {
            self.signature = Some(packet.clone());
        }
        sent.push(packet);
        if std::mem::take(&mut self.is_due) {
            sent.extend((0..12).filter_map(|_| self.draw()));
        }
    }
}
