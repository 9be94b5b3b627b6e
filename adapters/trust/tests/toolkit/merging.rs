//! Several files as one network: a node is its key, no view is lost, and order does not matter.

use fastrand::Rng;
use kith_core::trust::Trust;
use kith_trust::import::{Imported, Keep};
use serde_json::json;

use crate::support::{assert_has, figures, formula_of, import_all, import_named, notes, threshold};
use crate::xrpl;

/// The seed of 32 bytes of 1, and the keys of the seeds of 1, 2 and 3, as OpenSSL derives them.
const SEED_A: &str = "SAAQCAIBAEAQCAIBAEAQCAIBAEAQCAIBAEAQCAIBAEAQCAIBAEAQC5MY";
const A: &str = "GCFIRY65OQE7DFP5KLNS2PF2LVZMUZYJX4OZIEQ36N2IQANUB5XVYOJR";
const B: &str = "GCATS5YOVB6ROX2WUNKGNQ2MP3GMXDMKSG2O4N5CLX3A6W4PZGZZI55U";
const C: &str = "GDWUSKGGFDI4FRXK5EBTRECZSVQSSWJHHJOGH6JWG3AUMFFMQ435DIAG";

fn configuration(seed: &str, entries: &[&str]) -> String {
    format!("NODE_SEED='{seed}'\nNODE_IS_VALIDATOR=true\n[QUORUM_SET]\nVALIDATORS={entries:?}")
}

fn keys(imported: &Imported) -> Vec<&str> {
    let nodes = imported.file.trust().nodes().iter();
    let mut keys: Vec<_> = nodes.map(|n| imported.file.key(n).unwrap_or("")).collect();
    keys.sort_unstable();
    keys
}

fn formulas(trust: &Trust) -> Vec<String> {
    let names = trust.names(trust.nodes());
    names.iter().map(|name| formula_of(trust, name)).collect()
}

#[test]
fn the_own_node_is_the_key_of_its_seed_whatever_it_is_called() {
    let automatic = format!(
        "NODE_SEED='{SEED_A} me'\nNODE_IS_VALIDATOR=true\nNODE_HOME_DOMAIN='x'\nVALIDATORS=[{}]",
        [A, B, C]
            .map(|key| format!("{{PUBLIC_KEY='{key}', HOME_DOMAIN='x', QUALITY='HIGH'}}"))
            .join(",")
    );
    let snapshot = json!([{"publicKey": A, "name": "other"}, {"publicKey": B, "name": "me"}]);
    for files in [
        vec![configuration(SEED_A, &[A, B, C])],
        vec![configuration(&format!("{SEED_A} me"), &["$me", B, C])],
        vec![configuration(
            &format!("{SEED_A} me (old)"),
            &["$self", B, C],
        )],
        vec![configuration(
            &SEED_A.to_lowercase(),
            &[&A.to_lowercase(), B, C],
        )],
        vec![automatic],
        vec![
            configuration(&format!("{SEED_A} me"), &["$me", B, C]),
            snapshot.to_string(),
        ],
    ] {
        let imported = import_all(&files.iter().map(String::as_str).collect::<Vec<_>>());
        assert_eq!(keys(&imported), [B, A, C], "{files:?}");
        assert_eq!(imported.file.trust().formulas().len(), 1);
        assert!(!notes(&imported).contains("warning"), "{imported:?}");
        assert!(
            !format!("{imported:?}")
                .to_uppercase()
                .contains(&SEED_A[..20])
        );
    }
}

#[test]
fn one_name_for_two_keys_is_two_nodes() {
    let file = configuration(&format!("{SEED_A} me"), &[A, &format!("{B} me")]);
    let imported = import_all(&[&file]);
    assert_eq!(keys(&imported), [B, A]);
    assert_has(&notes(&imported), "another key are both called `me`");
}

#[test]
fn a_damaged_key_or_seed_is_a_warning() {
    let mistyped = B.replace("55U", "55V");
    for (seed, key, warning) in [
        (SEED_A, &*mistyped, "warning: 1 key is not well formed"),
        (SEED_A, &B[..5], "not well formed (`GCATS`)"),
        (&SEED_A[..55], B, "warning: no well-formed `NODE_SEED`"),
    ] {
        let imported = import_all(&[&configuration(seed, &["$self", key])]);
        assert_eq!(imported.file.trust().size(), 2);
        assert_has(&notes(&imported), warning);
    }
    let shortened = json!({"nodes": [{"node": "GCATS", "qset": {"t": 1, "v": ["GCATS"]}}]});
    assert_has(
        &notes(&import_all(&[&shortened.to_string()])),
        "fullkeys=true",
    );
}

