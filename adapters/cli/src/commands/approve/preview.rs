//! What a change would do, for the operator who is about to ask for it.

use std::iter::zip;

use anyhow::bail;
use kith_core::epochs::{Amendment, Change, ChangeRequest, Epoch, Objection, OwnChange, Plan};
use kith_core::ordering::Params;
use kith_core::trust::NodeSet;
use kith_trust::text::counted;
use kith_trust::{Analysis, Outage};
use serde_json::{Value, json};

use super::risks::reversals;
use crate::commands::trust::{TimeLimit, shared};
use crate::formulas::{entry, spell};
use crate::running::Running;

/// The figures that a change can move, and what each means.
const FIGURES: [(&str, &str); 2] = [
    (
        "min_intersection",
        "the fewest liars that could split the network",
    ),
    ("min_halting", "the fewest crashes that stop it"),
];

pub(crate) struct Preview<'a> {
    pub(super) epoch: &'a Epoch,
    pub(super) amendment: &'a Amendment,
    pub(super) plan: Plan,
    /// The node wants this change already, so its operator has answered for it before.
    pub(super) is_held: bool,
    /// Why it takes `--yes`, each as the end of "the change would".
    pub(super) risks: Vec<String>,
    /// The [`FIGURES`] before and after. `None` is one that ran out of time.
    sizes: [[Option<usize>; 2]; 2],
    /// Its faulty nodes are the others that are handed a formula and have not approved it.
    without_consent: Outage,
}

impl<'a> Preview<'a> {
    /// Of a joint change, or of the node's `own`, which `amendment` then describes.
    pub(crate) fn of(
        node: &'a Running,
        amendment: &'a Amendment,
        own: Option<&OwnChange>,
        limit: &TimeLimit,
    ) -> anyhow::Result<Self> {
        let (survey, epoch) = (&node.survey, &node.survey.epoch);
        let plan = Plan::new(epoch, Change::joint(epoch, amendment))?;
        let next = plan.trust();
        let pending = survey.change(plan.change().digest(epoch));
        let approvers = pending.into_iter().flat_map(|change| &change.approvers);
        let consenting = Vec::from_iter(approvers.chain([&survey.name]).map(String::as_str));
        let handed = amendment.formulas().map(|(name, _)| name);
        let handed = handed.filter(|name| !consenting.contains(name));
        let must_consent = handed.filter_map(|name| next.find(name)).collect();
        let analyse = |trust, faulty| limit.search(|effort| Analysis::of(trust, faulty, effort));
        let (after, nobody) = (analyse(next, &must_consent), NodeSet::new());
        if let Ok(Some(quorums)) = &after.disjoint {
            let quorums = quorums.clone().map(|q| (q.node, q.quorum));
            bail!(Objection::disjoint(next, &quorums));
        } else if own.is_some() {
            plan.check_as_own(epoch, &survey.name)?;
        }
        let before = match plan.changes_trust() {
            true => analyse(epoch.trust(), &nobody),
            false => after.clone(),
        };
        let is_held = survey.wishes.iter().any(|(wish, _)| match (wish, own) {
            (ChangeRequest::Approve(held), None) => held.remaining(epoch) == *amendment,
            (ChangeRequest::Change(held), Some(own)) => held == own,
            _ => false,
        });
        let sizes = [
            [&before, &after].map(|of| Some(shared(of.smallest_intersection.as_ref().ok()?).len())),
            [&before, &after].map(|of| Some(of.halting.as_ref().ok()?.len())),
        ];
        let mut risks = reversals(node, &plan, own.map(|_| &*survey.name))?;
        for ((figure, _), [before, after]) in zip(FIGURES, sizes) {
            risks.extend(match after {
                _ if before == Some(1) || !plan.changes_trust() => None,
                Some(1) => Some(format!("bring {figure} down to 1")),
                Some(_) => None,
                None => Some(format!("leave {figure} unknown within --time-limit")),
            });
        }
        Ok(Self {
            epoch,
            amendment,
            plan,
            is_held,
            risks,
            sizes,
            without_consent: after.outage,
        })
    }

