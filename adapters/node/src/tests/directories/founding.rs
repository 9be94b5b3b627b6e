//! Cards, the genesis, and who becomes what by joining.

use kith_core::coin::CoinKind;

use super::*;
use crate::{Role, Source};

#[test]
fn a_genesis_has_the_same_bytes_in_any_order_of_cards() {
    let site = Site::new();
    let [a, b, _] = site.cards.clone();
    let network = site
        .genesis("other", &[b.clone(), a.clone(), b.clone()])
        .unwrap();
    assert_eq!(
        contents(&site.path("other")),
        contents(&site.path("public"))
    );
    let read = files::read_network(&site.path("public"), None).unwrap().1;
    assert_eq!(read.lineage().latest(), network.epoch());

    site.genesis("public", &[a.clone(), b]).unwrap();
    let other_b = key(9).card("b", "127.0.0.1:7102").unwrap();
    assert_fails(site.genesis("public", &[a, other_b]), "another network");
    assert_eq!(
        contents(&site.path("other")),
        contents(&site.path("public"))
    );
}

#[test]
fn a_genesis_needs_one_proven_card_for_each_node() {
    let site = Site::new();
    let [a, b, c] = site.cards.clone();
    let card = |address, seed| key(seed).card("b", address).unwrap();
    let mut borrowed = b.clone();
    borrowed.key = c.key;
    for (others, expected) in [
        (vec![], "b is new to the network, so it needs a card"),
        (vec![b.clone(), c], "no node called c"),
        (vec![b, card("host:1", 9)], "the name b belongs"),
        (
            vec![card("host:1", 1)],
            "the key of b belongs, or has belonged",
        ),
        (vec![card(&a.address, 2)], "a and b have the same address"),
        (vec![borrowed], "nothing proves that b holds"),
    ] {
        assert_fails(
            site.genesis("new", &[vec![a.clone()], others].concat()),
            expected,
        );
        assert!(!site.path("new").exists());
    }
}

#[test]
fn a_card_that_was_edited_is_refused() {
    let site = Site::new();
    let (path, file) = (site.path("a"), "a/card.toml");
    assert_eq!(files::read_card(&path).unwrap(), site.cards[0]);
    let [own, other] = [0, 1].map(|i| site.cards[i].key.to_string());
    for mistake in [
        [file, "7101", "7109", ":6: the proof does not fit"],
        [file, "\"a\"", "\"z\"", ":6: the proof does not fit"],
        [file, &own, &other, ":6: the proof does not fit"],
        [
            file,
            "proof = \"",
            "proof = \"00",
            ":6: `proof` has 128 hex digits",
        ],
        [file, "proof =", "# proof =", "`proof` is missing"],
    ] {
        site.assert_refused(mistake, || files::read_card(&path));
    }
    assert_fails(
        files::read_card(&path.join("secret.toml")),
        "this is a secret",
    );
}

#[test]
fn a_genesis_that_is_not_admissible_is_not_loaded() {
    let (site, split) = (
        Site::new(),
        "version = 1\nnodes.a.quorums = \"a\"\nnodes.b.quorums = \"b\"",
    );
    let file = TrustFile::parse(split.as_bytes(), "trust").unwrap();
    let unchecked = kith_core::trust::Admissible::assume_checked_elsewhere(file.trust().clone());
    let dir = site.path("split");
    files::genesis(
        &dir,
        &file,
        unchecked,
        &site.cards[..2],
        Params::fast_lane(),
    )
    .unwrap();
    assert_fails(files::read_network(&dir, None), "not admissible");
}

#[test]
fn founders_deal_a_coin_and_find_their_epoch_again() {
    let site = Site::new();
    let epoch = site.found().0[0].machine.epoch().clone();
    assert_eq!(epoch.config().coin_kind(), CoinKind::Joint);
    let restarted = Started::new(site.options("a")).unwrap();
    assert_eq!(restarted.handovers.latest(), epoch);
    assert_eq!(restarted.machine.epoch(), &epoch);
    assert_eq!(restarted.options.listen.to_string(), "127.0.0.1:7101");
    assert!(restarted.votes());
}

#[test]
fn a_follower_may_name_nodes_that_are_yet_to_join() {
    let site = Site::new();
    let joined = site.join_with(
        "c",
        "public",
        &Following::new("any of (both, 2 of (a, c, d))"),
    );
    let joined = joined.unwrap();
    assert_eq!(
        (joined.role, joined.unknown_names),
        (Role::Follower, vec!["d".into()])
    );
    let started = Started::new(site.options("c")).unwrap();
    let formula = started.machine.setup().formula.clone().unwrap();
    assert_eq!(formula.names(), ["a", "b", "c", "d"]);
    assert!(!started.votes());
}

#[test]
fn a_join_that_is_refused_changes_nothing() {
    let site = Site::new();
    files::keygen(&site.path("twin"), "a", "host:1").unwrap();
    let (mut own_source, mut far) = (Following::new("both"), Following::new("both"));
    own_source.sources = vec![Source::at(site.cards[2].key, "host:1")];
    far.first.0 = u64::MAX;
    let before = contents(site.root.path());
    for (name, following, expected) in [
        ("c", Following::default(), "needs a formula"),
        (
            "c",
            Following::new("all of (a, d)"),
            "hold no quorum of the formula",
        ),
        ("c", Following::new("2 of a"), "expected `(`"),
        ("c", own_source, "its own source"),
        ("c", far, "no network reaches"),
        ("a", Following::new("a"), "gives a another formula"),
        (
            "twin",
            Following::new("both"),
            "belongs to a node with another key",
        ),
    ] {
        assert_fails(site.join_with(name, "public", &following), expected);
        assert!(contents(site.root.path()) == before, "{expected}");
    }
    site.join("a").unwrap();
    assert_fails(site.join("a"), "joins only once");
}
