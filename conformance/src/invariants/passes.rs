//! A change that should pass does, once the network has healed.
//!
//! Only the run knows what it is waiting for, so it reports the stall itself.

use std::fmt::Write;

use kith_core::epochs::Epochs;

/// A healed network on which this many delays bring no end has stalled. That spans several of the
/// longest pauses between two requests, and an own change that has had to wait eight times as long.
pub(crate) const PATIENCE_DELAYS: u32 = 5000;

/// One line for each host.
pub(crate) fn describe<'a>(hosts: impl Iterator<Item = (&'a str, &'a Epochs)>) -> String {
    let mut text = String::new();
    for (name, machine) in hosts {
        let status = machine.status();
        _ = write!(
            text,
            "\n  {name}: {} in epoch {} of {}, round {}, {} commits, {} wishes",
            status.standing,
            status.epoch.number(),
            status.latest.number(),
            status.ordering.round,
            machine.next_commit(),
            status.wishes.len(),
        );
        if let Some(waiting) = status.ordering.waiting {
            let missing = status.epoch.trust().names(&waiting.missing).join(" ");
            _ = write!(text, "; waits for {} from {missing}", waiting.need);
        }
        for change in status.changes {
            _ = write!(
                text,
                "; a change lacks {} of {}",
                change.stage,
                change.missing.join(" ")
            );
        }
    }
    text
}
