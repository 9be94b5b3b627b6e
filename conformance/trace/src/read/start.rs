//! The beginning of a part, checked and ready to build a machine from.

use std::path::PathBuf;

use kith_core::broadcast::Broadcast;
use kith_core::epochs::{self, Epoch, Epochs};
use kith_core::follow::{self, Follower};
use kith_core::gather::Gather;
use kith_core::ordering::{BEHAVIOUR_REVISION, Config, Orderer, Record, RecoverError, Setup};
use kith_core::replica::Replica;
use kith_core::trust::Admissible;
use kith_core::{Bytes, Digest, NodeId, PROTOCOL_VERSION, Round};

use super::Error;
use super::entries::Entries;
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
    pub(crate) recipe: Recipe,
    pub(crate) is_replica: bool,
    /// Whether it goes on from a machine that was running, and knew more than the recipe holds.
    pub(crate) has_state: bool,
    /// That machine, if this core can read it. The recipe [completes](Epochs::complete) it.
    pub(crate) exact: Option<Exact>,
}

pub(crate) enum Exact {
    Orderer(Box<Orderer>),
    Epochs(Box<Epochs>),
    Replica(Box<Replica>),
}

pub(crate) enum Recipe {
    Ordering {
        setup: Box<Setup>,
        /// None for a new machine.
        records: Vec<Record>,
        /// What the machine held once it was built from them, and its round.
        snapshot: Vec<Record>,
        round: Round,
    },
    Broadcast(Box<Broadcast>),
    Gather(Box<Gather>),
    Follower(Box<Follower>),
    Epochs(Box<EpochsRecipe>),
}

pub(crate) struct EpochsRecipe {
    /// The node as the part begins. Replay builds one that has an oracle.
    pub(crate) node: Epochs,
    pub(crate) records: Vec<Record>,
    memory: Bytes,
    queue_bytes: usize,
}

impl EpochsRecipe {
    pub(crate) fn build(
        &self,
        inform: impl Fn(Setup) -> Setup + Send + Sync + 'static,
    ) -> Result<Epochs, RecoverError> {
        let (setup, queue_bytes) = (self.node.setup().clone(), self.queue_bytes);
        let setup = setup.with_ordering(move |setup| inform(setup.with_queue_bytes(queue_bytes)));
        Epochs::resume(setup, self.records.iter().cloned(), &self.memory)
    }
}

impl Exact {
    fn read(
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
        let (has_state, is_replica) = (
            state.is_some(),
            state.as_ref().is_some_and(|s| s.is_replica),
        );
        let exact = match state.filter(|_| revision == BEHAVIOUR_REVISION) {
            Some(state) => Exact::read(*state, &header.kind, &records, entries)?,
            None => None,
        };
        let built = build(&header.kind, header.node, records);
        let (trust, network, recipe) = built.map_err(|cause| entries.damaged(cause))?;
        Ok(Some(Self {
            path: entries.path.to_owned(),
            header,
            revision,
            is_full,
            trust,
            network,
            recipe,
            is_replica,
            has_state,
            exact,
        }))
    }

    /// A live node's first start is a recovery too, from a log that holds nothing yet.
    pub(super) fn call_first_start_new(&mut self) {
        let is_empty = match &self.recipe {
            Recipe::Ordering {
                snapshot,
                round: Round(0),
                ..
            } => matches!(
                &snapshot[..],
                [Record::Checkpoint(start)] | [Record::Checkpoint(start), Record::Roster(_)]
                    if start.next_commit().0 == 0
            ),
            Recipe::Follower(follower) => follower.status().next_commit.0 == 0,
            Recipe::Epochs(recipe) => {
                recipe.node.next_commit().0 == 0
                    && recipe
                        .records
                        .iter()
                        .all(|record| payload_of(record).is_none())
            }
            _ => false,
        };
        if is_empty && self.header.cause == Cause::Restart {
            self.header.cause = Cause::New;
        }
    }

    pub(crate) fn epochs(&self) -> Option<&Epochs> {
        match &self.recipe {
            Recipe::Epochs(recipe) => Some(&recipe.node),
            _ => None,
        }
    }

