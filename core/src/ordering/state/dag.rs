//! The open rounds: every slot's broadcast, and the DAG that the delivered vertices form.

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use crate::broadcast::instance::Instance;
use crate::ordering::Vertex;
use crate::ordering::commit_rule::Graph;
use crate::{Digest, NodeId, NodeSet, Round, Slot};

static NO_ONE: NodeSet = NodeSet::new();

/// One round. Each set holds authors.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Layer {
    instances: Vec<Instance<Vertex>>,
    /// A vertex of theirs has arrived, certified or not.
    held: NodeSet,
    /// The application has refused their first vertex, and their certified one.
    refused: [NodeSet; 2],
    /// Their vertices are certified and have arrived.
    pub(crate) delivered: NodeSet,
    /// Their vertices are in the DAG, and so are all parents above the floor.
    pub(crate) inserted: NodeSet,
    pub(crate) committed: NodeSet,
    /// Their vertices are in the DAG, uncommitted, and no other vertex there points at them.
    tips: NodeSet,
    /// Their transactions can still be committed, and are not yet.
    unordered: NodeSet,
}

impl Layer {
    pub(crate) fn instances(&self) -> impl Iterator<Item = (NodeId, &Instance<Vertex>)> {
        (0..).map(NodeId).zip(&self.instances)
    }
}

/// Methods that change a slot need its round to be at or above the floor and within the window,
/// and its author to be a node.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Dag {
    floor: Round,
    layers: VecDeque<Layer>,
    /// Delivered, but lacking a parent.
    orphans: BTreeSet<Slot>,
    /// The bytes of transactions held, by author.
    held_bytes: Vec<usize>,
    unordered: usize,
    /// The highest round with a vertex in the DAG.
    highest: Round,
}

impl Dag {
    pub(crate) fn vertices_mut(&mut self) -> impl Iterator<Item = &mut Vertex> {
        let instances = self
            .layers
            .iter_mut()
            .flat_map(|layer| &mut layer.instances);
        instances.filter_map(Instance::value_mut)
    }

    pub(crate) fn new(size: usize, floor: Round) -> Self {
        Self {
            floor,
            held_bytes: alloc::vec![0; size],
            ..Self::default()
        }
    }

    pub(crate) fn floor(&self) -> Round {
        self.floor
    }

    pub(crate) fn highest(&self) -> Round {
        self.highest
    }

    pub(crate) fn has_unordered(&self) -> bool {
        self.unordered > 0
    }

    /// The vertices of `author` whose load can still be committed and is not yet, oldest first.
    pub(crate) fn unordered_of(&self, author: NodeId) -> impl Iterator<Item = &Vertex> {
        let open = self
            .layers
            .iter()
            .filter(move |l| l.unordered.contains(author));
        open.filter_map(move |layer| layer.instances.get(author.index())?.value())
    }

    pub(crate) fn held_bytes(&self, author: NodeId) -> usize {
        self.held_bytes[author.index()]
    }

    pub(crate) fn layers(&self) -> impl ExactSizeIterator<Item = (Round, &Layer)> {
        self.layers
            .iter()
            .enumerate()
            .map(|(offset, layer)| (self.floor.plus(offset as u64), layer))
    }

    #[inline]
    pub(crate) fn layer(&self, round: Round) -> Option<&Layer> {
        self.layers.get(self.offset(round)?)
    }

    pub(crate) fn held(&self, round: Round) -> &NodeSet {
        self.layer(round).map_or(&NO_ONE, |layer| &layer.held)
    }

    pub(crate) fn inserted(&self, round: Round) -> &NodeSet {
        self.layer(round).map_or(&NO_ONE, |layer| &layer.inserted)
    }

    pub(crate) fn committed(&self, round: Round) -> &NodeSet {
        self.layer(round).map_or(&NO_ONE, |layer| &layer.committed)
    }

    #[inline]
    pub(crate) fn instance(&self, slot: Slot) -> Option<&Instance<Vertex>> {
        self.layer(slot.round)?.instances.get(slot.author.index())
    }

