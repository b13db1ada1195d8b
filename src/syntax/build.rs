//! What the grammar's actions call: the arenas, the reading of literals, and the limits on depth and length.

use super::ast::*;
use super::token::{Lexeme, Token};
use crate::diagnostic::{Diagnostic, limit};
use crate::source::lexical::{self, BadInteger};
use crate::source::{FileId, Span};

pub struct Builder<'text> {
    file: FileId,
    text: &'text str,
    /// The tokens as they were before any repair.
    tokens: &'text [Lexeme],
    pub ast: Ast,
    pub diagnostics: Vec<Diagnostic>,
    /// For each expression, the height of its tree.
    heights: Vec<usize>,
}

/// The sizes of the arenas, for undoing a parse that failed.
#[derive(Clone, Copy)]
pub struct Mark {
    exprs: usize,
    statements: usize,
    angles: usize,
    diagnostics: usize,
}

/// The height of an expression that was too high, and of all that hold it, so that it is reported once.
const REPORTED: usize = usize::MAX;

impl<'text> Builder<'text> {
    pub fn new(file: FileId, text: &'text str, tokens: &'text [Lexeme]) -> Self {
        // Ordinary code fits, so that large arenas are not copied as they grow.
        let (exprs, statements) = (tokens.len() / 2, tokens.len() / 6);
        let ast =
            Ast { exprs: Vec::with_capacity(exprs), statements: Vec::with_capacity(statements), ..Ast::default() };
        Builder { file, text, tokens, ast, diagnostics: Vec::new(), heights: Vec::with_capacity(exprs) }
    }

    pub fn mark(&self) -> Mark {
        Mark {
            exprs: self.ast.exprs.len(),
            statements: self.ast.statements.len(),
            angles: self.ast.angles.len(),
            diagnostics: self.diagnostics.len(),
        }
    }

    pub fn undo(&mut self, mark: Mark) {
        self.ast.exprs.truncate(mark.exprs);
        self.heights.truncate(mark.exprs);
        self.ast.statements.truncate(mark.statements);
        self.ast.angles.truncate(mark.angles);
        self.diagnostics.truncate(mark.diagnostics);
    }

    pub fn span(&self, start: u32, end: u32) -> Span {
        Span { file: self.file, start, end }
    }

    pub fn name(&self, span: Span) -> Name {
        Name { text: self.text[span.range()].to_owned(), span }
    }

    pub fn named(&mut self, name: Name) -> ExprId {
        self.expr(ExprKind::Name(name.text), name.span.start, name.span.end)
    }

    pub fn named_type(&mut self, name: Name) -> Type {
        Type { span: name.span, kind: TypeKind::Named(self.named(name)), height: 0 }
    }

    pub fn ty(&mut self, mut kind: TypeKind, start: u32, end: u32) -> Type {
        let span = self.span(start, end);
        let mut height = kind.parts().iter().map(|part| part.height.saturating_add(1)).max().unwrap_or(0);
        if height as usize > limit::NESTING.most {
            if height != u32::MAX {
                self.report(limit::NESTING.exceeded(self.first_token(span)));
            }
            (kind, height) = (TypeKind::Named(self.expr(ExprKind::Invalid, start, end)), u32::MAX);
        }
        Type { kind, span, height }
    }

    pub fn angled<T>(&mut self, open: Span, list: Vec<T>, close: Span) -> Vec<T> {
        self.ast.angles.extend([open.start, close.start]);
        list
    }

    pub fn statement(&mut self, mut kind: StatementKind, start: u32, end: u32) -> StatementId {
        let span = self.span(start, end);
        let branches = match &kind {
            StatementKind::If { arms, .. } => arms.len(),
            StatementKind::Match { arms, .. } => arms.len(),
            StatementKind::Select { arms, .. } => arms.len(),
            StatementKind::Either(blocks) | StatementKind::Par(blocks) => blocks.len(),
            StatementKind::Assert { .. } => {
                self.warn_of_macro(span);
                0
            }
            _ => 0,
        };
        if branches > limit::BRANCHES.most {
            self.report(limit::BRANCHES.exceeded(self.span(start, start + 2)));
            kind = StatementKind::Broken(self.broken(self.span(start, start)));
        }
        self.ast.statements.push(Statement { kind, span });
        StatementId::new(self.ast.statements.len() - 1)
    }

