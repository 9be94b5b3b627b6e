//! Each epoch's coin opens, and to the same leader everywhere.
//!
//! Few epochs need a wave. So the checker tosses each joint coin itself, with the members' shares alone.

use std::collections::BTreeMap;

use kith_core::coin::CoinSecret;
use kith_core::epochs::{Epoch, Event, Outcome};
use kith_core::replica::{Action, Note};
use kith_core::{NodeId, Wave, ordering};

use super::{Cast, Invariant, Seen, Verdict, require};

const FIRST_WAVE: Wave = Wave(0);

#[derive(Default)]
pub(super) struct CoinOpens {
    /// By epoch and wave.
    leaders: BTreeMap<(u64, Wave), NodeId>,
}

impl CoinOpens {
    fn agree(&mut self, name: &str, (epoch, wave): (u64, Wave), leader: NodeId) -> Verdict {
        require!(
            *self.leaders.entry((epoch, wave)).or_insert(leader) == leader,
            "{name} finds another leader for wave {wave} of epoch {epoch}"
        );
        Ok(())
    }

    /// Two members hear the others in opposite orders, and so use different quorums.
    fn toss(&mut self, cast: &Cast, epoch: &Epoch) -> Verdict {
        let (number, trust) = (epoch.number(), epoch.trust());
        let members = &cast.roles(number).members;
        let unseal = |holder| -> Option<CoinSecret> {
            let key = cast.keyring.key(epoch.seat(holder)?.key)?;
            epoch.joint_key()?.unseal(trust, holder, key)
        };
        let mut secrets = Vec::from_iter(members.iter().filter_map(unseal));
        for node in members.iter().take(1).chain(members.iter().last()) {
            let name = trust.name(node);
            let Some(leader) = epoch.config().leader_by(FIRST_WAVE, node, &secrets) else {
                return Err(format!(
                    "the members' shares leave it shut to {name} in epoch {number}"
                ));
            };
            self.agree(name, (number, FIRST_WAVE), leader)?;
            secrets.reverse();
        }
        Ok(())
    }
}

impl Invariant for CoinOpens {
    fn observe(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) -> Verdict {
        let (name, epoch) = (cast.name(host), cast.host(host).epoch);
        match seen {
            Seen::Action(Action::Note(Note::Entered(next)))
                if next.joint_key().is_some()
                    && !self.leaders.contains_key(&(epoch, FIRST_WAVE)) =>
            {
                self.toss(cast, next)?;
            }
            Seen::Event(Event::Done(outcome)) => require!(
                !matches!(**outcome, Outcome::Lacking | Outcome::Unsigned(_)),
                "{name} lacks shares that fit, or a key, in epoch {epoch}"
            ),
            _ if let Some(&ordering::Note::Leader(wave, leader)) = seen.note() => {
                self.agree(name, (epoch, wave), leader)?;
            }
            _ => {}
        }
        Ok(())
    }
}
