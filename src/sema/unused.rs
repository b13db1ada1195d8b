//! Warnings about items that nothing uses.

use rustc_hash::FxHashMap;

use super::declare::Unit;
use super::definitions::{Definitions, Item};
use super::findings::{Findings, Symbol};
use crate::diagnostic::Diagnostic;
use crate::source::Span;

/// A generated program can have hundreds, which would bury its verdicts.
const MOST_WARNINGS: usize = 10;

/// Only the file that holds `main` is looked at: the items of any other are there for programs not seen here.
pub fn warnings<'a>(
    root: Unit<'_>,
    definitions: &Definitions,
    findings: impl Iterator<Item = &'a Findings>,
) -> Vec<Diagnostic> {
    let Some(main) = definitions.main().map(Item::Function) else { return Vec::new() };
    let mut unused: FxHashMap<Item, (Span, Span)> = FxHashMap::default();
    for (origin, name, whole) in root.named_items().filter(|(_, name, _)| !name.text.starts_with('_')) {
        unused.insert(definitions.declared_at[&origin], (name.span, whole));
    }
    unused.remove(&main);
    for occurrence in findings.flat_map(|findings| &findings.occurrences) {
        let Symbol::Item(item) = occurrence.symbol else { continue };
        let (item, at) = (definitions.written(item), occurrence.span);
        if unused
            .get(&item)
            .is_some_and(|(_, whole)| whole.file != at.file || !whole.range().contains(&at.range().start))
        {
            unused.remove(&item);
        }
    }
    let mut unused: Vec<(Span, Item)> = unused.into_iter().map(|(item, (name, _))| (name, item)).collect();
    unused.sort_by_key(|(span, _)| *span);
    let warn = |(span, item): (Span, Item)| {
        let name = definitions.name(item);
        Diagnostic::warning("W0001", format!("`{name}` is never used"))
            .label(span, format!("{} that nothing mentions", item.kind()))
            .hint(format!("remove it, or name it `_{name}` to keep it"))
            .fix(format!("Rename it `_{name}`"), span, format!("_{name}"))
    };
    let more = unused.len().saturating_sub(MOST_WARNINGS);
    let mut warnings: Vec<Diagnostic> = unused.into_iter().take(MOST_WARNINGS).map(warn).collect();
    if let Some(last) = warnings.last_mut().filter(|_| more > 0) {
        last.message += &format!(" (and {more} more after it)");
    }
    warnings
}
