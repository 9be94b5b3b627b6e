//! Strangers found a network from their cards.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use super::operators::FOUNDERS;
use crate::client::assert_agree;
use crate::net::Net;
use crate::{assert_fails, json_from, json_of, kith, system, text};

/// By their paths within `dir`.
fn files_in(dir: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for path in fs::read_dir(dir)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        let name = Path::new(path.file_name().unwrap());
        if path.is_dir() {
            files.extend(
                files_in(&path)
                    .into_iter()
                    .map(|(inner, bytes)| (name.join(inner), bytes)),
            );
        } else if path.is_file() {
            files.insert(name.into(), fs::read(&path).unwrap());
        }
    }
    files
}

#[test]
fn four_operators_found_a_network_from_cards_alone() {
    let mut net = Net::empty();
    // No socket address is as long as these paths.
    let homes = ["a", "b", "c", "d"].map(|name| (name, net.dir.path().join(name.repeat(120))));
    for (name, home) in &homes {
        net.keygen_in(name, &home.join("node"));
    }
    // Each makes the genesis for itself, and names the cards in another order.
    let mut made = Vec::new();
    for (node, (_, home)) in homes.iter().enumerate() {
        let (mut cards, dir) = (FOUNDERS, home.join("genesis"));
        cards.rotate_left(node);
        let mut genesis = net.write_genesis(&cards, &dir);
        assert_eq!(
            net.join_to(node, genesis["network"].as_str().unwrap().as_ref(), &[]),
            "voter"
        );
        made.push((genesis["digest"].take(), files_in(&dir)));
    }
    assert!(made.iter().all(|one| one.0.is_string() && *one == made[0]));

    let load = net.load(&FOUNDERS);
    net.start([0]);
    let alone = net.clients[0].status();
    assert!(alone["epoch"] == 0 && alone["coin"] == "none", "{alone}");
    net.start(1..4);
    net.await_voters(&FOUNDERS, 1);
    for state in net.clients.iter().map(|client| client.status()) {
        assert!(
            state["coin"] == "joint" && state["fast_lane"].is_object(),
            "{state}"
        );
    }
    // A killed node leaves its socket behind.
    net.kill([0]);
    assert_fails(&net.call("approve", 0, &[]), 2, "must be running");
    net.start([0]);
    assert_eq!(net.approve(0, &[])["state"], "needless");
    load.await_more(40);
    net.assert_each_once(&FOUNDERS, &load.stop(), &[]);

    net.export(0);
    FOUNDERS.into_iter().for_each(|node| net.stop(node));
    let files = files_in(net.dir.path());
    for (_, home) in &homes {
        let own = home.join("node/secret.toml");
        let secret = fs::read_to_string(&own).unwrap();
        let seed = secret.split('"').find(|word| word.len() == 64).unwrap();
        let forms = [seed.as_bytes().to_vec(), hex::decode(seed).unwrap()];
        let holds = |bytes: &[u8]| {
            forms
                .iter()
                .any(|form| bytes.windows(form.len()).any(|part| part == form))
        };
        let holders = files.iter().filter(|(_, bytes)| holds(bytes));
        assert_eq!(
            Vec::from_iter(holders.map(|(path, _)| net.dir.path().join(path))),
            [own]
        );
    }
}

#[test]
fn genesis_and_join_refuse_what_is_wrong() {
    let mut net = Net::empty();
    let cards = ["a", "b", "c", "d", "e"].map(|name| {
        let node = net.keygen(name);
        net.field(node, "card").to_owned()
    });
    let [a, b, c, d, e] = cards.each_ref().map(String::as_str);
    let (trust, dir, forged) = (
        net.trust_among(&FOUNDERS),
        net.genesis(),
        net.dir.path().join("forged.toml"),
    );
    fs::write(
        &forged,
        fs::read_to_string(d)
            .unwrap()
            .replace("127.0.0.1", "127.0.0.2"),
    )
    .unwrap();
    let genesis = ["genesis", &trust, "--dir", text(&dir), a, b, c];
    for (more, words) in [
        (&[][..], "d is new to the network"),
        (&[d, e], "no node called e"),
        (&[text(&forged)], "cannot be edited"),
        (&[d, "--horizon-rounds", "1"], "horizon_rounds is 1"),
    ] {
        assert_fails(&[&genesis, more].concat(), 2, words);
    }
    assert_fails(
        &["genesis", text(&system("lone-4")), a, "--dir", text(&dir)],
        1,
        "share no node",
    );
    assert!(!dir.exists());

    let lane = json_of(&[&genesis[..], &[d]].concat());
    let other = net.dir.path().join("anchors");
    let anchors = json_of(&[
        "genesis",
        &trust,
        a,
        b,
        c,
        d,
        "--dir",
        text(&other),
        "--fast-anchors",
        "2",
    ]);
    assert_ne!(lane["digest"], anchors["digest"]);
    assert_fails(
        &[&genesis[..], &[d, "--fast-anchors", "2"]].concat(),
        2,
        "exists",
    );

    let (founder, stranger) = (net.dir.path().join("a"), net.dir.path().join("e"));
    assert_fails(
        &["join", text(&dir), "--dir", text(&stranger)],
        2,
        "--quorums",
    );
    assert_fails(
        &[
            "join",
            text(&dir),
            "--dir",
            text(&founder),
            "--quorums",
            "2 of (a, b)",
        ],
        2,
        "formula",
    );
}

#[test]
fn four_newcomers_join_at_once_with_the_formula_that_they_want() {
    let mut net = Net::found();
    let newcomers = ["e", "f", "g", "h"].map(|name| net.keygen(name));
    let (all, public) = (Vec::from_iter(0..8), net.export(0));
    let formula = net.formula_over(&all);
    assert_eq!(formula, "6 of (a, b, c, d, e, f, g, h)");
    for node in newcomers {
        assert_eq!(
            net.join_to(node, &public, &["--quorums", &formula]),
            "follower"
        );
    }
    net.start(newcomers);
    let (trust, cards) = (
        net.trust_among(&all),
        newcomers.map(|node| net.field(node, "card")),
    );
    net.pass(&FOUNDERS, &[&[trust.as_str()][..], &cards].concat());
    net.await_voters(&all, 2);
    net.kill([0, 1]);
    assert_agree(&net.clients[2..], &[net.clients[7].submit_until_taken()]);
}

#[test]
fn join_tells_which_names_are_not_in_the_network_yet() {
    let mut net = Net::empty();
    let founders = ["a", "b", "c", "d"].map(|name| net.keygen(name));
    let (genesis, dir) = (net.genesis(), net.dir.path().join("e"));
    net.write_genesis(&founders, &genesis);
    net.keygen("e");
    let join = [
        "join",
        text(&genesis),
        "--dir",
        text(&dir),
        "--json",
        "--quorums",
    ];
    assert_fails(&[&join[..], &["2 of (f, g, h)"]].concat(), 2, "names e too");
    let output = kith(&[&join[..], &["3 of (e, f, g, h)"]].concat());
    assert!(String::from_utf8_lossy(&output.stderr).contains("g, which is not in the network yet"));
    assert_eq!(
        json_from(output)["unknown_names"],
        serde_json::json!(["f", "g", "h"])
    );
}
