//! The files of one XRP Ledger server, which point at each other.

use std::collections::{BTreeMap, BTreeSet};

use super::formats::xrpl_key::{publisher, view};
use super::source::{Content, Kind, Server, Source, file_name};
use crate::text::{FileError, counted, quoted, some_of};

/// Says what to import instead, if `sources` only point at other files.
pub(super) fn demand_validators(sources: &[Source]) -> Result<(), FileError> {
    if sources.iter().any(|source| source.only_points().is_none()) {
        return Ok(());
    }
    // Publishers are the end of the trail.
    let last = sources
        .iter()
        .max_by_key(|source| source.server().map(Server::has_publishers));
    last.and_then(Source::only_points).map_or(Ok(()), Err)
}

/// A note if several of `sources` could be one server's.
pub(super) fn several_views(sources: &[Source]) -> Option<String> {
    let files = sources.iter().filter(|source| !source.is_stellar());
    (files.count() > 1).then(|| {
        "took each XRP Ledger file as another server's view; if they are one server's sources, \
         give --one-view"
            .to_owned()
    })
}

/// A warning for each file or list that `sources` point at and do not include.
pub(super) fn missing_files(sources: &[Source]) -> Vec<String> {
    let editions: Vec<_> = sources.iter().filter_map(Source::edition).collect();
    let given: BTreeSet<_> = editions.iter().flat_map(|e| &e.publisher).collect();
    let unattributed = editions.iter().filter(|e| e.publisher.is_none()).count();
    let mut warnings = Vec::new();
    for (source, server) in sources.iter().filter_map(|s| Some((s, s.server()?))) {
        if let Some(path) = &server.validators_file
            && sources
                .iter()
                .all(|other| other.file_name() != file_name(path))
        {
            let path = quoted(path);
            warnings.push(source.note(format!(
                "warning: this file points at {path}, which was not given; import that file too"
            )));
        }
        let missing = server.publishers.iter().filter(|key| !given.contains(key));
        let missing: Vec<_> = missing.map(String::as_str).collect();
        let whose = if missing.len() > unattributed {
            format!(
                "{} ({})",
                counted(missing.len(), "publisher"),
                some_of(&missing)
            )
        } else if server.has_sites && editions.is_empty() {
            "its publishers".to_owned()
        } else {
            continue;
        };
        let advice = Server::GET_THE_LIST;
        warnings.push(source.note(format!(
            "warning: the validators of {whose} are missing; {advice} too"
        )));
    }
    warnings.sort();
    warnings
}

/// The one list that rippled makes of `sources`: its local keys, its own key, and each validator
/// that enough publishers list. Remarks go to `notes`.
pub(super) fn one_view(sources: &[Source], notes: &mut Vec<String>) -> Result<Source, FileError> {
    let mut sources: Vec<_> = sources.iter().collect();
    sources.sort_by_key(|source| (&source.content, &source.origin));
    let (mut trusted, mut publishers) = (Vec::new(), BTreeSet::new());
    for source in &sources {
        notes.extend(source.content.notes.iter().map(|note| source.note(note)));
        match &source.content.kind {
            Kind::Stellar => {
                return Err(
                    source.error("--one-view takes only the XRP Ledger's files, and this is none")
                );
            }
            Kind::Server(server) => {
                trusted.extend(source.content.nodes.iter().chain(&server.own).cloned());
                publishers.extend(&server.publishers);
            }
            Kind::List(_) => {}
        }
    }
    let lists = lists_in_force(&sources, &publishers, notes);
    let threshold = threshold(&sources, publishers.len(), lists.len(), notes)?;
    let listings = || lists.iter().flat_map(|list| &list.content.nodes);
    let mut listed = BTreeMap::<_, usize>::new();
    for listing in listings() {
        *listed.entry(&listing.id).or_default() += 1;
    }
    trusted.extend(listings().filter(|l| listed[&l.id] >= threshold).cloned());

    let rule = format!(
        "on at least {threshold} of {}",
        counted(lists.len(), "published list")
    );
    // A name may come with any of a validator's listings.
    trusted.sort_by_key(|listing| listing.labels.name().is_none());
    let mut seen = BTreeSet::new();
    trusted.retain(|listing| seen.insert(listing.id.clone()));
    let origin = "the server's view".to_owned();
    if trusted.is_empty() {
        let mut cause = format!("there is no local key, and no validator is {rule}");
        for warning in notes.iter().filter(|note| note.contains("warning:")) {
            cause += &format!("; {warning}");
        }
        return Err(FileError::new(&origin, None, cause));
    }
    let mut summary = counted(trusted.len(), "validator");
    if !lists.is_empty() {
        let short = listed.keys().filter(|id| !seen.contains(id)).count();
        summary += &format!(", each a local key or {rule}; that leaves out {short}");
    }
    let content = Content {
        view: Some(view(&trusted)),
        owner: None,
        nodes: trusted,
        kind: Kind::Server(Server::default()),
        notes: vec![summary],
    };
    Ok(Source { origin, content })
}

