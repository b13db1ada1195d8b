//! Draws programs that are well typed, and small enough to search in full.

use fastrand::Rng;

use super::tree::{Arm, Block, CAPACITIES, Expr, Pattern, Statement, Tree, Type};

pub fn generate(seed: u64) -> Tree {
    let mut generator =
        Generator { random: Rng::with_seed(seed), tree: Tree::default(), locals: 0, favourite: seed % 3 };
    // Only the first shared variable holds references.
    generator.tree.shared = vec![Type::field(1), Type::U8, generator.ty(2, false), generator.ty(2, false)];
    generator.tree.messages = CAPACITIES.iter().map(|_| generator.ty(1, true)).collect();
    for word in [["spawn", "detach", "daemon"][generator.random.usize(..3)], "spawn"] {
        let body = generator.block(&Context { depth: 1, ..Context::default() }, 4);
        let start = generator.add(Statement::Start(word, body));
        generator.tree.main.push(start);
    }
    generator.tree
}

struct Generator {
    random: Rng,
    tree: Tree,
    locals: usize,
    /// Whether the program is mostly about values, objects or channels.
    favourite: u64,
}

#[derive(Clone, Default)]
struct Context {
    /// Each with whether it can be assigned.
    locals: Vec<(usize, Type, bool)>,
    loops: Vec<usize>,
    depth: usize,
    in_atomic: bool,
    in_defer: bool,
}

impl Generator {
    fn add(&mut self, statement: Statement) -> usize {
        self.tree.statements.push(statement);
        self.tree.statements.len() - 1
    }

    fn local(&mut self, context: &mut Context, ty: &Type, is_writable: bool) -> usize {
        self.locals += 1;
        context.locals.push((self.locals, ty.clone(), is_writable));
        self.locals
    }

    fn ty(&mut self, depth: usize, with_references: bool) -> Type {
        let inner = |generator: &mut Self| Box::new(generator.ty(depth - 1, with_references));
        match self.random.usize(..if depth == 0 { 6 } else { 11 }) {
            0 => Type::Bool,
            1 => Type::I8,
            2 => Type::Small,
            3 => Type::Msg,
            4 if with_references => Type::field(1),
            4 | 5 => Type::U8,
            6 | 7 => Type::Pair(inner(self), inner(self)),
            8 => Type::Array(inner(self)),
            _ => Type::Option(inner(self)),
        }
    }

    fn block(&mut self, context: &Context, longest: usize) -> Block {
        let mut context = Context { depth: context.depth + 1, ..context.clone() };
        (0..self.random.usize(1..=longest)).map(|_| self.statement(&mut context)).collect()
    }

    fn statement(&mut self, context: &mut Context) -> usize {
        let (nests, waits) = (context.depth < 4, !context.in_atomic);
        let kind = match (self.favourite, self.random.usize(..5)) {
            (1, 0 | 1) => self.random.usize(9..13),
            (2, 0..=2) => self.random.usize(13..17),
            _ => self.random.usize(..24),
        };
        let statement = match kind {
            0 | 1 => {
                let ty = self.ty(2, true);
                let value = self.value(&ty, context, 2);
                let local = self.local(context, &ty, true);
                let relays = kind == 1 && waits && !context.in_defer;
                if relays { Statement::Relay(local, ty, value) } else { Statement::Let(local, ty, Some(value)) }
            }
            2 => {
                let ty = Type::Option(Box::new(if self.random.bool() {
                    Type::Small
                } else {
                    Type::Option(Box::new(Type::Bool))
                }));
                Statement::Let(self.local(context, &ty, true), ty, None)
            }
            3 => Statement::Assert(self.value(&Type::Bool, context, 2)),
            4 if waits => Statement::Await(self.value(&Type::Bool, context, 1)),
            5 if nests => {
                let ((subject, ty), mut inner) = (self.place(context, false), context.clone());
                let pattern = self.pattern(&ty, &mut inner);
                Statement::IfLet(pattern, subject, self.block(&inner, 2), self.block(context, 1))
            }
            6 if nests && waits => Statement::Atomic(self.block(&Context { in_atomic: true, ..context.clone() }, 3)),
            7 if nests && waits => {
                Statement::Defer(self.block(&Context { in_defer: true, loops: Vec::new(), ..context.clone() }, 2))
            }
            8 if let Some(label) = self.random.choice(&context.loops) => Statement::Break(*label),
            8 | 9 if nests && waits => {
                let (number, mut inner) = (self.add(Statement::Break(0)), context.clone());
                inner.loops.push(number);
                self.tree.statements[number] = Statement::Once(self.block(&inner, 4));
                return number;
            }
            10 | 11 => {
                let (value, next) = (self.value(&Type::U8, context, 1), self.value(&Type::field(1), context, 0));
                Statement::New(self.local(context, &Type::Node, true), value, next)
            }
            12 if let Some((local, ..)) = context.locals.iter().rfind(|(_, ty, _)| *ty == Type::Node) => {
                Statement::Free(*local)
            }
            13..=15 if waits && context.depth < 3 => self.select(context),
            16 if self.random.bool() => Statement::Close(self.random.usize(..3)),
            17 if nests && waits && !context.in_defer => {
                let locals = context.locals.iter().map(|(local, ty, _)| (*local, ty.clone(), false)).collect();
                let body = self.block(&Context { locals, depth: context.depth, ..Context::default() }, 2);
                Statement::Start(if self.random.bool() { "detach" } else { "daemon" }, body)
            }
            _ => {
                let (place, ty) = self.place(context, true);
                Statement::Assign(place, ty.clone(), self.value(&ty, context, 2))
            }
        };
        self.add(statement)
    }