    pub(crate) fn epoch(&self) -> Option<&Epoch> {
        self.epochs().map(Epochs::epoch)
    }

    /// The date that the machine knows as the part begins.
    pub(crate) fn date_ms(&self) -> Option<u64> {
        self.epochs()?.date_ms()
    }

    pub(crate) fn node_name(&self) -> String {
        let name = match &self.recipe {
            Recipe::Follower(_) => None,
            Recipe::Epochs(recipe) => own_name(&recipe.node),
            _ => Some(self.trust.name(self.header.node).into()),
        };
        name.unwrap_or_else(|| "a follower".into())
    }

    /// An `Epochs` counts as what it does: ordering, once an epoch has named it.
    pub(crate) fn machine_name(&self) -> &'static str {
        match &self.recipe {
            Recipe::Epochs(recipe) if own_name(&recipe.node).is_none() => "follower",
            Recipe::Ordering { .. } | Recipe::Epochs(_) => "ordering",
            Recipe::Broadcast(_) => "broadcast",
            Recipe::Gather(_) => "gather",
            Recipe::Follower(_) => "follower",
        }
    }
}

fn build(
    kind: &Kind,
    node: NodeId,
    records: Vec<Record>,
) -> Result<(Admissible, Digest, Recipe), Box<dyn std::error::Error>> {
    // Admissibility keeps the nodes of a network from forking. A replayed machine has no peers and
    // its actions are only compared, so the check, which can take minutes, would protect nothing.
    let admit = Admissible::assume_checked_elsewhere;
    let size = |bytes: u64| usize::try_from(bytes).unwrap_or(usize::MAX);
    let (trust, recipe) = match *kind {
        Kind::Ordering {
            ref config,
            queue_bytes,
            ..
        } => {
            let config = Config::decode(config, |trust| Some(admit(trust)))?;
            let setup = Setup::without_secret(config.clone(), node)?;
            let setup = setup.with_queue_bytes(size(queue_bytes));
            let machine = if records.is_empty() {
                Orderer::new(setup.clone())
            } else {
                Orderer::recover(setup.clone(), records.iter().cloned())?
            };
            let recipe = Recipe::Ordering {
                setup: Box::new(setup),
                records,
                snapshot: machine.snapshot(),
                round: machine.status().round,
            };
            return Ok((config.trust().clone(), config.digest(), recipe));
        }
        Kind::Follower {
            ref config,
            ref keys,
            ref formula,
            sources,
            ..
        } => {
            let config = Config::decode(config, |trust| Some(admit(trust)))?;
            let setup = follow::Setup::new(config.clone(), keys.clone(), formula.clone(), sources)?;
            let recipe = Recipe::Follower(Box::new(Follower::recover(setup, records)?));
            return Ok((config.trust().clone(), config.digest(), recipe));
        }
        Kind::Epochs {
            ref setup,
            ref memory,
            queue_bytes,
            ..
        } => {
            let node =
                Epochs::resume(epochs::Setup::clone(setup), records.iter().cloned(), memory)?;
            let trust = node.epoch().trust().clone();
            let recipe = EpochsRecipe {
                node,
                records,
                memory: memory.clone(),
                queue_bytes: size(queue_bytes),
            };
            return Ok((trust, setup.genesis.digest(), Recipe::Epochs(recipe.into())));
        }
        Kind::Broadcast {
            ref trust,
            max_value_bytes,
        } => {
            let trust = admit(trust.clone());
            let machine = Broadcast::new(&trust, node, size(max_value_bytes))?;
            (trust, Recipe::Broadcast(Box::new(machine)))
        }
        Kind::Gather {
            ref trust,
            variant,
            max_value_bytes,
        } => {
            let trust = admit(trust.clone());
            let machine = Gather::new(&trust, node, variant, size(max_value_bytes))?;
            (trust, Recipe::Gather(Box::new(machine)))
        }
    };
    let encoded = postcard::to_allocvec(kind).map_err(|error| error.to_string())?;
    Ok((trust, Digest::of(&encoded), recipe))
}
