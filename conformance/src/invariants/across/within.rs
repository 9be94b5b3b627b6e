//! The invariants of a fixed network, for each epoch on its own.

use kith_core::NodeId;
use kith_core::epochs::{Event, Message};
use kith_core::ordering::{self, Record};
use kith_core::replica::Write;

use super::{Cast, Seen, Violation};
use crate::epochs::lower::lower_event;
use crate::invariants::{self, Invariants};

#[derive(Default)]
pub(super) struct EachEpoch {
    epochs: Vec<Invariants>,
    /// The latest that a correct host has been told. An epoch can commit before it is told one.
    date_ms: u64,
}

impl EachEpoch {
    pub(super) fn observe(
        &mut self,
        cast: &Cast,
        host: NodeId,
        seen: Seen<'_>,
    ) -> Option<Violation> {
        // A message for the next epoch is kept for it.
        let number = match seen {
            Seen::Event(&Event::Message {
                message: Message::Ordering(number, _),
                ..
            }) => number,
            Seen::Action(_) => seen.vote()?.0,
            Seen::Ticked(machine) => machine.epoch().number(),
            _ => cast.host(host).stored_epoch,
        };
        if let Seen::Event(&Event::Date(date_ms)) = seen {
            self.date_ms = self.date_ms.max(date_ms);
            return None;
        }
        let (node, epoch) = (cast.seat_of(host, number)?, cast.epoch(number));
        while self.epochs.len() as u64 <= number {
            self.epochs.push(Invariants::within_epoch(
                cast.roles(self.epochs.len() as u64),
            ));
        }
        let checkers = &mut self.epochs[number as usize];
        let mut show = |seen: invariants::Seen<'_>| checkers.observe(node, seen);
        match seen {
            Seen::Event(event) => show(invariants::Seen::Event(&lower_event(epoch, event)?)),
            Seen::Action(_) => {
                let (_, to, message) = seen.vote()?;
                let (to, message) = (to.clone(), message.clone());
                show(invariants::Seen::Action(&ordering::Action::Send {
                    to,
                    message,
                }));
            }
            Seen::Durable(Write::Record(Record::Commit(summary))) if summary.is_closing() => {}
            Seen::Durable(Write::Record(record))
                if record
                    .vertex()
                    .is_none_or(|vertex| vertex.slot().round.0 > 0) =>
            {
                show(invariants::Seen::Durable(record));
            }
            Seen::Committed(commit) if !commit.summary().is_closing() => {
                show(invariants::Seen::Event(&ordering::Event::Date(
                    self.date_ms,
                )));
                show(invariants::Seen::Committed(commit));
            }
            Seen::Ticked(machine) => show(invariants::Seen::Ticked(machine.orderer()?)),
            _ => {}
        }
        let mut violation = checkers.violations().first()?.clone();
        violation.detail += &format!(", in epoch {number}");
        Some(violation)
    }
}
