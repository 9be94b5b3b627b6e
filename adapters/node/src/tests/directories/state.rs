//! The state directory, and secrets that the node cannot change.

use std::os::unix::fs::PermissionsExt;

use kith_core::CommitIndex;
use kith_core::epochs::ReturnReason;
use kith_core::trust::Trust;

use super::*;
use crate::Node;
use crate::tests::Alone;

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
}

fn mode_of(path: &Path) -> u32 {
    path.metadata().unwrap().permissions().mode() & 0o777
}

fn seeds(options: &Options) -> Vec<u8> {
    options.keys.held().map(|key| key.seed[0]).collect()
}

async fn start(options: Options) -> Result<Node<Alone>, Error> {
    Node::start(options).await
}

impl Site {
    fn set(&self, name: &str, line: &str) {
        let file = format!("{name}/node.toml");
        fs::write(self.path(&file), format!("{}\n{line}\n", self.text(&file))).unwrap();
    }

    fn in_code(&self, seed: u8) -> Options {
        let network = files::read_network(&self.path("public"), None).unwrap().1;
        Options::member(network, key(seed), self.path("code")).unwrap()
    }
}

#[test]
fn a_read_only_secret_stays_as_it_is_and_its_changes_live_in_the_state_directory() {
    let site = Site::new();
    let (vault, secret) = (site.path("vault"), site.path("vault/secret.toml"));
    fs::create_dir(&vault).unwrap();
    fs::rename(site.path("a/secret.toml"), &secret).unwrap();
    std::os::unix::fs::symlink(&secret, site.path("a/secret.toml")).unwrap();
    // Root can write anywhere, and only root can make a file that root owns.
    let is_root = rustix::process::geteuid().is_root();
    set_mode(&secret, if is_root { 0o440 } else { 0o400 });
    set_mode(&vault, 0o500);
    let before = contents(&vault);

    assert!(!site.join("a").unwrap().needs_rejoin);
    site.set("a", "state_dir = \"../state\"");
    assert!(Started::new(site.options("a")).unwrap().votes());
    let files = site.options("a").key_files;
    files.save(&key(7)).unwrap();
    assert_eq!(seeds(&site.options("a")), [1, 7]);
    files.erase(&[key(1).public_key()]).unwrap();
    assert_eq!(seeds(&site.options("a")), [7]);
    assert_eq!(contents(&vault), before);
    let name = format!("keys-{}.toml", crate::keys::short(key(1).public_key()));
    assert_eq!(mode_of(&site.path("state").join(name)), 0o600);

    fs::remove_dir_all(site.path("a/data")).unwrap();
    site.options("a").create_log().unwrap();
    assert!(!Started::new(site.options("a")).unwrap().votes());
    for mode in [0o444, 0o404, 0o460] {
        set_mode(&secret, mode);
        assert_fails(Options::load(site.path("a")), "chmod 600");
    }
    set_mode(&vault, 0o700);
}

#[test]
fn a_secret_that_only_its_owner_may_read_takes_the_mark() {
    let site = Site::new();
    set_mode(&site.path("a/secret.toml"), 0o400);
    site.join("a").unwrap();
    assert!(!site.text("a/secret.toml").contains("joined = []"));
}

#[test]
fn options_built_in_code_keep_their_keys_and_their_guard_outside_the_log() {
    let site = Site::new();
    site.in_code(1).create_log().unwrap();
    assert!(Started::new(site.in_code(1)).unwrap().votes());
    site.in_code(1).key_files.save(&key(7)).unwrap();
    fs::remove_dir_all(site.path("code")).unwrap();
    assert_eq!(seeds(&site.in_code(1)), [1, 7]);
    site.in_code(1).create_log().unwrap();
    assert!(!Started::new(site.in_code(1)).unwrap().votes());
    assert_fails(
        site.in_code(1).with_state_dir(site.path("code/state")),
        "lost with the log",
    );

    // Another key starts afresh in the same place.
    fs::remove_dir_all(site.path("code")).unwrap();
    site.in_code(2).create_log().unwrap();
    assert!(Started::new(site.in_code(2)).unwrap().votes());
}

