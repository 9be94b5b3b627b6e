//! Who depends on whom, for Graphviz.
//!
//! Names hold only letters, digits, `_`, `-` and `.`, so no label needs escaping.

use kith_core::trust::{Formula, NodeSet, Trust};

const LINE_CHARS: usize = 48;
const MAX_FORMULA_LINES: usize = 4;
const MAX_NAMES_ON_AN_ARROW: usize = 3;

pub(crate) fn graphviz(trust: &Trust, spell: impl Fn(&Formula) -> String) -> String {
    let mut lines = vec![
        "digraph trust {".to_owned(),
        "  label=\"An arrow leads from nodes to those they name. The top tier is shaded.\";"
            .to_owned(),
        "  rankdir=BT;".to_owned(),
        "  node [shape=box, style=\"rounded,filled\", fillcolor=white];".to_owned(),
    ];
    let boxes = boxes(trust);
    for (index, (formula, members)) in boxes.iter().enumerate() {
        let mut needs = wrap(&format!("needs {}", spell(formula)));
        if needs.len() > MAX_FORMULA_LINES {
            needs.truncate(MAX_FORMULA_LINES);
            needs.push("...".to_owned());
        }
        let names = wrap(&trust.names(members).join(", ")).join("\\n");
        let shade = if members.is_subset(trust.top_tier()) {
            ", fillcolor=lightblue"
        } else {
            ""
        };
        let needs = needs.join("\\l");
        lines.push(format!(
            "  b{index} [label=\"{names}\\n\\n{needs}\\l\"{shade}];"
        ));
    }
    for (from, (formula, _)) in boxes.iter().enumerate() {
        let named = formula.named();
        for (to, (_, members)) in boxes.iter().enumerate().filter(|&(to, _)| to != from) {
            let needed = members.intersection(&named);
            let label = match needed.len() {
                0 => continue,
                count if count == members.len() => String::new(),
                1..=MAX_NAMES_ON_AN_ARROW => trust.names(&needed).join("\\n"),
                count => format!("{count} nodes"),
            };
            lines.push(format!("  b{from} -> b{to} [label=\"{label}\"];"));
        }
    }
    lines.join("\n") + "\n}\n"
}

/// The nodes of each formula, with those in the top tier apart from the rest.
fn boxes(trust: &Trust) -> Vec<(&Formula, NodeSet)> {
    let formulas = trust.formulas();
    let mut boxes: Vec<_> = formulas
        .iter()
        .chain(formulas)
        .map(|f| (f, NodeSet::new()))
        .collect();
    for node in trust.nodes().iter() {
        let tier = usize::from(!trust.top_tier().contains(node));
        boxes[tier * formulas.len() + trust.formula_index(node)]
            .1
            .insert(node);
    }
    boxes.retain(|(_, members)| !members.is_empty());
    boxes
}

fn wrap(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < LINE_CHARS => line.extend([" ", word]),
            _ => lines.push(word.to_owned()),
        }
    }
    lines
}
