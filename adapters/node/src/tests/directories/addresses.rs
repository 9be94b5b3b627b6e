//! Nothing new holds an address that cannot be dialled, and what is stored still opens.

use kith_core::epochs;

use super::*;

#[test]
fn no_card_or_genesis_holds_an_address_that_cannot_be_dialled() {
    let site = Site::new();
    let long = [
        format!("{}:7100", "a".repeat(297)),
        format!("{}.org:7100", "a".repeat(64)),
        format!("{}b:1", "a.".repeat(127)),
        format!("127.0.0.1:{}1", "0".repeat(300)),
    ];
    let short = "host host: host:0 host:+1 host:65536 :1 0.0.0.0:1 0.1.2.3:1 0:1 [::]:1 \
        [::ffff:0.0.0.0]:1 224.0.0.1:1 [ff02::1]:1 255.255.255.255:1 1.2.3.256:1 a..b:1 .:1 -a:1 a-.b:1";
    for address in short.split(' ').chain(long.iter().map(String::as_str)) {
        assert_fails(
            files::keygen(&site.path("x"), "x", address),
            "is no address",
        );
        let card = epochs::Card::new("b", address, &key(2).signing_key());
        assert_fails(
            site.genesis("x", &[site.cards[0].clone(), card]),
            "is no address",
        );
        assert!(!site.path("x").exists());
    }
    for address in [
        "localhost:1",
        "kith_a-1.example.:65535",
        "[::1]:1",
        "10.0.0.1:1",
    ] {
        key(1).card("x", address).unwrap();
    }
}

#[test]
fn stored_files_with_such_an_address_still_open() {
    let site = Site::new();
    let cards = [("a", "a..b:1", 1), ("b", "224.0.0.1:1", 2)];
    let cards = cards.map(|(name, at, seed)| epochs::Card::new(name, at, &key(seed).signing_key()));
    fs::write(site.path("a/card.toml"), files::card_text(&cards[0])).unwrap();
    assert_eq!(files::read_card(&site.path("a")).unwrap().address, "a..b:1");

    let (file, network) = files::read_network(&site.path("public"), None).unwrap();
    let trust = kith_trust::admit(file.trust().clone()).unwrap();
    let genesis = Epoch::genesis(&trust, &cards, network.config().params().clone()).unwrap();
    let stored = Network::of(epochs::Lineage::new(genesis), Default::default());
    let (following, settings) = Default::default();
    files::join(&site.path("a"), &file, &stored, &following, &settings).unwrap();
    assert!(Started::new(site.options("a")).unwrap().votes());
}
