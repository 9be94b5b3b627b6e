//! Kith's machines on a simulated network, clock and disk, in one thread.
//!
//! A seed fixes a run, so every run can be repeated. [`Cluster`] runs ordering, with crashes and
//! restarts, and [`epochs::Cluster`] a network that changes.
//! [`run_gather`] and [`run_broadcast`] run the other two machines.
//!
//! ```
//! use kith_core::ordering::{Config, Orderer, Params, Setup};
//! use kith_core::{NodeId, trust::Trust};
//! use kith_memory::{Cluster, Options, Time, network::Random};
//!
//! let trust = Trust::symmetric(4)?.admit()?;
//! let config = Config::with_predictable_coin_for_simulation(trust.clone(), Params::fixed_anchors())?;
//! let setups = trust.nodes().iter().map(|node| Setup::without_secret(config.clone(), node));
//! let nodes = setups.map(|setup| setup.map(Orderer::new)).collect::<Result<Vec<_>, _>>()?;
//!
//! let mut cluster = Cluster::new(nodes, Random::new(1), (), Options::default());
//! cluster.crash(NodeId(3));
//! cluster.submit(NodeId(0), "pay bob".into());
//! cluster.run_until(Time::delays(200));
//! cluster.restart(NodeId(3))?;
//! cluster.run_until(Time::delays(400));
//!
//! let commits = cluster.commits(NodeId(3));
//! assert_eq!(commits.iter().map(|commit| commit.transaction_count()).sum::<usize>(), 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cluster;
mod disk;
pub mod epochs;
mod hardware;
mod hooks;
pub mod network;
mod one_shot;
mod time;
mod timers;

pub use cluster::{Cluster, Options};
pub use hooks::{Observer, Process};
pub use one_shot::{run_broadcast, run_gather};
pub use time::{Moment, Time};
pub use timers::stretched_tick;
