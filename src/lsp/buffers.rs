//! The editor's unsaved text in front of the file system, and the URIs of files.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use gen_lsp_types::Uri;
use rustc_hash::FxHashMap;

use crate::sema::library;
use crate::source::{Disk, Loader};

/// The open documents, by the identity of their files. A clone is a snapshot.
#[derive(Clone, Default)]
pub struct Buffers(FxHashMap<PathBuf, (Uri, Arc<str>)>);

impl Buffers {
    pub fn set(&mut self, uri: &Uri, text: Arc<str>) {
        self.0.insert(self.identity(&path_of(uri)), (uri.clone(), text));
    }

    pub fn close(&mut self, uri: &Uri) {
        self.0.retain(|_, (open, _)| open != uri);
    }

    /// For a file that the compiler calls `name`. An open file keeps the client's own spelling of its URI.
    pub fn uri(&self, name: &str) -> Option<Uri> {
        if let Some(text) = library::text(name) {
            return Uri::from_file_path(library_copy(name, text).ok()?).ok();
        }
        let open = self.0.get(&self.identity(Path::new(name)));
        open.map(|(uri, _)| uri.clone()).or_else(|| Uri::from_file_path(name).ok())
    }
}

impl Loader for Buffers {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        match self.0.get(&self.identity(path)) {
            Some((_, text)) => Ok(text.as_bytes().to_vec()),
            // Reading a pipe or a device could stall the editor, or eat the protocol's own input.
            None if path.exists() && !path.is_file() && !path.is_dir() => Err(io::ErrorKind::Unsupported.into()),
            None => Disk.read(path),
        }
    }

    fn identity(&self, path: &Path) -> PathBuf {
        // A file that has not been saved yet must keep its identity when it is.
        match (path.parent(), path.file_name()) {
            (Some(folder), Some(name)) if !path.exists() => Disk.identity(folder).join(name),
            _ => Disk.identity(path),
        }
    }
}

/// A document that is no file, such as `untitled:1`, gets its URI as a name.
pub fn path_of(uri: &Uri) -> PathBuf {
    Some(uri)
        .filter(|uri| uri.scheme() == "file")
        .and_then(|uri| uri.to_file_path().ok())
        .unwrap_or_else(|| uri.as_str().into())
}

/// The module of the standard library of which the file is our copy.
pub fn module_at(path: &Path) -> Option<&'static str> {
    library::MODULES.into_iter().map(|(module, _)| module).find(|module| library_path(module) == path)
}

fn library_path(module: &str) -> PathBuf {
    let variable = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let cache = variable("XDG_CACHE_HOME").or_else(|| variable("LOCALAPPDATA"));
    let cache = cache.or_else(|| Some(variable("HOME")?.join(".cache"))).unwrap_or_else(std::env::temp_dir);
    cache.join("rplc").join(env!("CARGO_PKG_VERSION")).join("std").join(module.replace("std::", "") + ".rpl")
}

/// Every editor can open a file, so the embedded text is written to a read-only one when it is first needed.
fn library_copy(module: &str, text: &str) -> io::Result<PathBuf> {
    let path = library_path(module);
    if fs::read(&path).is_ok_and(|saved| saved == text.as_bytes()) {
        return Ok(path);
    }
    let folder = path.parent().unwrap_or(&path);
    fs::create_dir_all(folder)?;
    let fresh = tempfile::NamedTempFile::new_in(folder)?;
    fs::write(&fresh, text)?;
    let mut permissions = fresh.as_file().metadata()?.permissions();
    permissions.set_readonly(true);
    fresh.as_file().set_permissions(permissions)?;
    fresh.persist(&path)?;
    Ok(path)
}
