//! The DAG as SVG. An element with `--at: R` shows from the moment of round R on.

use kith_core::{NodeId, NodeSet, Round, Slot};

use super::dag::{Dag, Layer, MAX_EDGES, Place};
use super::html::Text;
use crate::describe::{Names, counted};

pub(super) const COLUMN: i64 = 44;
/// The style sheet has this many colours for commits.
const COLOURS: u64 = 4;

pub(super) struct Drawing<'a> {
    pub(super) dag: &'a Dag,
    pub(super) first: Round,
    pub(super) last: Round,
    /// The height of a node's row.
    pub(super) row: i64,
}

impl<'a> Drawing<'a> {
    /// `None` if there is no round to draw.
    pub(super) fn of(dag: &'a Dag) -> Option<Self> {
        Some(Self {
            dag,
            first: *dag.layers.keys().next()?,
            last: *dag.layers.keys().next_back()?,
            row: (540 / dag.config.trust().size() as i64).clamp(18, 48),
        })
    }

    /// A round as the style sheet counts it. CSS numbers are too coarse for large rounds.
    pub(super) fn moment(&self, round: Round) -> u64 {
        round
            .minus(self.first.0)
            .0
            .min(self.last.0 - self.first.0 + 1)
    }

    fn radius(&self) -> i64 {
        (self.row / 4 + 2).min(9)
    }

    fn centre(&self, slot: Slot) -> (i64, i64) {
        // An edge to a round before the first leaves the drawing.
        let column = match slot.round.0.checked_sub(self.first.0) {
            Some(column) => column.min(self.last.0 - self.first.0 + 1) as i64,
            None => -(self.first.0.abs_diff(slot.round.0).min(64) as i64),
        };
        let row = i64::from(slot.author.0);
        (column * COLUMN + COLUMN / 2, row * self.row + self.row / 2)
    }

    pub(super) fn svg(&self) -> String {
        let size = self.dag.config.trust().size();
        let width = (self.moment(self.last) as i64 + 1) * COLUMN;
        let (height, radius) = (size as i64 * self.row, self.radius());
        let ink = (14.0 / size.pow(2) as f64).clamp(0.01, 0.4);
        let mut lines = vec![format!(
            r#"<svg width="{width}" height="{height}" style="--r:{radius}px;--ink:{ink:.3}" role="img" aria-label="The DAG">"#
        )];
        let layers = self.dag.layers.iter();
        lines.extend((layers.clone()).map(|(&round, layer)| self.column(round, layer)));
        // Latest first, so that the edges of a vertex pass under its parents.
        for (&round, layer) in layers.rev() {
            let places = layer.places.iter();
            lines.extend(places.map(|(&by, place)| self.vertex(Slot::new(round, by), place)));
        }
        lines.join("\n") + "\n</svg>"
    }

    fn column(&self, round: Round, layer: &Layer) -> String {
        let x = self.centre(Slot::new(round, NodeId(0))).0 - COLUMN / 4;
        let band = |class, at| {
            let (width, at) = (COLUMN / 2, self.moment(at));
            format!(
                r#"<rect class="{class}" x="{x}" width="{width}" height="100%" style="--at:{at}"/>"#
            )
        };
        let circle = |class, node, at| self.circle(class, Slot::new(round, node), at);
        // In the fast lane only the commits tell which rounds hold an anchor.
        let schedule = self.dag.config.schedule();
        let is_fixed = !schedule.is_fast_lane() && schedule.anchor_at(round).is_some();
        let mut svg = match layer.committed_at {
            _ if is_fixed => band("band", Round(0)),
            Some(at) if layer.by_shortcut => band("shortcut", at),
            Some(at) => band("band", at),
            None => String::new(),
        };
        svg.extend(layer.fell_back_at.map(|at| band("fallback", at)));
        svg.extend(layer.skipped_at.map(|at| band("skipped", at)));
        for node in layer.sitting_out.iter() {
            svg += &circle("benched", node, layer.committed_at.unwrap_or_default());
        }
        svg.extend(layer.leader.map(|(node, at)| circle("leader", node, at)));
        svg
    }

    fn vertex(&self, slot: Slot, place: &Place) -> String {
        let (at, title) = (self.moment(place.seen_at), self.title(slot, place));
        let mut svg = format!(r#"<g style="--at:{at}"><title>{}</title>"#, Text(&title));
        if let Some(outline) = &place.outline
            && self.dag.config.trust().size().pow(2) * self.dag.layers.len() <= MAX_EDGES
        {
            let strong = [(slot.round.minus(1), outline.strong.clone())];
            svg.extend(self.edges("strong", slot, &strong));
            svg.extend(self.edges("weak", slot, &outline.weak));
        }
        let circle = |class: &str, at| self.circle(class, slot, at);
        svg += &circle("held", place.seen_at);
        svg.extend(place.inserted_at.map(|at| circle("inserted", at)));
        if let Some((index, at)) = place.committed {
            let anchor = if place.is_anchor { " anchor" } else { "" };
            svg += &circle(&format!("c{}{anchor}", index.0 % COLOURS), at);
        }
        if place.preview.is_some() {
            svg += &circle("loaded", place.seen_at);
        }
        svg + "</g>"
    }

    fn edges(&self, class: &str, from: Slot, edges: &[(Round, NodeSet)]) -> Option<String> {
        let ((x, y), radius, mut path) = (self.centre(from), self.radius(), String::new());
        for (round, authors) in edges {
            for (to_x, to_y) in authors.iter().map(|a| self.centre(Slot::new(*round, a))) {
                path += &format!("M{} {y} {} {to_y}", x - radius, to_x + radius);
            }
        }
        (!edges.is_empty()).then(|| format!(r#"<path class="{class}" d="{path}"/>"#))
    }

    fn circle(&self, class: &str, slot: Slot, at: Round) -> String {
        let ((x, y), at) = (self.centre(slot), self.moment(at));
        format!(r#"<circle class="{class}" cx="{x}" cy="{y}" r="6" style="--at:{at}"/>"#)
    }

    fn title(&self, slot: Slot, place: &Place) -> String {
        let mut lines = vec![Names::of(self.dag.config.trust()).slot(slot)];
        if let Some(outline) = &place.outline {
            lines.push(format!("digest {:?}", outline.digest));
            lines.push(counted(outline.transactions, "transaction", "transactions"));
        }
        lines.extend(place.preview.iter().map(|text| format!("first: {text}")));
        let layer = &self.dag.layers[&slot.round];
        if layer.sitting_out.contains(slot.author) {
            lines.push("sits out of this round's front".into());
        }
        let role = match (place.is_anchor, layer.is_front) {
            (true, true) => "in the front of",
            (true, false) => "anchor of",
            (false, _) => "in",
        };
        lines.extend((place.committed).map(|(index, _)| format!("{role} commit {index}")));
        lines.join("\n")
    }
}
