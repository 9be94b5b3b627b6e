//! Who depends on whom, for Graphviz.
//!
//! Names hold only letters, digits, `_`, `-` and `.`, so no label needs escaping.

use std::collections::BTreeMap;

use kith_core::trust::NodeSet;

use super::TrustFile;
use super::write::spell;
use crate::text::wrap;

const LINE_CHARS: usize = 48;
const MAX_FORMULA_LINES: usize = 4;
const MAX_NAMES_ON_AN_ARROW: usize = 3;
const HEAD: &str = r#"digraph trust {
  label="An arrow leads from nodes to those they name. The top tier is shaded.";
  rankdir=BT;
  node [shape=box, style="rounded,filled", fillcolor=white];
"#;

pub(super) fn graphviz(file: &TrustFile) -> String {
    let (trust, mut text) = (file.trust(), HEAD.to_owned());
    // The nodes of each formula, with those in the top tier first and apart from the rest.
    let mut boxes = BTreeMap::<_, NodeSet>::new();
    for node in trust.nodes().iter() {
        let key = (!trust.top_tier().contains(node), trust.formula_index(node));
        boxes.entry(key).or_default().insert(node);
    }
    for (index, (&(is_outside, formula), members)) in boxes.iter().enumerate() {
        let formula = spell(file, &trust.formulas()[formula]);
        let mut needs = wrap(&format!("needs {formula}"), LINE_CHARS);
        if needs.len() > MAX_FORMULA_LINES {
            needs.truncate(MAX_FORMULA_LINES);
            needs.push("...".to_owned());
        }
        let names = wrap(&trust.names(members).join(", "), LINE_CHARS).join("\\n");
        let label = format!("{names}\\n\\n{}\\l", needs.join("\\l"));
        text += &match is_outside {
            true => format!("  b{index} [label=\"{label}\"];\n"),
            false => format!("  b{index} [label=\"{label}\", fillcolor=lightblue];\n"),
        };
    }
    for (from, &(_, formula)) in boxes.keys().enumerate() {
        let named = trust.formulas()[formula].named();
        for (to, members) in boxes.values().enumerate().filter(|&(to, _)| to != from) {
            let needed = members.intersection(&named);
            let label = match needed.len() {
                0 => continue,
                count if count == members.len() => String::new(),
                1..=MAX_NAMES_ON_AN_ARROW => trust.names(&needed).join("\\n"),
                count => format!("{count} nodes"),
            };
            text += &format!("  b{from} -> b{to} [label=\"{label}\"];\n");
        }
    }
    text + "}\n"
}
