//! From declarations to a system. They may come in any order; things are numbered as they are first met, with
//! explicit lists first.

use rustc_hash::{FxHashMap, FxHashSet};

use super::MOST_RANK;
use super::arithmetic::{Arithmetic, Table};
use super::ast::{self, Assignment, AutomatonItem, Declaration, Name};
use super::problem::{Kind, Limit, Problem, Problems};
use crate::gtrs::{
    Automaton, AutomatonId, ConfigSet, Rule, State, StateId, Symbol, SymbolId, System, Transition, TreeSet, Variable,
};
use crate::int::Int;
use crate::logic::{Formula, Linear};
use crate::source::Span;

/// The result is meaningful only if no error was added. `end` is the end of the file.
pub fn resolve<'a>(
    declarations: &[Declaration<'a>],
    damaged: &FxHashSet<&'a str>,
    end: Span,
    problems: &mut Problems,
) -> System {
    let mut resolver = Resolver {
        system: System { reversals: Some(0), ..System::default() },
        arithmetic: Arithmetic { variables: Table::default(), choices: Table::default(), damaged, problems, copied: 0 },
        symbols: Table::default(),
        states: Table::default(),
        automata: Table::default(),
        settings: Table::default(),
    };
    declarations.iter().for_each(|declaration| resolver.declare(declaration));
    let listed = (resolver.states.len(), resolver.symbols.len());
    declarations.iter().for_each(|declaration| resolver.define(declaration));
    for (keyword, sets) in [("init", &resolver.system.initial), ("target", &resolver.system.targets)] {
        // A misspelt keyword has been reported as such.
        let is_damaged =
            damaged.contains(keyword) || crate::diagnostic::closest(keyword, damaged.iter().copied()).is_some();
        if sets.is_empty() && !is_damaged {
            resolver.arithmetic.problems.add(end, Problem::Missing(keyword));
        }
    }
    if resolver.arithmetic.problems.errors.is_empty() {
        resolver.warn_of_unused(listed);
    }
    resolver.system
}

struct Resolver<'a, 'p> {
    system: System,
    arithmetic: Arithmetic<'a, 'p>,
    symbols: Table<'a>,
    states: Table<'a>,
    automata: Table<'a>,
    /// `reversals` and `lifespan`.
    settings: Table<'a>,
}

