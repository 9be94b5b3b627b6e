//! Two honest hosts with the same key and nonce, each of which talks to half of the peers.

use kith_core::epochs::{Action, Epochs, Event, Recipients};
use kith_core::proof::PublicKey;
use kith_memory::Conduct;

pub(super) struct Twin {
    pub(super) is_second: bool,
    /// The second is flushed less often, so that it makes other vertices.
    pub(super) flushes: u64,
}

impl Conduct for Twin {
    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        let is_flush = matches!(event, Event::Flush);
        self.flushes += u64::from(is_flush);
        if is_flush && self.is_second && !self.flushes.is_multiple_of(3) {
            return;
        }
        let hears = |key: PublicKey| key.0[1].is_multiple_of(2) == self.is_second;
        for mut action in machine.step(event) {
            if let Action::Send { to, .. } = &mut action {
                match to {
                    Recipients::Seats(epoch, nodes) => {
                        let hears =
                            |&node: &_| epoch.seat(node).is_some_and(|seat| hears(seat.key));
                        *nodes = nodes.iter().filter(hears).collect();
                    }
                    Recipients::Key(key) if !hears(*key) => continue,
                    _ => {}
                }
            }
            actions.push(action);
        }
    }
}