#[test]
fn what_lies_in_the_directory_of_the_log_is_taken_over() {
    let site = Site::new();
    drop(site.found());
    fs::rename(site.path("a/data"), site.path("code")).unwrap();
    fs::rename(site.path("a/handovers"), site.path("code/handovers")).unwrap();
    let keys = format!("version = 2\nlater_links = [\"{}\"]\n", "07".repeat(32));
    fs::write(site.path("code/keys.toml"), keys).unwrap();
    set_mode(&site.path("code/keys.toml"), 0o600);
    let (why, old) = (
        (CommitIndex(3), ReturnReason::Left),
        site.path("code/returned"),
    );
    files::returned::save(&old, why, &["a".into()]).unwrap();

    assert!(Started::new(site.in_code(1)).unwrap().votes());
    assert!(!site.path("code/keys.toml").exists());
    fs::remove_dir_all(site.path("code")).unwrap();
    let options = site.in_code(1);
    assert_eq!(seeds(&options), [1, 7]);
    assert_eq!(options.open_handovers().unwrap().latest().number(), 1);
    let returned = files::returned::list(&options.returned_dir());
    assert_eq!(fs::read_to_string(&returned[0]).unwrap(), "YQ==\n");
    let paths = [options.state_dir(), &options.returned_dir(), &returned[0]];
    assert_eq!(paths.map(|path| mode_of(path)), [0o700, 0o700, 0o600]);
}

#[tokio::test]
async fn a_new_state_directory_is_made_with_its_socket_and_the_handovers() {
    let site = Site::new();
    drop(site.found());
    site.set("a", "state_dir = \"../var/state\"");
    let node = start(site.options("a")).await.unwrap();
    assert_eq!(node.epoch().number(), 1);
    assert!(site.path("var/state/node.sock").exists());
    assert_eq!(mode_of(&site.path("var/state")), 0o700);
    node.shutdown().await.unwrap();
    assert_eq!(
        files::read_card(&site.path("var/state")).unwrap(),
        site.cards[0]
    );
}

#[tokio::test]
async fn a_node_that_cannot_write_its_state_does_not_start() {
    let site = Site::new();
    // Not even root can make a directory in a file, or a file in the place of a directory.
    fs::create_dir_all(site.path("taken/probe.tmp")).unwrap();
    for (name, dir) in [("a", "card.toml/state"), ("b", "../taken")] {
        site.join(name).unwrap();
        site.set(name, &format!("state_dir = \"{dir}\""));
        assert_fails(start(site.options(name)).await, "set `state_dir`");
    }
}

#[tokio::test]
async fn a_mistyped_data_directory_is_named_before_any_rejoin() {
    let site = Site::new();
    site.join("a").unwrap();
    let mistyped = site.text("a/node.toml").replace("\"data\"", "\"dtaa\"");
    fs::write(site.path("a/node.toml"), mistyped).unwrap();
    let error = start(site.options("a")).await.unwrap_err().to_string();
    let start = format!("{} does not exist", site.path("a/dtaa").display());
    assert!(error.starts_with(&start), "{error}");
    assert!(error.find("`data_dir`").unwrap() < error.find("--rejoin").unwrap());
    assert!(!site.path("a/dtaa").exists());
}

#[tokio::test]
async fn a_node_without_the_rule_of_a_named_application_does_not_start() {
    let (site, mut params) = (Site::new(), Params::fast_lane());
    params.application = "pay-1".into();
    let trust = Trust::symmetric(1).unwrap().admit().unwrap();
    let card = key(1).card("n1", "127.0.0.1:7101").unwrap();
    let network = Network::genesis_of(trust, &[card], params).unwrap();
    let options = || Options::member(network.clone(), key(1), site.path("code")).unwrap();
    options().create_log().unwrap();
    assert_fails(
        start(options()).await,
        "\"pay-1\", but this node has no rule",
    );
    for options in [options().with_rule(|_| true), options().without_rule()] {
        start(options).await.unwrap().shutdown().await.unwrap();
    }
    let newcomer = Options::member(network, key(2), site.path("new")).unwrap();
    assert_fails(start(newcomer).await, "has no rule");
}
