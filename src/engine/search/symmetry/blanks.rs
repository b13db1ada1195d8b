//! Gives back its symmetry to a value that also serves to clear a variable.

use rustc_hash::{FxHashMap, FxHashSet};

use super::arrays::Arrays;
use super::loops::Loop;
use super::prologues::Prologues;
use crate::int::Int;
use crate::program::{
    Action, Check, CheckId, CheckKind, Domain, Expr, FunctionId, LocalId, NodeId, Operator, Place, Program,
};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Variable {
    Family(usize),
    Local(FunctionId, LocalId),
}

/// Rewrites a program so that clearing a variable writes a *blank*, like Murphi's `undefine`.
///
/// `data[i] = 0` singles out 0, and so does the payload of `None`, though the program may never look at either. The
/// blank is the number below the variable's least value, and stands for that value. It may be copied, or compared with
/// another blank; any other use fails a new check. If no run fails that check, the rewritten program has just the runs
/// of the original, and in it the constant 0 is gone.
///
/// The symmetry is inferred without the new check. So a permuted state may use a blank where the stored one does not,
/// but only in an operand or a round that the permutation has moved ahead of the one that decides the outcome.
pub struct Blanks<'a> {
    program: &'a Program,
    arrays: &'a Arrays,
    /// The variables that may hold a blank, each with its least value.
    holders: FxHashMap<Variable, Int>,
    /// The nodes that clear some, and the families that are cleared. Those also start blank.
    sites: FxHashSet<(FunctionId, NodeId)>,
    cleared: FxHashSet<Variable>,
    /// The `int` locals that only get copies of variables with one least value, as `let x = data[i];` does.
    untyped: FxHashMap<Variable, Int>,
}

/// All that a place may be, with the least value that they have in common.
type Target = (Vec<Variable>, Int);

