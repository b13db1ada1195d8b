//! Definitions, references and renaming.

use std::collections::{BTreeSet, HashMap};

use gen_lsp_types::{DocumentHighlight, Location, Range, TextEdit, WorkspaceEdit};

use crate::lsp::analysis::Analysis;
use crate::sema::definitions::{Item, Type};
use crate::sema::findings::Symbol;
use crate::sema::queries::{self, Link};
use crate::source::{FileId, Span};
use crate::syntax::ast::ItemKind;
use crate::syntax::token::{Token, lex};

pub fn definition(analysis: &Analysis<'_>, offset: u32) -> Option<Location> {
    let target = imported_file(analysis, offset).or_else(|| analysis.declaration(analysis.symbol_at(offset)?.0))?;
    analysis.server.locator().location(target)
}

fn imported_file(analysis: &Analysis<'_>, offset: u32) -> Option<Span> {
    let items = queries::parse(analysis.db, analysis.file).ast.items.iter();
    let mut uses = items.filter(|item| matches!(item.kind, ItemKind::Use(..))).zip(analysis.file.links(analysis.db));
    match uses.find(|(item, _)| (item.span.start..item.span.end).contains(&offset))? {
        (_, Link::Found(file)) => Some(Span::new(file.id(analysis.db), 0..0)),
        _ => None,
    }
}

/// The names in one file that stand for the symbol that is declared at `declaration`.
fn mentions(analysis: &Analysis<'_>, name: &str, declaration: Span) -> Vec<Span> {
    let means_it = |index: &usize| {
        analysis.word(*index) == name
            && analysis.symbol_of(*index).and_then(|found| analysis.declaration(found)) == Some(declaration)
    };
    (0..analysis.lexed.tokens.len()).filter(means_it).map(|index| analysis.lexed.tokens[index].span).collect()
}

/// Each file of each open program that holds the declaration; for a local, only its own file.
fn files_around<'a>(analysis: &Analysis<'a>, symbol: Symbol, declaration: Span) -> Vec<Analysis<'a>> {
    if let Symbol::Local(_) = symbol {
        return vec![analysis.moved(analysis.project, analysis.file)];
    }
    let programs = analysis.server.programs_with(analysis.server.workspace.file(declaration.file));
    let files = programs
        .flat_map(|program| queries::files(analysis.db, program.project).iter().map(|&file| (program.project, file)));
    files.map(|(project, file)| analysis.moved(project, file)).collect()
}

fn locations(
    analysis: &Analysis<'_>,
    files: &[Analysis<'_>],
    symbol: Symbol,
    with_declaration: bool,
) -> Option<Vec<Location>> {
    let (declaration, locator) = (analysis.declaration(symbol)?, analysis.server.locator());
    let spans: BTreeSet<Span> =
        files.iter().flat_map(|file| mentions(file, analysis.name(symbol), declaration)).collect();
    Some(
        spans
            .into_iter()
            .filter(|span| with_declaration || *span != declaration)
            .filter_map(|span| locator.location(span))
            .collect(),
    )
}

pub fn references(analysis: &Analysis<'_>, offset: u32, with_declaration: bool) -> Option<Vec<Location>> {
    let (symbol, _) = analysis.symbol_at(offset)?;
    locations(analysis, &files_around(analysis, symbol, analysis.declaration(symbol)?), symbol, with_declaration)
}

pub fn highlights(analysis: &Analysis<'_>, offset: u32) -> Option<Vec<DocumentHighlight>> {
    let (symbol, _) = analysis.symbol_at(offset)?;
    let spans = mentions(analysis, analysis.name(symbol), analysis.declaration(symbol)?).into_iter();
    Some(spans.map(|span| DocumentHighlight { range: analysis.document.lines.range(span), kind: None }).collect())
}

pub fn prepare_rename(analysis: &Analysis<'_>, offset: u32) -> Result<Range, String> {
    renamable(analysis, offset).map(|(_, mention, _)| analysis.document.lines.range(mention))
}

/// The symbol, the name under the cursor, and the declaration.
fn renamable(analysis: &Analysis<'_>, offset: u32) -> Result<(Symbol, Span, Span), String> {
    let found =
        analysis.symbol_at(offset).and_then(|(symbol, mention)| Some((symbol, mention, analysis.declaration(symbol)?)));
    let (symbol, mention, declaration) = found.ok_or("there is nothing to rename here")?;
    let name = analysis.name(symbol);
    if analysis.server.workspace.file(declaration.file).library(analysis.db) {
        return Err(format!("`{name}` belongs to the standard library"));
    }
    if &analysis.text[mention.range()] == "self"
        || Some(symbol) == analysis.definitions.main().map(|main| Symbol::Item(Item::Function(main)))
    {
        return Err(format!("`{name}` has to keep its name"));
    }
    Ok((symbol, mention, declaration))
}

pub fn rename(analysis: &Analysis<'_>, offset: u32, new_name: &str) -> Result<WorkspaceEdit, String> {
    let (symbol, _, declaration) = renamable(analysis, offset)?;
    let first = lex(FileId::default(), new_name).tokens.first().map(|first| (first.token, first.span.range()));
    if first != Some((Token::Name, 0..new_name.len())) || new_name == "_" {
        return Err(format!("`{new_name}` cannot be a name"));
    }
    let files = files_around(analysis, symbol, declaration);
    if new_name != analysis.name(symbol) && clashes(analysis, &files, symbol, new_name) {
        return Err(format!("`{new_name}` is taken, so renaming would change the program"));
    }
    let mut changes: HashMap<_, Vec<TextEdit>> = HashMap::new();
    for Location { uri, range } in locations(analysis, &files, symbol, true).unwrap_or_default() {
        changes.entry(uri).or_default().push(TextEdit { range, new_text: new_name.to_owned() });
    }
    Ok(WorkspaceEdit { changes: Some(changes), ..WorkspaceEdit::default() })
}

fn clashes(analysis: &Analysis<'_>, files: &[Analysis<'_>], symbol: Symbol, new_name: &str) -> bool {
    let all = analysis.definitions;
    let is_item = |file: &Analysis<'_>| file.definitions.names.contains_key(new_name);
    match symbol {
        Symbol::Variant(owner, _) => all.enums[owner].variants.contains(new_name),
        Symbol::Field(owner, _) => all.structs[owner].fields.contains_key(new_name),
        Symbol::Item(Item::Function(id)) if let Some(Type::Struct(owner)) = all.functions[id].receiver => {
            all.structs[owner].methods.contains_key(new_name)
        }
        Symbol::Item(Item::Function(_)) if matches!(new_name, "min" | "max") => true,
        Symbol::Item(_) => files
            .iter()
            .filter(|file| !file.file.library(file.db))
            .any(|file| is_item(file) || file.locals().iter().any(|local| local.name.text == new_name)),
        Symbol::Local(span) => {
            let until = analysis.local(span).map_or(u32::MAX, |local| local.until);
            let mut others = analysis.locals().iter().filter(|other| other.name.text == new_name);
            is_item(analysis) || others.any(|other| other.name.span.start < until && span.start < other.until)
        }
    }
}
