//! No path but a rejoin leads from an empty log and a used key to a vote.

use std::os::unix::fs::{PermissionsExt, symlink};

use kith_core::epochs::Standing;

use super::*;

const UNUSED: &str = "joined = []";

fn votes(options: Options) -> bool {
    Started::new(options).unwrap().votes()
}

fn lose_log(site: &Site, name: &str) {
    fs::remove_dir_all(site.path(name).join("data")).unwrap();
}

#[test]
fn a_second_join_makes_no_first_log() {
    let site = Site::new();
    assert!(!site.join("a").unwrap().needs_rejoin);
    assert!(votes(site.options("a")));
    lose_log(&site, "a");
    fs::remove_file(site.path("a/node.toml")).unwrap();
    assert!(site.join("a").unwrap().needs_rejoin);
    assert!(!votes(site.options("a")));
}

#[test]
fn a_lost_log_is_made_again_only_to_follow() {
    let site = Site::new();
    site.join("a").unwrap();
    lose_log(&site, "a");
    assert_fails(Started::new(site.options("a")), "holds no log");
    site.options("a").create_log().unwrap();
    assert!(!votes(site.options("a")));

    // A rejoin that ends before its first step leaves no vote behind either.
    lose_log(&site, "a");
    drop(Started::new(site.options("a").with_rejoin()).unwrap());
    assert!(!votes(site.options("a")));
    let mut rejoined = Started::new(site.options("a").with_rejoin()).unwrap();
    rejoined.machine.step(Event::Flush);
    assert_eq!(rejoined.machine.status().standing, Standing::Renewing);
}

#[test]
fn the_keys_of_a_dealer_count_as_used() {
    let (site, file) = (
        Site::new(),
        TrustFile::parse(TRUST.as_bytes(), "trust").unwrap(),
    );
    let trust = kith_trust::admit(file.trust().clone()).unwrap();
    let addresses = vec!["127.0.0.1:1".into(), "127.0.0.1:2".into()];
    let (network, secrets) = Network::deal(trust, Params::fixed_anchors(), addresses).unwrap();
    let dir = site.path("dealt");
    files::create(&dir, &file, &network, &secrets[0], &Settings::default()).unwrap();
    let secret = site.text("dealt/secret.toml");
    assert!(votes(site.options("dealt")));
    files::export(&dir, &site.path("exported")).unwrap();

    lose_log(&site, "dealt");
    site.options("dealt").create_log().unwrap();
    assert!(!votes(site.options("dealt")));
    lose_log(&site, "dealt");
    fs::remove_file(dir.join("node.toml")).unwrap();
    let joined = site.join_with("dealt", "exported", &Following::default());
    assert!(joined.unwrap().needs_rejoin);
    assert!(!votes(site.options("dealt")));
    assert_eq!(site.text("dealt/secret.toml"), secret);
}

/// A join writes the network, the log, the mark and `node.toml`, in this order.
#[test]
fn a_join_that_was_cut_short_is_finished_by_the_next() {
    for steps_done in 1..=3 {
        let site = Site::new();
        let unused = site.text("a/secret.toml");
        site.join("a").unwrap();
        let whole = ["a/secret.toml", "a/node.toml"].map(|name| site.text(name));
        fs::remove_file(site.path("a/node.toml")).unwrap();
        if steps_done < 3 {
            fs::write(site.path("a/secret.toml"), unused).unwrap();
        }
        if steps_done < 2 {
            fs::remove_file(site.path("a/data/000000000000.log")).unwrap();
            fs::write(site.path("a/data/unfinished.tmp"), "kithl").unwrap();
        }
        assert!(!site.join("a").unwrap().needs_rejoin);
        assert_eq!(
            ["a/secret.toml", "a/node.toml"].map(|n| site.text(n)),
            whole
        );
        assert!(votes(site.options("a")));
    }
}

#[test]
fn a_join_keeps_a_log_and_takes_none_of_another_node() {
    let site = Site::new();
    let epoch = site.found().0[0].machine.epoch().clone();
    fs::remove_file(site.path("a/node.toml")).unwrap();
    site.join("a").unwrap();
    assert_eq!(
        Started::new(site.options("a")).unwrap().machine.epoch(),
        &epoch
    );

    fs::rename(site.path("b/data"), site.path("c/data")).unwrap();
    let joined = site.join_with("c", "public", &Following::new("both"));
    assert_fails(joined, "cannot recover");
}

#[test]
fn a_key_is_marked_before_its_node_takes_a_step() {
    let site = Site::new();
    let unused = site.text("a/secret.toml");
    site.join("a").unwrap();
    fs::write(site.path("a/secret.toml"), &unused).unwrap();
    assert!(votes(site.options("a")));
    assert!(unused.contains(UNUSED) && !site.text("a/secret.toml").contains(UNUSED));
}

#[test]
fn founders_may_start_again_with_another_genesis_but_never_go_back() {
    let site = Site::new();
    let other_b = key(2).card("b", "host:1").unwrap();
    site.genesis("other", &[site.cards[0].clone(), other_b])
        .unwrap();
    for (public, is_first) in [("public", true), ("other", true), ("public", false)] {
        site.join_with("a", public, &Following::default()).unwrap();
        assert_eq!(votes(site.options("a")), is_first);
        lose_log(&site, "a");
        for name in ["a/node.toml", "a/network.toml"] {
            fs::remove_file(site.path(name)).unwrap();
        }
    }
}

#[test]
fn a_secret_that_does_not_say_where_it_was_used_counts_as_used() {
    let site = Site::new();
    let silent = site.text("a/secret.toml").replace(UNUSED, "");
    fs::write(site.path("a/secret.toml"), silent).unwrap();
    assert!(site.join("a").unwrap().needs_rejoin);
    assert!(!votes(site.options("a")));
}

#[test]
fn the_mark_and_new_keys_go_where_a_linked_secret_lies() {
    let site = Site::new();
    fs::rename(site.path("a/secret.toml"), site.path("vault.toml")).unwrap();
    symlink(site.path("vault.toml"), site.path("a/secret.toml")).unwrap();
    site.join("a").unwrap();
    assert!(!site.text("vault.toml").contains(UNUSED));
    let saver = site.options("a").key_files;
    std::thread::scope(|threads| {
        for seed in [1, 7, 8, 9, 9] {
            let saver = saver.clone();
            threads.spawn(move || saver.save(&key(seed)).unwrap());
        }
    });
    let mut seeds: Vec<_> = site.options("a").keys.held().map(|k| k.seed[0]).collect();
    seeds[1..].sort_unstable();
    assert_eq!(seeds, [1, 7, 8, 9]);
    assert!(site.path("a/secret.toml").is_symlink());
    let mode = site
        .path("vault.toml")
        .metadata()
        .unwrap()
        .permissions()
        .mode();
    assert_eq!(mode & 0o777, 0o600);
}

#[test]
fn a_state_directory_outlives_the_log_of_options_built_in_code() {
    let site = Site::new();
    let network = files::read_network(&site.path("public"), None).unwrap().1;
    let options = || {
        let options = Options::member(network.clone(), key(1), site.path("code/data"));
        options.unwrap().with_state_dir(site.path("code")).unwrap()
    };
    options().create_log().unwrap();
    assert!(votes(options()));
    lose_log(&site, "code");
    options().create_log().unwrap();
    assert!(!votes(options()));
    options().key_files.save(&key(7)).unwrap();
    assert_eq!(options().keys.later[0].public_key(), key(7).public_key());
    assert!(!site.text("code/keys.toml").contains("0101"));
}
