//! What a correct node holds and sends stays within the stated caps.

use kith_core::NodeId;
use kith_core::ordering::Action;

use super::{Invariant, Roles, Seen, Verdict, require};

pub(super) struct WithinCaps;

impl Invariant for WithinCaps {
    fn name(&self) -> &'static str {
        "memory within its cap"
    }

    fn observe(&mut self, roles: &Roles, node: NodeId, seen: Seen<'_>) -> Verdict {
        let config = &roles.config;
        match seen {
            Seen::Ticked(orderer) => {
                let (status, name) = (orderer.status(), roles.name(node));
                let rounds = status.open_rounds;
                require!(
                    rounds <= config.max_open_rounds(),
                    "{name} holds {rounds} rounds"
                );
                for peer in status.peers {
                    let (bytes, author) = (peer.held_bytes, roles.name(peer.node));
                    require!(
                        bytes <= config.peer_payload_cap_bytes(),
                        "{name} holds {bytes} bytes of {author}"
                    );
                }
            }
            Seen::Action(Action::Send { message, .. }) => {
                let bytes = message.encode().len();
                require!(
                    bytes <= config.max_message_bytes(),
                    "{} sent {bytes} bytes at once",
                    roles.name(node)
                );
            }
            _ => {}
        }
        Ok(())
    }
}
