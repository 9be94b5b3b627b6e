//! The events of one epoch, as its `Orderer` has them.

use kith_core::epochs::{Epoch, Event, Message};
use kith_core::ordering;

pub(crate) fn lower_event(epoch: &Epoch, event: &Event) -> Option<ordering::Event> {
    Some(match event {
        Event::Message {
            from,
            message: Message::Ordering(number, message),
        } if *number == epoch.number() => ordering::Event::Message {
            from: epoch.holder_of(*from)?,
            message: message.clone(),
        },
        Event::Flush => ordering::Event::Flush,
        Event::Tick => ordering::Event::Tick,
        Event::Time(reading) => ordering::Event::Time(*reading),
        Event::Date(date_ms) => ordering::Event::Date(*date_ms),
        _ => return None,
    })
}
