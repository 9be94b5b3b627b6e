//! The page around the drawing.

use std::fmt::{self, Write as _};
use std::io::{self, Write};
use std::time::Duration;

use super::dag::Dag;
use super::drawing::{COLUMN, Drawing};
use crate::Summary;

const HEAD: &str = include_str!("head.html");
const STYLE: &str = include_str!("style.css");
const LEGEND: &str = include_str!("legend.html");

/// Anything that comes from a trace, escaped.
pub(super) struct Text<'a>(pub(super) &'a str);

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '<' | '>' | '&' | '"' | '\'' => write!(f, "&#{};", u32::from(character)),
            _ => f.write_char(character),
        })
    }
}

pub(super) fn write(summary: &Summary, dag: Option<&Dag>, out: &mut impl Write) -> io::Result<()> {
    let node = Text(&summary.replay.node);
    writeln!(
        out,
        "{HEAD}<title>Trace of {node}</title>\n<style>\n{STYLE}</style>"
    )?;
    writeln!(out, "</head>\n<body>\n<h1>Trace of {node}</h1>")?;
    match dag.map(Drawing::of) {
        Some(Some(drawing)) => write_dag(&drawing, &summary.replay.node, out)?,
        Some(None) => writeln!(out, "<p>The trace holds no vertex in these rounds.</p>")?,
        None => {}
    }
    writeln!(out, "<h2>The whole trace</h2>\n<table>")?;
    for (label, value) in summary.rows() {
        writeln!(out, "<tr><th>{label}</th><td>{}</td></tr>", Text(&value))?;
    }
    writeln!(out, "</table>\n</body>\n</html>")
}

fn write_dag(drawing: &Drawing<'_>, me: &str, out: &mut impl Write) -> io::Result<()> {
    let (dag, row) = (drawing.dag, drawing.row);
    if let Some(epoch) = dag.epoch {
        writeln!(out, "<h2>Epoch {epoch}</h2>")?;
    }
    writeln!(
        out,
        r#"{LEGEND}<main style="--row:{row}px;--column:{COLUMN}px">"#
    )?;
    writeln!(out, r#"<ul class="names"><li class="corner">round</li>"#)?;
    let trust = dag.config.trust();
    for node in trust.nodes().iter() {
        let class = if trust.name(node) == me { "me" } else { "peer" };
        writeln!(
            out,
            r#"<li class="{class}">{}</li>"#,
            Text(trust.name(node))
        )?;
    }
    writeln!(out, r#"</ul><div class="dag"><div class="rounds">"#)?;
    write_timeline(drawing, out)?;
    writeln!(out, "</div>")?;
    drawing.write(out)?;
    writeln!(out, r#"</div></main><div class="moments">"#)?;
    write_moments(drawing, out)?;
    writeln!(out, "</div>")
}

/// A radio button for each moment. The arrow keys move between them, and the drawing scrolls along.
fn write_timeline(drawing: &Drawing<'_>, out: &mut impl Write) -> io::Result<()> {
    let dag = drawing.dag;
    for round in drawing.first.through(drawing.last) {
        if (dag.layers.get(&round)).is_some_and(|layer| layer.moment.is_some()) {
            let id = drawing.moment(round);
            let chosen = if round == dag.now {
                " checked autofocus"
            } else {
                ""
            };
            let input = format!(r#"<input type="radio" name="now" id="t{id}"{chosen}>"#);
            writeln!(out, "<label>{input}{round}</label>")?;
        } else {
            writeln!(out, "<span>{round}</span>")?;
        }
    }
    Ok(())
}

fn write_moments(drawing: &Drawing<'_>, out: &mut impl Write) -> io::Result<()> {
    for (&round, layer) in &drawing.dag.layers {
        let Some(moment) = &layer.moment else {
            continue;
        };
        let (id, time) = (drawing.moment(round), Duration::from_micros(moment.micros));
        let chosen = format!("body:has(#t{id}:checked)");
        writeln!(
            out,
            "<style>{chosen}{{--now:{id}}}{chosen} #m{id}{{display:block}}</style>"
        )?;
        let event = moment.last_event;
        write!(
            out,
            r#"<p id="m{id}"><b>Round {round}</b>, until event {event} at {time:.1?}"#
        )?;
        for note in &moment.notes {
            write!(out, "<code>{}</code>", Text(note))?;
        }
        if moment.more_notes > 0 {
            write!(out, "<code>and {} more</code>", moment.more_notes)?;
        }
        writeln!(out, "</p>")?;
    }
    Ok(())
}
