//! The beginning of a part, checked, and the machine that it builds.

use std::path::PathBuf;
use std::sync::Arc;

use kith_core::broadcast::Broadcast;
use kith_core::epochs::{Epoch, Epochs};
use kith_core::follow::{self, Follower};
use kith_core::gather::Gather;
use kith_core::ordering::{BEHAVIOUR_REVISION, Config, Orderer, Record, Setup};
use kith_core::replica::Replica;
use kith_core::trust::Admissible;
use kith_core::{Digest, PROTOCOL_VERSION, Round};

use super::entries::Entries;
use super::{Error, Recalled};
use crate::describe::own_name;
use crate::format::{Cause, Entry, FIRST_REVISION, Header, Kind, State, payload_of};

pub(crate) struct Start {
    pub(crate) path: PathBuf,
    pub(crate) header: Header,
    /// The revision of the core's behaviour that wrote it.
    pub(crate) revision: u32,
    /// Otherwise its transactions are zeros, and its vertices stand-ins.
    pub(crate) is_full: bool,
    pub(crate) trust: Admissible,
    /// Equal for all parts that come from one network and one kind of machine.
    pub(crate) network: Digest,
    /// None for a new machine.
    pub(crate) records: Vec<Record>,
    /// What the header and the records build. A replay takes it.
    pub(crate) machine: Option<Machine>,
    /// The oracle that the machine asks.
    pub(crate) recalled: Arc<Recalled>,
    pub(crate) is_replica: bool,
    /// Whether it goes on from a machine that was running, and knew more than the records hold.
    pub(crate) has_state: bool,
    /// That machine, if this core can read it. The other one [completes](Epochs::complete) it.
    pub(crate) exact: Option<Machine>,
}

pub(crate) enum Machine {
    Orderer(Box<Orderer>),
    Broadcast(Box<Broadcast>),
    Gather(Box<Gather>),
    Follower(Box<Follower>),
    Epochs(Box<Epochs>),
    Replica(Box<Replica>),
}

impl Machine {
    pub(crate) fn epochs(&self) -> Option<&Epochs> {
        match self {
            Self::Epochs(node) => Some(node),
            Self::Replica(replica) => Some(replica.epochs()),
            _ => None,
        }
    }

    fn from_state(
        state: State,
        kind: &Kind,
        records: &[Record],
        entries: &mut Entries<'_>,
    ) -> Result<Option<Self>, Error> {
        let machine = state.machine;
        if Digest::of(&machine.bytes) != state.digest {
            return Err(entries.damaged("the machine's state fails its digest"));
        }
        Ok(match kind {
            _ if state.is_replica => entries.open_opaque(machine, records)?.map(Self::Replica),
            Kind::Epochs { .. } => entries.open_opaque(machine, records)?.map(Self::Epochs),
            _ => entries.open_opaque(machine, records)?.map(Self::Orderer),
        })
    }
}

impl Start {
    /// `None` if the part was cut short before its first step could begin.
    pub(super) fn read(entries: &mut Entries<'_>) -> Result<Option<Self>, Error> {
        let (state, first) = match entries.next()? {
            Some(Entry::State(state)) => (Some(state), entries.next()?),
            first => (None, first),
        };
        let (revision, header, is_full) = match first {
            Some(Entry::Header(header)) => (FIRST_REVISION, *header, true),
            Some(Entry::RevisedHeader(revision, header)) => (revision, *header, true),
            Some(Entry::BlankHeader(revision, header)) => (revision, *header, false),
            Some(_) => return Err(entries.damaged("the part does not begin with a header")),
            None => return Ok(None),
        };
        if header.protocol > PROTOCOL_VERSION {
            return Err(Error::NewerVersion {
                path: entries.path.to_owned(),
                format: "protocol",
                found: header.protocol,
                known: PROTOCOL_VERSION,
            });
        }
        let mut records = Vec::new();
        while header.kind.records() > records.len() as u64 {
            match entries.next()? {
                Some(Entry::Record(record)) => records.push(record.into_owned()),
                Some(_) => return Err(entries.damaged("a record is missing")),
                None => return Ok(None),
            }
        }
        let has_state = state.is_some();
        let is_replica = state.as_ref().is_some_and(|state| state.is_replica);
        let exact = match state.filter(|_| revision == BEHAVIOUR_REVISION) {
            Some(state) => Machine::from_state(*state, &header.kind, &records, entries)?,
            None => None,
        };
        let recalled = Arc::default();
        let built = build(&header, &records, &recalled);
        let (trust, network, machine) = built.map_err(|cause| entries.damaged(cause))?;
        Ok(Some(Self {
            path: entries.path.to_owned(),
            header,
            revision,
            is_full,
            trust,
            network,
            records,
            machine: Some(machine),
            recalled,
            is_replica,
            has_state,
            exact,
        }))
    }

