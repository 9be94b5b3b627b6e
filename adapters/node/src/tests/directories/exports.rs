//! Exports, the handovers in them, and nodes that join from them.

use kith_core::epochs::{Amendment, Handover, Handovers, NamedFormula, OwnChange};
use kith_core::proof::{Attestation, Signature};
use kith_core::{CommitIndex, NodeId};

use super::*;
use crate::Role;

pub(super) const OF_C: &str = "all of (a, b, c)";

/// Runs into epoch 2, which names `c` although that has said nothing, and exports it into `later`.
pub(super) fn with_newcomer() -> (Site, Desk) {
    let site = Site::new();
    let (mut desk, formula) = (site.found(), NamedFormula::threshold(3, &["a", "b", "c"]));
    let amendment = Amendment::default().with_node(site.cards[2].clone(), formula.unwrap());
    desk.reach(
        2,
        [0, 1].map(|node| (node, ChangeRequest::Approve(amendment.clone()))),
    );
    files::export(&site.path("a"), &site.path("later")).unwrap();
    (site, desk)
}

fn moving_to(address: String) -> [(usize, ChangeRequest); 1] {
    let mut change = OwnChange::default();
    change.address = Some(address);
    [(0, ChangeRequest::Change(change))]
}

#[test]
fn an_export_is_of_the_latest_epoch_and_can_be_brought_up_to_date() {
    let (site, mut desk) = with_newcomer();
    let (trust, network) = files::read_network(&site.path("later"), None).unwrap();
    assert_eq!(network.epoch(), desk.0[0].machine.epoch());
    assert_eq!(trust.trust().names(trust.trust().nodes()), ["a", "b", "c"]);
    let names: Vec<_> = contents(&site.path("later"))
        .into_iter()
        .map(|f| f.0)
        .collect();
    let handovers = [
        "handovers/000000000000.handover",
        "handovers/000000000001.handover",
    ];
    let expected = [handovers, ["network.toml", "trust.toml"]].concat();
    assert_eq!(names, expected.iter().map(Path::new).collect::<Vec<_>>());

    desk.reach(3, moving_to("moved:1".into()));
    for dir in ["later", "public"] {
        files::export(&site.path("b/node.toml"), &site.path(dir)).unwrap();
        let network = files::read_network(&site.path(dir), None).unwrap().1;
        assert_eq!(network.address(NodeId(0)), "moved:1");
    }
    assert_fails(site.genesis("public", &site.cards[..2]), "a later epoch");
    let into_a_node = files::export(&site.path("a"), &site.path("b"));
    assert_fails(into_a_node, "a directory of its own");
}

#[test]
fn a_newcomer_must_approve_a_name_that_has_left_and_that_it_has_not_named() {
    for (quorums, needs_approval) in [("all of (a, c)", true), ("2 of (a, b, c)", false)] {
        let (site, of) = (Site::new(), |k, names| {
            NamedFormula::threshold(k, names).unwrap()
        });
        let amendment = Amendment::default()
            .without_node("b")
            .with_formula("a", of(1, &["a"][..]))
            .with_node(site.cards[2].clone(), of(2, &["a", "b", "c"]));
        let wishes = [0, 1].map(|node| (node, ChangeRequest::Approve(amendment.clone())));
        site.found().reach(2, wishes);
        files::export(&site.path("a"), &site.path("later")).unwrap();
        let joined = site.join_with("c", "later", &Following::new(quorums));
        assert_eq!(joined.unwrap().needs_approval, needs_approval);
    }
}

#[test]
fn an_export_that_was_edited_is_refused() {
    let (site, desk) = with_newcomer();
    let (file, digest) = (
        "later/network.toml",
        desk.0[0].machine.epoch().digest().to_string(),
    );
    let [own, other] = [0, 9].map(|seed| key(seed + 1).public_key().to_string());
    let genesis_of = |dir: &str| {
        site.text(dir)
            .rsplit("genesis = ")
            .next()
            .unwrap()
            .to_owned()
    };
    let other_b = key(9).card("b", "127.0.0.1:7102").unwrap();
    site.genesis("other", &[site.cards[0].clone(), other_b])
        .unwrap();
    let geneses = [file, "other/network.toml"].map(genesis_of);
    for mistake in [
        [file, &digest, &"0".repeat(64), "not the digest of epoch 2"],
        [
            file,
            "number = 2",
            "number = 1",
            "not the digest of epoch 1",
        ],
        [file, "number = 2", "number = 3", "lacks the end of epoch 2"],
        [
            file,
            &geneses[0],
            &geneses[1],
            "does not follow from this network's genesis",
        ],
        [
            file,
            "genesis = \"",
            "genesis = \"AAAA",
            "the genesis is unreadable",
        ],
        [file, &own, &other, "gives a another key"],
        [file, "7101", "7109", "gives a the address 127.0.0.1:7101"],
        [
            file,
            "horizon_rounds = 128",
            "horizon_rounds = 64",
            "not the params of epoch 2",
        ],
        [
            file,
            "version = 2",
            "version = 1",
            "`epoch` needs `version = 2`",
        ],
        [
            "later/trust.toml",
            "3 of",
            "2 of",
            "not the trust of epoch 2",
        ],
    ] {
        site.assert_refused(mistake, || files::read_network(&site.path("later"), None));
    }
}

