//! The graph "my formula names you".

use kith_core::trust::NodeSet;

/// The strongly connected components among `nodes`, where `edges[i]` holds the targets of node `i`.
pub(crate) fn components(nodes: &NodeSet, edges: Vec<NodeSet>) -> Vec<NodeSet> {
    let mut reach = edges;
    for via in nodes.iter() {
        reach[via.index()].insert(via);
        let onward = reach[via.index()].clone();
        for node in nodes.iter() {
            if reach[node.index()].contains(via) {
                reach[node.index()].insert_all(&onward);
            }
        }
    }
    let mut components = Vec::new();
    let mut rest = nodes.clone();
    while let Some(first) = { rest.iter().next() } {
        let reached = reach[first.index()].intersection(&rest);
        let back = reached.iter().filter(|n| reach[n.index()].contains(first));
        let component = back.collect();
        rest = rest.difference(&component);
        components.push(component);
    }
    components
}