    /// `assert!(c)` is valid RPL, and means the opposite of what it means in Rust.
    fn warn_of_macro(&mut self, statement: Span) {
        if self.text[statement.range()].starts_with("assert!(") {
            let sign = self.span(statement.start + 6, statement.start + 7);
            self.report(
                Diagnostic::warning("W0003", "this asserts that the condition is false")
                    .label(sign, "`assert` is not a macro, so this is a negation")
                    .hint("write `assert condition;`, or `assert !(condition);` if you mean the negation")
                    .fix("Remove the `!`", sign, " "),
            );
        }
    }

    pub fn expr(&mut self, mut kind: ExprKind, start: u32, end: u32) -> ExprId {
        let span = self.span(start, end);
        let mut height = self.height(&kind);
        if height > limit::NESTING.most {
            if height != REPORTED {
                self.report(limit::NESTING.exceeded(self.first_token(span)));
            }
            (kind, height) = (ExprKind::Invalid, REPORTED);
        }
        self.ast.exprs.push(Expr { kind, span });
        self.heights.push(height);
        ExprId::new(self.ast.exprs.len() - 1)
    }

    /// Lists that later passes cannot balance count with their length.
    fn height(&self, kind: &ExprKind) -> usize {
        let over = |own: usize, parts: &mut dyn Iterator<Item = ExprId>| {
            parts.map(|part| self.heights[part.index()]).max().unwrap_or(0).saturating_add(own)
        };
        match kind {
            ExprKind::Paren(part)
            | ExprKind::Not(part)
            | ExprKind::Negate(part)
            | ExprKind::Field(part, _)
            | ExprKind::Part(part, _)
            | ExprKind::Borrow(part)
            | ExprKind::Cast(part, _)
            | ExprKind::Let(_, part)
            | ExprKind::Fork(part) => self.heights[part.index()].saturating_add(1),
            ExprKind::Chain(first, links) => {
                let product = matches!(links[0].0, Operator::Multiply | Operator::Divide | Operator::Remainder)
                    || bit_precedence(links[0].0).is_some();
                over(if product { links.len() } else { 1 }, &mut links.iter().map(|link| link.1).chain([*first]))
            }
            ExprKind::Index(array, index) | ExprKind::Repeat(array, index) => {
                over(1, &mut [*array, *index].into_iter())
            }
            ExprKind::Call { receiver, arguments, .. } => over(1, &mut arguments.iter().chain(receiver).copied()),
            ExprKind::If { arms, otherwise } => {
                over(arms.len(), &mut arms.iter().flat_map(|&(test, value)| [test, value]).chain([*otherwise]))
            }
            ExprKind::Match { subject, arms } => {
                over(arms.len().max(1), &mut arms.iter().map(|arm| arm.1).chain([*subject]))
            }
            ExprKind::Quantifier { range, body, .. } => over(1, &mut [range.low, range.high, *body].into_iter()),
            ExprKind::Array(elements) | ExprKind::Tuple(elements) | ExprKind::Variant(_, _, Some(elements)) => {
                over(1, &mut elements.iter().copied())
            }
            ExprKind::Struct(_, fields) | ExprKind::New(_, fields) => over(1, &mut fields.iter().map(|field| field.1)),
            _ => 0,
        }
    }

    /// `leading` is not empty, and has each operand before `last` with the operator after it.
    pub fn chain(&mut self, leading: Vec<(ExprId, Operator)>, mut last: ExprId) -> ExprId {
        use Operator::*;
        let leading = self.tighter_bits_first(leading, &mut last);
        let (first, operator) = leading[0];
        let following = leading[1..].iter().map(|link| link.0).chain([last]);
        let links: Vec<(Operator, ExprId)> = leading.iter().map(|link| link.1).zip(following).collect();
        let span = self.ast.exprs[first].span.to(self.ast.exprs[last].span);
        let compares = matches!(operator, Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual);
        let kind = if links.len() >= limit::CHAIN.most {
            self.report(limit::CHAIN.exceeded(self.first_token(span)));
            ExprKind::Invalid
        } else if compares && links.len() > 1 {
            let middle = self.ast.exprs[links[0].1].span;
            let both = format!("{0} && {0}", &self.text[middle.range()]);
            self.report(
                Diagnostic::error("E0006", "comparisons do not chain")
                    .label(span, "more than one comparison")
                    .hint("join them with `&&`, as in `0 <= x && x < 10`")
                    .fix("Join the comparisons with `&&`", middle, both),
            );
            ExprKind::Invalid
        } else {
            ExprKind::Chain(first, links)
        };
        self.expr(kind, span.start, span.end)
    }