    #[inline]
    pub(crate) fn instance_mut(&mut self, slot: Slot) -> &mut Instance<Vertex> {
        &mut self.open(slot.round).instances[slot.author.index()]
    }

    #[inline]
    pub(crate) fn certified(&self, slot: Slot) -> Option<Digest> {
        self.instance(slot)?.certified()
    }

    pub(crate) fn vertex(&self, slot: Slot) -> Option<&Vertex> {
        self.instance(slot)?.value()
    }

    /// Whether the application has refused the certified vertex of `slot`, or its author's first.
    pub(crate) fn has_refused(&self, slot: Slot, certified: bool) -> bool {
        let refused = |layer: &Layer| layer.refused[usize::from(certified)].contains(slot.author);
        self.layer(slot.round).is_some_and(refused)
    }

    pub(crate) fn refuse(&mut self, slot: Slot, certified: bool) {
        self.open(slot.round).refused[usize::from(certified)].insert(slot.author);
    }

    /// Keeps `vertex` in its slot, in the place of any other.
    pub(crate) fn hold(&mut self, vertex: Vertex) {
        let slot = vertex.slot();
        self.release(slot);
        self.held_bytes[slot.author.index()] += vertex.payload_bytes();
        self.open(slot.round).held.insert(slot.author);
        self.instance_mut(slot).replace_value(Some(vertex));
    }

    /// Lets go of the vertex in `slot`, and keeps the votes.
    pub(crate) fn release(&mut self, slot: Slot) {
        if slot.round >= self.floor
            && let Some(vertex) = self.instance_mut(slot).replace_value(None)
        {
            self.held_bytes[slot.author.index()] -= vertex.payload_bytes();
        }
    }

    /// Notes that the vertex in `slot` is certified and here.
    pub(crate) fn deliver(&mut self, slot: Slot) {
        if self.open(slot.round).delivered.insert(slot.author) {
            self.orphans.insert(slot);
        }
    }

    /// The first delivered vertex after `after` whose parents are all in the DAG.
    ///
    /// Edges under the floor count as present. No later commit follows them, and a node that still
    /// waits for a made-up one can always catch up to the stable commit that set the floor. The
    /// horizon would not do: others may need this vertex in order to make that commit.
    pub(crate) fn next_insertable(&self, after: Slot) -> Option<Slot> {
        let present = |(round, authors): (Round, &NodeSet)| {
            round < self.floor || authors.is_subset(self.inserted(round))
        };
        let complete = |slot: &Slot| self.vertex(*slot).is_some_and(|v| v.edges().all(present));
        self.orphans.range(after..).copied().find(complete)
    }

    pub(crate) fn insert(&mut self, slot: Slot, horizon: Round) {
        let Some(vertex) = self.vertex(slot).cloned() else {
            return;
        };
        self.orphans.remove(&slot);
        self.highest = self.highest.max(slot.round);
        let layer = self.open(slot.round);
        layer.delivered.insert(slot.author);
        if !layer.inserted.insert(slot.author) {
            return;
        }
        layer.tips.insert(slot.author);
        self.expect_commit(&vertex, horizon);
        for (round, authors) in vertex.edges() {
            if let Some(layer) = self.layer_mut(round).filter(|layer| !layer.tips.is_empty()) {
                layer.tips = layer.tips.difference(authors);
            }
        }
    }

    /// Counts the transactions and notices of `vertex` as a reason to keep proposing.
    pub(crate) fn expect_commit(&mut self, vertex: &Vertex, horizon: Round) {
        let Slot { round, author } = vertex.slot();
        if vertex.is_loaded() && round >= horizon && !self.committed(round).contains(author) {
            self.unordered += usize::from(self.open(round).unordered.insert(author));
        }
    }

    pub(crate) fn commit(&mut self, slot: Slot) {
        self.orphans.remove(&slot);
        self.highest = self.highest.max(slot.round);
        let layer = self.open(slot.round);
        layer.held.insert(slot.author);
        layer.delivered.insert(slot.author);
        layer.inserted.insert(slot.author);
        layer.committed.insert(slot.author);
        layer.tips.remove(slot.author);
        self.unordered -= usize::from(layer.unordered.remove(slot.author));
    }

