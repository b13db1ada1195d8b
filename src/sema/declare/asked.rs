//! The `check` and `fairness` items.

use super::Unit;
use crate::diagnostic::Diagnostic;
use crate::sema::definitions::Asked;
use crate::sema::findings::Findings;
use crate::syntax::ast::{ItemKind, Name};

pub fn by_items(unit: Unit<'_>, findings: &mut Findings) -> Asked {
    let (mut asked, mut first_fairness) = (Asked::default(), None);
    for item in &unit.ast.items {
        match &item.kind {
            ItemKind::Check(properties) => properties.iter().for_each(|name| property(name, &mut asked, findings)),
            ItemKind::Fairness(name) => {
                let error = match (first_fairness, &*name.text) {
                    (Some(first), _) => Diagnostic::error("E0041", "a file has only one `fairness`")
                        .label(item.span, "the second")
                        .label(first, "the first")
                        .hint("remove one; `--fairness` tries the other kind"),
                    (None, "weak" | "strong") => {
                        (asked.is_strong, first_fairness) = (Some(name.text == "strong"), Some(item.span));
                        continue;
                    }
                    (None, other) => Diagnostic::error("E0041", format!("there is no `{other}` fairness"))
                        .label(name.span, "unknown kind")
                        .hint("write `fairness weak;` or `fairness strong;`"),
                };
                findings.report(error);
            }
            _ => {}
        }
    }
    asked
}

fn property(name: &Name, asked: &mut Asked, findings: &mut Findings) {
    match &*name.text {
        "deadlock" => asked.deadlock = true,
        "races" => asked.races = true,
        "stuck" => asked.stuck = true,
        "termination" => asked.termination = true,
        other => findings.report(
            Diagnostic::error("E0041", format!("rplc cannot check `{other}`"))
                .label(name.span, "unknown property")
                .hint("write any of `check deadlock, races, stuck, termination;`"),
        ),
    }
}
