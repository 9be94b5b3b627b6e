//! Real networks' files, against the answers of an independent analysis.

use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use kith_core::trust::Trust;
use kith_trust::import::{InputFile, Keep, import};
use kith_trust::{Effort, TrustFile};
use serde_json::{Value, json};

use crate::support::{assert_has, figures, formula_of, import_error, parse, real_files, threshold};

fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// Imports a file on the first day of 2026, and reads the written result back.
fn imported(path: &Path, keep: Keep) -> Trust {
    let source = InputFile::read(path, UNIX_EPOCH + Duration::from_secs(1_767_225_600)).unwrap();
    parse(
        &import(&[source], keep, Effort::default())
            .unwrap()
            .file
            .to_toml(),
    )
}

fn summary(trust: &Trust) -> Value {
    let figures = figures(trust);
    json!({
        "nodes": trust.size(),
        "top_tier_size": trust.top_tier().len(),
        "quorums_intersect": figures.min_intersection > 0,
        "b3": figures.b3,
        "min_quorum": figures.min_quorum,
        "min_intersection": figures.min_intersection,
        "min_halting": figures.min_halting,
    })
}

#[test]
fn every_expected_figure_matches() {
    let Some(folder) = real_files() else { return };
    for (name, expected) in read_json(&folder.join("expected.json"))
        .as_object()
        .unwrap()
    {
        let path = folder.join(name);
        if name.ends_with(".toml") {
            assert_eq!(
                &summary(TrustFile::read(path).unwrap().trust()),
                expected,
                "{name}"
            );
            continue;
        }
        for (key, keep) in [
            ("all", Keep::All),
            ("intersecting", Keep::Intersecting),
            ("top-tier", Keep::TopTier),
        ] {
            assert_eq!(
                summary(&imported(&path, keep)),
                expected[key],
                "{name}, {key}"
            );
        }
    }
}

#[test]
fn four_qualities_give_the_tree_of_stellar_core() {
    fn spell(tree: &Value) -> String {
        match tree["v"].as_array() {
            Some(entries) => threshold(
                tree["t"].as_u64().unwrap() as usize,
                entries.iter().map(spell).collect(),
            ),
            None => tree.as_str().unwrap().to_owned(),
        }
    }
    let Some(folder) = real_files() else { return };
    let trust = imported(
        &folder.join("stellar-core/auto_four_qualities.cfg"),
        Keep::default(),
    );
    let tree = read_json(&folder.join("stellar-core/auto_four_qualities.expected.json"));
    assert_eq!(formula_of(&trust, "a3"), spell(&tree));
}

#[test]
fn the_other_formats_give_their_nodes_and_thresholds() {
    let Some(folder) = real_files() else { return };
    for (name, nodes, threshold) in [
        ("stellar-core/auto_pubnet_2026-07.cfg", 21, 5),
        ("stellar-core/bad-threshold-type.json", 4, 2),
        ("stellar-core/enjoys-intersection.json", 4, 2),
        ("stellar-core/manual_nested_example_2019.cfg", 12, 4),
        ("stellar-core/manual_pubnet_2017.cfg", 5, 4),
        ("xrpl/v2_multi_blob.json", 35, 28),
        ("xrpl/validators_2017.txt", 5, 4),
    ] {
        let trust = imported(&folder.join(name), Keep::All);
        assert_eq!(
            (trust.size(), trust.formulas()[0].threshold()),
            (nodes, threshold),
            "{name}"
        );
    }
    let sites = std::fs::read_to_string(folder.join("xrpl/validators_2021_sites_only.txt"));
    assert_has(&import_error(&sites.unwrap()), "the list itself is needed");
}
