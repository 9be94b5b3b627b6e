//! A trace as lines of JSON.

use std::io::Write;

use serde_json::{Value, json};

use crate::describe::Names;
use crate::format::Ending;
use crate::read::Item;
use crate::{Error, Trace};

impl Trace {
    /// Writes one JSON object for each event, with its `index`, `micros`, `event` and `actions`.
    /// The events of a part stand between an object with `start` and one with `end`.
    pub fn write_events(&self, mut out: impl Write) -> Result<(), Error> {
        let (mut items, mut trust) = (self.items(), None);
        while let Some(item) = items.next()? {
            let line = match (item, &trust) {
                (Item::Start(start), _) => {
                    trust = Some(start.trust.clone());
                    json!({
                        "start": start.path.to_string_lossy(),
                        "node": start.node_name(),
                        "machine": start.machine_name(),
                        "cause": start.header.cause,
                        "release": start.header.release,
                        "revision": start.revision,
                        "full": start.is_full,
                        "micros": start.header.micros,
                        "steps_before": start.header.steps_before,
                    })
                }
                (Item::Step(step), Some(trust)) => {
                    let actions = step.effects.iter().map(|e| Names(trust).effect(e));
                    json!({
                        "index": step.index,
                        "micros": step.micros,
                        "event": Names(trust).event_of(&step),
                        "actions": step.finished.then(|| Value::from_iter(actions)),
                    })
                }
                (Item::Step(_), None) => continue,
                (Item::End(end), _) => {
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
