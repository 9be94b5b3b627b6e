//! The hard cases of a network that changes.

use std::collections::BTreeMap;

use super::Step;

/// Those that come about by themselves. Each step that is carried out is one more.
const MET: &[&str] = &[
    "blamed_dealers",
    "cheats",
    "declined_changes",
    "epochs",
    "faulty_voters",
    "false_signatures",
    "forwarded_transactions",
    "genesis_without_coin",
    "joint_coins_opened",
    "joint_keys",
    "late_consents",
    "late_starts",
    "lies_to_followers",
    "long_absences",
    "published_shares",
    "races_with_one_winner",
    "released_genesis",
    "restarts_in_a_change",
    "returned_left",
    "returned_too_large",
    "returned_uncertain",
    "sent_bulk",
    "sent_haste",
    "sent_requests",
    "sent_responses",
    "sent_signatures",
    "sent_votes",
    "stuck_nodes",
    "transactions_carried_over",
];

/// How often each hard case occurred in a run.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Cases(BTreeMap<&'static str, u64>);

impl Cases {
    /// The count of each, with its name. A later release may add more.
    pub fn counts(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let names = MET
            .iter()
            .copied()
            .chain(Step::ALL.iter().map(|step| step.case()));
        names.map(|name| (name, self.0.get(name).copied().unwrap_or(0)))
    }

    pub(super) fn count(&mut self, name: &'static str, has_occurred: bool) {
        *self.0.entry(name).or_insert_with(|| {
            debug_assert!(
                Self::default().counts().any(|(known, _)| known == name),
                "{name}"
            );
            0
        }) += u64::from(has_occurred);
    }
}
