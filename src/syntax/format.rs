//! The formatter. It changes only the space between tokens, so it keeps the meaning and every comment.
//!
//! It settles indentation and spacing, and puts each statement on a line. It leaves to the author where a long
//! expression breaks, whether a short block stays on one line, and any line that ends in a comment.

use rustc_hash::FxHashSet;

use super::ast::{Ast, StatementKind};
use super::token::{Lexeme, Token, lex};
use crate::diagnostic::Diagnostic;
use crate::source::FileId;

const INDENT: &str = "    ";
/// The most characters, spaces aside, in a block that stays on one line.
const WIDEST_BLOCK: usize = 72;

/// The formatted text, or the syntax errors that stand in the way.
pub fn format(text: &str) -> Result<String, Vec<Diagnostic>> {
    let mut parsed = super::parse(FileId::default(), text);
    parsed.diagnostics.retain(Diagnostic::is_error);
    if !parsed.diagnostics.is_empty() {
        parsed.diagnostics.sort_by_key(Diagnostic::span);
        return Err(parsed.diagnostics);
    }
    let lexed = lex(FileId::default(), text);
    let mut elements = [lexed.tokens, lexed.comments].concat();
    elements.sort_by_key(|element| element.span);
    let commented = commented_lines(&elements);
    let mut printer = Printer {
        text,
        starts: statement_starts(&parsed.ast),
        angles: parsed.ast.angles.iter().copied().collect(),
        short_blocks: short_blocks(text, &elements, &commented),
        commented,
        open: vec![Group { inside: 0, is_tall: true }],
        output: String::new(),
        indent: 0,
        last_token: None,
        last_closed_tall: false,
        after_negation: false,
    };
    for at in 0..elements.len() {
        printer.element(at.checked_sub(1).map(|before| elements[before]), &elements[at..]);
    }
    if !printer.output.is_empty() {
        printer.output.push('\n');
    }
    Ok(printer.output)
}

/// The offsets at which an item, a method, a statement or an arm of a `match` statement starts.
fn statement_starts(ast: &Ast) -> FxHashSet<u32> {
    let mut starts = FxHashSet::default();
    for item in &ast.items {
        starts.extend(item.kind.functions().iter().map(|function| function.head.start).chain([item.span.start]));
    }
    for statement in &ast.statements {
        starts.insert(statement.span.start);
        match &statement.kind {
            StatementKind::Match { arms, .. } => starts.extend(arms.iter().map(|(pattern, _)| pattern.span.start)),
            StatementKind::Select { arms, .. } => starts.extend(arms.iter().map(|arm| match &arm.binding {
                Some(name) => name.span.start,
                None => ast.exprs[arm.operation].span.start,
            })),
            // These go on from the label or the keyword before them.
            StatementKind::Labelled(_, inner) => _ = starts.remove(&ast.statements[*inner].span.start),
            StatementKind::Defer(block) => _ = starts.remove(&block.span.start),
            _ => {}
        }
    }
    starts
}

fn commented_lines(elements: &[Lexeme]) -> FxHashSet<u32> {
    elements.iter().filter(|element| element.token == Token::LineComment).map(|comment| comment.line).collect()
}

/// The offsets of the `{` whose contents stay on their line.
fn short_blocks(text: &str, elements: &[Lexeme], commented: &FxHashSet<u32>) -> FxHashSet<u32> {
    let mut short = FxHashSet::default();
    let mut open = Vec::new();
    let mut width = 0;
    for element in elements {
        width += text[element.span.range()].chars().count();
        if element.token == Token::OpenBrace {
            open.push((element, width));
        } else if element.token == Token::CloseBrace
            && let Some((brace, start)) = open.pop()
            && brace.line == element.line
            && (width - start <= WIDEST_BLOCK || commented.contains(&brace.line))
        {
            short.insert(brace.span.start);
        }
    }
    short
}

struct Printer<'a> {
    text: &'a str,
    starts: FxHashSet<u32>,
    angles: FxHashSet<u32>,
    short_blocks: FxHashSet<u32>,
    commented: FxHashSet<u32>,
    /// The brackets that are open, inside one that stands for the file.
    open: Vec<Group>,
    output: String,
    /// Of the line being written.
    indent: usize,
    last_token: Option<Token>,
    /// Whether the latest `}` ended a block of several lines.
    last_closed_tall: bool,
    /// Whether the last token is a `-` or `&` without a left operand.
    after_negation: bool,
}

#[derive(Clone, Copy)]
struct Group {
    /// The indentation of the lines inside.
    inside: usize,
    /// Whether it is a pair of braces with each statement or member on a line.
    is_tall: bool,
}

