//! An analysis in plain words.

use kith_core::trust::{NodeSet, Trust};
use kith_trust::{Analysis, B3Violation, OutOfTime, Outage, Quorum};

const LINE_CHARS: usize = 100;

const WITHOUT_B3: &str = "The system can still run. B3 asks for safety under every failure that \
    the nodes could outlive, as if all those nodes lied at once. Kith asks only that every two \
    quorums share a node. It then stays safe while every two quorums of the guild share a correct \
    one. Try a set of failures with --faulty.";

pub(super) fn explain(trust: &Trust, analysis: &Analysis) -> String {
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
    page.figure("Smallest quorum", &analysis.smallest_quorum, |page, smallest| {
        page.quorums(std::slice::from_ref(smallest));
        let (waves, size) = (waves_per_commit(trust, smallest), smallest.quorum.len());
        page.detail(&format!("the paper's bound: on average at most {}/{size} = {waves:.2} waves for each commit", trust.size()));
        nodes(size)
    });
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
            return "holds, so the guild is safe whichever nodes fail".to_owned();
        };
        page.cover(violation);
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
pub(super) fn shared([first, second]: &[Quorum; 2]) -> NodeSet {
    first.quorum.intersection(&second.quorum)
}

pub(super) fn waves_per_commit(trust: &Trust, smallest: &Quorum) -> f64 {
    trust.size() as f64 / smallest.quorum.len() as f64
}

pub(super) fn nodes(count: usize) -> String {
    format!("{count} node{}", if count == 1 { "" } else { "s" })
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
        self.set("faulty", &outage.faulty);
        self.set("naive, with no quorum of correct nodes", &outage.naive);
        let correct = self.trust.nodes().difference(&outage.faulty);
        let stranded = correct.difference(&outage.naive).difference(&outage.guild);
        self.set("wise, but dependent on nodes outside the guild", &stranded);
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