    pub(super) fn text(&self) -> String {
        let number = self.epoch.number();
        let mut lines = vec![format!("The change would end epoch {number}.")];
        for card in self.amendment.joining() {
            let (name, at, key) = (&card.name, &card.address, card.key);
            lines.push(format!("  {name} joins, at {at}, with the key {key}"));
        }
        for name in self.amendment.leaving() {
            lines.push(format!("  {name} leaves"));
        }
        for name in self.stranded() {
            lines.push(format!(
                "  {name} is left without a quorum, and becomes a follower"
            ));
        }
        for (names, before, after) in self.formulas() {
            let verb = if names.len() == 1 { "trusts" } else { "trust" };
            lines.push(format!("  {} {verb} {after}", names.join(", ")));
            lines.extend(before.map(|before| format!("    in place of {before}")));
        }
        for ((setting, before), (_, after)) in self.settings() {
            lines.push(format!("  {setting} goes from {before} to {after}"));
        }
        if !self.epoch.is_bound() {
            lines.push("  The nodes' keys become part of the configuration".into());
        }
        if self.plan.needs_key() {
            lines.push("  The coin gets a new key, which the nodes deal among themselves".into());
        }
        for ((figure, meaning), sizes) in zip(FIGURES, self.sizes) {
            let [old, new] = sizes.map(|size| size.map_or("unknown".into(), |n| n.to_string()));
            lines.push(format!("{figure}, {meaning}: {old} before, {new} after."));
        }
        if let Some(faulty) = self.promises_end_at() {
            let faulty = counted(faulty, "faulty node");
            lines.push(format!(
                "Kith's promises end at the lower of the two: {faulty}."
            ));
        }
        lines.extend(self.consent_text());
        lines.extend(self.risks.iter().map(|risk| format!("It would {risk}.")));
        lines.join("\n")
    }

    fn consent_text(&self) -> Option<String> {
        let outage = Some(&self.without_consent).filter(|outage| !outage.faulty.is_empty())?;
        let [unwilling, guild] =
            [&outage.faulty, &outage.guild].map(|set| self.plan.trust().names(set).join(", "));
        let remains = match &outage.split {
            _ if guild.is_empty() => "too few are left, and the change waits".into(),
            Ok(None) => format!("the guild is {guild}, and it is safe"),
            Ok(Some(_)) => format!("the guild is {guild}, and those who have not could split it"),
            Err(_) => format!("the guild is {guild}"),
        };
        Some(format!(
            "Each of these must consent to its formula, and counts as faulty until it does: {unwilling}.\n\
             If none does, {remains}."
        ))
    }

    pub(crate) fn json(&self) -> Value {
        let (next, outage) = (self.plan.trust(), &self.without_consent);
        let mut json = json!({
            "joining": Vec::from_iter(self.amendment.joining().map(|card| &card.name)),
            "leaving": Vec::from_iter(self.amendment.leaving()),
            "without_quorum": self.stranded(),
            "formulas": {},
            "settings": {},
            "promises_end_at": self.promises_end_at(),
            "needs_yes": self.risks,
            "new_coin_key": self.plan.needs_key(),
            "must_consent": next.names(&outage.faulty),
            "without_consent": {
                "guild": next.names(&outage.guild),
                "guild_safe": outage.split.as_ref().ok().map(Option::is_none),
            },
        });
        for (names, before, after) in self.formulas() {
            for name in names {
                json["formulas"][name] = json!({ "before": before, "after": after });
            }
        }
        for ((setting, before), (_, after)) in self.settings() {
            json["settings"][setting] = json!({ "before": before, "after": after });
        }
        for ((figure, _), [before, after]) in zip(FIGURES, self.sizes) {
            json[figure] = json!({ "before": before, "after": after });
        }
        json
    }

    fn promises_end_at(&self) -> Option<usize> {
        let [[_, liars], [_, crashes]] = self.sizes;
        Some(liars?.min(crashes?))
    }

    /// The nodes that lose their place although the change does not remove them.
    fn stranded(&self) -> Vec<&str> {
        let mut names = self.epoch.trust().names(self.epoch.trust().nodes());
        names.retain(|name| self.plan.trust().find(name).is_none());
        names.retain(|name| self.amendment.leaving().all(|removed| removed != *name));
        names
    }

    /// The nodes that go from one formula to another, together. A newcomer has none before.
    fn formulas(&self) -> Vec<(Vec<&str>, Option<String>, String)> {
        let mut groups: Vec<(Vec<&str>, _, _)> = Vec::new();
        for (name, after) in self.amendment.formulas() {
            let (old, new) = (entry(self.epoch, name).map(|(_, f)| spell(f)), spell(after));
            match groups.iter_mut().find(|(_, o, n)| (o, n) == (&old, &new)) {
                Some((names, ..)) => names.push(name),
                None => groups.push((vec![name], old, new)),
            }
        }
        groups
    }

    /// Each setting that changes, before and after.
    fn settings(&self) -> impl Iterator<Item = ((&str, Value), (&str, Value))> {
        let listed = |params: &Params| {
            [
                ("fast_lane", json!(params.fast_lane)),
                ("fast_anchors", json!(params.fast_anchors)),
                ("horizon_rounds", json!(params.horizon_rounds)),
                ("max_undecided_waves", json!(params.max_undecided_waves)),
                ("max_transaction_bytes", json!(params.max_transaction_bytes)),
                ("max_vertex_bytes", json!(params.max_vertex_bytes)),
            ]
        };
        let [before, after] = [self.epoch.config().params(), self.plan.params()].map(listed);
        zip(before, after).filter(|(before, after)| before != after)
    }
}