impl<'a> Blanks<'a> {
    /// There are none unless the program clears one of the `chosen` variables.
    pub fn find<'v>(
        program: &'a Program,
        arrays: &'a Arrays,
        prologues: &Prologues,
        chosen: impl Iterator<Item = &'v Variable>,
    ) -> Option<Self> {
        let chosen = Some(chosen.collect::<FxHashSet<_>>()).filter(|chosen| !chosen.is_empty())?;
        let (holders, sites, cleared, untyped) = Default::default();
        let (mut this, mut copies) = (Blanks { program, arrays, holders, sites, cleared, untyped }, Vec::new());
        for (id, function) in (0..).map(FunctionId).zip(&program.functions) {
            while this.find_untyped(id) {}
            let counting: FxHashSet<NodeId> = Loop::all(function).iter().flat_map(|each| each.control).collect();
            for (at, node) in (0..).map(NodeId).zip(&function.nodes) {
                let may_clear = !(counting.contains(&at) || prologues.has(id, at));
                for (target, value) in this.flows(id, &node.action) {
                    let Some(target) = target.filter(|(all, _)| all.iter().all(|it| chosen.contains(it))) else {
                        continue;
                    };
                    for source in sources(value) {
                        match source {
                            Expr::Const(value) if may_clear && *value == target.1 => {
                                this.sites.insert((id, at));
                                this.cleared.extend(&target.0);
                                this.hold(&target);
                            }
                            Expr::Read(place) => {
                                copies.extend(this.target(id, place).map(|from| (from, target.clone())))
                            }
                            _ => {}
                        }
                    }
                }
            }
        }
        let mut known = 0;
        while std::mem::replace(&mut known, this.holders.len()) < known {
            for (from, to) in &copies {
                if from.1 == to.1 && from.0.iter().any(|variable| this.holders.contains_key(variable)) {
                    this.hold(to);
                }
            }
        }
        (known > 0).then_some(this)
    }

    /// The program with blanks, in which nothing stops their use.
    pub fn written(&self) -> Program {
        self.rewrite(None)
    }

    /// The same, with the check as its last.
    pub fn guarded(&self) -> Program {
        let mut program = self.rewrite(Some(CheckId::new(self.program.checks.len())));
        let span = program.functions[program.main].span;
        program.checks.push(Check { kind: CheckKind::Range, span, message: None });
        program
    }

    /// Tells whether it has found more, which may be the sources of others.
    fn find_untyped(&mut self, id: FunctionId) -> bool {
        let (function, known) = (&self.program.functions[id], self.untyped.len());
        let mut writers = vec![Vec::new(); function.locals.len()];
        for node in &function.nodes {
            node.action.written_locals().iter().for_each(|local| writers[local.index()].push(&node.action));
        }
        for (local, writers) in (0..).map(LocalId).zip(writers).skip(function.parameters) {
            let least =
                |source: &Expr| if let Expr::Read(place) = source { Some(self.target(id, place)?.1) } else { None };
            let all = writers.iter().flat_map(|writer| match writer {
                Action::Assign { value, .. } => sources(value).into_iter().map(least).collect(),
                _ => vec![None],
            });
            let mut all: Vec<Option<Int>> = all.collect();
            all.dedup();
            if let ([Some(least)], Domain::Int) = (&all[..], &function.locals[local].domain) {
                self.untyped.insert(Variable::Local(id, local), least.clone());
            }
        }
        self.untyped.len() > known
    }

    fn hold(&mut self, (variables, least): &Target) {
        self.holders.extend(variables.iter().map(|&variable| (variable, least.clone())));
    }

    /// The values that an action stores or passes, in order, each with where it goes.
    fn flows<'e>(&self, id: FunctionId, action: &'e Action) -> Vec<(Option<Target>, &'e Expr)> {
        match action {
            Action::Assign { place, value, .. } => vec![(self.target(id, place), value)],
            Action::Start { function, arguments, .. } => {
                let parameter = |at: u32| self.target(*function, &Place::Local(LocalId(at)));
                (0..).map(parameter).zip(arguments).collect()
            }
            _ => Vec::new(),
        }
    }

    /// The set-up is the function after the last.
    fn variables(&self, id: FunctionId, place: &Place) -> Vec<(Variable, &'a Domain)> {
        let (program, arrays) = (self.program, self.arrays);
        if let Place::Local(local) = place {
            let function = program.functions.get(id.index()).unwrap_or(&program.setup);
            return vec![(Variable::Local(id, *local), &function.locals[*local].domain)];
        }
        let family = |slot: usize| (Variable::Family(arrays.slots[slot].family), &program.slots[slot].domain);
        let mut all: Vec<_> = place.slots().iter().map(|slot| family(slot.index())).collect();
        all.dedup();
        all
    }

    fn target(&self, id: FunctionId, place: &Place) -> Option<Target> {
        let (variables, domains): (Vec<_>, Vec<_>) = self.variables(id, place).into_iter().unzip();
        if let Some(least) = self.untyped.get(variables.first()?) {
            return Some((variables, least.clone()));
        }
        let is_fit = |domain: &&Domain| *domain == domains[0] && !matches!(domain, Domain::Reference(_));
        Some((variables, domains.first()?.bounds().filter(|_| domains.iter().all(is_fit))?.0))
    }

    /// The least value of a target that can take a blank.
    fn takes_blank(&self, target: Option<Target>) -> Option<Int> {
        let (variables, least) = target?;
        variables.iter().all(|variable| self.holders.get(variable) == Some(&least)).then_some(least)
    }

    fn rewrite(&self, check: Option<CheckId>) -> Program {
        let mut program = self.program.clone();
        let widen = |domain: &mut Domain, variable: Variable| {
            if let Some((least, (_, high))) = self.holders.get(&variable).zip(domain.bounds()) {
                *domain = Domain::Range(least - Int::ONE, high);
            }
        };
        for (slot, location) in program.slots.iter_mut().zip(&self.arrays.slots) {
            let family = Variable::Family(location.family);
            widen(&mut slot.domain, family);
            if self.cleared.contains(&family) && self.holders[&family] == slot.initial {
                slot.initial -= Int::ONE;
            }
        }
        for (id, function) in (0..).map(FunctionId).zip(program.functions.iter_mut().chain([&mut program.setup])) {
            for (local, declared) in (0..).map(LocalId).zip(&mut function.locals) {
                widen(&mut declared.domain, Variable::Local(id, local));
            }
            for (at, node) in (0..).map(NodeId).zip(&mut function.nodes) {
                Rewriter { blanks: self, id, check, clears: self.sites.contains(&(id, at)) }.action(&mut node.action);
            }
        }
        let rewriter = Rewriter { blanks: self, id: program.main, check, clears: false };
        program.invariants.iter_mut().for_each(|invariant| rewriter.used(&mut invariant.condition));
        program
    }
}

