//! The files of a node's directory.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use kith_core::coin;
use kith_core::ordering::Params;
use kith_trust::TrustFile;
use tempfile::TempDir;

use crate::files::{self, Settings};
use crate::{Network, Options, Secret};

const TRUST: &str = r#"
version = 1
nodes.a.quorums = "2 of (a, b, c.org)"
nodes.b.quorums = "2 of (a, b, c.org)"
nodes."c.org".quorums = "all of (a, c.org)"
"#;

/// The directory of `a`, with keys from fixed seeds.
fn sample() -> (TempDir, PathBuf, Network) {
    sample_with(Params::fixed_anchors())
}

fn sample_with(params: Params) -> (TempDir, PathBuf, Network) {
    let file = TrustFile::parse(TRUST.as_bytes(), "trust").unwrap();
    let trust = kith_trust::admit(file.trust().clone()).unwrap();
    let (public, shares) = coin::deal(&trust, &[0; 32]);
    let secret = |(shares, seed)| Secret::new(&[seed; 32], shares).unwrap();
    let secrets: Vec<_> = shares.into_iter().zip(1..).map(secret).collect();
    let addresses = ["127.0.0.1:7100", "[::1]:7101", "localhost:7102"].map(String::from);
    let members = addresses
        .into_iter()
        .zip(secrets.iter().map(Secret::public_key));
    let network = Network::new(trust, public, params, members.collect()).unwrap();
    let settings = Settings {
        followers: Default::default(),
        http: Some(([127, 0, 0, 1], 8080).into()),
        retention_mib: Some(1024),
    };
    let dir = tempfile::tempdir().unwrap();
    let config = files::create(dir.path(), &file, &network, &secrets[0], &settings).unwrap();
    assert!(files::create(dir.path(), &file, &network, &secrets[1], &settings).is_err());
    (dir, config, network)
}

/// `KITH_BLESS=1` writes the files again.
#[test]
fn version_1_is_pinned_and_read_back() {
    let (dir, config, network) = sample();
    let golden = Path::new(super::GOLDEN);
    for name in ["node.toml", "network.toml", "secret.toml"] {
        let written = fs::read_to_string(dir.path().join(name)).unwrap();
        if std::env::var_os("KITH_BLESS").is_some() {
            fs::write(golden.join(name), &written).unwrap();
        }
        assert_eq!(written, fs::read_to_string(golden.join(name)).unwrap());
    }
    let options = Options::load(config).unwrap();
    assert_eq!(options.network.config().digest(), network.config().digest());
    assert_eq!(options.name(), "a");
    assert_eq!(options.data_dir, dir.path().join("data"));
    assert_eq!(options.listen.to_string(), "127.0.0.1:7100");
    assert_eq!(options.http.unwrap().to_string(), "127.0.0.1:8080");
    assert!(format!("{:?}", options.store).contains("Some(1073741824)"));
}

#[test]
fn the_fast_lane_takes_version_2() {
    let (dir, config, network) = sample_with(Params::fast_lane());
    let written = fs::read_to_string(dir.path().join("network.toml")).unwrap();
    assert!(written.contains("version = 2\n") && written.contains("fast_lane = true\n"));
    let options = Options::load(config).unwrap();
    assert_eq!(options.network.config().params(), &Params::fast_lane());
    assert_eq!(options.network.config().digest(), network.config().digest());
}

#[test]
fn files_are_read_as_windows_saves_them() {
    let (dir, config, network) = sample();
    for name in ["node.toml", "network.toml", "secret.toml", "trust.toml"] {
        let text = fs::read_to_string(dir.path().join(name)).unwrap();
        let text = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
        let bytes: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        fs::write(dir.path().join(name), bytes).unwrap();
    }
    let options = Options::load(config).unwrap();
    assert_eq!(options.network.config().digest(), network.config().digest());
}