    /// Gives up on a round that the horizon has passed. Returns who had transactions left in it.
    pub(crate) fn abandon(&mut self, round: Round) -> NodeSet {
        let take = |layer: &mut Layer| core::mem::take(&mut layer.unordered);
        let left = self.layer_mut(round).map(take).unwrap_or_default();
        self.unordered -= left.len();
        left
    }

    /// Forgets the rounds before `floor`, which must have been abandoned.
    pub(crate) fn prune(&mut self, floor: Round) {
        let count = self.offset(floor).unwrap_or(0).min(self.layers.len());
        for layer in self.layers.drain(..count) {
            for (held, instance) in self.held_bytes.iter_mut().zip(&layer.instances) {
                *held -= instance.value().map_or(0, Vertex::payload_bytes);
            }
        }
        self.floor = self.floor.max(floor);
        while self.orphans.first().is_some_and(|slot| slot.round < floor) {
            self.orphans.pop_first();
        }
    }

    /// The weak edges for a vertex of `round`: what its strong edges might not reach.
    pub(crate) fn tips(&self, oldest: Round, round: Round) -> Vec<(Round, NodeSet)> {
        let tips = |round| Some((round, &self.layer(round)?.tips)).filter(|(_, t)| !t.is_empty());
        let rounds = oldest.max(self.floor).through(round.minus(2));
        rounds
            .filter_map(tips)
            .map(|(round, tips)| (round, tips.clone()))
            .collect()
    }

    /// What the vertices of `authors` in `round` reach at or above the horizon and is not committed,
    /// by round and author.
    pub(crate) fn new_history(
        &self,
        round: Round,
        authors: &NodeSet,
        horizon: Round,
    ) -> Vec<Vertex> {
        let mut history = Vec::new();
        let mut reached = BTreeMap::from([(round, authors.clone())]);
        while let Some((round, authors)) = reached.pop_last().filter(|(round, _)| *round >= horizon)
        {
            let fresh = authors.difference(self.committed(round));
            for vertex in fresh
                .iter()
                .filter_map(|author| self.vertex(Slot::new(round, author)))
            {
                for (earlier, parents) in vertex.edges().filter(|(earlier, _)| *earlier < round) {
                    reached.entry(earlier).or_default().insert_all(parents);
                }
                history.push(vertex.clone());
            }
        }
        history.sort_unstable_by_key(Vertex::slot);
        history
    }

    /// Whether that history holds a transaction or a notice.
    pub(crate) fn delivers_transactions(
        &self,
        round: Round,
        authors: &NodeSet,
        horizon: Round,
    ) -> bool {
        let is_loaded = |layer: &Layer| layer.unordered.count_common(authors) > 0;
        self.layer(round).is_some_and(is_loaded)
            || (self.new_history(round, authors, horizon).iter()).any(Vertex::is_loaded)
    }

    #[inline]
    fn offset(&self, round: Round) -> Option<usize> {
        usize::try_from(round.0.checked_sub(self.floor.0)?).ok()
    }

    fn layer_mut(&mut self, round: Round) -> Option<&mut Layer> {
        self.layers.get_mut(self.offset(round)?)
    }

    #[inline]
    fn open(&mut self, round: Round) -> &mut Layer {
        debug_assert!(round >= self.floor, "callers keep to the open rounds");
        let offset = self.offset(round).unwrap_or(0);
        while self.layers.len() <= offset {
            self.layers.push_back(Layer {
                instances: alloc::vec![Instance::default(); self.held_bytes.len()],
                ..Layer::default()
            });
        }
        &mut self.layers[offset]
    }
}

impl Graph for Dag {
    fn inserted(&self, round: Round) -> &NodeSet {
        self.inserted(round)
    }

    fn received(&self, round: Round) -> &NodeSet {
        self.held(round)
    }

    fn parents(&self, slot: Slot) -> Option<&NodeSet> {
        self.vertex(slot).map(Vertex::strong_edges)
    }
}
