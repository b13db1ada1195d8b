//! What the names in a document stand for.
//!
//! The checker's tables cover all that parses. In a statement that is half typed, a name is resolved from the tokens
//! before it.

use gen_lsp_types::Uri;
use rustc_hash::FxHashMap;

use super::server::{Document, Server};
use crate::diagnostic::limit;
use crate::report::wording;
use crate::sema::definitions::{Definitions, EnumId, Item, Type};
use crate::sema::findings::{LocalInfo, Occurrence, Role, Symbol};
use crate::sema::queries::{self, Db, File, Project};
use crate::source::Span;
use crate::syntax;
use crate::syntax::token::{Lexed, Lexeme, Token, lex};

/// One file, as part of one program.
pub struct Analysis<'a> {
    pub server: &'a Server,
    /// The document that the request is about, which is this file unless the analysis was [`Analysis::moved`].
    pub document: &'a Document,
    pub db: &'a Db,
    pub project: Project,
    pub file: File,
    pub definitions: &'a Definitions,
    pub text: &'a str,
    pub lexed: Lexed,
    /// By where they start.
    pub occurrences: FxHashMap<u32, Occurrence>,
}

impl<'a> Analysis<'a> {
    /// None unless the URI is that of an open RPL document.
    pub fn new(server: &'a Server, uri: &Uri) -> Option<Self> {
        let document = server.documents.get(uri)?;
        let analysed = document.program.as_ref()?;
        Some(Analysis::of(server, document, server.home_project(analysed), analysed.file))
    }

    pub fn moved(&self, project: Project, file: File) -> Self {
        Analysis::of(self.server, self.document, project, file)
    }

    fn of(server: &'a Server, document: &'a Document, project: Project, file: File) -> Self {
        let db = server.workspace.db();
        let all = [&queries::declarations(db, project).findings, &queries::bodies(db, project, file).findings];
        let own =
            all.into_iter().flat_map(|findings| &findings.occurrences).filter(|found| found.span.file == file.id(db));
        let (text, occurrences) = (file.text(db), own.map(|found| (found.span.start, *found)).collect());
        let definitions = queries::definitions(db, project);
        Analysis { server, document, db, project, file, definitions, text, lexed: lex(file.id(db), text), occurrences }
    }

    pub fn token(&self, index: usize) -> Option<Token> {
        self.lexed.tokens.get(index).map(|lexeme| lexeme.token)
    }

