//! Feeding a trace to a fresh machine, and comparing what it does with what was recorded.

mod agreement;
mod guide;
mod host;
mod outputs;
mod player;
mod proposals;
mod report;
mod subject;

pub use agreement::{Agreement, Conflict, check_agreement};
pub(crate) use player::Player;
pub(crate) use proposals::Proposals;
pub(crate) use report::widen;
pub use report::{Break, Divergence, Report};
pub(crate) use subject::Core;
pub use subject::Subject;

use crate::{Error, Trace};

/// What a replay must reproduce.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compare {
    /// Every action of every step, in order, but for the bytes of outgoing coin shares.
    ///
    /// A core of another [revision](kith_core::ordering::BEHAVIOUR_REVISION) acts differently on
    /// purpose. If one wrote the part that diverges, the replay starts over and compares such parts
    /// by [`Outputs`](Self::Outputs). [`Report::fell_back_from`] then says so.
    Actions,
    /// Commits or deliveries alone, in whichever step they come. It suits a core that was tuned
    /// after the trace was made.
    ///
    /// The recorded peers voted on the recorded node's vertices. So where the core would propose
    /// others, or at another time, it is restarted with the recorded ones in its log.
    Outputs,
}

impl Trace {
    /// Replays it against this release's core, up to its end or the first divergence.
    pub fn replay(&self, compare: Compare) -> Result<Report, Error> {
        self.replay_with(compare, &mut Core::default())
    }

    /// Like [`replay`](Self::replay), but the events of an `Orderer`, or of an `Epochs` alone or in a replica, are fed to `subject`.
    pub fn replay_with(
        &self,
        compare: Compare,
        subject: &mut dyn Subject,
    ) -> Result<Report, Error> {
        let player = self.play(Player::new(compare), subject)?;
        match player.fallback() {
            Some(fallback) => Ok(self.play(fallback, subject)?.report),
            None => Ok(player.report),
        }
    }

    fn play(&self, mut player: Player, subject: &mut dyn Subject) -> Result<Player, Error> {
        let mut items = self.items();
        while !player.has_diverged()
            && let Some(mut item) = items.next()?
        {
            player.play(&mut item, subject);
        }
        Ok(player)
    }
}
