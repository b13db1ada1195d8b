//! Notices when the files that were read have changed.
//!
//! The few files of a model are polled. That works alike on every file system, and with editors that save by renaming.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use super::Loader;

/// A loader, with a note of how each file stood on the disk just before it was first read.
pub struct Watched<L> {
    loader: L,
    stamps: Mutex<HashMap<PathBuf, Stamp>>,
}

/// When a file was last written and how long it is, if it exists.
type Stamp = Option<(SystemTime, u64)>;

impl<L> Watched<L> {
    pub fn new(loader: L) -> Self {
        Watched { loader, stamps: Mutex::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.stamps().is_empty()
    }

    pub fn have_changed(&self) -> bool {
        self.stamps().iter().any(|(path, before)| stamp(path) != *before)
    }

    fn stamps(&self) -> MutexGuard<'_, HashMap<PathBuf, Stamp>> {
        self.stamps.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<L: Loader> Loader for Watched<L> {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        self.stamps().entry(path.to_owned()).or_insert_with(|| stamp(path));
        self.loader.read(path)
    }

    fn identity(&self, path: &Path) -> PathBuf {
        self.loader.identity(path)
    }
}

fn stamp(path: &Path) -> Stamp {
    let metadata = path.metadata().ok()?;
    Some((metadata.modified().ok()?, metadata.len()))
}