/// The expressions of which a value is one, unchanged.
fn sources(value: &Expr) -> Vec<&Expr> {
    match value {
        Expr::If(_, then, otherwise) => [sources(then), sources(otherwise)].concat(),
        Expr::Within { value, .. } if matches!(**value, Expr::Read(_)) => vec![value],
        _ => vec![value],
    }
}

struct Rewriter<'a> {
    blanks: &'a Blanks<'a>,
    id: FunctionId,
    check: Option<CheckId>,
    clears: bool,
}

impl Rewriter<'_> {
    fn action(&self, action: &mut Action) {
        let flows = self.blanks.flows(self.id, action).into_iter();
        let takers: Vec<Option<Int>> = flows.map(|(target, _)| self.blanks.takes_blank(target)).collect();
        let values = match action {
            Action::Assign { place, value, .. } => {
                self.address(place);
                std::slice::from_mut(value)
            }
            Action::Start { arguments, .. } => &mut arguments[..],
            Action::Branch { condition: expr, .. }
            | Action::Assert { condition: expr, .. }
            | Action::Await { condition: expr, .. }
            | Action::Assume { condition: expr, .. }
            | Action::Finish { value: Some(expr) } => return self.used(expr),
            Action::Skip { .. } | Action::Choose { .. } | Action::Wait { .. } | Action::Finish { value: None } => {
                return;
            }
        };
        for (value, least) in values.iter_mut().zip(takers) {
            match least {
                Some(least) => self.copied(value, &least),
                None => self.used(value),
            }
        }
    }

    /// A value that goes where there is room for the blank below `least`.
    fn copied(&self, expr: &mut Expr, least: &Int) {
        let own = self.holder(expr);
        match expr {
            Expr::Const(value) if self.clears && value == least => *value -= Int::ONE,
            Expr::Read(place) if own.as_ref() == Some(least) => self.address(place),
            Expr::Within { value, low, high, .. }
                if low == least && *high >= *least && self.holder(value).as_ref() == Some(least) =>
            {
                *low -= Int::ONE;
                self.copied(value, least);
            }
            Expr::If(condition, then, otherwise) => {
                self.used(condition);
                self.copied(then, least);
                self.copied(otherwise, least);
            }
            _ => self.used(expr),
        }
    }

    /// If the expression reads what may be blank, the least value of that.
    fn holder(&self, expr: &Expr) -> Option<Int> {
        let Expr::Read(place) = expr else { return None };
        let (variables, least) = self.blanks.target(self.id, place)?;
        variables.iter().any(|variable| self.blanks.holders.contains_key(variable)).then_some(least)
    }

    fn address(&self, place: &mut Place) {
        if let Place::Computed { address, .. } = place {
            self.used(address);
        }
    }

    /// A value that must not be blank.
    fn used(&self, expr: &mut Expr) {
        let Some(check) = self.check else { return };
        let binary = |operator, left, right| Expr::Binary(operator, Box::new(left), Box::new(right));
        match expr {
            Expr::Const(_) | Expr::Any(_) => {}
            Expr::Read(place) => {
                let variables = self.blanks.variables(self.id, place);
                let low = variables.iter().filter_map(|(variable, _)| self.blanks.holders.get(variable)).max().cloned();
                self.address(place);
                if let Some(low) = low {
                    *expr = Expr::Within { value: Box::new(expr.clone()), low, high: i64::MAX.into(), check };
                }
            }
            Expr::Binary(operator @ (Operator::Equal | Operator::NotEqual), left, right)
                if let Some(least) = self.holder(left).filter(|least| self.holder(right).as_ref() == Some(least)) =>
            {
                let is_blank = |side: &Expr| {
                    let mut side = side.clone();
                    self.copied(&mut side, &least);
                    binary(Operator::Equal, side, Expr::Const(&least - Int::ONE))
                };
                let both = binary(Operator::And, is_blank(left), is_blank(right));
                let result = Expr::Const((*operator == Operator::Equal).into());
                self.used(left);
                self.used(right);
                *expr = Expr::If(Box::new(both), Box::new(result), Box::new(expr.clone()));
            }
            Expr::Not(part) | Expr::Within { value: part, .. } => self.used(part),
            Expr::Binary(_, left, right) | Expr::Divide { dividend: left, divisor: right, .. } => {
                self.used(left);
                self.used(right);
            }
            Expr::If(condition, then, otherwise) => {
                [condition, then, otherwise].into_iter().for_each(|it| self.used(it))
            }
        }
    }
}
