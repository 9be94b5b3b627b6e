//! Pins the files of a network that changes. `KITH_BLESS=1` writes them again.

use std::os::unix::fs::PermissionsExt;

use kith_core::epochs::{LightClient, NamedFormula, Standing};

use super::exports::{OF_C, with_newcomer};
use super::*;
use crate::Source;

fn golden(name: &str) -> PathBuf {
    Path::new(crate::tests::GOLDEN).join("epochs").join(name)
}

fn is_blessing() -> bool {
    std::env::var_os("KITH_BLESS").is_some()
}

fn copy(from: &Path, to: &Path) {
    for (name, bytes) in contents(from) {
        let path = to.join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, bytes).unwrap();
        fs::set_permissions(path, fs::Permissions::from_mode(0o600)).unwrap();
    }
}

#[test]
fn the_text_files_are_pinned() {
    let site = Site::new();
    let mut following = Following::new(OF_C.replace("all", "2"));
    following.sources = vec![Source::at(key(9).public_key(), "host:1")];
    site.join_with("c", "public", &following).unwrap();
    (7..9).for_each(|seed| site.options("c").key_files.save(&key(seed)).unwrap());
    for (name, written) in [
        ("card.toml", "a/card.toml"),
        ("secret-unused.toml", "a/secret.toml"),
        ("secret-changed.toml", "c/secret.toml"),
        ("node.toml", "c/node.toml"),
        ("genesis.toml", "public/network.toml"),
    ] {
        if is_blessing() {
            fs::create_dir_all(golden("")).unwrap();
            fs::write(golden(name), site.text(written)).unwrap();
        }
        assert_eq!(
            site.text(written),
            fs::read_to_string(golden(name)).unwrap()
        );
    }
}

/// Nonces are random, so this directory is read and written back, and not made anew.
#[test]
fn a_directory_in_epoch_2_opens_and_gives_the_same_export() {
    if is_blessing() {
        let site = with_newcomer().0;
        fs::remove_file(site.path("a/trust.checked")).unwrap();
        for (from, to) in [("a", "founder"), ("later", "export")] {
            let _ = fs::remove_dir_all(golden(to));
            copy(&site.path(from), &golden(to));
        }
    }
    let site = Site::new();
    copy(&golden("founder"), &site.path("founder"));
    files::export(&site.path("founder"), &site.path("export")).unwrap();
    assert!(contents(&site.path("export")) == contents(&golden("export")));

    let (_, network) = files::read_network(&golden("export"), None).unwrap();
    let lineage = network.lineage();
    let both = NamedFormula::threshold(2, &["a", "b"]).unwrap();
    let mut client = LightClient::new(lineage.genesis().clone(), both);
    client.follow(lineage.handovers()).unwrap();
    let mut machine = Started::new(site.options("founder")).unwrap().machine;
    machine.step(Event::Flush);
    assert_eq!(
        (machine.epoch(), machine.epoch().number()),
        (client.epoch(), 2)
    );
    assert_eq!(machine.status().standing, Standing::Voter);
}
