//! One run of the story.

use kith_core::NodeId;
use kith_core::epochs::{Amendment, ChangeRequest, Settings};
use kith_core::ordering::Params;
use kith_core::trust::Trust;
use kith_memory::{Moment, Time};

use super::script::{Script, TWIN};
use super::{Choice, Footprints};
use crate::run::{MakeConduct, Outcome, Run};
use crate::{Fault, Scenario};
use crate::{NetworkKind, Violation};

pub(super) const NODES: u16 = 4;
const HORIZON_ROUNDS: u32 = 4;
/// By then the first rounds have been pruned.
const APPROVAL_DELAY: u64 = 25;
/// The load lasts until the choices have had their effect and all have crossed, and at most this long.
const LOAD_DELAYS: u64 = 200;
/// A few times in the story, so that some restarts find a snapshot.
const SNAPSHOT_EVERY_RECORDS: usize = 100;

pub(super) fn delay_at(moment: Moment) -> u64 {
    moment.0 / Moment::from(Time::DELAY).0
}

pub(super) fn play(
    params: &Params,
    conduct: MakeConduct<'_>,
    choices: &[Choice],
) -> (Footprints, Option<Violation>) {
    let played = Violation::unless_it_panics(|| {
        let scenario = scenario(params, choices);
        let mut run = Run::new(&scenario, conduct)
            .expect("any three of four nodes are a closed and safe set");
        let options = run.world.options_mut();
        (options.snapshot_every_records, options.longest_write) = (SNAPSHOT_EVERY_RECORDS, Time(0));
        (options.encode, options.tears_logs) = (false, false);
        run.world.observer_mut().footprints = Some(Footprints::default());
        let violation = tell(&mut run, choices).err();
        let mut footprints = std::mem::take(footprints(&mut run));
        let coverage = run.report(None).coverage;
        footprints.cases.extend(
            coverage
                .counts()
                .filter(|&(_, count)| count > 0)
                .map(|(case, _)| case),
        );
        (footprints, violation)
    });
    played.unwrap_or_else(|violation| (Footprints::default(), Some(violation)))
}

fn scenario(params: &Params, choices: &[Choice]) -> Scenario {
    let trust = Trust::symmetric(NODES.into())
        .ok()
        .and_then(|trust| trust.admit().ok());
    let mut scenario = Scenario::new(trust.expect("three of four is admissible"));
    scenario.params = params.clone();
    scenario.params.horizon_rounds = HORIZON_ROUNDS;
    (scenario.network, scenario.transactions) = (NetworkKind::Lockstep, 0);
    (scenario.is_released, scenario.real_coin) = (false, false);
    (scenario.clock, scenario.longest_job) = (true, Time::DELAY);
    // So votes share writes, as on a live node. The run then lets the writes take no time.
    scenario.longest_write = Time(1);
    for choice in choices {
        if let Choice::Twin { node, .. } = *choice {
            // Each of its two hosts keeps to the protocol.
            scenario.add_fault(node, Fault::Custom);
        }
    }
    scenario
}

fn footprints<'a>(run: &'a mut Run<'_>) -> &'a mut Footprints {
    run.world.observer_mut().footprints.get_or_insert_default()
}

fn tell(run: &mut Run<'_>, choices: &[Choice]) -> Outcome {
    run.world.network_mut().travel = Box::new(Script {
        choices: choices.into(),
    });
    let mut settings = Settings::default();
    settings.horizon_rounds = Some(HORIZON_ROUNDS + 1);
    let wish = ChangeRequest::Approve(Amendment::default().with_settings(settings));
    let mut undecided = Vec::from_iter(run.world.hosts());
    let calm_from = choices.iter().map(|choice| choice.end() + 5).max();
    for delay in 0..LOAD_DELAYS {
        choices
            .iter()
            .try_for_each(|&choice| apply(run, choice, delay))?;
        if delay >= APPROVAL_DELAY {
            undecided.retain(|&host| !run.world.wish(host, wish.clone()));
        }
        for host in run.world.hosts() {
            if !run.world.is_up(host) {
                run.switch_on(host, false)?;
            }
            run.world.submit(
                host,
                (delay << 16 | u64::from(host.0))
                    .to_be_bytes()
                    .to_vec()
                    .into(),
            );
        }
        run.pause(1)?;
        if !run
            .cast()
            .promised_hosts()
            .all(|host| has_crossed(run, host))
        {
            footprints(run).crossed_at = delay + 2;
        } else if Some(delay) >= calm_from {
            break;
        }
    }
    // The other choices may have kept a node from reaching the action at which it crashes.
    for host in run.world.hosts() {
        match run.world.is_up(host) {
            true => run.world.crash_after_actions(host, usize::MAX),
            false => run.switch_on(host, false)?,
        }
    }
    run.until("the change has passed", |run| run.latest().number() > 0)?;
    run.finish()
}

fn has_crossed(run: &Run<'_>, host: NodeId) -> bool {
    let machine = run.world.machine(host);
    machine.epoch().number() > 0 && machine.next_commit() > machine.epoch().first_commit()
}

/// What the network cannot do alone.
fn apply(run: &mut Run<'_>, choice: Choice, now: u64) -> Outcome {
    match choice {
        Choice::Restart { node, actions, .. } if now == 0 => {
            run.world.crash_after_actions(node, actions)
        }
        Choice::Twin { node, delay, .. } if now == delay => {
            let name = run.cast().name(node).to_owned();
            run.enrol(&name, true);
            run.world.copy(node);
            run.switch_on(TWIN, false)?;
        }
        Choice::Cut { node, .. } if now == choice.end() => {
            run.world.reconnect(node);
        }
        _ => {}
    }
    Ok(())
}
