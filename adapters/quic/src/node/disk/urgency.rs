//! How soon the records that no write has taken must be written.

use std::time::{Duration, Instant};

/// How long an effect that is in no hurry waits for a write that something else needs.
const PATIENCE: Duration = Duration::from_millis(1);
/// After a wait in vain, this many writes wait for nothing. So waiting costs little where it does
/// not help: while a peer is down, or when the peers are far apart.
const IMPATIENT_WRITES: u32 = 32;

#[derive(Default)]
pub(super) struct Urgency {
    is_hurried: bool,
    deadline: Option<Instant>,
    impatient_writes: u32,
}

impl Urgency {
    pub(super) fn hurry(&mut self) {
        self.is_hurried = true;
    }

    pub(super) fn wait(&mut self, now: Instant) {
        self.is_hurried |= self.impatient_writes > 0;
        self.deadline.get_or_insert(now + PATIENCE);
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub(super) fn is_due(&self, now: Instant) -> bool {
        self.is_hurried || self.deadline.is_some_and(|deadline| deadline <= now)
    }

    pub(super) fn note_write(&mut self, now: Instant) {
        let was_in_vain = !self.is_hurried && self.is_due(now);
        self.impatient_writes = match was_in_vain {
            true => IMPATIENT_WRITES,
            false => self.impatient_writes.saturating_sub(1),
        };
        (self.is_hurried, self.deadline) = (false, None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 330 patient effects wait, if a hurried one always follows or never does.
    fn waits(is_followed: bool) -> usize {
        let (mut urgency, now) = (Urgency::default(), Instant::now());
        let waits = |_: &u32| {
            assert!(!urgency.is_due(now + PATIENCE));
            urgency.wait(now);
            let waits = !urgency.is_due(now);
            if is_followed {
                urgency.hurry();
            }
            assert!(urgency.is_due(now + PATIENCE));
            urgency.note_write(now + PATIENCE);
            waits
        };
        (0..330).filter(waits).count()
    }

    #[test]
    fn waiting_goes_on_only_while_it_saves_writes() {
        assert_eq!((waits(true), waits(false)), (330, 10));
    }
}
