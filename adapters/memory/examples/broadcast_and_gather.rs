//! Broadcast and gather on their own, among nodes that trust differently, with one of them down.

use std::error::Error;

use kith_core::broadcast::{self, Broadcast};
use kith_core::gather::{self, Gather, Variant};
use kith_core::trust::{Admissible, Formula, Trust};
use kith_core::{NodeId, NodeSet};
use kith_memory::network::Random;
use kith_memory::{run_broadcast, run_gather};

const MAX_VALUE_BYTES: usize = 64;

fn main() -> Result<(), Box<dyn Error>> {
    let [ann, bob, cat, dan, eve] = [0, 1, 2, 3, 4].map(NodeId);
    let founders = Formula::of(3, [ann, bob, cat, dan])?;
    let newcomer = Formula::nested(2, [eve], [founders.clone()])?;
    let nodes = ["ann", "bob", "cat", "dan"].map(|name| (name, founders.clone()));
    let trust = Trust::new(nodes.into_iter().chain([("eve", newcomer)]))?.admit()?;

    let running = NodeSet::from_iter([ann, bob, cat, eve]);
    announce(&trust, &running, eve)?;
    collect_prices(&trust, &running)
}

/// Everyone delivers the one value that `author` broadcasts.
fn announce(trust: &Admissible, running: &NodeSet, author: NodeId) -> Result<(), Box<dyn Error>> {
    let machines = trust
        .nodes()
        .iter()
        .map(|me| Broadcast::new(trust, me, MAX_VALUE_BYTES));
    let mut machines = machines.collect::<Result<Vec<_>, _>>()?;
    let step = |_, node: NodeId, event| machines[node.index()].step(event);

    let mut heard = NodeSet::new();
    for (node, action) in run_broadcast(running, [(author, "hello".into())], Random::new(1), step) {
        if let broadcast::Action::Deliver { author, value } = action {
            println!(
                "{} delivers {value:?} from {}",
                trust.name(node),
                trust.name(author)
            );
            heard.insert(node);
        }
    }
    assert_eq!(heard, *running);
    Ok(())
}

/// Everyone contributes a price. The sets may differ, but they share a whole quorum.
fn collect_prices(trust: &Admissible, running: &NodeSet) -> Result<(), Box<dyn Error>> {
    let machines = trust
        .nodes()
        .iter()
        .map(|me| Gather::new(trust, me, Variant::Constant, MAX_VALUE_BYTES));
    let mut machines = machines.collect::<Result<Vec<_>, _>>()?;
    let step = |_, node: NodeId, event| machines[node.index()].step(event);
    let prices = running
        .iter()
        .map(|node| (node, (100 + node.0).to_string().into()));

    let mut core = running.clone();
    for (node, action) in run_gather(running, prices, Random::new(1), step) {
        if let gather::Action::Deliver(values) = action {
            let named: Vec<_> = values
                .iter()
                .map(|(author, price)| (trust.name(*author), price))
                .collect();
            println!("{} gathers {named:?}", trust.name(node));
            core = core.intersection(&values.iter().map(|&(author, _)| author).collect());
        }
    }
    println!("common core: {}", trust.names(&core).join(", "));
    assert!(trust.is_any_quorum(&core));
    Ok(())
}
