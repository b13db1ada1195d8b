//! Ground tree rewrite systems with a control state and reversal-bounded counters.
//!
//! This is the model of Hague and Lin, with three extensions that compiled programs need: finite variables beside
//! the named control state, linear guards, and assignments. The module knows nothing of RPL.

pub mod forest;
pub mod matcher;
pub mod pushdown;
pub mod regions;
pub mod rewriter;
pub mod run;
pub mod store;
mod text;
pub mod weak;

#[cfg(test)]
pub mod random;

#[cfg(test)]
pub use text::parse_for_tests;
pub use text::{Parsed, applied, is_name, parse, print};

use crate::id::define_id;
use crate::int::Int;
use crate::logic::{Formula, Linear, VarId};

define_id!(SymbolId => Symbol);
define_id!(StateId => State);
define_id!(RuleId => Rule);
define_id!(AutomatonId => Automaton);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct System {
    pub symbols: Vec<Symbol>,
    pub states: Vec<State>,
    /// Indexed by [`VarId`].
    pub variables: Vec<Variable>,
    pub automata: Vec<Automaton>,
    pub rules: Vec<Rule>,
    /// A union; each member names its state.
    pub initial: Vec<ConfigSet>,
    /// A union.
    pub targets: Vec<ConfigSet>,
    /// How often each counter may turn from rising to falling or back; `None` for no limit.
    pub reversals: Option<u32>,
    /// A rule rewrites only nodes that have seen at most this many changes of control.
    pub lifespan: Option<u32>,
    /// Present in the translation of a program. It has no written form.
    pub bookkeeping: Option<Bookkeeping>,
}

/// The control that a translation adds to a program's own, and that a limit on switches therefore does not count: the
/// state, which changes once, when a check fails; and some flags.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bookkeeping {
    /// Each starts at 0, and rises only with an assignment to a counter.
    pub flags: Vec<VarId>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Symbol {
    pub name: String,
    pub rank: usize,
    /// Printed as a comment.
    pub note: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct State {
    pub name: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Variable {
    /// Any text; the printer makes an identifier of it.
    pub name: String,
    /// `None` for a counter. A variable with a range, both ends included, is part of the control: it has no
    /// reversals, changing it is a change of control, and no configuration has it outside the range.
    pub range: Option<(Int, Int)>,
}

/// A bottom-up nondeterministic tree automaton, whose states are numbered from 0.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Automaton {
    pub name: String,
    pub states: Vec<String>,
    pub transitions: Vec<Transition>,
    pub accepting: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Transition {
    pub symbol: SymbolId,
    pub children: Vec<usize>,
    pub target: usize,
}

/// A regular set of trees.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum TreeSet {
    Node(SymbolId, Vec<TreeSet>),
    Automaton(AutomatonId),
    /// Every tree over the alphabet.
    Any,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rule {
    /// The output symbol, which need not be unique.
    pub name: String,
    pub from: StateId,
    pub left: TreeSet,
    /// How many integers a firing chooses, for the guard and the updates to read as `Unknown::Choice`.
    pub choices: u32,
    pub guard: Formula,
    pub to: StateId,
    pub right: TreeSet,
    /// New values, all computed from the old ones, sorted by variable. `x += 2` is `x := x + 2`.
    pub updates: Vec<(VarId, Linear)>,
    /// Printed as a comment.
    pub note: Option<String>,
}

/// A symbolic set of configurations.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigSet {
    /// `None` for any state.
    pub state: Option<StateId>,
    pub trees: TreeSet,
    /// How many integers the formula quantifies existentially.
    pub choices: u32,
    /// Variables that it leaves out are unconstrained.
    pub formula: Formula,
    /// Printed as a comment.
    pub note: Option<String>,
}

impl System {
    /// What `init` means without `where`: counters are 0, and finite variables have their least value.
    pub fn default_start(&self) -> Formula {
        Formula::and(self.variables.iter().enumerate().map(|(index, variable)| {
            let start = variable.range.as_ref().map_or(Int::ZERO, |(low, _)| low.clone());
            Formula::equal(Linear::var(VarId::new(index)), Linear::constant(start))
        }))
    }
}

impl Variable {
    pub fn admits(&self, value: &Int) -> bool {
        self.range.as_ref().is_none_or(|(low, high)| low <= value && value <= high)
    }

    /// The condition that the variable can hold the value.
    pub fn holds(&self, value: &Linear) -> Formula {
        self.range.as_ref().map_or(Formula::TRUE, |(low, high)| Formula::within(value, low, high))
    }
}

impl TreeSet {
    pub fn leaf(symbol: SymbolId) -> TreeSet {
        TreeSet::Node(symbol, Vec::new())
    }
}

/// The constant that an update adds to its variable, if that is all it does.
pub fn increment(var: VarId, value: &Linear) -> Option<&Int> {
    value.as_single().filter(|(read, factor)| *read == var && factor.is_one()).map(|_| &value.constant)
}