    /// A live node's first start is a recovery too, from a log that holds nothing yet.
    pub(super) fn call_first_start_new(&mut self) {
        let is_empty = match &self.machine {
            Some(Machine::Orderer(orderer)) if orderer.status().round == Round(0) => matches!(
                &orderer.snapshot()[..],
                [Record::Checkpoint(start)] | [Record::Checkpoint(start), Record::Roster(_)]
                    if start.next_commit().0 == 0
            ),
            Some(Machine::Follower(follower)) => follower.next_commit().0 == 0,
            Some(Machine::Epochs(node)) => {
                node.next_commit().0 == 0 && self.records.iter().find_map(payload_of).is_none()
            }
            _ => false,
        };
        if is_empty && self.header.cause == Cause::Restart {
            self.header.cause = Cause::New;
        }
    }

    pub(crate) fn epochs(&self) -> Option<&Epochs> {
        self.machine.as_ref()?.epochs()
    }

    pub(crate) fn epoch(&self) -> Option<&Epoch> {
        self.epochs().map(Epochs::epoch)
    }

    /// The names of the node and of its machine. An `Epochs` counts as ordering once an epoch has named it.
    pub(crate) fn names(&self) -> (String, &'static str) {
        let node = || self.trust.name(self.header.node).into();
        match self.header.kind {
            Kind::Ordering { .. } => (node(), "ordering"),
            Kind::Broadcast { .. } => (node(), "broadcast"),
            Kind::Gather { .. } => (node(), "gather"),
            _ if let Some(name) = self.epochs().and_then(own_name) => (name, "ordering"),
            _ => ("a follower".into(), "follower"),
        }
    }
}

fn build(
    Header { kind, node, .. }: &Header,
    records: &[Record],
    recalled: &Arc<Recalled>,
) -> Result<(Admissible, Digest, Machine), Box<dyn std::error::Error>> {
    // Admissibility keeps the nodes of a network from forking. A replayed machine has no peers and
    // its actions are only compared, so the check, which can take minutes, would protect nothing.
    let admit = Admissible::assume_checked_elsewhere;
    let decode = |config| Config::decode(config, |trust| Some(admit(trust)));
    let size = |bytes: &u64| usize::try_from(*bytes).unwrap_or(usize::MAX);
    let of_config = |config: Config, machine| (config.trust().clone(), config.digest(), machine);
    let encoded = postcard::to_allocvec(kind).map_err(|error| error.to_string())?;
    Ok(match kind {
        Kind::Ordering {
            config,
            queue_bytes,
            ..
        } => {
            let config = decode(config)?;
            let setup = Setup::without_secret(config.clone(), *node)?;
            let setup = recalled.inform(setup.with_queue_bytes(size(queue_bytes)));
            let orderer = match records {
                [] => Orderer::new(setup),
                _ => Orderer::recover(setup, records.to_vec())?,
            };
            of_config(config, Machine::Orderer(orderer.into()))
        }
        Kind::Follower {
            config,
            keys,
            formula,
            sources,
            ..
        } => {
            let config = decode(config)?;
            let setup = follow::Setup::new(config.clone(), keys.clone(), formula.clone(), *sources);
            let follower = Follower::recover(setup?, records.to_vec())?;
            of_config(config, Machine::Follower(follower.into()))
        }
        Kind::Epochs {
            setup,
            memory,
            queue_bytes,
            ..
        } => {
            let (recalled, queue_bytes) = (recalled.clone(), size(queue_bytes));
            let inform = move |local: Setup| recalled.inform(local.with_queue_bytes(queue_bytes));
            let informed = setup.clone().with_ordering(inform);
            let node = Epochs::resume(informed, records.to_vec(), memory)?;
            let trust = node.epoch().trust().clone();
            (trust, setup.genesis.digest(), Machine::Epochs(node.into()))
        }
        Kind::Broadcast {
            trust,
            max_value_bytes,
        } => {
            let trust = admit(trust.clone());
            let machine = Broadcast::new(&trust, *node, size(max_value_bytes))?.into();
            (trust, Digest::of(&encoded), Machine::Broadcast(machine))
        }
        Kind::Gather {
            trust,
            variant,
            max_value_bytes,
        } => {
            let trust = admit(trust.clone());
            let machine = Gather::new(&trust, *node, *variant, size(max_value_bytes))?.into();
            (trust, Digest::of(&encoded), Machine::Gather(machine))
        }
    })
}