    pub fn word(&self, index: usize) -> &'a str {
        &self.text[self.lexed.tokens[index].span.range()]
    }

    /// How many tokens start before the offset.
    pub fn tokens_before(&self, offset: u32) -> usize {
        self.lexed.tokens.partition_point(|lexeme| lexeme.span.start < offset)
    }

    /// The index of the name that the cursor is in, or just after.
    pub fn name_at(&self, offset: u32) -> Option<usize> {
        let touches =
            |lexeme: &Lexeme| matches!(lexeme.token, Token::Name | Token::Receiver) && offset <= lexeme.span.end;
        let after = self.tokens_before(offset + 1);
        (after.saturating_sub(2)..after).rev().find(|&index| touches(&self.lexed.tokens[index]))
    }

    pub fn symbol_at(&self, offset: u32) -> Option<(Symbol, Span)> {
        let index = self.name_at(offset)?;
        Some((self.symbol_of(index)?, self.lexed.tokens[index].span))
    }

    /// What the name at this index stands for.
    pub fn symbol_of(&self, index: usize) -> Option<Symbol> {
        self.resolve(index, 0)
    }

    fn resolve(&self, index: usize, depth: usize) -> Option<Symbol> {
        let (span, name) = (self.lexed.tokens[index].span, self.word(index));
        if let Some(occurrence) = self.occurrences.get(&span.start).filter(|found| found.span == span) {
            return Some(occurrence.symbol);
        }
        match self.token(index.wrapping_sub(1)) {
            Some(Token::Dot | Token::Colons) => self
                .members(&self.type_ending(index.checked_sub(2)?, depth + 1)?)
                .into_iter()
                .find(|&member| self.name(member) == name),
            _ => match self.locals_at(span.start).find(|local| local.name.text == name) {
                Some(local) => Some(Symbol::Local(local.name.span)),
                None => (*self.definitions.names.get(name)?).map(Symbol::Item),
            },
        }
    }

    /// The type of the expression whose last token has this index. For the name of an enum, that enum.
    pub fn type_ending_at(&self, index: usize) -> Option<Type> {
        self.type_ending(index, 0)
    }

    fn type_ending(&self, index: usize, depth: usize) -> Option<Type> {
        if depth > limit::NESTING.most {
            return None;
        }
        match self.token(index)? {
            Token::Name | Token::Receiver => self.type_of(self.resolve(index, depth)?),
            Token::CloseBracket => match self.type_ending(self.opener(index)?.checked_sub(1)?, depth + 1)? {
                Type::Array(element, _) => Some(*element),
                _ => None,
            },
            Token::CloseParen => {
                let callee =
                    self.opener(index)?.checked_sub(1).filter(|&before| self.token(before) == Some(Token::Name));
                match callee {
                    Some(name) if name >= 2 && self.word(name) == "unwrap" && self.resolve(name, depth).is_none() => {
                        self.type_ending(name - 2, depth + 1)?.members().first().cloned()
                    }
                    _ => self.type_ending(callee.unwrap_or(index - 1), depth + 1),
                }
            }
            Token::Integer if self.token(index.checked_sub(1)?) == Some(Token::Dot) => {
                let tuple = self.type_ending(index.checked_sub(2)?, depth + 1)?;
                tuple.members().get(self.word(index).parse::<usize>().ok()?).cloned()
            }
            _ => None,
        }
    }

    /// The innermost `(` or `[` that is open before this index, within its statement.
    pub fn opener(&self, index: usize) -> Option<usize> {
        let mut closed = 0_usize;
        for at in (0..index).rev() {
            match self.token(at)? {
                Token::CloseParen | Token::CloseBracket => closed += 1,
                Token::OpenParen | Token::OpenBracket if closed == 0 => return Some(at),
                Token::OpenParen | Token::OpenBracket => closed -= 1,
                Token::Semicolon => break,
                _ => {}
            }
        }
        None
    }

    /// For a function, its result.
    fn type_of(&self, symbol: Symbol) -> Option<Type> {
        let all = self.definitions;
        Some(match symbol {
            Symbol::Local(span) => self.local(span).filter(|local| local.role != Role::Handle)?.ty.clone(),
            Symbol::Field(owner, at) => all.structs[owner].fields[at].ty.clone(),
            Symbol::Item(Item::Shared(id)) => all.shared[id].ty.clone(),
            Symbol::Item(Item::Function(id)) => all.functions[id].result.clone(),
            Symbol::Item(item) => all.as_type(item)?,
            Symbol::Variant(..) => return None,
        })
    }

    /// The fields and methods that this file may use, or the variants.
    pub fn members(&self, ty: &Type) -> Vec<Symbol> {
        match *ty {
            Type::Enum(id) => {
                (0..self.definitions.enums[id].variants.len()).map(|at| Symbol::Variant(id, at)).collect()
            }
            Type::Struct(id) | Type::Reference(id) => {
                let owner = &self.definitions.structs[id];
                let fields =
                    (0..owner.fields.len()).filter(|&at| self.file.library(self.db) || !owner.fields[at].private);
                let methods = owner
                    .methods
                    .values()
                    .filter(|method| self.file.library(self.db) || !self.definitions.functions[**method].is_internal())
                    .map(|&method| Symbol::Item(Item::Function(method)));
                fields.map(|at| Symbol::Field(id, at)).chain(methods).collect()
            }
            _ => Vec::new(),
        }
    }

    /// In the order of their declarations, nearly.
    pub fn locals(&self) -> &'a [LocalInfo] {
        &queries::bodies(self.db, self.project, self.file).findings.locals
    }

    /// The locals in sight, the innermost first.
    pub fn locals_at(&self, offset: u32) -> impl Iterator<Item = &'a LocalInfo> {
        self.locals().iter().rev().filter(move |local| local.name.span.end <= offset && offset < local.until)
    }

    pub fn local(&self, declaration: Span) -> Option<&'a LocalInfo> {
        self.locals().iter().find(|local| local.name.span == declaration)
    }

    pub fn name(&self, symbol: Symbol) -> &'a str {
        match symbol {
            Symbol::Item(item) => self.definitions.name(item),
            Symbol::Variant(owner, at) => &self.definitions.enums[owner].order[at],
            Symbol::Field(owner, at) => {
                self.definitions.structs[owner].fields.get_index(at).map_or("", |(name, _)| name)
            }
            Symbol::Local(span) => &self.text_of(span)[span.range()],
        }
    }

    /// Where the symbol is named in its declaration. This identifies it across programs.
    pub fn declaration(&self, symbol: Symbol) -> Option<Span> {
        match symbol {
            Symbol::Local(span) => Some(span),
            _ => queries::declarations(self.db, self.project).places.get(&symbol).copied(),
        }
    }

    pub fn documentation(&self, symbol: Symbol) -> Option<String> {
        let span = self.declaration(symbol).filter(|_| !matches!(symbol, Symbol::Local(_)))?;
        let text = self.text_of(span);
        // The comment above `enum State { Idle }` is about the enum.
        let line = text[..span.start as usize].rsplit('\n').next()?;
        syntax::documentation(text, span.start).filter(|_| !line.contains(['{', ';']))
    }

    fn text_of(&self, span: Span) -> &'a str {
        self.server.workspace.file(span.file).text(self.db)
    }

    /// The symbol's declaration, in brief.
    pub fn describe(&self, symbol: Symbol) -> String {
        let all = self.definitions;
        let is_generic = match symbol {
            Symbol::Item(Item::Function(id)) => {
                !all.functions[id].arguments.is_empty() && all.functions[id].template.is_none()
            }
            Symbol::Item(item) => all.is_generic(item),
            Symbol::Variant(owner, _) => all.is_generic(Item::Enum(owner)),
            Symbol::Field(owner, _) => all.is_generic(Item::Struct(owner)),
            Symbol::Local(_) => false,
        };
        let written = self.declaration(symbol).filter(|_| is_generic).map(|span| self.as_written(symbol, span));
        written.unwrap_or_else(|| self.as_checked(symbol))
    }

    /// The head of a declaration, whose generic parameters have no types to show.
    fn as_written(&self, symbol: Symbol, name: Span) -> String {
        let (rest, mut depth) = (&self.text_of(name)[name.start as usize..], 0);
        let ends = |letter: char| {
            depth += i32::from("(<[".contains(letter)) - i32::from(")>]".contains(letter));
            "{}\n".contains(letter) || (letter == ',' && depth == 0)
        };
        let keyword = match symbol {
            Symbol::Item(Item::Function(_)) => "fn ",
            Symbol::Item(Item::Enum(_)) => "enum ",
            Symbol::Item(_) => "struct ",
            _ => "",
        };
        format!("{keyword}{}", rest.split(ends).next().unwrap_or(rest).trim_end())
    }

    fn variant(&self, owner: EnumId, at: usize) -> String {
        let ty = Type::Enum(owner);
        let (name, _, payload) = self.definitions.variant(&ty, at);
        let types: Vec<String> = payload.iter().map(|member| self.definitions.show(member)).collect();
        if types.is_empty() { name.to_owned() } else { format!("{name}({})", types.join(", ")) }
    }

    fn as_checked(&self, symbol: Symbol) -> String {
        let (all, name) = (self.definitions, self.name(symbol));
        match symbol {
            Symbol::Item(Item::Const(id)) if all.consts[id].ty == Type::Error => format!("const {name}"),
            Symbol::Item(Item::Const(id)) => {
                let parts: Vec<_> = all.consts[id].value.iter().cloned().map(Some).collect();
                format!("const {name} = {}", all.show_value(&all.consts[id].ty, &parts))
            }
            Symbol::Item(Item::Alias(id)) => format!("type {name} = {}", all.show(&all.aliases[id].ty)),
            Symbol::Item(Item::Enum(id)) => {
                let variants: Vec<String> = (0..all.enums[id].order.len()).map(|at| self.variant(id, at)).collect();
                format!("enum {name} {{ {} }}", wording::list(&variants))
            }
            Symbol::Item(Item::Struct(id)) => {
                let fields =
                    self.members(&Type::Struct(id)).into_iter().filter(|member| matches!(member, Symbol::Field(..)));
                let fields: Vec<String> = fields.map(|field| self.describe(field)).collect();
                if fields.is_empty() {
                    format!("struct {name}")
                } else {
                    format!("struct {name} {{ {} }}", wording::list(&fields))
                }
            }
            Symbol::Item(Item::Shared(id)) => format!("shared {name}: {}", all.show(&all.shared[id].ty)),
            Symbol::Item(Item::Function(id)) => all.signature(id).0,
            Symbol::Variant(owner, at) => format!("{}::{}", all.enums[owner].name, self.variant(owner, at)),
            Symbol::Field(owner, at) => format!("{name}: {}", all.show(&all.structs[owner].fields[at].ty)),
            Symbol::Local(span) => match self.local(span).map(|local| (local.role, all.show(&local.ty))) {
                Some((Role::Handle, result)) => format!("let {name} = fork …; // `join {name}` gives {result}"),
                Some((Role::Variable, ty)) => format!("let {name}: {ty}"),
                Some((_, ty)) => format!("{name}: {ty}"),
                None => name.to_owned(),
            },
        }
    }
}