    /// In a chain of bit operators, makes one operand of each stretch that binds tighter than the loosest of them.
    fn tighter_bits_first(&mut self, leading: Vec<(ExprId, Operator)>, last: &mut ExprId) -> Vec<(ExprId, Operator)> {
        let loosest =
            bit_precedence(leading[0].1).and_then(|_| leading.iter().map(|link| bit_precedence(link.1)).min());
        let Some(loosest) = loosest else { return leading };
        let (mut outer, mut stretch) = (Vec::new(), Vec::new());
        for (operand, operator) in leading {
            if bit_precedence(operator) != loosest {
                stretch.push((operand, operator));
            } else if stretch.is_empty() {
                outer.push((operand, operator));
            } else {
                outer.push((self.chain(std::mem::take(&mut stretch), operand), operator));
            }
        }
        if !stretch.is_empty() {
            *last = self.chain(stretch, *last);
        }
        outer
    }

    pub fn integer(&mut self, span: Span) -> ExprKind {
        let written = &self.text[span.range()];
        let error = match lexical::integer(written, limit::DIGITS.most) {
            Ok(value) => return ExprKind::Integer(value),
            Err(BadInteger::TooLong) => limit::DIGITS.exceeded(Span { end: span.start + 1, ..span }),
            Err(BadInteger::Malformed) => Diagnostic::error("E0003", format!("`{written}` is not a number"))
                .label(span, "not decimal, hexadecimal or binary")
                .hint("numbers are written `1_000`, `0xFF` or `0b101`, with no suffix or exponent"),
        };
        self.report(error);
        ExprKind::Invalid
    }

    pub fn string(&mut self, span: Span) -> String {
        let mut value = String::new();
        let mut letters = self.text[span.start as usize + 1..span.end as usize - 1].char_indices();
        while let Some((at, letter)) = letters.next() {
            let escaped = if letter == '\\' { letters.next() } else { None };
            match escaped.map(|(_, escaped)| escaped) {
                None => value.push(letter),
                Some('n') => value.push('\n'),
                Some('t') => value.push('\t'),
                Some(plain @ ('"' | '\\')) => value.push(plain),
                Some(other) => {
                    let slash = self.span(span.start + 1 + at as u32, span.start + 2 + at as u32);
                    self.report(
                        Diagnostic::error("E0003", format!("`\\{other}` is not an escape"))
                            .label(slash, "unknown escape")
                            .hint(r#"a string may hold `\"`, `\\`, `\n` and `\t`"#)
                            .fix("Escape the backslash", slash, r"\\"),
                    );
                }
            }
        }
        value
    }

    pub fn broken(&self, span: Span) -> Broken {
        let before = |offset| self.tokens.partition_point(|lexeme| lexeme.span.start < offset);
        let tokens = &self.tokens[before(span.start)..before(span.end)];
        let names = tokens.iter().filter(|lexeme| matches!(lexeme.token, Token::Name | Token::Receiver));
        let first = tokens.first().map_or("", |lexeme| &self.text[lexeme.span.range()]);
        Broken {
            names: names.map(|lexeme| self.name(lexeme.span)).filter(|name| name.text != "mut").collect(),
            declares: first == "let",
            imports: matches!(first, "use" | "import") || self.text[span.range()].starts_with("#include"),
        }
    }

    /// A label on a huge expression would fill the screen.
    fn first_token(&self, span: Span) -> Span {
        let at = self.tokens.partition_point(|lexeme| lexeme.span.start < span.start);
        self.tokens.get(at).map_or(span, |lexeme| lexeme.span)
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        let crowded = self.diagnostics.len() >= super::MOST_ERRORS;
        if !crowded || (diagnostic.is_error() && !self.diagnostics.iter().any(Diagnostic::is_error)) {
            self.diagnostics.push(diagnostic);
        }
    }
}

/// The higher, the tighter.
fn bit_precedence(operator: Operator) -> Option<u8> {
    match operator {
        Operator::BitOr => Some(0),
        Operator::BitXor => Some(1),
        Operator::BitAnd => Some(2),
        Operator::ShiftLeft | Operator::ShiftRight => Some(3),
        _ => None,
    }
}
