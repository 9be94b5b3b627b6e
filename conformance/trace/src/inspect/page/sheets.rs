//! Each epoch has a DAG of its own, and the page draws one of them.

use kith_core::ordering::{Config, Record, Vertex};

use super::dag::Dag;
use crate::read::{Item, Machine, Start, Step};
use crate::replay::Proposals;

pub(super) struct Sheets {
    wanted: Option<u64>,
    first_round: Option<u64>,
    began_micros: Option<u64>,
    proposals: Proposals,
    current: Option<Dag>,
    /// The best of those before.
    kept: Option<Dag>,
}

impl Sheets {
    pub(super) fn new(wanted: Option<u64>, first_round: Option<u64>) -> Self {
        Self {
            wanted,
            first_round,
            began_micros: None,
            proposals: Proposals::new(&[], None),
            current: None,
            kept: None,
        }
    }

    pub(super) fn take(&mut self, item: &Item) {
        if let Item::Start(start) = item {
            self.begin_part(start);
        }
        for step in item.steps() {
            (step.by_epoch().iter()).for_each(|piece| self.take_piece(piece));
        }
    }

    fn begin_part(&mut self, start: &Start) {
        let (config, snapshot, round, date_ms) = match &start.machine {
            Some(Machine::Orderer(node)) => {
                let round = node.status().round;
                (node.setup().config(), &node.snapshot(), round, None)
            }
            Some(Machine::Epochs(node)) => {
                let (status, records) = (node.status(), &start.records);
                let slots = records.iter().filter_map(Record::vertex).map(Vertex::slot);
                let own = slots.filter(|slot| Some(slot.author) == status.node);
                let round = own.fold(status.ordering.round, |round, slot| round.max(slot.round));
                (node.epoch().config(), records, round, node.date_ms())
            }
            _ => return,
        };
        self.began_micros.get_or_insert(start.header.micros);
        self.proposals = Proposals::new(snapshot, date_ms);
        let dag = self.turn_to(config, start.epoch().map(|epoch| epoch.number()));
        dag.begin_part(start, snapshot, round);
    }

    fn take_piece(&mut self, step: &Step) {
        let Some(dag) = &mut self.current else { return };
        dag.take(step, &self.proposals.follow(step).unwrap_or_default());
        if let Some(epoch) = step.entered() {
            self.turn_to(epoch.config(), Some(epoch.number()));
        }
    }

    fn turn_to(&mut self, config: &Config, epoch: Option<u64>) -> &mut Dag {
        if (self.current.as_ref()).is_some_and(|dag| dag.config.digest() != config.digest()) {
            self.put_away();
        }
        let began_micros = self.began_micros.unwrap_or_default();
        let new = || Dag::new(config, self.first_round, began_micros);
        let dag = self.current.get_or_insert_with(new);
        dag.epoch = epoch;
        dag
    }

    fn put_away(&mut self) {
        let Some(mut dag) = self.current.take() else {
            return;
        };
        let is_wanted = self
            .wanted
            .is_none_or(|wanted| dag.epoch.unwrap_or(0) == wanted);
        if !is_wanted {
            dag.layers.clear();
        }
        if self.kept.is_none() || !dag.layers.is_empty() {
            self.kept = Some(dag);
        }
    }

    pub(super) fn finish(mut self) -> Option<Dag> {
        self.put_away();
        self.kept
    }
}
