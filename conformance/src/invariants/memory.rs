//! What a correct node holds and sends stays within the stated caps.

use kith_core::NodeId;

use super::{Act, Cast, Invariant, Seen, Verdict, require};

pub(super) struct WithinCaps;

impl Invariant for WithinCaps {
    fn observe(&mut self, _: &Cast, _: NodeId, seen: Seen<'_>) -> Verdict {
        let Seen::InEpoch(roles, node, act) = seen else {
            return Ok(());
        };
        let config = &roles.config;
        match act {
            Act::Ticked(orderer) => {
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
            Act::Sent(message) => {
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
