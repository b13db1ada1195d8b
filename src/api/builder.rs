//! Systems from Rust values. They are written as `.gtrs` text and read back, so both ways have the same checks.

use std::fmt::Write;
use std::ops::RangeInclusive;

use super::{Error, System};
use crate::gtrs;

/// Collects the declarations of a [`System`], in any order.
///
/// Names are identifiers. Guards, formulas and updates are written as in the `.gtrs` format. Mistakes in either are
/// reported by [`build`](Builder::build).
#[derive(Clone, Debug, Default)]
pub struct Builder {
    text: String,
}

/// A regular set of trees. A `&str` converts to the set of just that leaf.
#[derive(Clone, Debug)]
pub struct Trees(String);

/// A rewrite rule, for [`Builder::rule`].
#[derive(Clone, Debug)]
pub struct Rule {
    left: String,
    guard: String,
    right: String,
    updates: Vec<String>,
}

impl Builder {
    /// A builder with nothing declared.
    pub fn new() -> Self {
        Self::default()
    }

    /// Declares a counter, which ranges over all integers.
    pub fn counter(&mut self, counter: &str) -> &mut Self {
        self.declare(format_args!("counters {};", name(counter)))
    }

    /// Declares a variable that is part of the control state.
    pub fn finite(&mut self, variable: &str, range: RangeInclusive<i64>) -> &mut Self {
        self.declare(format_args!("finite {}: {}..={};", name(variable), range.start(), range.end()))
    }

    /// Adds a symbol to the alphabet, which has all symbols that occur anyway.
    pub fn symbol(&mut self, symbol: &str, rank: usize) -> &mut Self {
        self.declare(format_args!("alphabet {}/{rank};", name(symbol)))
    }

    /// Lets each counter reverse this often, or with `None` any number of times. Without this, none reverses.
    pub fn reversals(&mut self, most: Option<u32>) -> &mut Self {
        self.declare(format_args!("reversals {};", most.map_or("unlimited".to_owned(), |most| most.to_string())))
    }

    /// Makes the system senescent: a node that has seen more changes of control than this is never rewritten.
    pub fn lifespan(&mut self, most: u32) -> &mut Self {
        self.declare(format_args!("lifespan {most};"))
    }

    /// Defines a bottom-up tree automaton. A transition is a symbol, the states of its children, and its own state.
    pub fn automaton(
        &mut self,
        automaton: &str,
        transitions: &[(&str, &[&str], &str)],
        accepting: &[&str],
    ) -> &mut Self {
        let transitions = transitions.iter().map(|(symbol, children, state)| {
            format!("{} -> {}; ", Trees::node(symbol, children.iter().copied()).0, name(state))
        });
        let items: String =
            transitions.chain(accepting.iter().map(|state| format!("accept {}; ", name(state)))).collect();
        self.declare(format_args!("automaton {} {{ {items}}}", name(automaton)))
    }

    /// Adds a rule.
    pub fn rule(&mut self, rule: Rule) -> &mut Self {
        let Rule { left, guard, right, updates } = rule;
        let updates = if updates.is_empty() { String::new() } else { format!(" do {}", updates.join(", ")) };
        self.declare(format_args!("rule {left}{guard} -> {right}{updates};"))
    }

    /// Adds initial configurations. Without a formula the counters start at 0; with one, anywhere that it allows.
    pub fn init(&mut self, state: &str, trees: impl Into<Trees>, formula: Option<&str>) -> &mut Self {
        self.declare(format_args!("init {}, {}{};", name(state), trees.into().0, clause("where", formula)))
    }

    /// Adds target configurations, in one state or in any.
    pub fn target(&mut self, state: Option<&str>, trees: impl Into<Trees>, formula: Option<&str>) -> &mut Self {
        let state = state.map_or("_".to_owned(), name);
        self.declare(format_args!("target {state}, {}{};", trees.into().0, clause("where", formula)))
    }

    /// The system declared so far.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] for whatever would be an error in a `.gtrs` file.
    pub fn build(&self) -> Result<System, Error> {
        self.text.parse()
    }

