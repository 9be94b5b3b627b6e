//! Who validates: a pure function of the ledger's state, so each replica derives the same change.

use kith_core::epochs::{Amendment, Card, Change, Epoch, Plan};
use kith_core::trust::Trust;
use kith_trust::TrustFile;

/// All need more than two thirds of the banks, and West also insists on itself.
pub(crate) fn trust_among(banks: &[&str]) -> Option<TrustFile> {
    let (threshold, list) = (2 * banks.len() / 3 + 1, banks.join(", "));
    let mut text = format!("version = 1\ngroups.banks = \"{threshold} of ({list})\"\n");
    for &name in banks {
        let quorums = match name {
            "west" => "all of (west, banks)",
            _ => "banks",
        };
        text += &format!("nodes.\"{name}\".quorums = \"{quorums}\"\n");
    }
    TrustFile::parse(text.as_bytes(), "the banks").ok()
}

/// The change that makes a bank of `card`. `None` if it cannot, as when its name or key is taken.
pub(crate) fn admission(epoch: &Epoch, card: &Card) -> Option<Amendment> {
    let has_address = card.address.parse::<std::net::SocketAddr>();
    let has_address = has_address.is_ok_and(|at| at.port() != 0 && !at.ip().is_unspecified());
    (has_address && Trust::is_valid_name(&card.name)).then_some(())?;
    let mut banks = epoch.trust().names(epoch.trust().nodes());
    banks.push(&card.name);
    let next = trust_among(&banks)?;
    let amendment = Amendment::between(epoch, next.trust(), std::slice::from_ref(card)).ok()?;
    Plan::new(epoch, Change::joint(epoch, &amendment)).ok()?;
    Some(amendment)
}
