//! The salsa database and its files. Loading happens here, outside the queries, which read nothing themselves.

use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use salsa::Setter;

use super::library;
use super::queries::{self, Db, File, Link, Project};
use crate::budget::Budget;
use crate::diagnostic::limit;
use crate::source::{self, FileId, Loader};
use crate::syntax::ast::Import;

/// Files are numbered in the order in which they are first opened, and keep their numbers.
#[derive(Default)]
pub struct Workspace {
    database: Database,
    files: Vec<(File, Option<PathBuf>)>,
    by_identity: FxHashMap<PathBuf, File>,
    modules: FxHashMap<String, File>,
    projects: FxHashMap<File, Project>,
}

#[salsa::db]
#[derive(Clone, Default)]
struct Database {
    storage: salsa::Storage<Self>,
}

#[salsa::db]
impl salsa::Database for Database {}

impl Workspace {
    /// A workspace that sends the name of each query that it runs.
    #[cfg(test)]
    pub fn logging() -> (Self, std::sync::mpsc::Receiver<String>) {
        let (sender, log) = std::sync::mpsc::channel();
        let storage = salsa::Storage::new(Some(Box::new(move |event| {
            if let salsa::EventKind::WillExecute { database_key } = event.kind {
                let _ = sender.send(format!("{database_key:?}"));
            }
        })));
        (Workspace { database: Database { storage }, ..Workspace::default() }, log)
    }

    pub fn db(&self) -> &Db {
        &self.database
    }

    pub fn file(&self, id: FileId) -> File {
        self.files[id.index()].0
    }

    pub fn files(&self) -> impl Iterator<Item = File> {
        self.files.iter().map(|(file, _)| *file)
    }

    /// A module of the standard library has none.
    fn path(&self, id: FileId) -> Option<&Path> {
        self.files[id.index()].1.as_deref()
    }

    /// Gives the file this text, which may be the one that it has.
    pub fn set_text(&mut self, path: &Path, text: &str, loader: &dyn Loader) -> File {
        let identity = loader.identity(path);
        let Some(&file) = self.by_identity.get(&identity) else {
            let name = if self.files.is_empty() { path.to_owned() } else { tidy(path) };
            let file = self.add(name.display().to_string(), text, Some(path.to_owned()));
            self.by_identity.insert(identity, file);
            return file;
        };
        if **file.text(self.db()) != *text {
            file.set_text(&mut self.database).to(Arc::from(text));
        }
        file
    }

    pub fn module(&mut self, name: &str) -> Option<File> {
        if !self.modules.contains_key(name) {
            let file = self.add(name.to_owned(), library::text(name)?, None);
            self.modules.insert(name.to_owned(), file);
        }
        self.modules.get(name).copied()
    }

    fn add(&mut self, name: String, text: &str, path: Option<PathBuf>) -> File {
        let file = File::new(self.db(), FileId::new(self.files.len()), name, path.is_none(), text.into(), Vec::new());
        self.files.push((file, path));
        file
    }

    /// The program that starts at `root`, with all its imports read afresh, unless the budget ends first.
    pub fn project(&mut self, root: File, loader: &dyn Loader, budget: &Budget) -> Project {
        let mut loaded = FxHashSet::from_iter([root]);
        let mut pending = vec![root];
        let mut room = limit::TEXT.most;
        while let Some(file) = pending.pop().filter(|_| budget.check().is_ok()) {
            let imports = queries::imports(self.db(), file).clone();
            let mut links = Vec::new();
            for import in imports {
                let link = self.link(file, &import, &loaded, &mut room, loader);
                if let Link::Found(target) = link
                    && loaded.insert(target)
                {
                    pending.push(target);
                }
                links.push(link);
            }
            if *file.links(self.db()) != links {
                file.set_links(&mut self.database).to(links);
            }
        }
        *self.projects.entry(root).or_insert_with(|| Project::new(&self.database, root, Vec::new()))
    }

    /// Overrides constants, as `-D` does.
    pub fn define(&mut self, project: Project, defines: &[(String, String)]) {
        if project.defines(self.db()) != defines {
            project.set_defines(&mut self.database).to(defines.to_vec());
        }
    }

    /// `room` is how many bytes may yet be imported.
    fn link(
        &mut self,
        from: File,
        import: &Import,
        loaded: &FxHashSet<File>,
        room: &mut usize,
        loader: &dyn Loader,
    ) -> Link {
        let relative = match import {
            Import::Module(name) => return self.module(name).map_or(Link::NoSuchModule, Link::Found),
            Import::File(relative) => relative,
        };
        let path = self.path(from.id(self.db())).and_then(Path::parent).unwrap_or(Path::new("")).join(relative);
        if let Some(file) = self.by_identity.get(&loader.identity(&path)).filter(|file| loaded.contains(file)) {
            return Link::Found(*file);
        }
        if loaded.len() >= limit::FILES.most {
            return Link::OverLimit(limit::FILES);
        }
        match source::load(loader, &path) {
            Ok(text) if text.len() > *room => Link::OverLimit(limit::TEXT),
            Ok(text) => {
                *room -= text.len();
                Link::Found(self.set_text(&path, &text, loader))
            }
            Err(error) => Link::Unreadable(error),
        }
    }
}

/// The path without `.` and `folder/..`, to show.
fn tidy(path: &Path) -> PathBuf {
    let mut parts: Vec<Component<'_>> = Vec::new();
    for part in path.components() {
        match (part, parts.last()) {
            (Component::CurDir, _) => {}
            (Component::ParentDir, Some(Component::Normal(_))) => _ = parts.pop(),
            _ => parts.push(part),
        }
    }
    parts.into_iter().collect()
}
