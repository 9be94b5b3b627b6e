//! The DAG as SVG. An element with `--at: R` shows from the moment of round R on.

use std::io::{self, Write};

use kith_core::{NodeId, Round, Slot};

use super::dag::{Dag, Layer, MAX_EDGES, Place};
use super::html::Text;
use crate::describe::{Names, counted};
use crate::format::Outline;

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

    pub(super) fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let size = self.dag.config.trust().size();
        let width = (self.moment(self.last) as i64 + 1) * COLUMN;
        let (height, radius) = (size as i64 * self.row, self.radius());
        let ink = (14.0 / size.pow(2) as f64).clamp(0.01, 0.4);
        writeln!(
            out,
            r#"<svg width="{width}" height="{height}" style="--r:{radius}px;--ink:{ink:.3}" role="img" aria-label="The DAG">"#
        )?;
        for (&round, layer) in &self.dag.layers {
            self.write_column(round, layer, out)?;
        }
        // Latest first, so that the edges of a vertex pass under its parents.
        for (&round, layer) in self.dag.layers.iter().rev() {
            for (&author, place) in &layer.places {
                self.write_vertex(Slot::new(round, author), place, out)?;
            }
        }
        writeln!(out, "</svg>")
    }

    fn write_column(&self, round: Round, layer: &Layer, out: &mut impl Write) -> io::Result<()> {
        let x = self.centre(Slot::new(round, NodeId(0))).0 - COLUMN / 4;
        let mut band = |class, at| {
            let (width, at) = (COLUMN / 2, self.moment(at));
            writeln!(
                out,
                r#"<rect class="{class}" x="{x}" width="{width}" height="100%" style="--at:{at}"/>"#
            )
        };
        // In the fast lane only the commits tell which rounds hold an anchor.
        let schedule = self.dag.config.schedule();
        if !schedule.is_fast_lane() && schedule.anchor_at(round).is_some() {
            band("band", Round(0))?;
        } else if let Some(at) = layer.committed_at {
            band(
                if layer.by_shortcut {
                    "shortcut"
                } else {
                    "band"
                },
                at,
            )?;
        }
        if let Some(at) = layer.fell_back_at {
            band("fallback", at)?;
        }
        if let Some(at) = layer.skipped_at {
            band("skipped", at)?;
        }
        for node in layer.sitting_out.iter() {
            let at = layer.committed_at.unwrap_or_default();
            self.write_circle("benched", Slot::new(round, node), at, out)?;
        }
        match layer.leader {
            Some((leader, at)) => self.write_circle("leader", Slot::new(round, leader), at, out),
            None => Ok(()),
        }
    }

    fn write_vertex(&self, slot: Slot, place: &Place, out: &mut impl Write) -> io::Result<()> {
        let (at, title) = (self.moment(place.seen_at), self.title(slot, place));
        write!(
            out,
            r#"<g style="--at:{at}"><title>{}</title>"#,
            Text(&title)
        )?;
        if let Some(outline) = &place.outline
            && self.dag.config.trust().size().pow(2) * self.dag.layers.len() <= MAX_EDGES
        {
            self.write_edges(outline, out)?;
        }
        self.write_circle("held", slot, place.seen_at, out)?;
        if let Some(at) = place.inserted_at {
            self.write_circle("inserted", slot, at, out)?;
        }
        if let Some((index, at)) = place.committed {
            let anchor = if place.is_anchor { " anchor" } else { "" };
            self.write_circle(&format!("c{}{anchor}", index.0 % COLOURS), slot, at, out)?;
        }
        if place.preview.is_some() {
            self.write_circle("loaded", slot, place.seen_at, out)?;
        }
        writeln!(out, "</g>")
    }

    fn write_edges(&self, outline: &Outline, out: &mut impl Write) -> io::Result<()> {
        let (x, y) = self.centre(outline.slot);
        let strong = [(outline.slot.round.minus(1), outline.strong.clone())];
        for (class, edges) in [("strong", &strong[..]), ("weak", &outline.weak)] {
            if edges.is_empty() {
                continue;
            }
            write!(out, r#"<path class="{class}" d=""#)?;
            for (round, authors) in edges {
                for (to_x, to_y) in authors.iter().map(|a| self.centre(Slot::new(*round, a))) {
                    write!(
                        out,
                        "M{} {y} {} {to_y}",
                        x - self.radius(),
                        to_x + self.radius()
                    )?;
                }
            }
            write!(out, r#""/>"#)?;
        }
        Ok(())
    }

    fn write_circle(
        &self,
        class: &str,
        slot: Slot,
        at: Round,
        out: &mut impl Write,
    ) -> io::Result<()> {
        let ((x, y), at) = (self.centre(slot), self.moment(at));
        write!(
            out,
            r#"<circle class="{class}" cx="{x}" cy="{y}" r="6" style="--at:{at}"/>"#
        )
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
        lines.extend(
            place
                .committed
                .map(|(index, _)| format!("{role} commit {index}")),
        );
        lines.join("\n")
    }
}
