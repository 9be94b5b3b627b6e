//! An analysis in plain words.

use kith_core::trust::{NodeSet, Trust};
use kith_trust::text::counted;
use kith_trust::{Analysis, B3Violation, Cut, OutOfTime, Outage, Quorum, TrustFile};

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
    let mut page = Page {
        trust,
        text: String::new(),
    };
    page.heading(&format!(
        "{}, {} in the top tier",
        nodes(trust.size()),
        trust.top_tier().len()
    ));
    page.set("top tier", trust.top_tier());
    page.detail(&format!(
        "The top tier is {TOP_TIER}. A quorum of a node is a set that satisfies its formula."
    ));
    if !file.cut().is_empty() {
        page.cut(file.cut());
    }
    page.figure(
        "Admissible",
        &analysis.disjoint,
        |page, disjoint| match disjoint {
            None => "yes, every two quorums share a node".to_owned(),
            Some(quorums) => {
                page.quorums(quorums);
                "NO, these two quorums share no node, so Kith will not run on this file".to_owned()
            }
        },
    );
    page.figure(
        "Closed sets intersect",
        &analysis.disjoint_closed_sets,
        |page, disjoint| {
            disjoint
                .iter()
                .flatten()
                .for_each(|set| page.set("a closed set", set));
            page.detail(CLOSED_SET);
            match (disjoint, &analysis.disjoint) {
                (Some(_), _) => {
                    "NO, these two share no node, so Stellar too would call the network split"
                }
                (None, Ok(Some(_))) => "yes, which is enough for Stellar but not for Kith",
                (None, _) => "yes, every two share a node",
            }
            .to_owned()
        },
    );
    page.figure(
        "Smallest quorum",
        &analysis.smallest_quorum,
        |page, smallest| {
            page.quorums(std::slice::from_ref(smallest));
            let (waves, size) = (waves_per_commit(trust, smallest), smallest.quorum.len());
            let all = trust.size();
            page.detail(&format!(
            "the paper's bound: on average at most {all}/{size} = {waves:.2} waves for each commit"
        ));
            page.detail(WAVE);
            nodes(size)
        },
    );
    page.figure(
        "Smallest intersection",
        &analysis.smallest_intersection,
        |page, quorums| {
            let liars = shared(quorums);
            if liars.is_empty() {
                return "0 nodes, so the network can split though nobody lies".to_owned();
            }
            page.set("liars", &liars);
            page.quorums(quorums);
            format!(
                "{}, whose lying could split the network",
                nodes(liars.len())
            )
        },
    );
    page.figure(
        "Smallest halting set",
        &analysis.halting,
        |page, crashed| {
            page.set("crashed", crashed);
            format!("{}, whose crash stops every node", nodes(crashed.len()))
        },
    );
    page.figure("B3", &analysis.b3_violation, |page, violation| {
        let Some(violation) = violation else {
            page.detail(B3);
            page.detail(WITH_B3);
            return "holds, so no failure that two nodes can both outlive splits them".to_owned();
        };
        page.cover(violation);
        page.detail(B3);
        if analysis.disjoint == Ok(None) {
            page.detail(WITHOUT_B3);
        }
        "fails, because these three sets together hold every node".to_owned()
    });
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
pub(super) fn paragraph(indent: usize, text: &str) -> String {
    let (mut wrapped, mut line) = (String::new(), String::new());
    for word in text.split(' ') {
        if !line.is_empty() && indent + line.len() + word.len() > LINE_CHARS {
            wrapped += &format!("{:indent$}{}\n", "", std::mem::take(&mut line).trim_end());
        }
        line.extend([word, " "]);
    }
    wrapped + &format!("{:indent$}{}\n", "", line.trim_end())
}

struct Page<'a> {
    trust: &'a Trust,
    text: String,
}

impl Page<'_> {
    /// `describe` writes the witness, and returns the verdict that goes above it.
    fn figure<T>(
        &mut self,
        title: &str,
        figure: &Result<T, OutOfTime>,
        describe: impl FnOnce(&mut Self, &T) -> String,
    ) {
        let mut witness = Self {
            trust: self.trust,
            text: String::new(),
        };
        let verdict = match figure {
            Ok(found) => describe(&mut witness, found),
            Err(_) => "unknown, because time ran out; raise --time-limit".to_owned(),
        };
        self.heading(&format!("{title}: {verdict}"));
        self.text += &witness.text;
    }

    fn cut(&mut self, cut: &Cut) {
        self.heading(match cut.split.is_empty() {
            true => {
                "Left out: the import has cut nodes away, and the figures hold only for the rest"
            }
            false => {
                "Left out: the imported network is SPLIT, and the figures hold only for one side"
            }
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

    fn cover(&mut self, violation: &B3Violation) {
        for (&node, set) in violation.nodes.iter().zip(&violation.fail_prone) {
            self.set(&format!("{} can lose", self.trust.name(node)), set);
        }
        let [first, second] = violation.nodes.map(|node| self.trust.name(node));
        let who = if first == second { first } else { "both" };
        self.set(&format!("{who} can lose"), &violation.shared);
    }

    fn outage(&mut self, outage: &Outage) {
        self.heading(&format!("With {} faulty", nodes(outage.faulty.len())));
        self.detail(GUILD);
        self.set("faulty", &outage.faulty);
        self.set("naive, with no quorum of correct nodes", &outage.naive);
        let correct = self.trust.nodes().difference(&outage.faulty);
        let stranded = correct.difference(&outage.naive).difference(&outage.guild);
        self.set(
            "with such a quorum, but dependent on nodes outside the guild",
            &stranded,
        );
        self.set("guild", &outage.guild);
        self.figure("Guild", &outage.split, |page, split| match split {
            None if outage.guild.is_empty() => "empty, so no node is promised anything".to_owned(),
            None => "safe, every two of its quorums share a correct node".to_owned(),
            Some(quorums) => {
                page.quorums(quorums);
                "NOT safe, these two quorums share no correct node".to_owned()
            }
        });
    }

    fn quorums(&mut self, quorums: &[Quorum]) {
        for Quorum { node, quorum, .. } in quorums {
            self.set(&format!("a quorum of {}", self.trust.name(*node)), quorum);
        }
    }

    fn set(&mut self, label: &str, set: &NodeSet) {
        let names = self.trust.names(set).join(", ");
        self.detail(&format!(
            "{label}: {}",
            if set.is_empty() { "nobody" } else { &names }
        ));
    }

    fn heading(&mut self, heading: &str) {
        if !self.text.is_empty() {
            self.text.push('\n');
        }
        self.text.extend([heading, "\n"]);
    }

    fn detail(&mut self, detail: &str) {
        self.text += &paragraph(2, detail);
    }
}
