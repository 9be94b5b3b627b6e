//! A node votes only under a formula that it was founded or started with, or that its operator has wished.
//!
//! To accept a recovery plan is to wish its formula.

use std::collections::{BTreeMap, BTreeSet};

use kith_core::NodeId;
use kith_core::epochs::{ChangeRequest, Event, NamedFormula};
use kith_core::replica::{Action, Note};

use super::{Cast, Invariant, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct ApprovedFormula {
    approved: BTreeMap<String, BTreeSet<NamedFormula>>,
    checked: BTreeSet<(NodeId, u64)>,
}

impl ApprovedFormula {
    fn approve<'a>(&mut self, name: &str, formulas: impl IntoIterator<Item = &'a NamedFormula>) {
        self.approved
            .entry(name.into())
            .or_default()
            .extend(formulas.into_iter().cloned());
    }
}

impl Invariant for ApprovedFormula {
    fn observe(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) -> Verdict {
        let name = cast.name(host);
        match seen {
            Seen::Started(machine) => {
                let (setup, genesis) = (machine.setup(), &machine.setup().genesis);
                let founding = genesis
                    .trust()
                    .find(name)
                    .and_then(|node| genesis.formula(node));
                self.approve(name, founding.into_iter().chain(&setup.formula));
            }
            Seen::Action(Action::Note(Note::Entered(epoch))) if epoch.is_forced() => {
                let node = epoch.trust().find(name);
                self.approve(name, node.and_then(|node| epoch.formula(node)));
            }
            Seen::Event(Event::Wish(wish)) => match &**wish {
                ChangeRequest::Approve(amendment) => {
                    let own = amendment.formulas().filter(|(other, _)| *other == name);
                    self.approve(name, own.map(|(_, formula)| formula));
                }
                ChangeRequest::Change(change) => self.approve(name, &change.formula),
                ChangeRequest::Consent(formula) => self.approve(name, [formula]),
                _ => {}
            },
            _ if let Some((number, _)) = seen.vote()
                && self.checked.insert((host, number)) =>
            {
                let epoch = cast.epoch(number);
                let (trust, node) = (epoch.trust(), epoch.trust().find(name));
                let is_given = |formula: &NamedFormula| {
                    formula.resolve(trust).as_ref() == node.map(|node| trust.formula(node))
                };
                require!(
                    node.is_some()
                        && self
                            .approved
                            .get(name)
                            .is_some_and(|all| all.iter().any(is_given)),
                    "{name} votes in epoch {number} under a formula that it has not approved"
                );
                // It may differ from the approved one in names that have left.
                self.approve(name, node.and_then(|node| epoch.formula(node)));
            }
            _ => {}
        }
        Ok(())
    }
}
