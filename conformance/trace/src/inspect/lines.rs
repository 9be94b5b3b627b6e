//! A trace as lines of JSON.

use std::io::Write;

use kith_core::epochs::Epoch;
use serde_json::{Value, json};

use crate::format::Ending;
use crate::read::{Item, Step};
use crate::{Error, Trace};

impl Trace {
    /// Writes one JSON object for each event, with its `index`, `micros`, `event` and `actions`.
    /// The events of a part stand between an object with `start` and one with `end`.
    pub fn write_events(&self, mut out: impl Write) -> Result<(), Error> {
        let mut items = self.items();
        while let Some(item) = items.next()? {
            for step in item.steps() {
                let actions = step.finished.then(|| step.names().effects(&step.effects));
                let line = line_of(step, step.names().event_of(step), actions);
                writeln!(out, "{line}").map_err(Error::Write)?;
            }
            let line = match item {
                Item::Start(start) => {
                    let (node, machine) = start.names();
                    json!({
                        "start": start.path.to_string_lossy(),
                        "node": node,
                        "machine": machine,
                        "epoch": start.epoch().map(Epoch::number),
                        "cause": start.header.cause,
                        "release": start.header.release,
                        "revision": start.revision,
                        "full": start.is_full,
                        "micros": start.header.micros,
                        "steps_before": start.header.steps_before,
                    })
                }
                Item::Host(host) if host.brief.is_some() || host.actions != Some(Vec::new()) => {
                    let names = host.place.names();
                    let actions = host.actions.as_deref().map(|all| names.briefs(all));
                    line_of(&host.place, names.host_event(&host), actions)
                }
                Item::Step(_) | Item::Host(_) => continue,
                Item::End(end) => {
                    let how = match end.ending {
                        Some(Ending::Closed) => "closed",
                        Some(Ending::NextPart) => "next_part",
                        Some(Ending::Gap) => "gap",
                        None => "cut",
                    };
                    json!({"end": end.path.to_string_lossy(), "how": how})
                }
            };
            writeln!(out, "{line}").map_err(Error::Write)?;
        }
        out.flush().map_err(Error::Write)
    }
}

fn line_of(step: &Step, event: Value, actions: Option<Vec<Value>>) -> Value {
    json!({"index": step.index, "micros": step.micros, "event": event, "actions": actions})
}