    fn declare(&mut self, declaration: std::fmt::Arguments<'_>) -> &mut Self {
        let _ = writeln!(self.text, "{declaration}");
        self
    }
}

impl Trees {
    /// The trees with this symbol at the root, and a child from each set.
    pub fn node(symbol: &str, children: impl IntoIterator<Item = impl Into<Trees>>) -> Trees {
        Trees(gtrs::applied(&name(symbol), children.into_iter().map(|child| child.into().0)))
    }

    /// The language of an automaton from [`Builder::automaton`].
    pub fn accepted_by(automaton: &str) -> Trees {
        Trees(format!("@{}", name(automaton)))
    }

    /// Every tree over the alphabet.
    pub fn any() -> Trees {
        Trees("_".to_owned())
    }
}

impl From<&str> for Trees {
    fn from(leaf: &str) -> Trees {
        Trees(name(leaf))
    }
}

impl Rule {
    /// A rule that, in the first state, replaces a subtree from the first set by any tree of the second, and goes to
    /// the second state.
    pub fn new(rule: &str, (from, left): (&str, impl Into<Trees>), (to, right): (&str, impl Into<Trees>)) -> Rule {
        let left = format!("{}: {}, {}", name(rule), name(from), left.into().0);
        Rule { left, guard: String::new(), right: format!("{}, {}", name(to), right.into().0), updates: Vec::new() }
    }

    /// Sets the guard, such as `x > 0 && y != 3`.
    #[must_use]
    pub fn when(self, guard: &str) -> Rule {
        Rule { guard: clause("when", Some(guard)), ..self }
    }

    /// Adds an update, such as `x += 2`.
    #[must_use]
    pub fn update(mut self, update: &str) -> Rule {
        self.updates.push(fragment(update));
        self
    }
}

fn clause(keyword: &str, formula: Option<&str>) -> String {
    formula.map(|formula| format!(" {keyword} {}", fragment(formula))).unwrap_or_default()
}

/// Text that is no name is put in quotes, which the parser refuses, so it cannot be read as something else.
fn name(text: &str) -> String {
    if gtrs::is_name(text) { text.to_owned() } else { format!("{text:?}") }
}

/// Likewise for text that would end its declaration or comment out what follows.
fn fragment(text: &str) -> String {
    if [";", "->", "//", "/*"].iter().any(|mark| text.contains(mark)) { format!("{text:?}") } else { text.to_owned() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_built_system_equals_its_text() {
        let built = Builder::new()
            .counter("x")
            .finite("m", -1..=1)
            .symbol("spare", 3)
            .reversals(None)
            .lifespan(2)
            .automaton("A", &[("a", &[], "q"), ("f", &["q", "q"], "q")], &["q"])
            .rule(
                Rule::new("r", ("p", "a"), ("q", Trees::node("f", [Trees::any(), "a".into()])))
                    .when("x < 3")
                    .update("x += 1")
                    .update("m = 0"),
            )
            .init("p", Trees::accepted_by("A"), None)
            .target(None, Trees::any(), Some("exists k: x == 2 * k"))
            .build();
        let text = "counters x; finite m: -1..2; alphabet spare/3; reversals unlimited; lifespan 2;
            automaton A { a -> q; f(q, q) -> q; accept q; }
            rule r: p, a when x < 3 -> q, f(_, a) do x += 1, m = 0; init p, @A; target _, _ where exists k: x == 2 * k;";
        assert_eq!(built.unwrap(), text.parse().unwrap());
    }

    #[test]
    fn text_in_the_wrong_place_is_refused() {
        let with = |leaf, formula| Builder::new().init("p", leaf, Some(formula)).target(None, "a", None).build();
        assert!(with("a", "true").is_ok());
        for (leaf, formula) in [("f(a)", "true"), ("_", "true"), ("", "true"), ("a", "true; init q, b")] {
            assert!(with(leaf, formula).unwrap_err().to_string().contains("E1001"), "{leaf} {formula}");
        }
    }
}
