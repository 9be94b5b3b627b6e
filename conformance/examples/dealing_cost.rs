//! The CPU time that making a coin key costs each node of a trust system.
//!
//! `cargo run --release -p kith-conformance --example dealing_cost -- TRUST_FILE [SILENT_NODE]...`
//!
//! It founds the network, and runs it until all vote under the joint coin. The dealers must publish
//! the shares of the silent nodes, which never start.

use std::cell::RefCell;
use std::error::Error;
use std::rc::Rc;
use std::time::Duration;

use kith_core::Digest;
use kith_core::epochs::{Action, Card, Epoch, Epochs, Event, Keyring};
use kith_core::ordering::Params;
use kith_core::proof::SigningKey;
use kith_memory::network::Lockstep;
use kith_memory::{Cluster, Conduct, Host, Options, Time};
use kith_trust::TrustFile;
use rustix::time::{ClockId, clock_gettime};

const PATIENCE: Time = Time::delays(2000);

#[derive(Default)]
struct Cost {
    jobs: Duration,
    /// All of them, so with the ordering and the signatures of the handover.
    steps: Duration,
    longest_step: Duration,
}

/// It times a copy of each job, since a replica's own jobs are opaque.
struct Metered(Rc<RefCell<Cost>>, Keyring);

impl Conduct for Metered {
    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        let (first, start) = (actions.len(), cpu_time());
        machine.step_into(event, actions);
        let (spent, mut cost) = (cpu_time() - start, self.0.borrow_mut());
        cost.steps += spent;
        cost.longest_step = cost.longest_step.max(spent);
        for action in &actions[first..] {
            if let Action::Work(job) = action {
                let start = cpu_time();
                job.run(&self.1, |_| Ok(()));
                cost.jobs += cpu_time() - start;
            }
        }
    }
}

fn cpu_time() -> Duration {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let (path, silent) = arguments.split_first().ok_or("name a trust file")?;
    let trust = kith_trust::admit(TrustFile::read(path)?.into_trust())?;
    if let Some(name) = silent.iter().find(|name| trust.find(name).is_none()) {
        return Err(format!("{path} has no node {name}").into());
    }
    let key = |name: &str| SigningKey::from_seed(&Digest::of(name.as_bytes()).0);
    let mut names = trust.names(trust.nodes());
    let cards = Vec::from_iter(
        names
            .iter()
            .map(|&name| Card::new(name, "host:1", &key(name))),
    );
    let genesis = Epoch::genesis(&trust, &cards, Params::fast_lane())?;
    names.retain(|name| silent.iter().all(|other| other != name));

    let mut options = Options::default();
    options.encode = true;
    let (mut cluster, mut costs) = (Cluster::new(Lockstep, (), options), Vec::new());
    for name in names {
        let (mut host, cost) = (Host::new(genesis.clone(), key(name)), Rc::default());
        host.conduct = Box::new(Metered(Rc::clone(&cost), host.keyring.clone()));
        cluster.add(host);
        costs.push(cost);
    }
    while cluster
        .hosts()
        .any(|host| cluster.machine(host).epoch().number() == 0)
    {
        if cluster.now() > PATIENCE {
            return Err("some nodes get no key without the silent ones".into());
        }
        cluster.run_until(cluster.now() + Time::DELAY);
    }
    // The holders have yet to unseal their shares.
    cluster.run_until(cluster.now() + Time::DELAY);

    let most = |of: fn(&Cost) -> Duration| {
        costs
            .iter()
            .map(|cost| of(&cost.borrow()))
            .max()
            .unwrap_or_default()
    };
    println!("The most CPU time of any node:");
    println!(
        "  in all        {} ms",
        most(|cost| cost.jobs + cost.steps).as_millis()
    );
    println!("  in jobs       {} ms", most(|cost| cost.jobs).as_millis());
    println!("  in steps      {} ms", most(|cost| cost.steps).as_millis());
    println!(
        "  in one step   {} ms",
        most(|cost| cost.longest_step).as_millis()
    );
    Ok(())
}
