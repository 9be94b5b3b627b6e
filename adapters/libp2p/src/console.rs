//! The application: one command on each line of the input, and one answer on each line of the output.

use std::io::{self, BufRead, Read, Write};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use kith_core::CommitIndex;
use kith_core::epochs::{Amendment, ChangeRequest, NamedFormula};
use kith_core::replica::{Command, Event, Progress, Reply, Storage};
use tokio::sync::{mpsc, oneshot};

use crate::cards;
use crate::host::{Node, Request};

pub const HELP: &str = "\
The node reads these commands from its input, and answers each with `ok ...` or `error ...`:
  submit TEXT      Orders a transaction. The answer comes once it is on a voter's disk
  read INDEX       The digest of a commit, and its transactions, with tabs between them
  prove INDEX      The proof of a commit, for `verify`
  approve CARD...  Approves the change to exactly these validators
  join CARD...     As one of these that is new, agrees to vote among them
  returned         The transactions that the node has taken and will not order
  status           Its epoch, its standing, its next commit, and what is wrong";

const MAX_LINE_BYTES: u64 = 1 << 20;
const PATIENCE: Duration = Duration::from_secs(10);

/// Answers commands until the input ends.
pub fn serve(node: &Node, requests: &mpsc::Sender<Request>) -> io::Result<()> {
    let mut input = io::stdin().lock();
    loop {
        let (mut line, mut capped) = (Vec::new(), (&mut input).take(MAX_LINE_BYTES));
        if capped.read_until(b'\n', &mut line)? == 0 {
            return Ok(());
        }
        let answer = match line.strip_suffix(b"\n") {
            Some(line) => execute(node, requests, line),
            None => {
                input.skip_until(b'\n')?;
                Err(anyhow!("a command must end in a newline, within 1 MiB"))
            }
        };
        match answer {
            Ok(text) => writeln!(io::stdout(), "ok {text}")?,
            Err(error) => writeln!(io::stdout(), "error {error:#}")?,
        }
    }
}

fn execute(node: &Node, requests: &mpsc::Sender<Request>, line: &[u8]) -> anyhow::Result<String> {
    let line = str::from_utf8(line)?;
    let (verb, rest) = line.split_once(' ').unwrap_or((line, ""));
    let index = rest.parse().map(CommitIndex).context("give an index");
    let cards = || Result::<Vec<_>, _>::from_iter(rest.split_whitespace().map(cards::parse));
    let command = |command| ask(requests, Event::Command(0, command));
    let status = node.status.borrow().clone();
    match verb {
        "submit" => {
            let submit = Event::Submit {
                id: 0,
                transactions: vec![rest.to_owned().into()],
                patience: Some(PATIENCE),
            };
            ask(requests, submit)
        }
        "read" => {
            let commit = node.database.commit(index?)?.context("no such commit")?;
            let transactions = commit.transactions().map(|one| field(one.bytes));
            Ok(commit.digest().to_string() + &String::from_iter(transactions))
        }
        "prove" => command(Command::Prove {
            index: index?,
            from_epoch: 0,
        }),
        "approve" => {
            let (cards, latest) = (cards()?, &status.epochs.latest);
            let amendment = Amendment::between(latest, &cards::trust(&cards)?, &cards)?;
            ensure!(!amendment.is_empty(), "those are the validators already");
            command(Command::Wish(
                ChangeRequest::Approve(amendment),
                Progress::Approved,
            ))
        }
        "join" => {
            let formula = NamedFormula::all_of(&cards::trust(&cards()?)?).remove(0);
            command(Command::Wish(
                ChangeRequest::Consent(formula),
                Progress::Stored,
            ))
        }
        "returned" => {
            let mut text = String::new();
            for returned in node.database.returned()? {
                text += &format!("\t({})", returned.reason);
                text.extend(returned.transactions.iter().map(|bytes| field(bytes)));
            }
            Ok(text)
        }
        "status" => {
            let (epoch, standing) = (status.epochs.epoch.number(), status.epochs.standing);
            let mut text = format!("{epoch} {standing} {}", node.database.next_commit());
            text.extend(status.troubles.iter().map(|trouble| format!("\t{trouble}")));
            Ok(text)
        }
        _ => bail!("there is no such command: see `run --help`"),
    }
}

fn ask(requests: &mpsc::Sender<Request>, event: Event) -> anyhow::Result<String> {
    let (sender, reply) = oneshot::channel();
    requests.blocking_send((event, sender))?;
    match reply.blocking_recv().context("the node has stopped")? {
        Reply::Submitted(result) => Ok(result.map(|()| "stored".into())?),
        Reply::Wish(result) => Ok(format!("{:?}", result?).to_lowercase()),
        Reply::Proof(result) => Ok(hex::encode(result?.encode())),
        other => bail!("unexpected reply: {other:?}"),
    }
}

/// Escaped, so that no transaction can pass for two, or for an answer.
fn field(bytes: &[u8]) -> String {
    format!("\t{}", bytes.escape_ascii())
}