    fn select(&mut self, context: &Context) -> Statement {
        let arm = |generator: &mut Self| {
            let (channel, mut inner) = ([0, 0, 0, 1, 2][generator.random.usize(..5)], context.clone());
            let ty = generator.tree.messages[channel].clone();
            let operand = match generator.random.bool() {
                true => Ok(generator.value(&ty, context, 1)),
                false => Err(generator.local(&mut inner, &Type::Option(Box::new(ty)), true)),
            };
            Arm { channel, operand, body: generator.block(&inner, 1) }
        };
        let arms = (0..self.random.usize(1..=2)).map(|_| arm(self)).collect();
        let word = ["default", "timeout"].get(self.random.usize(..4));
        Statement::Select(arms, word.map(|word| (*word, self.block(context, 1))))
    }

    /// A variable, or something inside one.
    fn place(&mut self, context: &Context, is_written: bool) -> (Expr, Type) {
        let recent = context.locals.iter().rev().take(3).filter(|(.., is_writable)| *is_writable || !is_written);
        let locals = recent.map(|(local, ty, _)| (Expr::Local(*local), ty.clone()));
        let shared = self.tree.shared.iter().enumerate().map(|(at, ty)| (Expr::Shared(at), ty.clone()));
        let (mut place, mut ty) =
            self.random.choice(shared.chain(locals).collect::<Vec<_>>()).expect("something is shared");
        while self.random.usize(..5) < 3 {
            let at = self.random.usize(..2);
            (place, ty) = match &ty {
                Type::Pair(..) => (Expr::Member(Box::new(place), at), ty.members(0).remove(at)),
                Type::Array(element) => {
                    let index = Expr::Binary("%", Box::new(Expr::Shared(1)), Box::new(Expr::Number(2 + at as i128)));
                    (Expr::Element(Box::new(place), Box::new(index)), (**element).clone())
                }
                Type::Node => (Expr::Field(Box::new(place), at), Type::field(at)),
                Type::Option(payload) if !is_written && self.random.usize(..4) == 0 => {
                    (Expr::Unwrap(Box::new(place)), (**payload).clone())
                }
                _ => break,
            };
        }
        (place, ty)
    }

    fn place_of(&mut self, ty: &Type, context: &Context) -> Option<Expr> {
        let mut places = std::iter::repeat_with(|| self.place(context, false)).take(12);
        places.find(|(_, found)| found == ty || (found.is_integer() && ty.is_integer())).map(|(place, _)| place)
    }

    fn pattern(&mut self, ty: &Type, context: &mut Context) -> Pattern {
        match ty {
            Type::Node | Type::Array(_) => Pattern::Bind(self.local(context, ty, false)),
            _ if self.random.usize(..4) == 0 => Pattern::Bind(self.local(context, ty, false)),
            Type::Small => Pattern::OneOf(vec![1, 3]),
            Type::U8 | Type::I8 => Pattern::OneOf(vec![0, 2]),
            _ => {
                let tag = usize::from(!matches!(ty, Type::Pair(..)) && self.random.usize(..3) > 0);
                Pattern::Members(
                    ty.clone(),
                    tag,
                    ty.members(tag).iter().map(|member| self.pattern(member, context)).collect(),
                )
            }
        }
    }

    fn value(&mut self, ty: &Type, context: &Context, depth: usize) -> Expr {
        let kind = self.random.usize(..if depth == 0 { 4 } else { 9 });
        let inner = |generator: &mut Self, ty: &Type| generator.value(ty, context, depth.saturating_sub(1));
        let found = (kind < 2 || *ty == Type::Node).then(|| self.place_of(ty, context)).flatten();
        match (kind, ty) {
            _ if let Some(place) = found => place,
            (_, Type::Node) => Expr::Unwrap(Box::new(Expr::Shared(0))),
            (4, _) => Expr::If(Box::new([inner(self, &Type::Bool), inner(self, ty), inner(self, ty)])),
            (5, _) => {
                let ((subject, of), mut bound) = (self.place(context, false), context.clone());
                let pattern = self.pattern(&of, &mut bound);
                Expr::Match(pattern, Box::new([subject, self.value(ty, &bound, depth - 1), inner(self, ty)]))
            }
            (6.., Type::Bool) => {
                let (place, of) = self.place(context, false);
                // A branch would not take the type of the other side in the same way.
                Expr::Binary(["==", "!="][kind % 2], Box::new(place), Box::new(self.value(&of, context, 0)))
            }
            // Written out, one such call inside another is too large.
            (6, Type::U8) => Expr::Ones(Box::new(self.value(ty, context, 0))),
            (6, Type::I8) => Expr::AsByte(Box::new(inner(self, ty))),
            (7.., Type::U8 | Type::I8) => {
                let operator = ["+", "-", "*", "&", "|", "^", "<<", ">>"][self.random.usize(..8)];
                let left = self.place_of(ty, context).unwrap_or(Expr::Shared(1));
                let mut right = inner(self, ty);
                if operator == "<<" {
                    right = Expr::Binary("%", Box::new(right), Box::new(Expr::Number(5)));
                }
                Expr::Binary(operator, Box::new(left), Box::new(right))
            }
            (_, Type::Small) => Expr::Number(self.random.i128(1..4)),
            (_, Type::U8 | Type::I8) => Expr::Number([1, 2, 7, 130, 255, -3, 300][self.random.usize(..7)]),
            _ => {
                let has_none = *ty == Type::field(1) && !context.locals.iter().any(|(_, ty, _)| *ty == Type::Node);
                let tag = usize::from(
                    !matches!(ty, Type::Pair(..) | Type::Array(_)) && !has_none && self.random.usize(..4) > 0,
                );
                Expr::Build(ty.clone(), tag, ty.members(tag).iter().map(|member| inner(self, member)).collect())
            }
        }
    }
}
