//! What operators want. In whatever order these pass, `n1`, `n2` and `n3` stay a quorum of each
//! other, and any two of their quorums share one of them.

use arbitrary::Arbitrary;
use kith_core::epochs::{Amendment, Card, NamedFormula, OwnChange, Settings};
use kith_core::proof::PublicKey;

/// Four founders, and the newcomer.
pub(super) const NAMES: [&str; 5] = ["n1", "n2", "n3", "n4", "n5"];

/// Three of the members and of this fourth node, if any.
#[derive(Clone, Copy, Debug, Arbitrary)]
pub(crate) enum Fourth {
    Faulty,
    Newcomer,
    Nobody,
}

impl Fourth {
    fn formula(self) -> NamedFormula {
        let names: &[_] = match self {
            Self::Faulty => &["n1", "n2", "n3", "n4"],
            Self::Newcomer => &["n1", "n2", "n3", "n5"],
            Self::Nobody => &NAMES[..3],
        };
        NamedFormula::threshold(3, names).unwrap()
    }
}

#[derive(Clone, Copy, Debug, Arbitrary)]
pub(crate) enum Joint {
    Join(Fourth),
    /// The newcomer takes the place of the faulty node.
    Replace,
    RemoveFaulty,
    RemoveNewcomer,
    Formulas(Fourth),
    Settings {
        fast_lane: bool,
        horizon: u8,
    },
    NewCoinKey,
}

impl Joint {
    pub(super) fn amendment(self, newcomer: &Card) -> Amendment {
        let trusting = |fourth: Fourth| {
            let hand = |all: Amendment, name: &&str| all.with_formula(name, fourth.formula());
            NAMES[..3].iter().fold(Amendment::default(), hand)
        };
        match self {
            Self::Join(fourth) => {
                Amendment::default().with_node(newcomer.clone(), fourth.formula())
            }
            Self::Replace => {
                let joins = trusting(Fourth::Newcomer)
                    .with_node(newcomer.clone(), Fourth::Newcomer.formula());
                joins.without_node("n4")
            }
            Self::RemoveFaulty => Amendment::default().without_node("n4"),
            Self::RemoveNewcomer => Amendment::default().without_node("n5"),
            Self::Formulas(fourth) => trusting(fourth),
            Self::Settings { fast_lane, horizon } => {
                let mut settings = Settings::default();
                settings.fast_lane = Some(fast_lane);
                settings.horizon_rounds = Some(4 + u32::from(horizon % 8));
                Amendment::default().with_settings(settings)
            }
            Self::NewCoinKey => Amendment::default().with_new_coin_key(),
        }
    }
}

#[derive(Clone, Copy, Debug, Arbitrary)]
pub(crate) enum Own {
    Address(u8),
    Key,
    Formula(Fourth),
}

impl Own {
    pub(super) fn change(self, unused_key: PublicKey) -> OwnChange {
        let mut change = OwnChange::default();
        match self {
            Self::Address(port) => change.address = Some(format!("host:{port}")),
            Self::Key => change.key = Some(unused_key),
            Self::Formula(fourth) => change.formula = Some(fourth.formula()),
        }
        change
    }
}
