//! Cards as text, and the trust among their holders.

use anyhow::{Context, ensure};
use kith_core::NodeId;
use kith_core::epochs::Card;
use kith_core::trust::Trust;
use libp2p::Multiaddr;

pub fn format(card: &Card) -> anyhow::Result<String> {
    Ok(hex::encode(postcard::to_stdvec(card)?))
}

pub fn parse(text: &str) -> anyhow::Result<Card> {
    let bytes = hex::decode(text).context("a card is in hex")?;
    let (card, rest): (Card, _) = postcard::take_from_bytes(&bytes).context("that is no card")?;
    ensure!(rest.is_empty(), "that is no card");
    card.check()?;
    (card.address.parse::<Multiaddr>()).context("the card's address is no multiaddress")?;
    Ok(card)
}

/// The system in which each of them trusts any set of more than two thirds. Their order does not count.
pub fn trust(cards: &[Card]) -> anyhow::Result<Trust> {
    let formula = Trust::symmetric(cards.len())?.formula(NodeId(0)).clone();
    let mut names: Vec<_> = cards.iter().map(|card| &card.name).collect();
    names.sort();
    Ok(Trust::new(
        names.into_iter().map(|name| (name, formula.clone())),
    )?)
}
