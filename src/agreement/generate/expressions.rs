//! Random expressions and places. None holds a call, so they may stand anywhere.

use super::{Context, Generator, Local, Type, Variable};

impl Generator {
    /// For a whole right side, argument or result, where `*` may stand.
    pub(super) fn value(&mut self, kind: Type, context: &Context) -> String {
        let may_be_any = kind != Type::Cell && (kind != Type::Int || self.unbounded);
        match kind {
            _ if may_be_any && self.one_in(8) => "*".to_owned(),
            // A constant outside the range would be a compile error.
            Type::Small if self.one_in(3) => self.random.u8(..2).to_string(),
            Type::Small if self.one_in(2) => format!("({}) % 2", self.number(context, 1)),
            Type::Small => format!("{} {}", self.place(Type::Int, context), self.pick(&["", "", "+ 1", "- 1"])),
            _ => self.expression(kind, context),
        }
    }

    fn expression(&mut self, kind: Type, context: &Context) -> String {
        match kind {
            Type::Bool => self.condition(context, 1),
            Type::Small | Type::Int => self.number(context, 1),
            Type::Mode => self.operand(kind, context, &["Mode::Idle", "Mode::Busy", "Mode::Done"]),
            Type::Cell => self.cell(context),
        }
    }

    /// A condition that holds more often than not, for checks and waits.
    pub(super) fn claim(&mut self, context: &Context) -> String {
        let place = self.place(Type::Int, context);
        match self.random.u8(..5) {
            0 => format!("{place} != {}", self.random.i8(-1..4)),
            1 => format!("{place} {}", self.pick(&["<= 1", "<= 2", ">= 0", "< 4"])),
            2 => format!("{} || {}", self.condition(context, 1), self.condition(context, 0)),
            3 => format!("{} => {place} != {}", self.condition(context, 0), self.random.u8(..3)),
            _ => self.condition(context, 1),
        }
    }

    pub(super) fn condition(&mut self, context: &Context, depth: usize) -> String {
        let deeper = depth.saturating_sub(1);
        match self.random.u8(..if depth == 0 { 8 } else { 13 }) {
            0 | 1 => self.operand(Type::Bool, context, &["true", "false"]),
            2 if self.has(Variable::Mode) => format!("mode == {}", self.expression(Type::Mode, context)),
            3 if let Some(reference) = self.local(Type::Cell, context, false) => {
                format!("{reference} != {}", self.cell(context))
            }
            0..8 => {
                let (left, right) = (self.place(Type::Int, context), self.number(context, deeper));
                format!("{left} {} {right}", self.pick(&["==", "!=", "!=", "<", "<=", ">", ">="]))
            }
            8 => format!("!({})", self.condition(context, deeper)),
            9 => {
                let mut inner = context.clone();
                let name = self.name("q");
                inner.locals.push(Local { name: name.clone(), kind: Type::Int, writable: false });
                format!("({} {name} in 0..N: {})", self.pick(&["forall", "exists"]), self.condition(&inner, deeper))
            }
            _ => {
                let (left, right) = (self.condition(context, deeper), self.condition(context, deeper));
                format!("({left} {} {right})", self.pick(&["&&", "||", "=>"]))
            }
        }
    }

    pub(super) fn number(&mut self, context: &Context, depth: usize) -> String {
        if depth == 0 || self.one_in(3) {
            return if self.one_in(2) { self.random.u8(..3).to_string() } else { self.place(Type::Int, context) };
        }
        let (left, right) = (self.place(Type::Int, context), self.number(context, depth - 1));
        // Shared integers may be neither multiplied together nor divided by, but locals may.
        let factor = self.local(Type::Int, context, false).unwrap_or_else(|| self.pick(&["2", "-2", "3"]).to_owned());
        match self.random.u8(..12) {
            0..3 => format!("{left} + {right}"),
            3..5 => format!("{left} - {right}"),
            5 => format!("{factor} * {left}"),
            6 => format!("{left} / {factor}"),
            7 => format!("{left} % {factor}"),
            8 => format!("-{left}"),
            9 => format!("{}({left}, {right})", self.pick(&["min", "max"])),
            10 => format!("(if {} {{ {left} }} else {{ {right} }})", self.condition(context, 0)),
            _ => {
                let subject = self.expression(Type::Mode, context);
                format!("(match {subject} {{ Mode::Busy => {left}, _ => {right} }})")
            }
        }
    }

    fn operand(&mut self, kind: Type, context: &Context, constants: &[&str]) -> String {
        let place = self.variable(kind, context, false).filter(|_| !self.one_in(5));
        place.unwrap_or_else(|| self.pick(constants).to_owned())
    }

    /// A place to read a number from. Every program has one.
    pub(super) fn place(&mut self, kind: Type, context: &Context) -> String {
        self.variable(kind, context, false).expect("the first shared variable holds numbers")
    }

    pub(super) fn variable(&mut self, kind: Type, context: &Context, to_write: bool) -> Option<String> {
        let local = self.local(kind, context, to_write);
        let is_number = matches!(kind, Type::Int | Type::Small);
        let fits = |variable: &Variable| match variable {
            Variable::Level | Variable::Other | Variable::Count | Variable::Row | Variable::Total => is_number,
            Variable::Flag => kind == Type::Bool,
            Variable::Mode => kind == Type::Mode,
            Variable::Cells => is_number || kind == Type::Bool,
            _ => false,
        };
        let fitting: Vec<_> = self.shared.iter().copied().filter(fits).collect();
        if fitting.is_empty() || (local.is_some() && self.one_in(3)) {
            return local;
        }
        Some(match self.pick(&fitting) {
            Variable::Level => "level".to_owned(),
            Variable::Other => "other".to_owned(),
            Variable::Count => "count".to_owned(),
            Variable::Total => "total".to_owned(),
            Variable::Flag => "flag".to_owned(),
            Variable::Mode => "mode".to_owned(),
            Variable::Row => format!("row[{}]", self.index(context)),
            _ => format!("{}.{}", self.cell(context), if is_number { "value" } else { "ready" }),
        })
    }

    fn local(&mut self, kind: Type, context: &Context, to_write: bool) -> Option<String> {
        let fits = |local: &&Local| local.kind == kind || (local.kind, kind) == (Type::Small, Type::Int);
        let locals: Vec<_> = context.locals.iter().filter(fits).filter(|local| local.writable || !to_write).collect();
        (!locals.is_empty()).then(|| self.pick(&locals).name.clone())
    }

    pub(super) fn cell(&mut self, context: &Context) -> String {
        let local = self.local(Type::Cell, context, false).filter(|_| !self.one_in(3));
        local.unwrap_or_else(|| format!("cells[{}]", self.index(context)))
    }

    fn index(&mut self, context: &Context) -> String {
        let shared = self.has(Variable::Level).then(|| "level".to_owned()).filter(|_| self.one_in(3));
        match shared.or_else(|| self.local(Type::Int, context, false)).filter(|_| !self.one_in(4)) {
            Some(variable) if self.one_in(3) => format!("{variable} % N"),
            Some(variable) => variable,
            None => self.random.u8(..2).to_string(),
        }
    }
}