#[test]
fn an_export_needs_each_handover_whole_and_signed() {
    let (site, desk) = with_newcomer();
    let (dir, kept) = (site.path("later/handovers"), &desk.0[0].handovers);
    let read = || files::read_network(&site.path("later"), None);
    let (path, last) = (dir.join("000000000001.handover"), kept.handover(1).unwrap());
    let mut bytes = fs::read(&path).unwrap();
    bytes[100] ^= 1;
    fs::write(&path, bytes).unwrap();
    assert_fails(read(), "its checksum does not fit");

    let signatures: Vec<_> = last.attestations().collect();
    let signature = Signature::from_bytes([1; 64]);
    let forged = Attestation {
        signature,
        ..signatures[1]
    };
    for (signatures, expected) in [
        (vec![signatures[0]], "signed by no quorum"),
        (vec![signatures[0], forged], "is false"),
    ] {
        fs::remove_file(&path).unwrap();
        let files = HandoverFiles::open(&dir, kept.epoch(0).unwrap()).unwrap();
        files
            .add(&Handover::new(&kept.latest(), signatures).unwrap())
            .unwrap();
        assert_fails(read(), expected);
    }
    fs::remove_file(dir.join("000000000000.handover")).unwrap();
    assert_fails(read(), "000000000000.handover");
}

#[test]
fn a_newcomer_approves_its_entry_by_its_formula() {
    for (following, is_approved) in [
        (Following::new(OF_C), true),
        (Following::new("all of (a, b)"), false),
        (Following::default(), false),
    ] {
        let (site, desk) = with_newcomer();
        let epoch = desk.0[0].machine.epoch();
        let following = Following {
            first: epoch.first_commit(),
            ..following
        };
        let joined = site.join_with("c", "later", &following).unwrap();
        assert_eq!(
            (joined.role, joined.needs_approval),
            (Role::Voter, !is_approved)
        );
        fs::remove_dir_all(site.path("later")).unwrap();
        assert_eq!(
            Started::new(site.options("c")).unwrap().votes(),
            is_approved
        );
    }
}

#[test]
fn a_log_starts_in_the_epoch_of_its_first_commit() {
    let (site, desk) = with_newcomer();
    let [one, two] = [1, 2].map(|n| desk.0[0].handovers.epoch(n).unwrap().first_commit().0);
    for (first, number) in [
        (0, 0),
        (one - 1, 0),
        (one, 1),
        (two - 1, 1),
        (two, 2),
        (two + 99, 2),
    ] {
        let (name, first) = (format!("f{first}"), CommitIndex(first));
        files::keygen(&site.path(&name), &name, "host:1").unwrap();
        let following = Following {
            first,
            ..Following::new(OF_C)
        };
        site.join_with(&name, "later", &following).unwrap();
        let machine = Started::new(site.options(&name)).unwrap().machine;
        assert_eq!(
            (machine.next_commit(), machine.epoch().number()),
            (first, number)
        );
        assert_eq!(machine.setup().latest.number(), 2);
    }
}

#[test]
fn handovers_merge_and_outlast_the_cache() {
    let site = Site::new();
    let mut desk = site.found();
    let mut epochs = vec![desk.0[0].machine.epoch().clone()];
    epochs.extend((2..12).map(|number| desk.reach(number, moving_to(format!("host:{number}")))));
    let (kept, dir) = (&desk.0[0].handovers, site.path("copy"));
    let open = || HandoverFiles::open(&dir, kept.epoch(0).unwrap()).unwrap();
    let copy = open();
    assert!(copy.add(&kept.handover(1).unwrap()).is_err() && !dir.exists());
    let signed_by = |epoch: &Epoch, node: usize| {
        let handover = kept.handover(epoch.number() - 1).unwrap();
        handover.attestations().nth(node).unwrap()
    };
    let part = |epoch, node| Handover::new(epoch, [signed_by(epoch, node)]).unwrap();
    (epochs.iter()).for_each(|epoch| copy.add(&part(epoch, 0)).unwrap());
    for (closed, epoch) in (0..).zip(&epochs) {
        match closed % 2 {
            0 => copy.add(&part(epoch, 1)).unwrap(),
            _ => copy.endorse(closed, signed_by(epoch, 1)).unwrap(),
        }
    }
    for files in [copy, open()] {
        for (closed, epoch) in (0..).zip(&epochs) {
            assert_eq!(files.handover(closed), kept.handover(closed));
            assert_eq!(files.epoch(closed + 1).as_ref(), Some(epoch));
            assert_eq!(files.number_at(epoch.first_commit()), closed + 1);
            assert_eq!(files.number_at(epoch.first_commit().minus(1)), closed);
        }
        assert_eq!((files.handover(11), files.epoch(12)), (None, None));
    }
}
