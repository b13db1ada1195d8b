//! Labelled source lines for the terminal. The only home of ariadne.

use std::fmt;

use ariadne::{Cache, Color, Config, Report, ReportKind, Source};
use rustc_hash::FxHashMap;

use super::{escape, wording};
use crate::diagnostic::Label;
use crate::source::{FileId, Sources, Span};

/// A line of more bytes than this is not drawn; its labels are listed by place.
const LONGEST_LINE: usize = 500;

/// Draws labels on the files of one compilation.
pub struct Snippets<'a> {
    sources: &'a Sources,
    prepared: FxHashMap<FileId, Source>,
    color: bool,
}

impl<'a> Snippets<'a> {
    pub fn new(sources: &'a Sources, color: bool) -> Self {
        Snippets { sources, prepared: FxHashMap::default(), color }
    }

    /// The first label is the main one, and is red if the matter is grave. The hint comes last.
    pub fn draw(&mut self, labels: &[Label], hint: Option<&str>, is_grave: bool) -> String {
        let spans: Option<Vec<_>> = labels.iter().map(|label| self.characters(label.span)).collect();
        let Some(spans) = spans.filter(|spans| !spans.is_empty()) else { return self.list(labels, hint) };
        let mut report =
            Report::build(ReportKind::Error, spans[0].clone()).with_config(Config::default().with_color(self.color));
        let mut ordered: Vec<_> = labels.iter().zip(spans).enumerate().collect();
        // ariadne starts a new frame whenever the lines go backwards.
        ordered.sort_by_key(|(_, (label, _))| (label.span.file != labels[0].span.file, label.span));
        for (at, (label, span)) in ordered {
            let color = match (at, is_grave) {
                (0, true) => Color::Red,
                (0, false) => Color::Yellow,
                _ => Color::Cyan,
            };
            report.add_label(ariadne::Label::new(span).with_message(escape::line(&label.message)).with_color(color));
        }
        report.with_helps(hint.map(escape::lines));
        let mut drawn = Vec::new();
        if report.finish().write(&mut *self, &mut drawn).is_err() {
            return self.list(labels, hint);
        }
        // The first line is ariadne's own heading.
        String::from_utf8_lossy(&drawn).lines().skip(1).flat_map(|line| [line.trim_end(), "\n"]).collect()
    }

    fn list(&self, labels: &[Label], hint: Option<&str>) -> String {
        let places =
            labels.iter().map(|label| format!("at {}: {}", wording::place(self.sources, label.span), label.message));
        let lines =
            places.map(|line| escape::line(&line)).chain(hint.map(|hint| format!("Help: {}", escape::lines(hint))));
        lines.map(|line| format!("  {line}\n")).collect()
    }

    /// The span's part of its first line, in characters; `None` if that line cannot be drawn.
    fn characters(&mut self, span: Span) -> Option<(FileId, std::ops::Range<usize>)> {
        let start = self.sources.start(span);
        let length =
            self.sources.text(span).chars().take(LONGEST_LINE).take_while(|character| *character != '\n').count();
        let line = self.source(span.file).line(start.line as usize - 1).filter(|line| line.len() <= LONGEST_LINE)?;
        let offset = line.offset() + start.column as usize - 1;
        Some((span.file, offset..offset + length))
    }

    fn source(&mut self, file: FileId) -> &Source {
        // One character for another, so that columns stay. The last line must exist even when it is empty.
        let harmless = |character| match character {
            '\n' | '\t' => character,
            _ if escape::is_active(character) => char::REPLACEMENT_CHARACTER,
            _ => character,
        };
        let text = &self.sources.files[file].text;
        self.prepared.entry(file).or_insert_with(|| text.chars().map(harmless).chain([' ']).collect::<String>().into())
    }
}

impl Cache<FileId> for Snippets<'_> {
    type Storage = String;

    fn fetch(&mut self, file: &FileId) -> Result<&Source, impl fmt::Debug> {
        Ok::<_, ()>(self.source(*file))
    }

    fn display<'a>(&self, file: &'a FileId) -> Option<impl fmt::Display + 'a> {
        Some(escape::line(&self.sources.files[*file].name))
    }
}
