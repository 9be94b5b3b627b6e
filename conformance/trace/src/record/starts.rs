//! Beginning a part for each kind of machine: at its start, and at a rotation.

use kith_core::NodeId;
use kith_core::broadcast::Broadcast;
use kith_core::epochs::Epochs;
use kith_core::follow::FOLLOWER;
use kith_core::gather::{Gather, Variant};
use kith_core::ordering::{Orderer, Record, RecoverError, Setup};
use kith_core::replica::Replica;
use kith_core::trust::{Admissible, Trust, UnknownNode};

use super::Recorder;
use crate::describe::own_name;
use crate::format::{Cause, Kind, State};

impl Recorder {
    /// Starts a new part for a replica that is new or has been recovered, and has taken no step.
    pub fn restart_replica(&mut self, replica: &mut Replica) {
        self.begin_epochs(Cause::Restart, State::of(replica, true), replica.epochs());
    }

    /// The same for an `Epochs` alone.
    pub fn restart_epochs(&mut self, node: &mut Epochs) {
        self.begin_epochs(Cause::Restart, State::of(node, false), node);
    }

    /// [`Orderer::new`], at the start of a new part.
    pub fn new_orderer(&mut self, setup: Setup) -> Orderer {
        self.begin_ordering(Cause::New, &setup, &[], None);
        Orderer::new(setup)
    }

    /// [`Orderer::recover`], at the start of a new part. The part holds all of `records`, so give it
    /// a [snapshot](Orderer::snapshot) in place of a long log.
    pub fn recover_orderer(
        &mut self,
        setup: Setup,
        records: &[Record],
    ) -> Result<Orderer, RecoverError> {
        let orderer = Orderer::recover(setup, records.iter().cloned())?;
        self.begin_ordering(Cause::Restart, orderer.setup(), records, None);
        Ok(orderer)
    }

    /// [`Broadcast::new`], at the start of a new part. It has no snapshot, so a gap ends its trace.
    pub fn new_broadcast(
        &mut self,
        trust: &Admissible,
        me: NodeId,
        max_value_bytes: usize,
    ) -> Result<Broadcast, UnknownNode> {
        let machine = Broadcast::new(trust, me, max_value_bytes)?;
        let kind = Kind::Broadcast {
            trust: Trust::clone(trust),
            max_value_bytes: max_value_bytes as u64,
        };
        self.begin(Cause::New, me, kind, &[], None);
        Ok(machine)
    }

    /// [`Gather::new`], at the start of a new part. It has no snapshot, so a gap ends its trace.
    pub fn new_gather(
        &mut self,
        trust: &Admissible,
        me: NodeId,
        variant: Variant,
        max_value_bytes: usize,
    ) -> Result<Gather, UnknownNode> {
        let machine = Gather::new(trust, me, variant, max_value_bytes)?;
        let kind = Kind::Gather {
            trust: Trust::clone(trust),
            variant,
            max_value_bytes: max_value_bytes as u64,
        };
        self.begin(Cause::New, me, kind, &[], None);
        Ok(machine)
    }

    pub(super) fn begin_epochs(&mut self, cause: Cause, state: State, node: &Epochs) {
        let (setup, records) = (node.setup(), node.snapshot());
        let local = setup.ordering(node.epoch(), NodeId(0));
        // A founder's parts go on from those that its `Orderer` has left.
        let founder = own_name(node).and_then(|name| setup.genesis.trust().find(&name));
        let kind = Kind::Epochs {
            setup: setup.clone().into(),
            memory: node.memory(),
            queue_bytes: local.map_or(0, |local| local.queue_bytes() as u64),
            records: records.len() as u64,
        };
        let position = founder.unwrap_or(FOLLOWER);
        self.begin(cause, position, kind, &records, Some(state));
    }

    pub(super) fn begin_ordering(
        &mut self,
        cause: Cause,
        setup: &Setup,
        records: &[Record],
        state: Option<State>,
    ) {
        let kind = Kind::Ordering {
            config: setup.config().encode().into(),
            queue_bytes: setup.queue_bytes() as u64,
            records: records.len() as u64,
        };
        self.begin(cause, setup.node(), kind, records, state);
    }
}
