//! Kith's [replicas](kith_core::replica::Replica) in one thread, each with simulated links, a disk, a
//! timer and a worker. A seed fixes a run, so every run can be repeated.
//! [`run_gather`] and [`run_broadcast`] run the two machines that a replica is built on.
//!
//! A *host* is one replica with those four. Hosts are numbered as they are added, and the
//! [network models](crate::network) know them by those numbers, which are not their positions in any epoch.
//!
//! ```
//! use kith_core::epochs::{Amendment, Card, Epoch, NamedFormula, ChangeRequest};
//! use kith_core::{NodeId, ordering::Params, proof::SigningKey, trust::Trust};
//! use kith_memory::{Cluster, Host, Options, Time, network::Random};
//!
//! let names = ["n1", "n2", "n3", "n4", "n5"];
//! let keys = [1, 2, 3, 4, 5].map(|seed| SigningKey::from_seed(&[seed; 32]));
//! let cards = [0, 1, 2, 3, 4].map(|i| Card::new(names[i], "host:1", &keys[i]));
//! let genesis = Epoch::genesis(&Trust::symmetric(4)?.admit()?, &cards[..4], Params::fast_lane())?;
//!
//! let mut cluster = Cluster::new(Random::new(1), (), Options::default());
//! let hosts = keys.map(|key| cluster.add(Host::new(genesis.clone(), key)));
//! let formula = NamedFormula::threshold(3, &names[..4]).unwrap();
//! let joins = Amendment::default().with_node(cards[4].clone(), formula);
//! for host in hosts {
//!     cluster.wish(host, ChangeRequest::Approve(joins.clone()));
//! }
//! cluster.run_until(Time::delays(1000));
//!
//! assert!(cluster.submit(hosts[4], "pay bob".into()));
//! cluster.run_until(Time::delays(1200));
//! let commits = cluster.commits(NodeId(0));
//! assert_eq!(commits.iter().map(|commit| commit.transaction_count()).sum::<usize>(), 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cluster;
mod disk;
mod drive;
mod hooks;
mod host;
mod links;
pub mod network;
mod one_shot;
mod time;

pub use cluster::{Cluster, Options};
pub use hooks::{Conduct, Observer};
pub use host::Host;
pub use links::Packet;
pub use one_shot::{run_broadcast, run_gather};
pub use time::{Moment, Time};
