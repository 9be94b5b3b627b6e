//! The course of a run: load under faults, healing, and the wait for all to be delivered.

use std::time::Duration;

use fastrand::Rng;
use kith_core::ordering::{Config, Orderer, RecoverError, Setup};
use kith_core::{NodeId, NodeSet, coin};
use kith_memory::{Cluster, Options, Process, Time};

use super::load::Load;
use super::report::Watcher;
use super::weather::{Links, Storm, apply_outages, leak_roster};
use super::{Bound, Outage, Report, Scenario, ScenarioError};
use crate::Violation;
use crate::invariants::Roles;

pub(super) type World = Cluster<Box<dyn Process>, Links, Watcher>;

/// A healed network that delivers nothing for this many delays has stalled. That spans several of
/// the longest pauses between two requests.
const PATIENCE_DELAYS: u32 = 5000;
/// The time that correct outsiders get to follow, once the members are done.
const GRACE_DELAYS: u32 = 100;
/// The right date at the start of a run: the beginning of 2025.
pub(crate) const START_DATE_MS: u64 = 1_735_689_600_000;

pub(super) fn run(
    scenario: &Scenario,
    mut wrap: impl FnMut(Orderer) -> Box<dyn Process>,
    mut progress: impl FnMut(usize),
) -> Result<Report, ScenarioError> {
    if Load::transaction_bytes(scenario) > scenario.params.max_transaction_bytes as usize {
        return Err(ScenarioError::TransactionsTooLarge);
    }
    let is_sound = |outage: &Outage| {
        scenario.round_trips.is_some()
            && scenario.trust.nodes().contains(outage.node)
            && outage.from < outage.until
    };
    if !scenario.outages.iter().all(is_sound) {
        return Err(ScenarioError::Outage);
    }
    let bound = scenario
        .timely
        .then(|| Bound::of(scenario).ok_or(ScenarioError::NoBound));
    let mut rng = Rng::with_seed(scenario.seed);
    let (config, setups) = set_up(scenario, &mut rng)?;
    let faulty = scenario.faulty_nodes();
    let correct = scenario.trust.nodes().difference(&faulty);
    let roles = Roles {
        config: config.clone(),
        correct: correct.clone(),
        members: scenario.members(),
        timekeepers: scenario.timekeepers(),
        exposed: scenario.exposed(),
        bound: bound.transpose()?,
    };

    let process = |setup: Setup| match scenario
        .faulty
        .iter()
        .find(|(node, _)| *node == setup.node())
    {
        Some((_, behaviour)) => behaviour.process(setup, &faulty, rng.u64(..)),
        None => wrap(Orderer::new(setup)),
    };
    let processes = setups.into_iter().map(process).collect();
    let mut options = Options::default();
    options.seed = rng.u64(..);
    options.snapshot_every_records = scenario.trust.size() * usize::from(rng.u16(10..400));
    options.commits_kept = scenario.commits_kept.map_or(usize::MAX, |kept| kept.max(1));
    options.clock = scenario.clock;
    let links = Links::new(scenario, &config, rng.u64(..));
    let mut world = World::new(processes, links, Watcher::new(roles.clone()), options);
    if let Some(wrong) = &scenario.wrong_dates {
        for node in scenario.trust.nodes().iter() {
            let error = wrong
                .iter()
                .find(|(other, _)| *other == node)
                .map_or(0, |w| w.1);
            world.set_date(node, START_DATE_MS.saturating_add_signed(error));
        }
    }
    let mut load = Load::new(scenario, &roles.members, rng.u64(..));
    let mut storm = Storm::new(correct, rng.u64(..));

    let outcome = if roles.members.is_empty() {
        Ok(())
    } else {
        drive(
            scenario,
            &mut world,
            &mut load,
            &mut storm,
            &abandoned(scenario, &roles),
            &mut progress,
        )
    };
    let mut report = conclude(&world, &roles, scenario);
    report.coverage.restarts = storm.restarts;
    report.coverage.count_setting(scenario, &roles.members);
    if let Err(error) = outcome {
        report.violations.insert(
            0,
            Violation {
                invariant: "recovery",
                detail: error.to_string(),
            },
        );
    }
    Ok(report)
}

