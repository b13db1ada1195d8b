//! Works out each constant, alias, struct and enum after those that it needs.
//!
//! Behind a `&`, and in an alias, a type only has to be *named*. Anywhere else it has to be *measured*. So a struct can
//! refer to itself, also by way of an alias, but cannot hold itself.

use petgraph::graph::{DiGraph, NodeIndex};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Declarer, Entry};
use crate::diagnostic::Diagnostic;
use crate::sema::definitions::Item;
use crate::syntax::ast::{self, ExprKind, ItemKind, Name, TypeKind};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Stage {
    /// Only an alias takes work to name.
    Named,
    Measured,
}

impl Declarer<'_> {
    pub(super) fn constants_and_types(&mut self, entries: &[Entry<'_>], defines: &[(String, String)]) {
        let graph = self.dependencies(entries);
        for mut component in petgraph::algo::kosaraju_scc(&graph) {
            component.sort();
            let cyclic = component.len() > 1 || graph.contains_edge(component[0], component[0]);
            if cyclic {
                self.findings.report(cycle(component.iter().filter_map(|&node| graph[node].0.syntax.kind.name())));
            }
            for (entry, stage) in component.into_iter().map(|node| graph[node]) {
                match (&entry.syntax.kind, entry.item) {
                    (_, Some(item @ (Item::Struct(_) | Item::Enum(_)))) => {
                        let parameters = self.definitions.generics(item).map(|generics| generics.parameters.clone());
                        self.instances.cyclic.extend(cyclic.then_some(item));
                        self.members(entry, item, &parameters.unwrap_or_default(), cyclic);
                    }
                    _ if cyclic => {}
                    (ItemKind::Const { name, value }, Some(Item::Const(id))) => {
                        (self.definitions.consts[id].ty, self.definitions.consts[id].value) =
                            self.checker(entry.unit, &[]).constant_item(*value);
                        for (_, text) in defines.iter().filter(|define| define.0 == name.text) {
                            self.define(id, text);
                        }
                    }
                    (ItemKind::Alias { ty, .. }, Some(Item::Alias(id))) => {
                        self.prepare(entry.unit, &[], ty, stage == Stage::Measured);
                        if stage == Stage::Named {
                            self.definitions.aliases[id].ty = self.checker(entry.unit, &[]).ty(ty);
                        }
                    }
                    _ => {}
                }
            }
        }
    }

    fn dependencies<'e, 'a>(&self, entries: &'e [Entry<'a>]) -> DiGraph<(&'e Entry<'a>, Stage), ()> {
        let mut graph = DiGraph::new();
        let mut nodes: FxHashMap<(Item, Stage), NodeIndex> = FxHashMap::default();
        for entry in entries {
            if let Some(item @ (Item::Const(_) | Item::Alias(_) | Item::Struct(_) | Item::Enum(_))) = entry.item {
                let measured = graph.add_node((entry, Stage::Measured));
                nodes.insert((item, Stage::Measured), measured);
                if let Item::Alias(_) = item {
                    let named = graph.add_node((entry, Stage::Named));
                    nodes.insert((item, Stage::Named), named);
                    graph.add_edge(measured, named, ());
                }
            }
        }
        for node in graph.node_indices() {
            let (entry, stage): (&Entry<'_>, Stage) = graph[node];
            let mut only_named = FxHashSet::default();
            types_of(&entry.syntax.kind)
                .for_each(|ty| names_behind_references(ty, stage == Stage::Named, &mut only_named));
            let parameters: FxHashSet<&String> =
                entry.syntax.kind.generics().iter().map(|own| &own.name.text).collect();
            for expr in entry.unit.ast.exprs_in(entry.syntax.span) {
                let (ExprKind::Name(text)
                | ExprKind::Struct(Name { text, .. }, _)
                | ExprKind::Cast(_, Name { text, .. })
                | ExprKind::Variant(Name { text, .. }, ..)) = &expr.kind
                else {
                    continue;
                };
                let item = self.definitions.lookup(text, entry.unit.library).flatten();
                let Some(item) = item.filter(|_| !parameters.contains(text)) else { continue };
                let is_named = item.is_type() && only_named.contains(&expr.span.start);
                if let Some(needed) = nodes.get(&(item, if is_named { Stage::Named } else { Stage::Measured })) {
                    graph.add_edge(node, *needed, ());
                }
            }
        }
        graph
    }
}

fn types_of(item: &ItemKind) -> Box<dyn Iterator<Item = &ast::Type> + '_> {
    match item {
        ItemKind::Alias { ty, .. } => Box::new(std::iter::once(ty)),
        ItemKind::Struct { fields, .. } => Box::new(fields.iter().map(|field| &field.ty)),
        ItemKind::Enum { variants, .. } => Box::new(variants.iter().flat_map(|variant| &variant.payload)),
        _ => Box::new(std::iter::empty()),
    }
}

/// Adds the offsets of those names.
fn names_behind_references(ty: &ast::Type, is_behind: bool, offsets: &mut FxHashSet<u32>) {
    if is_behind && matches!(ty.kind, TypeKind::Named(_) | TypeKind::Applied(..)) {
        offsets.insert(ty.span.start);
    }
    let is_behind = is_behind || matches!(ty.kind, TypeKind::Reference(_));
    ty.kind.parts().iter().for_each(|part| names_behind_references(part, is_behind, offsets));
}

fn cycle<'a>(mut names: impl Iterator<Item = &'a Name>) -> Diagnostic {
    let first = names.next().expect("a cycle has a member");
    let error = Diagnostic::error("E0016", format!("`{}` is defined in terms of itself", first.text))
        .label(first.span, "this needs itself")
        .hint("a constant cannot depend on itself, and a type holds itself only by reference: `next: Option<&Node>`");
    names
        .filter(|name| name.span != first.span)
        .take(4)
        .fold(error, |error, name| error.label(name.span, "by way of this"))
}