impl Printer<'_> {
    /// Writes the first of `rest`, and the space before it.
    fn element(&mut self, previous: Option<Lexeme>, rest: &[Lexeme]) {
        let element = rest[0];
        if let Some(previous) = previous {
            let gap = &self.text[previous.span.end as usize..element.span.start as usize];
            if self.breaks(previous, element, gap.contains('\n')) {
                let is_edge = previous.token == Token::OpenBrace || is_closer(element.token);
                let ends_item = self.open.len() == 1 && self.last_closed_tall && previous.token == Token::CloseBrace;
                let is_blank = ends_item || (!is_edge && gap.matches('\n').count() > 1);
                self.indent = self.indentation(rest);
                self.output.push_str(if is_blank { "\n\n" } else { "\n" });
                self.output.push_str(&INDENT.repeat(self.indent));
            } else if element.token == Token::LineComment && gap.len() > 1 {
                self.align(element);
            } else if self.is_spaced(previous, element) {
                self.output.push(' ');
            }
        }
        self.output.push_str(self.text[element.span.range()].trim_ascii_end());
        if !element.token.is_comment() {
            self.note(element);
        }
    }

    fn group(&self) -> Group {
        self.open[self.open.len() - 1]
    }

    fn note(&mut self, element: Lexeme) {
        match element.token {
            Token::OpenBrace => {
                // A block is indented from its statement, even if the head of that has several lines.
                let outside = if self.group().is_tall { self.group().inside } else { self.indent };
                self.open
                    .push(Group { inside: outside + 1, is_tall: !self.short_blocks.contains(&element.span.start) });
            }
            Token::OpenParen | Token::OpenBracket => self.open.push(Group { inside: self.indent + 1, is_tall: false }),
            token if is_closer(token) => self.last_closed_tall = self.open.pop().is_some_and(|group| group.is_tall),
            Token::Less if self.is_angle(element) => self.open.push(Group { inside: self.indent + 1, is_tall: false }),
            _ if self.is_angle(element) => {
                let closed = (element.span.start..element.span.end).filter(|at| self.angles.contains(at)).count();
                self.open.truncate(self.open.len() - closed);
            }
            _ => {}
        }
        let has_operand =
            self.last_token.is_some_and(Token::ends_operand) && !self.starts.contains(&element.span.start);
        self.after_negation = matches!(element.token, Token::Minus | Token::Ampersand) && !has_operand;
        self.last_token = Some(element.token);
    }

    fn breaks(&self, previous: Lexeme, next: Lexeme, was_broken: bool) -> bool {
        if previous.token.is_comment() || next.token.is_comment() {
            return was_broken;
        }
        let starts_line = self.group().is_tall && (next.token == Token::CloseBrace || self.starts_member(next));
        match next.token {
            _ if starts_line => was_broken || !self.commented.contains(&next.line),
            Token::Comma | Token::Semicolon | Token::OpenBrace => false,
            Token::Else | Token::Or | Token::And => was_broken && !self.last_closed_tall,
            _ => was_broken,
        }
    }

    /// Whether the token starts a statement, or a member of a list in braces.
    fn starts_member(&self, next: Lexeme) -> bool {
        let is_in_list = self.open.len() > 1 && self.last_token == Some(Token::Comma);
        self.starts.contains(&next.span.start)
            || self.last_token == Some(Token::OpenBrace)
            || (is_in_list && !matches!(next.token, Token::Text | Token::Semicolon))
    }

    /// For a line that starts with the first of `rest`. A comment is indented like the code that it stands above.
    fn indentation(&self, rest: &[Lexeme]) -> usize {
        /// A bound on the search keeps a file of comments linear.
        const LONGEST_COMMENT: usize = 200;
        let Group { inside, is_tall } = self.group();
        if is_closer(rest[0].token) {
            return inside - 1;
        }
        let continues = rest.iter().take(LONGEST_COMMENT).find(|next| !next.token.is_comment()).is_some_and(|next| {
            let stands_level =
                matches!(next.token, Token::Else | Token::Or | Token::And | Token::OpenBrace | Token::CloseBrace);
            !stands_level && !self.starts_member(*next)
        });
        inside + usize::from(is_tall && continues)
    }

    /// Keeps a comment in its column, which the author probably chose to line it up with others.
    fn align(&mut self, comment: Lexeme) {
        let column = |before: &str| before.rsplit('\n').next().map_or(0, |line| line.chars().count());
        let wanted = column(&self.text[..comment.span.start as usize]);
        self.output.push_str(&" ".repeat(wanted.saturating_sub(column(&self.output)).max(1)));
    }

    fn is_angle(&self, element: Lexeme) -> bool {
        self.angles.contains(&element.span.start)
    }

    fn is_spaced(&self, before: Lexeme, after: Lexeme) -> bool {
        use Token::*;
        let previous = before.token;
        match (previous, after.token) {
            (_, LineComment) => true,
            // Without the space, these would be one token.
            (Greater | ShiftRight, Greater | GreaterEqual | ShiftRight | ShiftRightAssign) | (Ampersand, Ampersand) => {
                true
            }
            _ if self.is_angle(after) || (previous == Less && self.is_angle(before)) => false,
            (_, Comma | Semicolon | Colon | Colons | Dot | Dots | DotsEqual | CloseParen | CloseBracket) => false,
            (OpenParen | OpenBracket | Colons | Dot | Dots | DotsEqual | Not, _) => false,
            (Minus | Ampersand, _) => !self.after_negation,
            (Name, OpenParen) => false,
            (_, OpenBracket) => !previous.ends_operand(),
            _ => true,
        }
    }
}

