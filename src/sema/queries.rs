//! The queries. An edit parses its own file again and gathers the items; other files' bodies are checked again only
//! if the [`Definitions`] have changed.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::calls::CallGraph;
use super::check;
pub use super::check::Bodies;
use super::declare::{self, Declarations, Unit};
use super::definitions::Definitions;
use super::findings::Findings;
use super::{hir, unused};
use crate::diagnostic::Diagnostic;
use crate::diagnostic::limit::Limit;
use crate::source::{FileId, LoadError};
use crate::syntax::ast::{Import, ItemKind};
use crate::syntax::{self, Parsed};

pub type Db = dyn salsa::Database;

#[salsa::input(debug)]
pub struct File {
    #[returns(copy)]
    pub id: FileId,
    pub name: String,
    #[returns(copy)]
    pub library: bool,
    pub text: Arc<str>,
    /// What each of its [`imports`] led to.
    pub links: Vec<Link>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    Found(File),
    NoSuchModule,
    Unreadable(LoadError),
    OverLimit(Limit),
}

/// A file with all that it imports.
#[salsa::input(debug)]
pub struct Project {
    #[returns(copy)]
    pub root: File,
    /// The name and the text of each `-D`.
    pub defines: Vec<(String, String)>,
}

#[salsa::tracked]
pub fn parse(db: &dyn salsa::Database, file: File) -> Parsed {
    syntax::parse(file.id(db), file.text(db))
}

#[salsa::tracked]
pub fn imports(db: &dyn salsa::Database, file: File) -> Vec<Import> {
    let items = parse(db, file).ast.items.iter();
    items
        .filter_map(|item| if let ItemKind::Use(import, _) = &item.kind { Some(import.clone()) } else { None })
        .collect()
}

/// The project's files, each after those that it imports, as far as cycles allow.
#[salsa::tracked]
pub fn files(db: &dyn salsa::Database, project: Project) -> Vec<File> {
    let root = project.root(db);
    let mut seen = FxHashSet::from_iter([root]);
    let mut path = vec![(root, root.links(db).iter())];
    let mut order = Vec::new();
    while let Some((file, links)) = path.last_mut() {
        match links.next() {
            Some(&Link::Found(next)) if seen.insert(next) => path.push((next, next.links(db).iter())),
            Some(_) => {}
            None => {
                order.push(*file);
                path.pop();
            }
        }
    }
    order
}

pub fn unit(db: &Db, file: File) -> Unit<'_> {
    Unit { file: file.id(db), library: file.library(db), text: file.text(db), ast: &parse(db, file).ast }
}

#[salsa::tracked]
pub fn declarations(db: &dyn salsa::Database, project: Project) -> Declarations {
    declare::declare(db, files(db, project), project.root(db), project.defines(db))
}

/// The part of the declarations on which bodies depend.
#[salsa::tracked(returns(deref))]
pub fn definitions(db: &dyn salsa::Database, project: Project) -> Arc<Definitions> {
    declarations(db, project).definitions.clone()
}

#[salsa::tracked]
pub fn bodies(db: &dyn salsa::Database, project: Project, file: File) -> Bodies {
    check::check_file(unit(db, file), definitions(db, project))
}

/// The body of every function, by its number.
pub fn function_bodies(db: &Db, project: Project) -> Vec<&hir::Body> {
    let mut all: Vec<_> = files(db, project).iter().flat_map(|&file| &bodies(db, project, file).functions).collect();
    all.sort_by_key(|(id, _)| *id);
    all.into_iter().map(|(_, body)| body).collect()
}

#[salsa::tracked]
pub fn call_graph(db: &dyn salsa::Database, project: Project) -> CallGraph {
    let outside = files(db, project).iter().flat_map(|&file| &bodies(db, project, file).calls_in_properties);
    CallGraph::new(&function_bodies(db, project), &outside.copied().collect::<Vec<_>>(), definitions(db, project))
}

pub fn findings(db: &Db, project: Project) -> impl Iterator<Item = &Findings> {
    let of_bodies = files(db, project).iter().map(move |&file| &bodies(db, project, file).findings);
    of_bodies.chain([&declarations(db, project).findings])
}

/// All errors and warnings, in the order of their places.
#[salsa::tracked]
pub fn diagnostics(db: &dyn salsa::Database, project: Project) -> Vec<Diagnostic> {
    let declared = declarations(db, project);
    let mut all: Vec<Diagnostic> =
        files(db, project).iter().flat_map(|&file| parse(db, file).diagnostics.iter().cloned()).collect();
    let found = findings(db, project).chain([&call_graph(db, project).findings]);
    for (diagnostic, symbol) in found.flat_map(|findings| &findings.diagnostics) {
        all.push(match symbol.and_then(|symbol| declared.places.get(&symbol)) {
            Some(&place) => diagnostic.clone().label(place, "declared here"),
            None => diagnostic.clone(),
        });
    }
    if !all.iter().any(Diagnostic::is_error) {
        all.extend(unused::warnings(unit(db, project.root(db)), &declared.definitions, findings(db, project)));
    }
    all.sort_by_key(Diagnostic::span);
    all.dedup();
    all
}
