//! The items of a document, with their members.

use gen_lsp_types::{DocumentSymbol, SymbolKind as Kind, Uri};
use serde_json::{Value, json};

use crate::lsp::analysis::Analysis;
use crate::sema::queries;
use crate::source::Span;
use crate::syntax::ast::{Item, ItemKind, Name};

/// A tree, or for a client that takes none, a list in which each member names its item.
pub fn symbols(analysis: &Analysis<'_>, uri: &Uri) -> Value {
    let items = queries::parse(analysis.db, analysis.file).ast.items.iter().filter_map(|item| of_item(analysis, item));
    if analysis.server.client.nests_symbols {
        return json!(items.collect::<Vec<_>>());
    }
    let flat = |symbol: &DocumentSymbol| json!({ "name": symbol.name, "kind": symbol.kind, "location": { "uri": uri, "range": symbol.range } });
    let mut list = Vec::new();
    for item in items {
        list.push(flat(&item));
        for member in item.children.iter().flatten() {
            list.push_mut(flat(member))["containerName"] = json!(item.name);
        }
    }
    list.into()
}

fn of_item(analysis: &Analysis<'_>, item: &Item) -> Option<DocumentSymbol> {
    let member = |name, kind, whole| symbol(analysis, name, kind, whole, Vec::new());
    let (kind, children) = match &item.kind {
        ItemKind::Const { .. } => (Kind::Constant, Vec::new()),
        ItemKind::Alias { .. } => (Kind::TypeParameter, Vec::new()),
        ItemKind::Shared { .. } => (Kind::Variable, Vec::new()),
        ItemKind::Function(_) => (Kind::Function, Vec::new()),
        ItemKind::Enum { variants, .. } => {
            (Kind::Enum, variants.iter().map(|own| member(&own.name, Kind::EnumMember, own.name.span)).collect())
        }
        ItemKind::Struct { fields, .. } => (
            Kind::Struct,
            fields.iter().map(|field| member(&field.name, Kind::Field, field.name.span.to(field.ty.span))).collect(),
        ),
        ItemKind::Impl { name, methods, .. } => {
            let methods = methods.iter().map(|method| member(&method.name, Kind::Method, method.span())).collect();
            let block = symbol(analysis, name, Kind::Object, item.span, methods);
            return Some(DocumentSymbol { name: format!("impl {}", name.text), detail: None, ..block });
        }
        ItemKind::Invariant { message, .. }
        | ItemKind::Reachable { message, .. }
        | ItemKind::Eventually { message, .. } => {
            let word = match item.kind {
                ItemKind::Invariant { .. } => "invariant",
                ItemKind::Reachable { .. } => "reachable",
                ItemKind::Eventually { trigger: None, .. } => "eventually",
                _ => "whenever",
            };
            let text = message.as_ref().map_or(word.to_owned(), |message| format!("{word} \"{message}\""));
            return Some(member(&Name { text, span: item.span }, Kind::Boolean, item.span));
        }
        ItemKind::Use(..) | ItemKind::Check(_) | ItemKind::Fairness(_) | ItemKind::Broken(_) => return None,
    };
    Some(symbol(analysis, item.kind.name()?, kind, item.span, children))
}

#[allow(deprecated)] // The protocol's struct still has the field `deprecated`.
fn symbol(
    analysis: &Analysis<'_>,
    name: &Name,
    kind: Kind,
    whole: Span,
    children: Vec<DocumentSymbol>,
) -> DocumentSymbol {
    DocumentSymbol {
        name: name.text.clone(),
        detail: analysis.occurrences.get(&name.span.start).map(|found| analysis.describe(found.symbol)),
        kind: analysis.server.client.symbol_kind(kind),
        range: analysis.document.lines.range(whole),
        selection_range: analysis.document.lines.range(name.span),
        children: Some(children).filter(|children| !children.is_empty()),
        tags: None,
        deprecated: None,
    }
}
