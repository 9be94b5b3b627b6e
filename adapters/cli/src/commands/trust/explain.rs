//! An analysis in plain words.

use kith_core::trust::{NodeSet, Trust};
use kith_trust::text::{counted, wrap};
use kith_trust::{Analysis, Cut, OutOfTime, Outage, Quorum, TrustFile};

/// It is an error if time ran out.
pub(super) type Figure<T> = Result<T, OutOfTime>;

const LINE_CHARS: usize = 100;

pub(super) const TOP_TIER: &str = "the nodes that depend on each other, and on nobody else";

const CLOSED_SET: &str = "A closed set holds a quorum of each of its members. Stellar calls such a \
    set a quorum, so this is the question that stellar-core's checker answers.";

const GUILD: &str = "The guild is the greatest set of correct nodes that holds a quorum of each of \
    its members. Kith's promises hold for them while every two of their quorums share a correct \
    node.";

const B3: &str = "A node can lose a set of nodes if it has a quorum without them. B3 is the \
    condition that, for any two nodes, a set that the first can lose, a set that the second can \
    lose and a set that both can lose never hold every node together.";

const WITH_B3: &str = "The liars of the smallest intersection can still split two nodes, but at \
    least one of those two cannot lose them. Try them with --faulty to see who is left.";

const WAVE: &str = "A wave is four rounds of messages, after which a coin picks a leader.";

const WITHOUT_B3: &str = "The system can still run. B3 asks for safety under every failure that \
    the nodes could outlive, as if all those nodes lied at once. Kith asks only that every two \
    quorums share a node. It is then safe while there are fewer liars than the smallest \
    intersection has nodes. Try a set of failures with --faulty.";

pub(super) fn explain(file: &TrustFile, analysis: &Analysis) -> String {
    let trust = file.trust();
    let (size, top) = (nodes(trust.size()), trust.top_tier());
    let text = format!("{size}, {} in the top tier\n", top.len());
    let mut page = Page { trust, text };
    page.set("top tier", top);
    page.detail(&format!(
        "The top tier is {TOP_TIER}. A quorum of a node is a set that satisfies its formula."
    ));
    if !file.cut().is_empty() {
        page.cut(file.cut());
    }
    page.admissibility(analysis);
    page.closed_sets(analysis);
    page.sizes(analysis);
    page.b3(analysis);
    if !analysis.outage.faulty.is_empty() {
        page.outage(&analysis.outage);
    }
    page.text
}

/// The nodes in both quorums.
pub(crate) fn shared([first, second]: &[Quorum; 2]) -> NodeSet {
    first.quorum.intersection(&second.quorum)
}

pub(super) fn waves_per_commit(trust: &Trust, smallest: &Quorum) -> f64 {
    trust.size() as f64 / smallest.quorum.len() as f64
}

pub(super) fn nodes(count: usize) -> String {
    counted(count, "node")
}

/// `text` in lines that fit a terminal, each indented.
pub(super) fn paragraph(text: &str) -> String {
    format!("  {}\n", wrap(text, LINE_CHARS - 2).join("\n  "))
}

struct Page<'a> {
    trust: &'a Trust,
    text: String,
}

