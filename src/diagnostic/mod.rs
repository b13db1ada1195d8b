//! Errors and warnings as data. The terminal, JSON, SARIF and the editor all show this one type.

pub mod catalogue;
pub mod limit;

use crate::source::{DecodeError, LoadError, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub severity: Severity,
    /// A stable code that `rplc explain` knows.
    pub code: &'static str,
    pub message: String,
    /// The first label is where the diagnostic stands. Errors about a whole file have none.
    pub labels: Vec<Label>,
    pub hint: Option<String>,
    pub fix: Option<Fix>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Label {
    pub span: Span,
    pub message: String,
}

/// An edit that an editor may offer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fix {
    pub title: String,
    pub span: Span,
    pub replacement: String,
}

impl Diagnostic {
    pub fn error(code: &'static str, message: impl Into<String>) -> Self {
        let message = message.into();
        Diagnostic { severity: Severity::Error, code, message, labels: Vec::new(), hint: None, fix: None }
    }

    pub fn warning(code: &'static str, message: impl Into<String>) -> Self {
        Diagnostic { severity: Severity::Warning, ..Diagnostic::error(code, message) }
    }

    /// Says why the named file cannot be used.
    pub fn unreadable(name: &str, error: &LoadError) -> Self {
        let code = if *error == LoadError::Decode(DecodeError::TooLarge) { "E0002" } else { "E0001" };
        Diagnostic::error(code, format!("cannot read `{name}`: {error}"))
    }

    pub fn label(mut self, span: Span, message: impl Into<String>) -> Self {
        self.labels.push(Label { span, message: message.into() });
        self
    }

    pub fn hint(self, hint: impl Into<String>) -> Self {
        Diagnostic { hint: Some(hint.into()), ..self }
    }

    pub fn fix(self, title: impl Into<String>, span: Span, replacement: impl Into<String>) -> Self {
        Diagnostic { fix: Some(Fix { title: title.into(), span, replacement: replacement.into() }), ..self }
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    /// Where the diagnostic stands.
    pub fn span(&self) -> Option<Span> {
        self.labels.first().map(|label| label.span)
    }
}

/// The candidate of which `name` is most likely a misspelling.
pub fn closest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    // The distance takes quadratic time, and nobody mistypes a longer name by hand.
    const LONGEST: usize = 80;
    // Nor does anyone choose by hand from more names than this.
    const MOST: usize = 5_000;
    let lower = name.to_lowercase();
    let allowed = (name.chars().count() + 1) / 3;
    candidates
        .into_iter()
        .filter(|candidate| *candidate != name && name.len() <= LONGEST)
        .filter(|candidate| candidate.len().abs_diff(name.len()) <= allowed)
        .take(MOST)
        .map(|candidate| (strsim::osa_distance(&lower, &candidate.to_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= allowed)
        .min()
        .map(|(_, candidate)| candidate)
}
