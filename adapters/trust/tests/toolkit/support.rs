//! What the tests share.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use kith_core::trust::{Formula, NodeSet, Trust};
use kith_trust::import::{ImportError, Imported, InputFile, Keep, Options, import};
use kith_trust::{Analysis, Effort, Quorum, TrustFile};

/// Second 1,000,000 of the XRP Ledger's time.
pub(crate) fn now() -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(946_684_800 + 1_000_000)
}

/// The folder of other networks' files, which is not part of the project.
pub(crate) fn real_files() -> Option<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/trust");
    if !folder.is_dir() {
        eprintln!("skipped: there is no ../shared/trust");
    }
    folder.is_dir().then_some(folder)
}

pub(crate) fn parse(text: &str) -> Trust {
    TrustFile::parse(text.as_bytes(), "t.toml")
        .unwrap()
        .into_trust()
}

pub(crate) fn import_all(files: &[&str]) -> Imported {
    let sources = files
        .iter()
        .map(|file| InputFile::parse(file.as_bytes(), "in", now()).unwrap());
    let imported = import(&sources.collect::<Vec<_>>(), Keep::All, Effort::default()).unwrap();
    assert_eq!(&parse(&imported.file.to_toml()), imported.file.trust());
    imported
}

/// Imports `files`, each with its name, and keeps all nodes unless `adjust` says otherwise.
pub(crate) fn import_named(
    files: &[(&str, &str)],
    adjust: impl FnOnce(&mut Options),
) -> Result<Imported, ImportError> {
    let sources = files
        .iter()
        .map(|(name, text)| InputFile::parse(text.as_bytes(), name, now()).unwrap());
    let mut options = Options::default();
    options.keep = Keep::All;
    adjust(&mut options);
    import(&sources.collect::<Vec<_>>(), options, Effort::default())
}

pub(crate) fn notes(imported: &Imported) -> String {
    imported.notes.join("\n")
}

/// Why `file` cannot be imported by itself.
pub(crate) fn import_error(file: &str) -> String {
    let file = match InputFile::parse(file.as_bytes(), "in", now()) {
        Ok(file) => file,
        Err(error) => return error.to_string(),
    };
    match import(&[file], Keep::All, Effort::default()) {
        Err(ImportError::Files(error)) => error.to_string(),
        other => panic!("the file was not refused: {other:?}"),
    }
}

/// The formula of the node called `name`, with the entries of each list sorted.
pub(crate) fn formula_of(trust: &Trust, name: &str) -> String {
    fn spell(trust: &Trust, formula: &Formula) -> String {
        let nodes = trust.names(formula.nodes()).into_iter().map(str::to_owned);
        let inner = formula.inner().iter().map(|inner| spell(trust, inner));
        threshold(formula.threshold(), nodes.chain(inner).collect())
    }
    spell(trust, trust.formula(trust.find(name).expect(name)))
}

pub(crate) fn threshold(need: usize, mut entries: Vec<String>) -> String {
    entries.sort();
    format!("{need} of ({})", entries.join(", "))
}

#[track_caller]
pub(crate) fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in {text:?}");
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Figures {
    pub(crate) min_quorum: usize,
    pub(crate) min_intersection: usize,
    pub(crate) min_halting: usize,
    pub(crate) b3: bool,
}

/// The figures of `trust`, after checking that each witness is what it claims to be.
pub(crate) fn figures(trust: &Trust) -> Figures {
    let effort = Effort::default().time_limit(Duration::from_secs(600));
    let analysis = Analysis::of(trust, &NodeSet::new(), effort);
    let smallest = analysis.smallest_quorum.unwrap();
    assert!(trust.formula(smallest.node).is_quorum(&smallest.quorum));
    let min_intersection = common(trust, &analysis.smallest_intersection.unwrap()).len();
    let disjoint = analysis
        .disjoint
        .unwrap()
        .map(|pair| common(trust, &pair).len());
    assert_eq!(disjoint, (min_intersection == 0).then_some(0));
    if let Some(sets) = analysis.disjoint_closed_sets.unwrap() {
        assert_closed_and_disjoint(trust, &sets);
    }
    let halting = analysis.halting.unwrap();
    assert!(trust.guild(&halting).is_empty());
    let violation = analysis.b3_violation.unwrap();
    if let Some(violation) = &violation {
        let mut covered = violation.shared.clone();
        for (&node, set) in violation.nodes.iter().zip(&violation.fail_prone) {
            for lost in [set, &violation.shared] {
                assert!(
                    trust
                        .formula(node)
                        .is_quorum(&trust.nodes().difference(lost))
                );
            }
            covered.insert_all(set);
        }
        assert_eq!(&covered, trust.nodes());
    }
    Figures {
        min_quorum: smallest.quorum.len(),
        min_intersection,
        min_halting: halting.len(),
        b3: violation.is_none(),
    }
}

/// The nodes in both quorums, which must be quorums indeed.
pub(crate) fn common(trust: &Trust, pair: &[Quorum; 2]) -> NodeSet {
    assert!(
        pair.iter()
            .all(|q| trust.formula(q.node).is_quorum(&q.quorum))
    );
    pair[0].quorum.intersection(&pair[1].quorum)
}

#[track_caller]
pub(crate) fn assert_closed_and_disjoint(trust: &Trust, sets: &[NodeSet; 2]) {
    for set in sets {
        assert!(!set.is_empty() && set.iter().all(|node| trust.formula(node).is_quorum(set)));
    }
    assert_eq!(sets[0].count_common(&sets[1]), 0);
}
