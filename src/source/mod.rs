//! Source files and places in them.

mod decode;
pub mod lexical;
mod load;
mod watched;

use std::ops::Range;
use std::sync::Arc;

pub use decode::{DecodeError, MAX_FILE_BYTES, decode, encode_like, line_ending, normalize};
pub use load::{Disk, LoadError, Loader, load, read_limited};
pub use watched::Watched;

use crate::id::define_id;

define_id!(
    /// A file of one compilation. The file that the user named is number 0.
    FileId => SourceFile
);

/// A range of bytes in a file's decoded text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Span {
    pub file: FileId,
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn new(file: FileId, range: Range<usize>) -> Self {
        Span { file, start: range.start as u32, end: range.end as u32 }
    }

    /// From the start of this span to the end of a later one.
    pub fn to(self, last: Span) -> Span {
        Span { end: last.end, ..self }
    }

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// A line and a column in characters, both from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LineColumn {
    pub line: u32,
    pub column: u32,
}

/// A decoded file, whose lines end in `\n`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SourceFile {
    /// The name to show: a path as the user would write it, or `std::sync`.
    pub name: String,
    pub text: Arc<str>,
    line_starts: Arc<[u32]>,
    /// Then columns need no counting, however long a line is.
    is_ascii: bool,
}

impl SourceFile {
    pub fn new(name: impl Into<String>, text: impl Into<Arc<str>>) -> Self {
        let text: Arc<str> = text.into();
        let line_starts = std::iter::once(0).chain(text.match_indices('\n').map(|(at, _)| at as u32 + 1)).collect();
        SourceFile { name: name.into(), is_ascii: text.is_ascii(), text, line_starts }
    }

    /// From 1.
    pub fn line(&self, offset: u32) -> usize {
        self.line_starts.partition_point(|&start| start <= offset)
    }

    pub fn line_column(&self, offset: u32) -> LineColumn {
        let line = self.line(offset);
        let before = &self.text[self.line_starts[line - 1] as usize..offset as usize];
        let column = if self.is_ascii { before.len() } else { before.chars().count() };
        LineColumn { line: line as u32, column: column as u32 + 1 }
    }
}

/// The files of one compilation.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sources {
    pub files: Vec<SourceFile>,
}

impl Sources {
    pub fn start(&self, span: Span) -> LineColumn {
        self.files[span.file].line_column(span.start)
    }

    pub fn text(&self, span: Span) -> &str {
        &self.files[span.file].text[span.range()]
    }
}
