//! The task that says in the log when a trouble begins, lasts and ends.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use super::Shared;
use super::health::PROGRESS_PATIENCE;
use crate::Trouble;

const PERIOD: Duration = Duration::from_millis(250);
/// A trouble is logged again after this long, and then each time that its age has doubled.
const FIRST_REMINDER: Duration = Duration::from_secs(20);
/// A trouble that comes back within this time has not ended, so that flapping fills no log.
const SETTLING: Duration = Duration::from_secs(2);

struct Episode {
    trouble: Trouble,
    began: Instant,
    last_seen: Instant,
    next_warning: Duration,
}

pub(super) async fn run(shared: &Shared) -> Infallible {
    let mut episodes = Vec::<Episode>::new();
    loop {
        tokio::time::sleep(PERIOD).await;
        let now = Instant::now();
        for trouble in shared.troubles().into_iter().filter(is_news) {
            let known = episodes.iter().position(|e| e.trouble == trouble);
            let episode = match known {
                Some(position) => &mut episodes[position],
                None => episodes.push_mut(Episode {
                    trouble,
                    began: now,
                    last_seen: now,
                    next_warning: Duration::ZERO,
                }),
            };
            episode.last_seen = now;
            let age = now - episode.began;
            if age >= episode.next_warning {
                episode.next_warning = (2 * age).max(FIRST_REMINDER);
                warn(shared, trouble, age);
            }
        }
        for ended in episodes.extract_if(.., |episode| now - episode.last_seen >= SETTLING) {
            let seconds = (ended.last_seen - ended.began).as_secs();
            tracing::info!(seconds, "this has passed: {}", ended.trouble);
        }
    }
}

/// Alarms, stopping and links have lines of their own.
fn is_news(trouble: &Trouble) -> bool {
    !matches!(
        trouble,
        Trouble::Alarm(_) | Trouble::NoQuorum(_) | Trouble::Stopping | Trouble::Connecting
    )
}

fn warn(shared: &Shared, trouble: Trouble, age: Duration) {
    let status = shared.status();
    let (epoch, me) = (&status.epochs.epoch, status.node);
    let trust = epoch.trust();
    match (trouble, &status.ordering.waiting) {
        (Trouble::Stuck, Some(waiting)) => tracing::warn!(
            "waiting {} s for {}: {} would complete a quorum",
            (PROGRESS_PATIENCE + age).as_secs(),
            waiting.need,
            trust.names(&waiting.completion).join(", "),
        ),
        (Trouble::CutOff, _) if status.epochs.node.is_some() => {
            let mut silent = trust
                .formula(me)
                .named()
                .difference(&shared.lately_heard(epoch));
            silent.remove(me);
            let silent = trust.names(&silent);
            tracing::warn!(silent = silent.join(", "), "{trouble}");
        }
        _ => tracing::warn!("{trouble}"),
    }
}
