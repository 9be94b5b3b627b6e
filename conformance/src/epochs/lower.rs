//! The events and actions of one epoch, as its `Orderer` has them.

use kith_core::epochs::{Action, Epoch, Event, Message, Note, Recipients};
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

pub(crate) fn lower_action(epoch: &Epoch, action: &Action) -> Option<ordering::Action> {
    Some(match action {
        Action::Send {
            to: Recipients::Seats(_, to),
            message: Message::Ordering(number, message),
        } if *number == epoch.number() => ordering::Action::Send {
            to: to.clone(),
            message: message.clone(),
        },
        Action::Serve(query) => {
            let (_, request) = query
                .commits()
                .filter(|(number, _)| *number == epoch.number())?;
            ordering::Action::Serve(request.clone())
        }
        Action::Store(record) => ordering::Action::Store(record.clone()),
        Action::Commit(commit) => ordering::Action::Commit(commit.clone()),
        Action::Note(Note::Ordering(note)) => ordering::Action::Note(note.clone()),
        Action::WakeAt(reading) => ordering::Action::WakeAt(*reading),
        _ => return None,
    })
}
