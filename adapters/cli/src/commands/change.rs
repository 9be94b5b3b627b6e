//! `kith change`: change a running node's own entry, and wait for the epoch that has it.

use std::path::{Path, PathBuf};
use std::slice;
use std::time::{Duration, Instant};

use anyhow::bail;
use kith_core::epochs::{Amendment, ChangeRequest, Epoch, NamedFormula, Objection, OwnChange};
use kith_quic::control::{Reply, Request, Survey};
use kith_quic::files;
use serde_json::{Value, json};

use super::approve::{Confirmation, Preview, withdraw};
use super::trust::seconds;
use crate::formulas::{entry, spell, unknown_name};
use crate::output::{Answer, Output, merged};
use crate::running::{Running, awaited, report_refusal, unexpected};

const REPORT_EVERY: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").required(true).multiple(true))]
#[command(after_help = "\
No other operator has to agree. With --quorums it says what the change does, and asks if it is on a
terminal. It exits with 1 if the formula is refused, if the answer is no, or if it needs --yes, and
with 2 if the call is wrong or the time is up. The node keeps asking, through restarts, until the
change passes, is refused or withdrawn, or another `kith change` takes its place.")]
pub(crate) struct Args {
    /// The running node's node.toml, or the directory that holds it.
    config: PathBuf,
    /// Whom the node trusts from now on, such as "3 of (a, b, c, d)".
    #[arg(long, value_name = "FORMULA", group = "what")]
    quorums: Option<String>,
    /// Where its peers dial it from now on. `listen` in node.toml stays as it is.
    #[arg(long, value_name = "HOST:PORT", group = "what")]
    address: Option<String>,
    /// Have the node draw a new key, and add it to its secret.toml.
    #[arg(long, group = "what")]
    new_key: bool,
    /// Have the node stop asking for its change. Peers that have heard the request can still pass it.
    #[arg(long, group = "what", conflicts_with_all = ["quorums", "address", "new_key"])]
    withdraw: bool,
    /// Stop waiting after this long.
    #[arg(long, value_name = "SECONDS", default_value = "120", value_parser = seconds)]
    timeout: Duration,
    #[command(flatten)]
    confirm: Confirmation,
}

pub(crate) fn run(args: Args, output: Output) -> anyhow::Result<Answer> {
    let node = Running::at(&args.config)?;
    if args.withdraw {
        let is_own = |wish: &ChangeRequest, _| matches!(wish, ChangeRequest::Change(_));
        return withdraw(&node, is_own, args.confirm.dry_run, output);
    }
    change(&args, &node, output).or_else(|error| report_refusal(error, output))
}

fn change(args: &Args, node: &Running, output: Output) -> anyhow::Result<Answer> {
    let Survey { name, epoch, .. } = &node.survey;
    let change = own_change(args, name, epoch)?;
    let mut json = json!({ "dry_run": args.confirm.dry_run, "epoch": epoch.number() });
    if let Some(formula) = &change.formula {
        let amendment = Amendment::default().with_formula(name, formula.clone());
        let amendment = amendment.remaining(epoch);
        let preview = Preview::of(node, &amendment, Some(&change), &args.confirm.limit)?;
        if !args.confirm.allows(&preview, node, output)? {
            return Ok(Answer::No);
        }
        json = merged(json, preview.json());
    }
    let mut text = format!(
        "{name} would ask for the change in epoch {}.",
        epoch.number()
    );
    if !args.confirm.dry_run {
        let request = match args.new_key {
            true => Request::ChangeWithNewKey(change),
            false => Request::Change(change),
        };
        let (outcome, words) = describe(args, name, &wait(node, &request, args.timeout)?)?;
        (json, text) = (merged(json, outcome), words);
    }
    output.report(&json, &text)?;
    Ok(Answer::Yes)
}

fn own_change(args: &Args, name: &str, epoch: &Epoch) -> anyhow::Result<OwnChange> {
    let mut change = OwnChange::default();
    epoch.trust().find(name).ok_or(Objection::NotSeated)?;
    if let Some(quorums) = &args.quorums {
        change.formula = Some(formula(quorums, &args.config, epoch)?);
    }
    if let Some(address) = args.address.as_deref().map(str::trim) {
        let mut seats = epoch.seats().map(|(_, seat)| seat);
        if let Some(other) = seats.find(|seat| seat.name != name && seat.address == address) {
            bail!("--address: {address} is the address of {}", other.name);
        }
        change.address = Some(address.into());
    }
    Ok(change)
}

/// The groups are those of the trust file that the node has joined with.
fn formula(source: &str, config: &Path, epoch: &Epoch) -> anyhow::Result<NamedFormula> {
    let formula = files::read_trust(config)?.named_formula(source, "--quorums")?;
    if let Some(complaint) = unknown_name(&formula, slice::from_ref(epoch)) {
        bail!("--quorums: {complaint}");
    }
    let is_hidden = |word: &&str| {
        epoch.trust().find(word).is_some() && formula.names().iter().all(|name| name != word)
    };
    let mut entries = source.split(['(', ',', ')']).map(str::trim);
    if let Some(name) = entries.find(is_hidden) {
        bail!(
            "--quorums: `{name}` is a node, and also a group in this node's trust file: rename the group"
        );
    }
    Ok(formula)
}

fn wait(node: &Running, request: &Request, timeout: Duration) -> anyhow::Result<Epoch> {
    let (mut call, started) = (node.remote.call(request)?, Instant::now());
    loop {
        match call.reply(timeout.saturating_sub(started.elapsed()).min(REPORT_EVERY))? {
            Some(Reply::Epoch(epoch)) => return Ok(epoch),
            Some(other) => return Err(unexpected(other)),
            None if started.elapsed() < timeout => eprintln!("{}", progress(&node.again()?.survey)),
            None => bail!(
                "the time is up: {}. The node keeps asking for it, until `kith change --withdraw`",
                progress(&node.again()?.survey)
            ),
        }
    }
}

fn progress(survey: &Survey) -> String {
    let mut wishes = survey.wishes.iter();
    let own = wishes.find(|(wish, _)| matches!(wish, ChangeRequest::Change(_)));
    let pending = own.and_then(|&(_, digest)| survey.change(digest?));
    match (&survey.trouble, pending) {
        (Some(trouble), _) => format!("the change has not passed, and {trouble}"),
        (None, Some(change)) => format!("the change waits for {}", awaited(change)),
        (None, None) => "the change waits for its first approval to be committed".into(),
    }
}

/// The node's entry in the `epoch` that has the change, for a program and for a person.
fn describe(args: &Args, name: &str, epoch: &Epoch) -> Result<(Value, String), Objection> {
    let (seat, formula) = entry(epoch, name).ok_or(Objection::NotSeated)?;
    let (key, quorums) = (seat.key.to_string(), spell(formula));
    let mut text = format!("Epoch {} has the change.", epoch.number());
    if args.quorums.is_some() {
        text += &format!("\n{name} trusts {quorums}.");
    }
    if args.address.is_some() {
        text += &format!(
            "\n{name} is dialled at {}. If it does not listen there, set `listen` in its node.toml, and restart it.",
            seat.address
        );
    }
    if args.new_key {
        text += &format!("\n{name} has the key {key}. Back up its secret.toml again.");
    }
    let json = json!({
        "epoch": epoch.number(),
        "digest": epoch.digest(),
        "name": name,
        "quorums": quorums,
        "key": key,
        "address": Some(&seat.address).filter(|address| !address.is_empty()),
    });
    Ok((json, text))
}
