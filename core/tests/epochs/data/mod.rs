//! Epochs, changes and handovers as values, and what is refused of them.

mod amendments;
mod genesis;
pub(crate) mod handovers;
mod requests;

use kith_core::epochs::{Amendment, Card, Change, Epoch, Objection, Plan, Settings};
use kith_core::ordering::Params;

use crate::network::trust_of;
use crate::node::{card_of, of};

pub(crate) fn cards(names: &str) -> Vec<Card> {
    names
        .chars()
        .map(|name| card_of(&name.to_string()))
        .collect()
}

/// All of `names` need three of a, b, c and d. They never deal.
pub(crate) fn undealt(names: &str, params: Params) -> Epoch {
    let trust = trust_of(&[(names, of(3, "abcd"))]);
    Epoch::with_predictable_coin_for_simulation(&trust, &cards(names), params).unwrap()
}

pub(crate) fn setting(change: impl FnOnce(&mut Settings)) -> Amendment {
    let mut settings = Settings::default();
    change(&mut settings);
    Amendment::default().with_settings(settings)
}

pub(crate) fn horizon(rounds: u32) -> Amendment {
    setting(|settings| settings.horizon_rounds = Some(rounds))
}

fn plan(epoch: &Epoch, amendment: &Amendment) -> Result<Plan, Objection> {
    Plan::new(epoch, Change::joint(epoch, amendment))
}

/// What something needs, and its limit.
#[track_caller]
fn excess<T: std::fmt::Debug>(result: Result<T, Objection>) -> (u64, u64) {
    match result {
        Err(Objection::TooLarge { needs, limit, .. }) => (needs, limit),
        other => panic!("{other:?}"),
    }
}
