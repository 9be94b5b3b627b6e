//! Beginning a part for each kind of machine: at its start, and at a rotation.

use kith_core::NodeId;
use kith_core::broadcast::Broadcast;
use kith_core::epochs::Epochs;
use kith_core::follow::{FOLLOWER, Follower};
use kith_core::gather::{Gather, Variant};
use kith_core::ordering::{Orderer, Record, RecoverError, Setup};
use kith_core::trust::{Admissible, Trust, UnknownNode};

use super::Recorder;
use crate::describe::own_name;
use crate::format::{Cause, Kind};

impl Recorder {
    /// Starts a new part for a node that is new or has been recovered. It goes on
    /// [from its snapshot](Epochs::resume_from), as replay will.
    pub fn restart_epochs(&mut self, node: &mut Epochs) {
        self.begin_epochs(Cause::Restart, node);
    }

    /// [`Orderer::new`], at the start of a new part.
    pub fn new_orderer(&mut self, setup: Setup) -> Orderer {
        self.begin_ordering(Cause::New, &setup, &[]);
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
        self.begin_ordering(Cause::Restart, orderer.setup(), records);
        Ok(orderer)
    }

    /// Starts a new part, and replaces `follower` by one recovered from its snapshot, as replay will.
    /// Its log must exist already.
    pub fn restart_follower(&mut self, follower: &mut Follower) {
        self.begin_following(Cause::Restart, follower);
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
        self.begin(Cause::New, me, kind, &[]);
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
        self.begin(Cause::New, me, kind, &[]);
        Ok(machine)
    }

    pub(super) fn rotate_if_due(&mut self, orderer: &mut Orderer) {
        let Some(cause) = self.reason_to_rotate() else {
            return;
        };
        // A snapshot holds neither every alarm nor what catching up has fetched.
        let status = orderer.status();
        if status.catching_up || status.alarm.is_some() {
            return;
        }
        let records = orderer.snapshot();
        if let Ok(fresh) = Orderer::recover(orderer.setup().clone(), records.iter().cloned()) {
            *orderer = fresh;
            self.begin_ordering(cause, orderer.setup(), &records);
        }
    }

    pub(super) fn rotate_follower_if_due(&mut self, follower: &mut Follower) {
        // A snapshot holds no alarm.
        if let Some(cause) = self
            .reason_to_rotate()
            .filter(|_| follower.status().alarm.is_none())
        {
            self.begin_following(cause, follower);
        }
    }

    fn begin_following(&mut self, cause: Cause, follower: &mut Follower) {
        let (setup, records) = (follower.setup().clone(), follower.snapshot());
        let kind = Kind::Follower {
            config: setup.config().encode().into(),
            keys: setup.verifier().keys().collect(),
            formula: setup.verifier().formula().clone(),
            sources: setup.sources(),
            records: records.len() as u64,
        };
        if let Ok(fresh) = Follower::recover(setup, records.iter().cloned()) {
            *follower = fresh;
            self.begin(cause, FOLLOWER, kind, &records);
        }
    }

    pub(super) fn rotate_epochs_if_due(&mut self, node: &mut Epochs) {
        if let Some(cause) = self.reason_to_rotate().filter(|_| node.is_resumable()) {
            self.begin_epochs(cause, node);
        }
    }

    fn begin_epochs(&mut self, cause: Cause, node: &mut Epochs) {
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
        if node.resume_from(&records).is_ok() {
            self.begin(cause, founder.unwrap_or(FOLLOWER), kind, &records);
        }
    }

    fn begin_ordering(&mut self, cause: Cause, setup: &Setup, records: &[Record]) {
        let kind = Kind::Ordering {
            config: setup.config().encode().into(),
            queue_bytes: setup.queue_bytes() as u64,
            records: records.len() as u64,
        };
        self.begin(cause, setup.node(), kind, records);
    }
}