#[test]
fn a_mistake_gets_the_file_the_line_and_the_cause() {
    let (dir, config, _) = sample();
    #[rustfmt::skip]
    let mistakes = [
        ("node.toml", "retention_mib", "retension_mib", ":14: unknown key `retension_mib`; did you mean `retention_mib`?"),
        ("node.toml", "= 1024", "= 0", ":14: `retention_mib` must be at least 1"),
        ("node.toml", "retention_mib", "batch_interval_ms", ":14: `batch_interval_ms` must be at most 50"),
        ("node.toml", "retention_mib", "full_trace", ":14: `full_trace` needs true or false"),
        ("node.toml", "\"data\"", "\"\"", ":6: `data_dir` is empty"),
        ("node.toml", "version = 1", "version = 3", ":2: version 3 is newer"),
        ("node.toml", "\"a\"", "\"c.ogr\"", ":3: the network has no node `c.ogr`; did you mean `c.org`?"),
        ("node.toml", "\"a\"", "\"b\"", "secret.toml is not the secret of b"),
        ("node.toml", "127.0.0.1:8080", "8080", ":11: `8080` is no address to listen on"),
        ("network.toml", "version = 1", "version = 3", ":2: version 3 is newer"),
        ("network.toml", "fast_anchors", "fast_lane = true\nfast_anchors", ":7: `fast_lane` needs `version = 2`"),
        ("network.toml", "horizon_rounds", "horizon_round", ":8: unknown key `horizon_round`; did you mean"),
        ("network.toml", "fast_anchors = ", "fast_anchors = 100", ": fast_anchors is 100"),
        ("network.toml", "localhost:7102", "localhost", ":22: \"localhost\" is no address"),
        ("network.toml", "nodes.\"b\"", "nodes.\"d\"", ":17: the trust file has no node `d`"),
        ("node.toml", "version = 1", "version = 1\nfollowers = \"all\"", ":3: `followers` is \"any\", or a list"),
        ("node.toml", "version = 1", "version = 1\nfollowers = [\"ab\"]", ":3: a key has 64 hex digits"),
        ("node.toml", "version = 1", "version = 2\nquorums = \"2 of a\"", ":3: expected `(`"),
        ("node.toml", "version = 1", "version = 1\naddresses.b = \"0.0.0.0:1\"", ":3: b: \"0.0.0.0:1\" is no address"),
        ("node.toml", "version = 1", "version = 1\ncors_origins = [\"a.example\"]", ":3: \"a.example\" is no origin"),
        ("secret.toml", "version = 1", "version = 4", ":2: version 4 is newer"),
        ("secret.toml", "\"0101", "\"01", ":3: `link` has 64 hex digits"),
        ("secret.toml", "\"0101", "\"0201", ": the secret is that of the key"),
    ];
    for (name, right, wrong, expected) in mistakes {
        let path = dir.path().join(name);
        let text = fs::read_to_string(&path).unwrap();
        fs::write(&path, text.replacen(right, wrong, 1)).unwrap();
        let error = Options::load(&config).unwrap_err().to_string();
        assert!(error.starts_with(path.to_str().unwrap()), "{error}");
        assert!(
            error.contains(expected) && !error.contains("01010101"),
            "{error}"
        );
        fs::write(&path, text).unwrap();
    }
}

#[test]
fn a_secret_is_for_its_owner_alone() {
    let (dir, config, _) = sample();
    let path = dir.path().join("secret.toml");
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    fs::set_permissions(path, fs::Permissions::from_mode(0o640)).unwrap();
    assert!(
        Options::load(config)
            .unwrap_err()
            .to_string()
            .contains("chmod 600")
    );
}

#[test]
fn a_lone_formula_may_name_the_groups_of_a_trust_file() {
    let text = "version = 1\n[groups]\nboth = \"all of (a, b.c)\"\n\
                [nodes.a]\nquorums = \"both\"\n[nodes.\"b.c\"]\nquorums = \"both\"\n";
    let file = kith_trust::TrustFile::parse(text.as_bytes(), "trust.toml").unwrap();
    let own = file.trust().formula(kith_core::NodeId(0));
    assert_eq!(&file.formula("both", "--quorums").unwrap(), own);
    assert_eq!(&file.formula("100% of (b.c, a)", "--quorums").unwrap(), own);
    let error = file.formula("boht", "--quorums").unwrap_err().to_string();
    assert!(
        error.starts_with("--quorums: unknown name `boht`"),
        "{error}"
    );
}