#[test]
fn two_files_of_one_node_both_count() {
    let files = [B, C].map(|other| configuration(SEED_A, &["$self", other]));
    let imported = import_all(&[&files[0], &files[1]]);
    assert_eq!(
        formula_of(imported.file.trust(), &A[..8]),
        "1 of (2 of (GCATS5YO, GCFIRY65), 2 of (GCFIRY65, GDWUSKGG))"
    );
    assert_has(&notes(&imported), "a quorum of either counts");
}

#[test]
fn a_view_whose_validators_all_have_another_gets_a_node() {
    let [low, high, all] = [0..2, 2..4, 0..4].map(xrpl::text);
    let files = [("all.txt", &*all), ("low.txt", &low), ("high.txt", &high)];
    let imported = import_named(&files, |_| {}).unwrap();
    assert_eq!(
        formula_of(imported.file.trust(), "view-of-all"),
        "4 of (v0, v1, v2, v3)"
    );
}

#[test]
fn a_view_that_keep_leaves_out_is_a_warning() {
    let files = [("ten", &*xrpl::text(0..10)), ("two", &xrpl::text(0..2))];
    let imported = import_named(&files, |o| o.keep = Keep::Intersecting).unwrap();
    assert_has(
        &notes(&imported),
        "ten: warning: every node with this file's view was left out",
    );
}

#[test]
fn every_list_stands_in_the_result_in_any_order() {
    let mut rng = Rng::with_seed(3);
    for _ in 0..200 {
        let lists: Vec<_> = (0..rng.usize(2..6))
            .map(|_| rng.u8(..4)..rng.u8(4..10))
            .collect();
        let mut files: Vec<_> = lists.iter().cloned().map(xrpl::text).collect();
        let mut import = || {
            rng.shuffle(&mut files);
            import_all(&files.iter().map(String::as_str).collect::<Vec<_>>()).file
        };
        let file = import();
        assert_eq!(file, import());
        for list in lists {
            let names = list.clone().map(|n| format!("v{n}")).collect();
            let view = threshold((4 * list.len()).div_ceil(5), names);
            assert!(formulas(file.trust()).contains(&view), "{view}");
        }
    }
}

#[test]
fn configurations_and_snapshots_give_one_file_in_any_order() {
    let mut rng = Rng::with_seed(4);
    let some_keys = |rng: &mut Rng| {
        let count = rng.usize(1..=3);
        rng.choose_multiple([A, B, C, "GD"], count)
    };
    for _ in 0..200 {
        let file = |rng: &mut Rng| match rng.usize(..5) {
            4 => {
                let node = |key| json!({"node": key, "qset": {"t": 1, "v": some_keys(rng)}});
                json!([A, B, C, "GD"].map(node)).to_string()
            }
            kind => configuration([SEED_A, "S", "S x", "S y"][kind], &some_keys(rng)),
        };
        let mut files: Vec<_> = (0..rng.usize(2..5)).map(|_| file(&mut rng)).collect();
        let mut import = || {
            rng.shuffle(&mut files);
            import_all(&files.iter().map(String::as_str).collect::<Vec<_>>()).file
        };
        assert_eq!(import(), import());
    }
}

#[test]
fn with_self_adds_a_node_only_where_a_quorum_lacks_it() {
    let file = json!([
        {"node": "a", "qset": {"t": 2, "v": ["a", "b"]}},
        {"node": "b", "qset": {"t": 2, "v": ["a", "b", "c"]}},
        {"node": "c", "qset": {"t": 1, "v": ["a"]}},
    ]);
    let imported = import_named(&[("in", &file.to_string())], |o| o.with_self = true).unwrap();
    let trust = imported.file.trust();
    assert_eq!(
        formulas(trust),
        [
            "2 of (a, b)",
            "2 of (2 of (a, b, c), b)",
            "2 of (1 of (a), c)"
        ]
    );
    assert_eq!(figures(trust).min_quorum, 2);
}

#[test]
fn a_split_that_keep_removes_is_still_told() {
    let file = json!([
        {"node": "a", "qset": {"t": 1, "v": ["a"]}},
        {"node": "b", "qset": {"t": 1, "v": ["a", "b"]}},
    ])
    .to_string();
    let notes = |keep| notes(&import_named(&[("in", &file)], |o| o.keep = keep).unwrap());
    assert_has(&notes(Keep::Intersecting), "import with --keep all");
    assert_has(&notes(Keep::All), "That fails too, for (a) and (b)");
}
