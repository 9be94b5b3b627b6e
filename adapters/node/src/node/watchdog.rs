//! The task that says in the log when a trouble or a warning begins, lasts and ends.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use kith_core::NodeId;
use kith_core::epochs::Standing;
use kith_core::replica::ClockStatus;

use super::Shared;
use crate::{Status, Trouble};

const PERIOD: Duration = Duration::from_millis(250);
/// A trouble is logged again after this long, and then each time that its age has doubled.
const FIRST_REMINDER: Duration = Duration::from_secs(20);
/// A trouble that comes back within this time has not ended, so that flapping fills no log.
const SETTLING: Duration = Duration::from_secs(2);

/// What an operator should know of. Only a trouble makes the node unhealthy.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Concern {
    Trouble(Trouble),
    DiskLow,
    OwnClock,
    PeerClock(NodeId),
    TimeStandsStill,
    Returned,
}

struct Episode {
    concern: Concern,
    /// As it was last logged.
    sentence: String,
    began: Instant,
    last_seen: Instant,
    next_warning: Duration,
}

pub(super) async fn run(shared: &Shared) -> Infallible {
    let mut episodes = Vec::<Episode>::new();
    loop {
        tokio::time::sleep(PERIOD).await;
        let (now, status) = (Instant::now(), shared.status());
        let troubles = status.troubles.iter().copied().filter(is_news);
        let troubles = troubles.map(|trouble| (Concern::Trouble(trouble), trouble.to_string()));
        for (concern, sentence) in troubles.chain(status.lesser_concerns()) {
            let known = episodes.iter().position(|e| e.concern == concern);
            let episode = match known {
                Some(position) => &mut episodes[position],
                None => episodes.push_mut(Episode {
                    concern,
                    sentence: String::new(),
                    began: now,
                    last_seen: now,
                    next_warning: Duration::ZERO,
                }),
            };
            episode.last_seen = now;
            let age = now - episode.began;
            if age >= episode.next_warning {
                episode.next_warning = (2 * age).max(FIRST_REMINDER);
                episode.sentence = sentence;
                warn(&status, episode);
            }
        }
        for ended in episodes.extract_if(.., |episode| now - episode.last_seen >= SETTLING) {
            let seconds = (ended.last_seen - ended.began).as_secs();
            tracing::info!(seconds, "this has passed: {}", ended.sentence);
        }
    }
}

impl Status {
    /// What needs the operator's attention although the node can still work: a disk that runs low,
    /// a clock that is far off, commit time that stands still, or returned transactions.
    pub fn warnings(&self) -> Vec<String> {
        let concerns = self.lesser_concerns().into_iter();
        concerns.map(|(_, sentence)| sentence).collect()
    }

    fn lesser_concerns(&self) -> Vec<(Concern, String)> {
        let (mut concerns, clocks) = (Vec::new(), &self.replica.clocks);
        if let Some(space) = self.replica.space.filter(|space| space.is_low()) {
            let (free, reserve) = (space.free_bytes >> 20, space.reserve_bytes >> 20);
            let sentence = format!(
                "the disk of the log is running low: {free} MiB are free, and the node refuses transactions under {reserve} MiB"
            );
            concerns.push((Concern::DiskLow, sentence));
        }
        if let Some(offset_ms) = clocks.offset_ms.filter(|&ms| ClockStatus::is_far(ms)) {
            concerns.push((Concern::OwnClock, describe_clock("this node", offset_ms)));
        }
        for (&node, &offset_ms) in &clocks.author_offsets_ms {
            let seat = self.epochs.epoch.seat(node);
            if let Some(seat) = seat.filter(|_| node != self.node && ClockStatus::is_far(offset_ms))
            {
                let sentence = describe_clock(&seat.name, offset_ms);
                concerns.push((Concern::PeerClock(node), sentence));
            }
        }
        if clocks.stands_still {
            let sentence = "the time of the commits stands still: the clocks of a quorum are behind it, or have stopped";
            concerns.push((Concern::TimeStandsStill, sentence.into()));
        }
        if !self.returned.is_empty() {
            let sentence = "transactions that the node has accepted and will not order wait in `returned`: send them again if need be, and delete the files";
            concerns.push((Concern::Returned, sentence.into()));
        }
        concerns
    }
}

fn describe_clock(owner: &str, offset_ms: i64) -> String {
    let side = if offset_ms > 0 { "ahead of" } else { "behind" };
    let seconds = offset_ms.unsigned_abs() / 1000;
    format!("the clock of {owner} is {seconds} s {side} the time of the commits")
}

/// These have lines of their own, or pass at once.
fn is_news(trouble: &Trouble) -> bool {
    !matches!(
        trouble,
        Trouble::NoQuorum(_)
            | Trouble::Stopping
            | Trouble::Connecting
            | Trouble::Standing(Standing::Checking)
    )
}

fn warn(status: &Status, episode: &Episode) {
    let (sentence, age) = (&episode.sentence, episode.last_seen - episode.began);
    let (epoch, me) = (&status.epochs.epoch, status.node);
    let trust = epoch.trust();
    match (episode.concern, &status.epochs.ordering.waiting) {
        (Concern::Trouble(Trouble::Stuck), Some(waiting)) => tracing::warn!(
            "waiting {} s for {}: {} would complete a quorum",
            (Trouble::STUCK_AFTER + age).as_secs(),
            waiting.need,
            match waiting.completion.is_empty() {
                true => "no peer that votes".into(),
                false => trust.names(&waiting.completion).join(", "),
            },
        ),
        (Concern::Trouble(Trouble::CutOff), _) if status.epochs.node.is_some() => {
            let silent = trust
                .formula(me)
                .named()
                .intersection(&status.replica.silent);
            let silent = trust.names(&silent);
            tracing::warn!(silent = silent.join(", "), "{sentence}");
        }
        _ => tracing::warn!("{sentence}"),
    }
}
