//! Where files come from. The compiler reads only through a [`Loader`] that its caller supplies.

use std::fmt;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::decode::{DecodeError, MAX_FILE_BYTES, decode};

pub trait Loader {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>>;

    /// The same path for all names of one file, so that it is loaded once.
    fn identity(&self, path: &Path) -> PathBuf;
}

/// The file system.
pub struct Disk;

impl Loader for Disk {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        read_limited(std::fs::File::open(path)?)
    }

    fn identity(&self, path: &Path) -> PathBuf {
        path.canonicalize().unwrap_or_else(|_| path.to_owned())
    }
}

/// Reads just enough for [`decode`] to see that an endless stream is too large.
pub fn read_limited(reader: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Reads and decodes a file.
pub fn load(loader: &dyn Loader, path: &Path) -> Result<String, LoadError> {
    Ok(decode(&loader.read(path)?)?)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LoadError {
    Io(io::ErrorKind),
    Decode(DecodeError),
}

impl From<io::Error> for LoadError {
    fn from(error: io::Error) -> Self {
        LoadError::Io(error.kind())
    }
}

impl From<DecodeError> for LoadError {
    fn from(error: DecodeError) -> Self {
        LoadError::Decode(error)
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            LoadError::Io(io::ErrorKind::NotFound) => write!(f, "there is no such file"),
            LoadError::Io(io::ErrorKind::IsADirectory) => write!(f, "it is a folder"),
            LoadError::Io(kind) => write!(f, "{kind}"),
            LoadError::Decode(error) => write!(f, "{error}"),
        }
    }
}
