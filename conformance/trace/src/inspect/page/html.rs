//! The page around the drawing.

use std::fmt::{self, Write as _};
use std::time::Duration;

use kith_core::Round;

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

pub(super) fn page(summary: &Summary, dag: Option<&Dag>) -> String {
    let node = Text(&summary.replay.node);
    let mut html = format!("{HEAD}<title>Trace of {node}</title>\n<style>\n{STYLE}</style>\n");
    html += &format!("</head>\n<body>\n<h1>Trace of {node}</h1>\n");
    html.extend(dag.map(|dag| match Drawing::of(dag) {
        Some(drawing) => figure(&drawing, &summary.replay.node),
        None => "<p>The trace holds no vertex in these rounds.</p>\n".into(),
    }));
    html += "<h2>The whole trace</h2>\n<table>\n";
    for (label, value) in summary.rows() {
        html += &format!("<tr><th>{label}</th><td>{}</td></tr>\n", Text(&value));
    }
    html + "</table>\n</body>\n</html>\n"
}

fn figure(drawing: &Drawing<'_>, me: &str) -> String {
    let (dag, row) = (drawing.dag, drawing.row);
    let mut html = String::from_iter(dag.epoch.map(|epoch| format!("<h2>Epoch {epoch}</h2>\n")));
    html += &format!(r#"{LEGEND}<main style="--row:{row}px;--column:{COLUMN}px">"#);
    html += r#"<ul class="names"><li class="corner">round</li>"#;
    let trust = dag.config.trust();
    for name in trust.names(trust.nodes()) {
        let class = if name == me { "me" } else { "peer" };
        html += &format!(r#"<li class="{class}">{}</li>"#, Text(name));
    }
    html += r#"</ul><div class="dag"><div class="rounds">"#;
    html.extend((drawing.first.through(drawing.last)).map(|round| button(drawing, round)));
    html += &format!("</div>\n{}\n</div></main>", drawing.svg());
    html += r#"<div class="moments">"#;
    html.extend(dag.layers.keys().filter_map(|&at| caption(drawing, at)));
    html + "</div>\n"
}

/// A radio button for each moment. The arrow keys move between them, and the drawing scrolls along.
fn button(drawing: &Drawing<'_>, round: Round) -> String {
    let (dag, id) = (drawing.dag, drawing.moment(round));
    if (dag.layers.get(&round)).is_none_or(|layer| layer.moment.is_none()) {
        return format!("<span>{round}</span>");
    }
    let chosen = String::from_iter((round == dag.now).then_some(" checked autofocus"));
    format!(r#"<label><input type="radio" name="now" id="t{id}"{chosen}>{round}</label>"#)
}

/// What shows while the moment of `round` is chosen.
fn caption(drawing: &Drawing<'_>, round: Round) -> Option<String> {
    let moment = drawing.dag.layers[&round].moment.as_ref()?;
    let (id, time) = (drawing.moment(round), Duration::from_micros(moment.micros));
    let (chosen, event) = (format!("body:has(#t{id}:checked)"), moment.last_event);
    let mut html = format!("<style>{chosen}{{--now:{id}}}{chosen} #m{id}{{display:block}}</style>");
    html += &format!(r#"<p id="m{id}"><b>Round {round}</b>, until event {event} at {time:.1?}"#);
    for note in &moment.notes {
        html += &format!("<code>{}</code>", Text(note));
    }
    if moment.more_notes > 0 {
        html += &format!("<code>and {} more</code>", moment.more_notes);
    }
    Some(html + "</p>\n")
}
