//! What an old trust file or a slip of the hand would do, and asking the operator first.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal};

use anyhow::ensure;
use kith_core::epochs::{NamedFormula, Plan};
use kith_core::trust::Trust;
use serde_json::json;

use super::preview::Preview;
use crate::commands::trust::TimeLimit;
use crate::formulas::entry;
use crate::output::{Output, merged};
use crate::running::Running;

/// The flags that `kith approve` and `kith change` share.
#[derive(clap::Args)]
pub(crate) struct Confirmation {
    /// Say what it would do, and do nothing.
    #[arg(long)]
    pub(crate) dry_run: bool,
    /// Do not ask. Without a terminal, it takes this flag to undo a node's own change, to return to
    /// an earlier epoch's trust, or to bring min_intersection or min_halting down to 1.
    #[arg(long, short)]
    yes: bool,
    #[command(flatten)]
    pub(crate) limit: TimeLimit,
}

impl Confirmation {
    /// Shows `preview`, and tells whether to go on. If not, it has said why. A change that
    /// does nothing is not shown.
    pub(crate) fn allows(
        &self,
        preview: &Preview,
        node: &Running,
        output: Output,
    ) -> anyhow::Result<bool> {
        if preview.amendment.is_empty() {
            return Ok(true);
        } else if self.asks() && !preview.is_held {
            let agrees = self.agrees(&preview.text(), output)?;
            if agrees {
                expect_no_other_change(preview, node)?;
            }
            return Ok(agrees);
        } else if !output.is_json() {
            output.report(&(), &preview.text())?;
        }
        let goes_on = self.dry_run || self.yes || preview.is_held || preview.risks.is_empty();
        if !goes_on {
            let risks = preview.risks.join(", and ");
            let cause = format!("the change would {risks}. If you mean that, add --yes");
            output.refuse(&merged(preview.json(), json!({ "error": cause })), &cause)?;
        }
        Ok(goes_on)
    }

    /// Asks about `deed`, if there is a terminal to ask on.
    pub(super) fn agrees(&self, deed: &str, output: Output) -> io::Result<bool> {
        if !self.asks() {
            return Ok(true);
        }
        eprint!("{deed}\nGo ahead? [y/N] ");
        let mut answer = String::new();
        io::stdin().read_line(&mut answer)?;
        let agrees = matches!(&*answer.trim().to_lowercase(), "y" | "yes");
        if !agrees {
            let cause = "the answer was not yes";
            output.refuse(&json!({ "error": cause }), cause)?;
        }
        Ok(agrees)
    }

    fn asks(&self) -> bool {
        !self.dry_run && !self.yes && io::stdin().is_terminal() && io::stderr().is_terminal()
    }
}

/// A question can stay open for long. The other operators may pass this very change meanwhile.
fn expect_no_other_change(preview: &Preview, node: &Running) -> anyhow::Result<()> {
    let now = by_name(node.again()?.survey.epoch.trust());
    ensure!(
        now == by_name(preview.epoch.trust()) || now == by_name(preview.plan.trust()),
        "another change has passed meanwhile, so nothing was done: run the command again"
    );
    Ok(())
}

/// What `plan` takes back of the epochs so far, each as the end of "the change would".
/// `author` is the node that asks, if the change is its own.
pub(super) fn reversals(
    node: &Running,
    plan: &Plan,
    author: Option<&str>,
) -> anyhow::Result<Vec<String>> {
    if !plan.changes_trust() {
        return Ok(Vec::new());
    }
    let amendment = plan.change().amendment().into_iter();
    let handed = amendment.flat_map(|amendment| amendment.formulas().map(|(name, _)| name));
    let mut unsettled: Vec<_> = handed.filter(|&name| Some(name) != author).collect();
    let (next, mut later) = (by_name(plan.trust()), node.survey.epoch.clone());
    let (mut risks, mut has_returned) = (Vec::new(), false);
    for number in (0..later.number()).rev() {
        let earlier = node.epoch(number)?;
        // Only the change that gave a node its present formula counts.
        unsettled.retain(|name| match (entry(&earlier, name), entry(&later, name)) {
            (Some((_, before)), Some((seat, after))) => {
                if before != after && seat.serial == later.number() && !later.is_forced() {
                    risks.push(format!("undo {name}'s own change of epoch {}", seat.serial));
                }
                before == after
            }
            _ => false,
        });
        if !has_returned && by_name(earlier.trust()) == next {
            risks.push(format!("return to the trust of epoch {number}"));
            has_returned = true;
        }
        later = earlier;
    }
    Ok(risks)
}

/// A node that has left and come back has another position, so systems are compared by name.
fn by_name(trust: &Trust) -> BTreeMap<String, NamedFormula> {
    let names = trust.names(trust.nodes()).into_iter().map(String::from);
    names.zip(NamedFormula::all_of(trust)).collect()
}