/// One list for each publisher that the server trusts. If it names none, it is taken to trust all.
fn lists_in_force<'a>(
    sources: &[&'a Source],
    publishers: &BTreeSet<&String>,
    notes: &mut Vec<String>,
) -> Vec<&'a Source> {
    let mut lists: Vec<_> = sources
        .iter()
        .filter_map(|&s| Some((s, s.edition()?)))
        .collect();
    lists.sort_by_key(|(_, edition)| std::cmp::Reverse(edition.rank));
    let mut servers = sources.iter().filter_map(|source| source.server());
    let (trusts_all, mut seen) = (!servers.any(Server::names_publishers), BTreeSet::new());
    lists.retain(|(source, edition)| {
        let objection = match &edition.publisher {
            Some(key) if publisher(key).is_none() => {
                "warning: its publisher's key is not well formed, so rippled ignores this list"
            }
            Some(key) if !trusts_all && !publishers.contains(key) => {
                "warning: its publisher is not under [validator_list_keys], so rippled ignores this list"
            }
            Some(key) if !seen.insert(key) => "another list of its publisher is in force instead",
            _ if !edition.is_timely => "warning: this list is not in effect, so it does not count",
            _ => return true,
        };
        notes.push(source.note(objection));
        false
    });
    lists.into_iter().map(|(source, _)| source).collect()
}

/// How many publishers must list a validator, for a server that names `publishers` of them.
fn threshold(
    sources: &[&Source],
    publishers: usize,
    lists: usize,
    notes: &mut Vec<String>,
) -> Result<usize, FileError> {
    let mut given = sources
        .iter()
        .filter_map(|s| Some((s, s.server()?.threshold?)));
    let Some((source, threshold)) = given.next() else {
        if publishers == 0 && default_threshold(lists) > 1 {
            notes.push(format!(
                "warning: took the union of {lists} lists, but a server that names their \
                 publishers asks by default that {} list a validator; give its validators.txt too",
                default_threshold(lists)
            ));
        }
        return Ok(default_threshold(publishers));
    };
    let publishers = publishers.max(lists);
    if let Some((other, _)) = given.find(|&(_, other)| other != threshold) {
        let origin = &source.origin;
        return Err(other.error(format!(
            "[validator_list_threshold] differs from that in {origin}"
        )));
    } else if threshold > publishers {
        notes.push(source.note(format!(
            "warning: rippled refuses a [validator_list_threshold] of {threshold} with {}",
            counted(publishers, "publisher")
        )));
    }
    Ok(threshold)
}

/// rippled's default: any of one or two publishers, and a majority of more.
fn default_threshold(publishers: usize) -> usize {
    if publishers < 3 {
        1
    } else {
        publishers / 2 + 1
    }
}