impl Page<'_> {
    /// Begins a heading. The caller ends it with a [`line`](Self::line), unless time ran out.
    fn figure<'f, T>(&mut self, title: &str, figure: &'f Figure<T>) -> Option<&'f T> {
        self.text += &format!("\n{title}: ");
        if figure.is_err() {
            self.line("unknown, because time ran out; raise --time-limit");
        }
        figure.as_ref().ok()
    }

    fn admissibility(&mut self, analysis: &Analysis) {
        match self.figure("Admissible", &analysis.disjoint) {
            Some(None) => self.line("yes, every two quorums share a node"),
            Some(Some(quorums)) => {
                self.line("NO, these two quorums share no node, so Kith will not run on this file");
                self.quorums(quorums);
            }
            None => {}
        }
    }

    fn closed_sets(&mut self, analysis: &Analysis) {
        if let Some(sets) = self.figure("Closed sets intersect", &analysis.disjoint_closed_sets) {
            self.line(match (sets, &analysis.disjoint) {
                (Some(_), _) => {
                    "NO, these two share no node, so Stellar too would call the network split"
                }
                (None, Ok(Some(_))) => "yes, which is enough for Stellar but not for Kith",
                (None, _) => "yes, every two share a node",
            });
            for set in sets.iter().flatten() {
                self.set("a closed set", set);
            }
            self.detail(CLOSED_SET);
        }
    }

    fn sizes(&mut self, analysis: &Analysis) {
        if let Some(smallest) = self.figure("Smallest quorum", &analysis.smallest_quorum) {
            let (all, size) = (self.trust.size(), smallest.quorum.len());
            let waves = waves_per_commit(self.trust, smallest);
            self.line(&nodes(size));
            self.quorums(std::slice::from_ref(smallest));
            self.detail(&format!(
                "the paper's bound: on average at most {all}/{size} = {waves:.2} waves for each commit"
            ));
            self.detail(WAVE);
        }
        if let Some(pair) = self.figure("Smallest intersection", &analysis.smallest_intersection) {
            let liars = shared(pair);
            if liars.is_empty() {
                self.line("0 nodes, so the network can split though nobody lies");
            } else {
                self.line(&(nodes(liars.len()) + ", whose lying could split the network"));
                self.set("liars", &liars);
                self.quorums(pair);
            }
        }
        if let Some(crashed) = self.figure("Smallest halting set", &analysis.halting) {
            self.line(&(nodes(crashed.len()) + ", whose crash stops every node"));
            self.set("crashed", crashed);
        }
    }

    fn b3(&mut self, analysis: &Analysis) {
        match self.figure("B3", &analysis.b3_violation) {
            Some(None) => {
                self.line("holds, so no failure that two nodes can both outlive splits them");
                self.detail(B3);
                self.detail(WITH_B3);
            }
            Some(Some(violation)) => {
                self.line("fails, because these three sets together hold every node");
                let [first, second] = violation.nodes.map(|node| self.trust.name(node));
                let both = if first == second { first } else { "both" };
                self.set(&format!("{first} can lose"), &violation.fail_prone[0]);
                self.set(&format!("{second} can lose"), &violation.fail_prone[1]);
                self.set(&format!("{both} can lose"), &violation.shared);
                self.detail(B3);
                if analysis.disjoint == Ok(None) {
                    self.detail(WITHOUT_B3);
                }
            }
            None => {}
        }
    }

    fn cut(&mut self, cut: &Cut) {
        self.text += "\nLeft out: ";
        self.line(match cut.split.is_empty() {
            true => "the import has cut nodes away, and the figures hold only for the rest",
            false => "the imported network is SPLIT, and the figures hold only for one side",
        });
        for (label, names) in [
            ("the side that was cut away", &cut.split),
            ("with a quorum that misses another", &cut.disjoint),
            ("others", &cut.other),
        ] {
            if !names.is_empty() {
                self.detail(&format!("{label}: {}", names.join(", ")));
            }
        }
    }

    fn outage(&mut self, outage: &Outage) {
        self.line(&format!("\nWith {} faulty", nodes(outage.faulty.len())));
        self.detail(GUILD);
        self.set("faulty", &outage.faulty);
        self.set("naive, with no quorum of correct nodes", &outage.naive);
        let correct = self.trust.nodes().difference(&outage.faulty);
        let stranded = correct.difference(&outage.naive).difference(&outage.guild);
        let label = "with such a quorum, but dependent on nodes outside the guild";
        self.set(label, &stranded);
        self.set("guild", &outage.guild);
        match self.figure("Guild", &outage.split) {
            Some(None) if outage.guild.is_empty() => {
                self.line("empty, so no node is promised anything")
            }
            Some(None) => self.line("safe, every two of its quorums share a correct node"),
            Some(Some(quorums)) => {
                self.line("NOT safe, these two quorums share no correct node");
                self.quorums(quorums);
            }
            None => {}
        }
    }

    fn quorums(&mut self, quorums: &[Quorum]) {
        for Quorum { node, quorum, .. } in quorums {
            self.set(&format!("a quorum of {}", self.trust.name(*node)), quorum);
        }
    }

    fn set(&mut self, label: &str, set: &NodeSet) {
        let names = self.trust.names(set).join(", ");
        let names = if set.is_empty() { "nobody" } else { &names };
        self.detail(&format!("{label}: {names}"));
    }

    fn line(&mut self, line: &str) {
        self.text.extend([line, "\n"]);
    }

    fn detail(&mut self, detail: &str) {
        self.text += &paragraph(detail);
    }
}
