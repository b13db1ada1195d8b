//! What checking finds besides its result: diagnostics, and the tables that an editor asks about.

use super::definitions::{EnumId, Item, StructId, Type};
use crate::diagnostic::{Diagnostic, closest};
use crate::source::Span;
use crate::syntax::MOST_ERRORS;
use crate::syntax::ast::Name;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Findings {
    /// A diagnostic may ask for a last label at a symbol's declaration, which its pass cannot see.
    pub diagnostics: Vec<(Diagnostic, Option<Symbol>)>,
    pub occurrences: Vec<Occurrence>,
    pub locals: Vec<LocalInfo>,
}

/// Something that has a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Symbol {
    Item(Item),
    Variant(EnumId, usize),
    Field(StructId, usize),
    /// Known by where it is declared.
    Local(Span),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Occurrence {
    pub span: Span,
    pub symbol: Symbol,
    pub declares: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LocalInfo {
    pub name: Name,
    /// For a handle, the result of its thread.
    pub ty: Type,
    pub role: Role,
    /// The offset at which it goes out of sight.
    pub until: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Variable,
    Parameter,
    Receiver,
    /// Of a `for` or a quantifier.
    Index,
    Handle,
}

impl Findings {
    pub fn report(&mut self, diagnostic: Diagnostic) {
        self.push(diagnostic, None);
    }

    /// Reports with a label at the declaration of `symbol`.
    pub fn report_about(&mut self, diagnostic: Diagnostic, symbol: Symbol) {
        self.push(diagnostic, Some(symbol));
    }

    fn push(&mut self, diagnostic: Diagnostic, symbol: Option<Symbol>) {
        // Warnings fill at most half of the room, so that they never crowd out an error.
        if self.diagnostics.len() < MOST_ERRORS / if diagnostic.is_error() { 1 } else { 2 } {
            self.diagnostics.push((diagnostic, symbol));
        }
    }

    /// Whether there are so many diagnostics that no more are kept.
    pub fn is_full(&self) -> bool {
        self.diagnostics.len() >= MOST_ERRORS
    }

    pub fn declares(&mut self, span: Span, symbol: Symbol) {
        self.occurrences.push(Occurrence { span, symbol, declares: true });
    }

    pub fn mentions(&mut self, span: Span, symbol: Symbol) {
        self.occurrences.push(Occurrence { span, symbol, declares: false });
    }

    /// Adds "did you mean" if one of the candidates is close to the name, and the other hint if none is.
    pub fn suggest<'a>(
        &self,
        error: Diagnostic,
        name: &Name,
        candidates: impl IntoIterator<Item = &'a str>,
        otherwise: impl FnOnce() -> String,
    ) -> Diagnostic {
        if self.is_full() {
            return error;
        }
        match closest(&name.text, candidates) {
            Some(meant) => {
                error.hint(format!("did you mean `{meant}`?")).fix(format!("Write `{meant}`"), name.span, meant)
            }
            None => error.hint(otherwise()),
        }
    }
}

/// The error for a name that is declared again where it must be unique.
pub fn duplicate(name: &Name, first: Span) -> Diagnostic {
    Diagnostic::error("E0011", format!("`{}` is declared twice", name.text))
        .label(name.span, "declared again here")
        .label(first, "first declared here")
        .hint("rename one of them")
}