impl<'a> Resolver<'a, '_> {
    fn declare(&mut self, declaration: &Declaration<'a>) {
        match declaration {
            Declaration::Counters(names) => names.iter().for_each(|name| self.variable(*name, None)),
            Declaration::Finite(variables) => {
                for variable in variables {
                    let range = self.range(variable);
                    self.variable(variable.name, range);
                }
            }
            Declaration::States(names) => names.iter().for_each(|name| _ = self.state(*name)),
            Declaration::Alphabet(symbols) => {
                for (name, rank) in symbols {
                    self.symbol(*name, usize::try_from(&rank.value).unwrap_or(usize::MAX));
                }
            }
            Declaration::Reversals(span, bound) => {
                self.system.reversals = self.setting("reversals", *span, bound.as_ref())
            }
            Declaration::Lifespan(bound) => self.system.lifespan = self.setting("lifespan", bound.span, Some(bound)),
            Declaration::Automaton(name, _) => _ = declare_once(&mut self.automata, *name, self.arithmetic.problems),
            Declaration::Rule(_) | Declaration::Init(_) | Declaration::Target(_) => {}
        }
    }

    fn define(&mut self, declaration: &Declaration<'a>) {
        match declaration {
            Declaration::Automaton(name, items) => self.automaton(*name, items),
            Declaration::Rule(rule) => self.rule(rule),
            Declaration::Init(set) => {
                let mut initial = self.set(set);
                match (&set.condition, set.state) {
                    (None, _) if self.arithmetic.may_copy(self.system.variables.len()) => {
                        initial.formula = self.system.default_start()
                    }
                    (None, Some(state)) => self.arithmetic.problems.add(state.span, Problem::Limit(Limit::Terms)),
                    _ => {}
                }
                self.system.initial.push(initial);
            }
            Declaration::Target(set) => {
                let target = self.set(set);
                self.system.targets.push(target);
            }
            _ => {}
        }
    }

    fn variable(&mut self, name: Name<'a>, range: Option<(Int, Int)>) {
        if declare_once(&mut self.arithmetic.variables, name, self.arithmetic.problems) {
            self.system.variables.push(Variable { name: name.text.to_owned(), range });
        }
    }

    fn range(&mut self, variable: &ast::Finite) -> Option<(Int, Int)> {
        let errors = self.arithmetic.problems.errors.len();
        let [low, high] = [&variable.low, &variable.high].map(|end| {
            let value = self.arithmetic.linear(end).as_constant().cloned();
            if value.is_none() {
                self.arithmetic.problems.add(end.span, Problem::NotConstant);
            }
            value
        });
        let (low, high) = (low?, high? - u8::from(!variable.includes_high));
        if low > high && errors == self.arithmetic.problems.errors.len() {
            self.arithmetic.problems.add(variable.low.span.to(variable.high.span), Problem::EmptyRange);
        }
        Some((low, high))
    }

    fn setting(&mut self, keyword: &'static str, span: Span, bound: Option<&ast::Number>) -> Option<u32> {
        declare_once(&mut self.settings, Name { text: keyword, span }, self.arithmetic.problems);
        u32::try_from(&bound?.value)
            .inspect_err(|_| self.arithmetic.problems.add(span, Problem::Limit(Limit::Bound)))
            .ok()
    }

    fn state(&mut self, name: Name<'a>) -> StateId {
        let index = number(&mut self.states, name);
        if index == self.system.states.len() {
            self.system.states.push(State { name: name.text.to_owned() });
        }
        StateId::new(index)
    }

    fn symbol(&mut self, name: Name<'a>, rank: usize) -> SymbolId {
        let index = number(&mut self.symbols, name);
        if index == self.system.symbols.len() {
            self.system.symbols.push(Symbol { name: name.text.to_owned(), rank, note: None });
        }
        let first_rank = self.system.symbols[index].rank;
        if rank > MOST_RANK {
            self.arithmetic.problems.add(name.span, Problem::Limit(Limit::Rank));
        } else if rank != first_rank && first_rank <= MOST_RANK {
            let problem = Problem::Rank { symbol: name.text, rank, first_rank, first: self.symbols[index] };
            self.arithmetic.problems.add(name.span, problem);
        }
        SymbolId::new(index)
    }

    fn automaton(&mut self, name: Name, items: &[AutomatonItem<'a>]) {
        let mut automaton = Automaton { name: name.text.to_owned(), ..Automaton::default() };
        let mut states = Table::default();
        for item in items {
            let mut numbers =
                |names: &[Name<'a>]| names.iter().map(|name| number(&mut states, *name)).collect::<Vec<_>>();
            match item {
                AutomatonItem::States(names) => _ = numbers(names),
                AutomatonItem::Accept(names) => automaton.accepting.extend(numbers(names)),
                AutomatonItem::Transition { symbol, children, target } => automaton.transitions.push(Transition {
                    symbol: self.symbol(*symbol, children.len()),
                    children: numbers(children),
                    target: number(&mut states, *target),
                }),
            }
        }
        automaton.states = states.keys().map(|&name| name.to_owned()).collect();
        self.system.automata.push(automaton);
    }

    fn rule(&mut self, rule: &ast::Rule<'a>) {
        let (from, left) = (self.state(rule.from), self.trees(&rule.left));
        let (to, right) = (self.state(rule.to), self.trees(&rule.right));
        let (choices, guard) = self.condition(rule.guard.as_ref());
        let mut updates = Vec::new();
        let mut updated = FxHashMap::default();
        for ast::Update { variable, operator, value } in &rule.updates {
            let value = self.arithmetic.linear(value);
            let Some(var) = self.arithmetic.variable(*variable) else { continue };
            if let Some(first) = updated.insert(var, variable.span) {
                let what = format!("`{}` is updated", variable.text);
                self.arithmetic.problems.add(variable.span, Problem::Twice { what, first });
            }
            updates.push((
                var,
                match operator {
                    Assignment::Set => value,
                    Assignment::Add => Linear::var(var) + value,
                    Assignment::Subtract => Linear::var(var) - value,
                },
            ));
        }
        updates.sort_by_key(|(var, _)| *var);
        let name = rule.name.text.to_owned();
        self.system.rules.push(Rule { name, from, left, choices, guard, to, right, updates, note: None });
    }

    fn set(&mut self, set: &ast::Set<'a>) -> ConfigSet {
        let (choices, formula) = self.condition(set.condition.as_ref());
        ConfigSet {
            state: set.state.map(|name| self.state(name)),
            trees: self.trees(&set.trees),
            choices,
            formula,
            note: None,
        }
    }

    /// Leaves the condition's choices in scope.
    fn condition(&mut self, condition: Option<&ast::Condition<'a>>) -> (u32, Formula) {
        self.arithmetic.choices = Table::default();
        let Some(condition) = condition else { return (0, Formula::TRUE) };
        for name in &condition.choices {
            declare_once(&mut self.arithmetic.choices, *name, self.arithmetic.problems);
        }
        (self.arithmetic.choices.len() as u32, self.arithmetic.formula(&condition.formula))
    }

    fn trees(&mut self, tree: &ast::Tree<'a>) -> TreeSet {
        match tree {
            ast::Tree::Any => TreeSet::Any,
            ast::Tree::Node(name, children) => TreeSet::Node(
                self.symbol(*name, children.len()),
                children.iter().map(|child| self.trees(child)).collect(),
            ),
            ast::Tree::Automaton(name) => {
                let found = self.automata.get_index_of(name.text);
                if found.is_none()
                    && !self.arithmetic.damaged.contains(name.text)
                    && !self.arithmetic.problems.is_full()
                {
                    let known = self.automata.keys().copied().collect();
                    self.arithmetic
                        .problems
                        .add(name.span, Problem::Unknown { kind: Kind::Automaton, name: name.text, known });
                }
                found.map_or(TreeSet::Any, |index| TreeSet::Automaton(AutomatonId::new(index)))
            }
        }
    }

    /// States and symbols need no declaration, so a misspelt one would silently make a target unreachable.
    fn warn_of_unused(&mut self, (listed_states, listed_symbols): (usize, usize)) {
        let system = &self.system;
        let mut entered: Vec<bool> = (0..system.states.len()).map(|index| index < listed_states).collect();
        let mut written: Vec<bool> = (0..system.symbols.len()).map(|index| index < listed_symbols).collect();
        let states = system.rules.iter().map(|rule| rule.to).chain(system.initial.iter().filter_map(|set| set.state));
        states.for_each(|state| entered[state.index()] = true);
        let transitions = system.automata.iter().flat_map(|automaton| &automaton.transitions);
        transitions.for_each(|transition| written[transition.symbol.index()] = true);
        let mut sets: Vec<_> =
            system.rules.iter().map(|rule| &rule.right).chain(system.initial.iter().map(|set| &set.trees)).collect();
        while let Some(set) = sets.pop() {
            match set {
                TreeSet::Node(symbol, children) => {
                    written[symbol.index()] = true;
                    sets.extend(children);
                }
                TreeSet::Automaton(_) => {}
                TreeSet::Any => {
                    written.fill(true);
                    break;
                }
            }
        }
        for (kind, table, used) in [(Kind::State, &self.states, entered), (Kind::Symbol, &self.symbols, written)] {
            for ((name, span), _) in table.iter().zip(&used).filter(|(_, used)| !**used) {
                if !self.arithmetic.problems.is_full() {
                    let known = table.keys().zip(&used).filter(|(_, used)| **used).map(|(name, _)| *name).collect();
                    self.arithmetic.problems.add(*span, Problem::Unused { kind, name, known });
                }
            }
        }
    }
}

/// The name's number, which it gets now if it is new.
fn number<'a>(table: &mut Table<'a>, name: Name<'a>) -> usize {
    let entry = table.entry(name.text);
    let index = entry.index();
    entry.or_insert(name.span);
    index
}

/// Returns whether the name is new, and reports it if not.
fn declare_once<'a>(table: &mut Table<'a>, name: Name<'a>, problems: &mut Problems) -> bool {
    let first = *table.entry(name.text).or_insert(name.span);
    if first != name.span {
        problems.add(name.span, Problem::Twice { what: format!("`{}` is declared", name.text), first });
    }
    first == name.span
}
