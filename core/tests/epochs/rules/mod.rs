//! One rule at a time: what a node does upon one message, and when.

mod consents;
mod crossing;
mod dealing;
mod ending;
mod following;
mod locating;
mod recovery;
mod requests;
mod seats;
mod wishes;

use kith_core::epochs::{Action, Amendment, Control, Event, Message, Note};
use kith_core::ordering::Params;
use kith_core::proof::PublicKey;

use crate::changes::four;
use crate::data::undealt;
use crate::network::Network;
use crate::node::{Node, card_of, of};

/// In epoch 0, without load. All of `names` need three of a, b, c and d, and never deal.
pub(crate) fn at_rest(names: &str) -> Network {
    at_rest_with(names, Params::fast_lane())
}

fn at_rest_with(names: &str, params: Params) -> Network {
    let mut network = Network::off(undealt(names, params));
    network.is_loaded = false;
    network.start_all();
    network.run(5);
    network
}

/// Four nodes in epoch 1, without load, just after a resending. What they have done so far is forgotten.
fn founded() -> Network {
    let mut network = four();
    network.is_loaded = false;
    network.run(50 - network.step % 50);
    network.controls.clear();
    for node in &mut network.nodes {
        (node.tasks, node.notes) = Default::default();
    }
    network
}

/// Adds e, without whose consent it cannot pass.
fn needing_e() -> Amendment {
    let all = Amendment::default().with_node(card_of("e"), of(5, "abcde"));
    let hand = |amendment: Amendment, name| amendment.with_formula(name, of(5, "abcde"));
    ["a", "b", "c", "d"].into_iter().fold(all, hand)
}

/// For each change that b knows of, who approves it.
fn approvers(network: &Network) -> Vec<String> {
    let changes = network["b"].machine().status().changes;
    changes
        .iter()
        .map(|change| change.approvers.concat())
        .collect()
}

fn count_sent(network: &Network, is_meant: fn(&Control) -> bool) -> usize {
    network
        .controls
        .iter()
        .filter(|sent| is_meant(&sent.2))
        .count()
}

fn count_notes(node: &Node, is_meant: fn(&Note) -> bool) -> usize {
    node.notes.iter().filter(|note| is_meant(note)).count()
}

impl Node {
    /// Steps in an event and a flush behind the network's back, so that nothing is carried out.
    fn probe(&mut self, event: Event) -> Vec<Action> {
        let machine = self.machine.as_mut().unwrap();
        [machine.step(event), machine.step(Event::Flush)].concat()
    }
}

fn from(name: &str, control: Control) -> Event {
    let (from, message) = (card_of(name).key, control.into());
    Event::Message { from, message }
}

fn controls(actions: &[Action]) -> Vec<(PublicKey, Control)> {
    let mut sent = Vec::new();
    for action in actions {
        if let Action::Send {
            to,
            message: Message::Control(control),
        } = action
        {
            sent.extend(to.keys().map(|key| (key, (**control).clone())));
        }
    }
    sent
}
