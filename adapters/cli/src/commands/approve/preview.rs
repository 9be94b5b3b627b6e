//! What a change would do, for the operator who is about to ask for it.

use anyhow::bail;
use kith_core::epochs::{Amendment, Change, Epoch, Objection, OwnChange, Plan, Wish};
use kith_core::ordering::Params;
use kith_core::trust::{NodeSet, Trust};
use kith_quic::control::Survey;
use kith_trust::Analysis;
use kith_trust::text::counted;
use serde_json::{Value, json};

use super::risks::reversals;
use crate::commands::trust::{TimeLimit, shared};
use crate::formulas::spell;
use crate::running::Running;

pub(crate) struct Preview<'a> {
    pub(super) epoch: &'a Epoch,
    amendment: &'a Amendment,
    pub(super) plan: Plan,
    /// The node wants this change already, so its operator has answered for it before.
    pub(super) is_held: bool,
    /// Why it takes `--yes`, each as the end of "the change would".
    pub(super) risks: Vec<String>,
    /// The other nodes that are handed a formula and have not approved it, by their next positions.
    must_consent: NodeSet,
    before: Analysis,
    /// Its outage is that of `must_consent`.
    after: Analysis,
}

impl<'a> Preview<'a> {
    /// Of a joint change, or of the node's `own`, which `amendment` then describes.
    pub(crate) fn of(
        node: &Running,
        survey: &'a Survey,
        amendment: &'a Amendment,
        own: Option<&OwnChange>,
        limit: &TimeLimit,
    ) -> anyhow::Result<Self> {
        let epoch = &survey.epoch;
        let plan = Plan::new(epoch, Change::joint(epoch, amendment))?;
        let next = plan.trust();
        let pending = survey.change(plan.change().digest(epoch));
        let approvers = pending.into_iter().flat_map(|change| &change.approvers);
        let consenting = Vec::from_iter(approvers.chain([&survey.name]).map(String::as_str));
        let handed = amendment
            .formulas()
            .filter(|(name, _)| !consenting.contains(name));
        let must_consent = handed.filter_map(|(name, _)| next.find(name)).collect();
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
            (Wish::Approve(held), None) => held.remaining(epoch) == *amendment,
            (Wish::Change(held), Some(own)) => held == own,
            _ => false,
        });
        let mut preview = Self {
            risks: reversals(node, epoch, &plan, own.map(|_| &*survey.name))?,
            epoch,
            amendment,
            plan,
            is_held,
            must_consent,
            before,
            after,
        };
        for (figure, before, after) in preview.figures() {
            preview.risks.extend(match after {
                _ if before == Some(1) || !preview.plan.changes_trust() => None,
                Some(1) => Some(format!("bring {figure} down to 1")),
                Some(_) => None,
                None => Some(format!("leave {figure} unknown within --time-limit")),
            });
        }
        Ok(preview)
    }

    pub(super) fn text(&self) -> String {
        let mut lines = vec![format!(
            "The change would end epoch {}.",
            self.epoch.number()
        )];
        for card in self.amendment.joining() {
            let key = card.key;
            lines.push(format!(
                "  {} joins, at {}, with the key {key}",
                card.name, card.address
            ));
        }
        lines.extend(
            self.amendment
                .leaving()
                .map(|name| format!("  {name} leaves")),
        );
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
        for (setting, before, after) in self.settings() {
            lines.push(format!("  {setting} goes from {before} to {after}"));
        }
        if !self.epoch.is_bound() {
            lines.push("  The nodes' keys become part of the configuration".into());
        }
        if self.plan.needs_key() {
            lines.push("  The coin gets a new key, which the nodes deal among themselves".into());
        }
        let meanings = [
            "the fewest liars that could split the network",
            "the fewest crashes that stop it",
        ];
        for ((figure, before, after), meaning) in self.figures().into_iter().zip(meanings) {
            let [before, after] =
                [before, after].map(|size| size.map_or("unknown".into(), |n| n.to_string()));
            lines.push(format!(
                "{figure}, {meaning}: {before} before, {after} after."
            ));
        }
        if let [(_, _, Some(liars)), (_, _, Some(crashes))] = self.figures() {
            let faulty = counted(liars.min(crashes), "faulty node");
            lines.push(format!(
                "Kith's promises end at the lower of the two: {faulty}."
            ));
        }
        lines.extend(self.consent_text());
        lines.extend(self.risks.iter().map(|risk| format!("It would {risk}.")));
        lines.join("\n")
    }

    fn consent_text(&self) -> Option<String> {
        let (next, outage) = (self.plan.trust(), &self.after.outage);
        let names = |set| next.names(set).join(", ");
        let remains = match &outage.split {
            _ if self.must_consent.is_empty() => return None,
            _ if outage.guild.is_empty() => {
                "If none does, too few are left, and the change waits.".into()
            }
            Ok(None) => format!(
                "If none does, the guild is {}, and it is safe.",
                names(&outage.guild)
            ),
            Ok(Some(_)) => format!(
                "If none does, the guild is {}, and those who have not could split it.",
                names(&outage.guild)
            ),
            Err(_) => format!("If none does, the guild is {}.", names(&outage.guild)),
        };
        Some(format!(
            "Each of these must consent to its formula, and counts as faulty until it does: {}.\n{remains}",
            names(&self.must_consent)
        ))
    }

    pub(crate) fn add_to(&self, json: &mut Value) {
        let (next, outage) = (self.plan.trust(), &self.after.outage);
        json["joining"] = self
            .amendment
            .joining()
            .map(|card| card.name.as_str())
            .collect();
        json["leaving"] = self.amendment.leaving().collect();
        json["without_quorum"] = self.stranded().collect();
        (json["formulas"], json["settings"]) = (json!({}), json!({}));
        for (names, before, after) in self.formulas() {
            for name in names {
                json["formulas"][name] = json!({ "before": before, "after": after });
            }
        }
        for (setting, before, after) in self.settings() {
            json["settings"][setting] = json!({ "before": before, "after": after });
        }
        for (figure, before, after) in self.figures() {
            json[figure] = json!({ "before": before, "after": after });
        }
        let [(_, _, liars), (_, _, crashes)] = self.figures();
        json["promises_end_at"] = json!(liars.min(crashes));
        json["needs_yes"] = json!(self.risks);
        json["new_coin_key"] = json!(self.plan.needs_key());
        json["must_consent"] = json!(next.names(&self.must_consent));
        json["without_consent"] = json!({
            "guild": next.names(&outage.guild),
            "guild_safe": outage.split.as_ref().ok().map(Option::is_none),
        });
    }

    fn stranded(&self) -> impl Iterator<Item = &str> {
        let old: &Trust = self.epoch.trust();
        let gone = old
            .names(old.nodes())
            .into_iter()
            .filter(|name| self.plan.trust().find(name).is_none());
        gone.filter(|name| self.amendment.leaving().all(|removed| removed != *name))
    }

    /// The nodes that go from one formula to another, together. A newcomer has none before.
    fn formulas(&self) -> Vec<(Vec<&str>, Option<String>, String)> {
        let mut groups: Vec<(Vec<&str>, _, _)> = Vec::new();
        for (name, after) in self.amendment.formulas() {
            let before = self
                .epoch
                .trust()
                .find(name)
                .and_then(|node| self.epoch.formula(node));
            match groups
                .iter_mut()
                .find(|(_, b, a)| (*b, *a) == (before, after))
            {
                Some((names, ..)) => names.push(name),
                None => groups.push((vec![name], before, after)),
            }
        }
        let spelled = groups
            .into_iter()
            .map(|(names, before, after)| (names, before.map(spell), spell(after)));
        spelled.collect()
    }

    fn settings(&self) -> impl Iterator<Item = (&'static str, Value, Value)> {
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
        let pairs = listed(self.epoch.config().params())
            .into_iter()
            .zip(listed(self.plan.params()));
        pairs
            .filter(|(before, after)| before != after)
            .map(|((setting, before), (_, after))| (setting, before, after))
    }

    /// `None` is a figure that ran out of time.
    fn figures(&self) -> [(&'static str, Option<usize>, Option<usize>); 2] {
        let intersection = |of: &Analysis| {
            of.smallest_intersection
                .as_ref()
                .ok()
                .map(|q| shared(q).len())
        };
        let halting = |of: &Analysis| of.halting.as_ref().ok().map(NodeSet::len);
        [
            (
                "min_intersection",
                intersection(&self.before),
                intersection(&self.after),
            ),
            ("min_halting", halting(&self.before), halting(&self.after)),
        ]
    }
}