fn set_up(scenario: &Scenario, rng: &mut Rng) -> Result<(Config, Vec<Setup>), ScenarioError> {
    let (trust, mut params) = (scenario.trust.clone(), scenario.params.clone());
    let mut seed = [0; 32];
    rng.fill(&mut seed);
    if scenario.real_coin {
        let (public, secrets) = coin::deal(&trust, &seed);
        let config = Config::new(trust, public, params)?;
        let setups = secrets
            .into_iter()
            .map(|secret| Setup::new(config.clone(), secret));
        Ok((config.clone(), setups.collect::<Result<_, _>>()?))
    } else {
        // The stand-in's leaders follow from the configuration, so each seed needs its own.
        params.application = format!("simulation {}", scenario.seed);
        let config = Config::with_predictable_coin_for_simulation(trust, params)?;
        let setups = scenario
            .trust
            .nodes()
            .iter()
            .map(|node| Setup::without_secret(config.clone(), node));
        Ok((config.clone(), setups.collect::<Result<_, _>>()?))
    }
}

/// The correct nodes that stay cut off when the members are healed.
///
/// A node that is lost in the middle of a broadcast may have been all that two quorums share, so
/// outsiders can be abandoned only if the members are safe without them.
fn abandoned(scenario: &Scenario, roles: &Roles) -> NodeSet {
    let outsiders = roles.correct.difference(&roles.members);
    let dispensable = kith_trust::is_safe(
        &scenario.trust,
        &roles.members,
        &scenario.liars().union(&outsiders),
    );
    if dispensable && scenario.is_hostile() {
        outsiders
    } else {
        NodeSet::new()
    }
}

fn drive(
    scenario: &Scenario,
    world: &mut World,
    load: &mut Load,
    storm: &mut Storm,
    abandoned: &NodeSet,
    progress: &mut impl FnMut(usize),
) -> Result<(), RecoverError> {
    // Ticks get no shorter on fast links, so neither does the patience.
    let delay = scenario.message_delay().max(Time::DELAY.into());
    let (calm, mut rest_ends) = (load.end().max(scenario.healed()), None);
    while world.observer().invariants.violations().is_empty() {
        load.submit_due(world);
        leak_roster(world, scenario.trust.nodes());
        let now = world.moment();
        let next_change = apply_outages(&scenario.outages, world);
        if now <= calm {
            storm.rage(world)?;
        } else {
            storm.heal(world, abandoned)?;
            let watcher = world.observer();
            let settled = load.is_done(world) && watcher.invariants.outstanding().next().is_none();
            let deadline = watcher.last_delivery.max(calm) + delay.saturating_mul(PATIENCE_DELAYS);
            let rested = settled
                && now >= *rest_ends.get_or_insert(now + delay.saturating_mul(GRACE_DELAYS));
            if rested || now > deadline {
                break;
            }
        }
        // Where delays are fixed each transaction is submitted on time. Otherwise it waits for the next.
        let on_time = |&due: &_| scenario.has_fixed_delays() && due > now;
        let due = load.next_due(world).filter(on_time);
        world.run_until(
            due.into_iter()
                .chain(next_change)
                .fold(now + delay, Ord::min),
        );
        progress(world.observer().delivered_by_all);
    }
    Ok(())
}

fn conclude(world: &World, roles: &Roles, scenario: &Scenario) -> Report {
    let watcher = world.observer();
    let mut violations = watcher.invariants.violations().to_vec();
    if violations.is_empty() {
        violations.extend(watcher.invariants.outstanding());
        if let Some(stalled) = violations.last_mut() {
            stalled.detail.extend(
                roles
                    .members
                    .iter()
                    .map(|node| describe(world, roles, node)),
            );
        } else if watcher.accepted < scenario.transactions && !roles.members.is_empty() {
            let detail = format!("the members took only {} transactions", watcher.accepted);
            violations.push(Violation {
                invariant: "validity",
                detail,
            });
        }
    }
    let in_delays = |time: Duration| time.div_duration_f64(scenario.message_delay());
    Report {
        members: roles.members.clone(),
        violations,
        committed: watcher.delivered_by_all,
        mean_latency_delays: watcher.latency.mean().map(in_delays),
        latency: watcher.latency.clone(),
        waves: watcher.anchors.waves,
        waves_committed: watcher.anchors.coins,
        fronts_committed: watcher.anchors.fronts,
        leaders_committed: watcher.anchors.leaders,
        coverage: watcher.coverage.clone(),
        commits: roles
            .correct
            .iter()
            .map(|node| (node, world.commits(node).to_vec()))
            .collect(),
    }
}

fn describe(world: &World, roles: &Roles, node: NodeId) -> String {
    let (status, trust) = (world.orderer(node).status(), roles.config.trust());
    let waiting = status.waiting.map_or("resting".to_owned(), |waiting| {
        format!(
            "waiting for {} from {}",
            waiting.need,
            trust.names(&waiting.missing).join(", ")
        )
    });
    format!(
        "\n  {}: round {}, {} commits, {waiting}",
        trust.name(node),
        status.round,
        status.next_commit
    )
}
