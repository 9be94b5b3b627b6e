//! What `kith sim` prints.

use std::fmt::{self, Write};
use std::time::Duration;

use kith_conformance::{Report, Scenario};
use kith_core::NodeId;
use kith_trust::text::printable;
use serde_json::{Map, Value, json};

use crate::output::counted;

const MILLISECOND: Duration = Duration::from_millis(1);

pub(super) fn to_json(scenario: &Scenario, report: &Report, regions: &[String]) -> Value {
    let trust = &scenario.trust;
    let blamed = report.coverage.blamed.iter();
    let in_delays = |time: Duration| time.div_duration_f64(scenario.message_delay());
    // Without a table a delay has no length of its own.
    let in_ms = |time: Duration| {
        (scenario.round_trips.is_some()).then(|| time.div_duration_f64(MILLISECOND))
    };
    let latency = &report.latency;
    let authors = latency.mean_by_author().map(|(author, mean)| {
        json!({
            "node": trust.name(author),
            "region": region(scenario, regions, author),
            "mean_latency_delays": in_delays(mean),
            "mean_latency_ms": in_ms(mean),
        })
    });
    json!({
        "guild": trust.names(&scenario.guild()),
        "checked": trust.names(&report.members),
        "committed": report.committed,
        "agreed": report.violations.is_empty(),
        "mean_latency_delays": report.mean_latency_delays,
        "p50_latency_delays": latency.percentile(50).map(in_delays),
        "p99_latency_delays": latency.percentile(99).map(in_delays),
        "mean_latency_ms": latency.mean().and_then(in_ms),
        "p50_latency_ms": latency.percentile(50).and_then(in_ms),
        "p99_latency_ms": latency.percentile(99).and_then(in_ms),
        "authors": authors.collect::<Vec<_>>(),
        "waves": report.waves,
        "waves_committed": report.waves_committed,
        "fast_lane": scenario.params.fast_lane,
        "fronts_committed": report.fronts_committed,
        "leaders_committed": report.leaders_committed,
        "sat_out": trust.names(&report.coverage.sat_out),
        "coin_shares": report.coverage["coin_shares"],
        "violations": report.violations.iter().map(ToString::to_string).collect::<Vec<_>>(),
        "occurred": report.coverage.counts().map(|(name, n)| (name.to_owned(), json!(n))).collect::<Map<_, _>>(),
        "blamed": blamed.map(|&(node, fault)| json!({ "node": trust.name(node), "fault": fault.to_string() })).collect::<Vec<_>>(),
    })
}

pub(super) fn to_text(
    scenario: &Scenario,
    report: &Report,
    regions: &[String],
) -> Result<String, fmt::Error> {
    let (trust, guild) = (&scenario.trust, scenario.guild());
    let mut text = format!(
        "{}, {} faulty, {} in the guild.\nThe guild is the greatest set of correct nodes that holds a quorum of each of its members.\n",
        counted(trust.size(), "node"),
        scenario.faulty.len(),
        guild.len()
    );
    if report.members.is_empty() {
        text.push_str("These faults leave no closed and safe set, so nothing is promised and nothing was run.");
        return Ok(text);
    }
    let outside = trust.names(
        &trust
            .nodes()
            .difference(&guild.union(&scenario.faulty_nodes())),
    );
    if !outside.is_empty() {
        writeln!(
            text,
            "Correct but outside the guild, and so promised nothing: {}.",
            outside.join(", ")
        )?;
    }
    let unsafe_part = trust.names(&guild.difference(&report.members));
    if !unsafe_part.is_empty() {
        writeln!(
            text,
            "The faulty nodes could split off {}, to whom nothing is then promised.",
            unsafe_part.join(", ")
        )?;
    }
    for &(node, fault) in &report.coverage.blamed {
        writeln!(text, "{} {fault}.", trust.name(node))?;
    }
    write_anchors(&mut text, scenario, report)?;
    write_latency(&mut text, scenario, report, regions)?;
    for violation in &report.violations {
        writeln!(text, "Violated {violation}")?;
    }
    if report.violations.is_empty() {
        writeln!(
            text,
            "{} {} on one order of {}.",
            counted(report.members.len(), "node"),
            if report.members.len() == 1 {
                "agrees"
            } else {
                "agree"
            },
            counted(report.committed, "transaction")
        )?;
    }
    Ok(text)
}

fn write_anchors(text: &mut String, scenario: &Scenario, report: &Report) -> fmt::Result {
    let (coverage, waves) = (&report.coverage, counted(report.waves, "wave"));
    let shares = counted(coverage["coin_shares"], "coin share");
    if scenario.params.fast_lane {
        writeln!(
            text,
            "The fast lane committed {} and {}. A front is one vertex from each expected node, and a leader stands in for one that fails.",
            counted(report.fronts_committed, "front"),
            counted(report.leaders_committed, "leader"),
        )?;
        writeln!(
            text,
            "The nodes took {} in all.",
            counted(coverage["shortcuts"], "shortcut")
        )?;
        if !coverage.sat_out.is_empty() {
            let names = scenario.trust.names(&coverage.sat_out).join(", ");
            writeln!(text, "Made to sit out, for spoiling a front: {names}.")?;
        }
        if coverage["fall_backs"] == 0 {
            return writeln!(
                text,
                "No node fell back on the coin, and they made {shares}."
            );
        }
        if report.waves == 0 {
            return writeln!(
                text,
                "Nodes fell back on the coin, but got on without it. They made {shares}."
            );
        }
        write!(text, "Nodes fell back on the coin. ")?;
    }
    writeln!(
        text,
        "The coin's anchor was committed in {} of {waves}. A wave is four rounds whose anchor a shared coin picks.",
        report.waves_committed,
    )?;
    writeln!(text, "The nodes made {shares}.")
}

fn write_latency(
    text: &mut String,
    scenario: &Scenario,
    report: &Report,
    regions: &[String],
) -> fmt::Result {
    let latency = &report.latency;
    let (Some(mean), Some(p50), Some(p99)) = (
        latency.mean(),
        latency.percentile(50),
        latency.percentile(99),
    ) else {
        return Ok(());
    };
    let (unit, length) = match scenario.round_trips {
        Some(_) => ("ms", MILLISECOND),
        None => ("message delays", scenario.message_delay()),
    };
    let [mean, p50, p99] = [mean, p50, p99].map(|time| time.div_duration_f64(length));
    writeln!(
        text,
        "From submission to commit took {mean:.1} {unit} on average. Half took at most {p50:.1}, and 99 in 100 at most {p99:.1}."
    )?;
    writeln!(text, "The mean, by the node that took the transaction:")?;
    for (author, mean) in latency.mean_by_author() {
        let place =
            region(scenario, regions, author).map(|name| format!(" in {}", printable(name)));
        let (mean, name) = (mean.div_duration_f64(length), scenario.trust.name(author));
        writeln!(text, "{mean:>10.1}  {name}{}", place.unwrap_or_default())?;
    }
    Ok(())
}

fn region<'a>(scenario: &Scenario, regions: &'a [String], node: NodeId) -> Option<&'a String> {
    regions.get(scenario.round_trips.as_ref()?.region_of(node))
}