fn is_closer(token: Token) -> bool {
    matches!(token, Token::CloseBrace | Token::CloseParen | Token::CloseBracket)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(before: &str, after: &str) {
        assert_eq!(format(before).unwrap(), after);
        assert_eq!(format(after).unwrap(), after);
    }

    #[test]
    fn spacing_is_settled() {
        check(
            "shared a:[ -1 ..= N ;2]=[-1,- 1,]where a [0]<- a[1]- 1;use std :: atomic ;",
            "shared a: [-1..=N; 2] = [-1, -1,] where a[0] < -a[1] - 1;\nuse std::atomic;\n",
        );
        check(
            "invariant forall i in 0 .. 2:! ( p . f [i] )=>min (i,1)>0 ;",
            "invariant forall i in 0..2: !(p.f[i]) => min(i, 1) > 0;\n",
        );
    }

    #[test]
    fn each_statement_gets_a_line_and_short_blocks_keep_theirs() {
        check(
            "fn f(a:int)->int\n{\n\n\tx=*;if*{return-1;}\nelse\n{ y=1;\n\n\n\ny=2;}\nelse_();\n\n}\nenum E{A,\nB}",
            "fn f(a: int) -> int {\n    x = *;\n    if * { return -1; }\n    else {\n        y = 1;\n\n        y = 2;\n    }\n    \
             else_();\n}\n\nenum E {\n    A,\n    B\n}\n",
        );
        check("fn f() {\neither {\n}\nor {\n}\n}", "fn f() {\n    either {\n    } or {\n    }\n}\n");
    }

    #[test]
    fn angles_references_and_labels_stay_with_what_they_belong_to() {
        check(
            "struct S < T , const N > {\na:Chan < & S<T,N> , 0 > ,\nb:Option<Option<T>>=None}",
            "struct S<T, const N> {\n    a: Chan<&S<T, N>, 0>,\n    b: Option<Option<T>>= None\n}\n",
        );
        check(
            "fn f() {\n'a : loop { defer g(& x,t . 0&1<<2); }\nselect {\nv=c.recv()=>{ } default=>{ }\n}\n}",
            "fn f() {\n    'a: loop { defer g(&x, t.0 & 1 << 2); }\n    select {\n        v = c.recv() => { }\n        \
             default => { }\n    }\n}\n",
        );
    }

    #[test]
    fn a_long_block_is_opened() {
        let statements = "first_counter += 1; ".repeat(5);
        check(
            &format!("fn f() {{ {statements}}}"),
            &format!("fn f() {{\n{}}}\n", "    first_counter += 1;\n".repeat(5)),
        );
    }

    #[test]
    fn broken_expressions_are_indented() {
        check(
            "fn f() {\nif a &&\nb {\ng(\n1,\n2\n);\n}\n}",
            "fn f() {\n    if a &&\n        b {\n        g(\n            1,\n            2\n        );\n    }\n}\n",
        );
    }

    #[test]
    fn comments_stay_where_they_are() {
        check(
            "  // top  \nfn f(/* none */) { // head\na=1;b=2;// both\n    c=3;        // far\n// last\n}",
            "// top\nfn f(/* none */) { // head\n    a = 1; b = 2; // both\n    c = 3;      // far\n    // last\n}\n",
        );
    }

    #[test]
    fn syntax_errors_are_refused() {
        assert_eq!(format("fn f() { x = ; }").unwrap_err().len(), 1);
        assert_eq!(format("").unwrap(), "");
    }
}
