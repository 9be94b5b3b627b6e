//! The files of one XRP Ledger server, which point at each other.

use std::collections::{BTreeMap, BTreeSet};

use super::formats::xrpl_key::{publisher, view};
use super::input::{InputFile, Kind, Server, file_name};
use crate::text::{FileError, counted, quoted, some_of};

const GET_THE_LIST: &str =
    "the list itself is needed: save the JSON that a publisher's site serves, and import that";

/// Says what to import instead, if `files` only point at other files.
pub(super) fn demand_validators(files: &[InputFile]) -> Result<(), FileError> {
    let pointers = files.iter().filter(|file| file.view.is_none());
    let pointers: Vec<_> = pointers.filter_map(|f| Some((f, f.server()?))).collect();
    // Publishers are the end of the trail.
    let last = pointers.iter().max_by_key(|(_, s)| s.has_publishers());
    let Some((file, server)) = last.filter(|_| pointers.len() == files.len()) else {
        return Ok(());
    };
    Err(file.error(match &server.validators_file {
        _ if server.has_publishers() => {
            format!("this file names only publishers of lists; {GET_THE_LIST}")
        }
        Some(path) => format!("the validators are in {}; import that file", quoted(path)),
        None => "there are no keys under [validators]".to_owned(),
    }))
}

/// A note if several of `files` could be one server's.
pub(super) fn several_views(files: &[InputFile]) -> Option<String> {
    let files = files.iter().filter(|file| !file.is_stellar());
    (files.count() > 1).then(|| {
        "took each XRP Ledger file as another server's view; if they are one server's sources, \
         give --one-view"
            .to_owned()
    })
}

/// A warning for each file or list that `files` point at and do not include.
pub(super) fn missing_files(files: &[InputFile]) -> Vec<String> {
    let editions: Vec<_> = files.iter().filter_map(InputFile::edition).collect();
    let given: BTreeSet<_> = editions.iter().flat_map(|e| &e.publisher).collect();
    let unattributed = editions.iter().filter(|e| e.publisher.is_none()).count();
    let mut warnings = Vec::new();
    for (file, server) in files.iter().filter_map(|f| Some((f, f.server()?))) {
        if let Some(path) = &server.validators_file
            && files
                .iter()
                .all(|f| file_name(&f.origin) != file_name(path))
        {
            let path = quoted(path);
            warnings.push(file.note(format!(
                "warning: this file points at {path}, which was not given; import that file too"
            )));
        }
        let missing = server.publishers.iter().filter(|key| !given.contains(key));
        let missing: Vec<_> = missing.map(String::as_str).collect();
        let whose = if missing.len() > unattributed {
            let publishers = counted(missing.len(), "publisher");
            format!("{publishers} ({})", some_of(&missing))
        } else if server.has_sites && editions.is_empty() {
            "its publishers".to_owned()
        } else {
            continue;
        };
        let warning = format!("warning: the validators of {whose} are missing; {GET_THE_LIST} too");
        warnings.push(file.note(warning));
    }
    warnings.sort();
    warnings
}

/// The one list that rippled makes of `files`: its local keys, its own key, and each validator
/// that enough publishers list. Remarks go to `notes`.
pub(super) fn one_view(
    files: &[InputFile],
    notes: &mut Vec<String>,
) -> Result<InputFile, FileError> {
    let mut files: Vec<_> = files.iter().collect();
    files.sort();
    let (mut trusted, mut publishers) = (Vec::new(), BTreeSet::new());
    for file in &files {
        notes.extend(file.notes.iter().map(|note| file.note(note)));
        if file.is_stellar() {
            return Err(
                file.error("--one-view takes only the XRP Ledger's files, and this is none")
            );
        } else if let Some(server) = file.server() {
            trusted.extend(file.nodes.iter().chain(&server.own).cloned());
            publishers.extend(&server.publishers);
        }
    }
    let lists = lists_in_force(&files, &publishers, notes);
    let threshold = threshold(&files, publishers.len(), lists.len(), notes)?;
    let listings = || lists.iter().flat_map(|list| &list.nodes);
    let mut listed = BTreeMap::<_, usize>::new();
    for listing in listings() {
        *listed.entry(&listing.id).or_default() += 1;
    }
    trusted.extend(listings().filter(|l| listed[&l.id] >= threshold).cloned());

    let published = counted(lists.len(), "published list");
    let rule = format!("on at least {threshold} of {published}");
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
    Ok(InputFile {
        view: Some(view(&trusted)),
        owner: None,
        nodes: trusted,
        kind: Kind::Server(Server::default()),
        notes: vec![summary],
        origin,
    })
}

/// One list for each publisher that the server trusts. If it names none, it is taken to trust all.
fn lists_in_force<'a>(
    files: &[&'a InputFile],
    publishers: &BTreeSet<&String>,
    notes: &mut Vec<String>,
) -> Vec<&'a InputFile> {
    let lists = files.iter().filter_map(|&f| Some((f, f.edition()?)));
    let mut lists: Vec<_> = lists.collect();
    lists.sort_by_key(|(_, edition)| std::cmp::Reverse(edition.rank));
    let mut servers = files.iter().filter_map(|file| file.server());
    let (trusts_all, mut seen) = (!servers.any(Server::names_publishers), BTreeSet::new());
    lists.retain(|(file, edition)| {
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
        notes.push(file.note(objection));
        false
    });
    lists.into_iter().map(|(file, _)| file).collect()
}

/// How many publishers must list a validator, for a server that names `publishers` of them.
fn threshold(
    files: &[&InputFile],
    publishers: usize,
    lists: usize,
    notes: &mut Vec<String>,
) -> Result<usize, FileError> {
    let mut given = files
        .iter()
        .filter_map(|f| Some((f, f.server()?.threshold?)));
    let Some((file, threshold)) = given.next() else {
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
        let cause = format!(
            "[validator_list_threshold] differs from that in {}",
            file.origin
        );
        return Err(other.error(cause));
    } else if threshold > publishers {
        notes.push(file.note(format!(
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
