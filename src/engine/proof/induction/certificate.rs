//! A proof as an SMT-LIB script that any solver can check: definitions, and then obligations that are all `unsat`.

use std::collections::BTreeSet;
use std::fmt::Write;

use indexmap::IndexSet;

use super::obligations::{Facts, Premises, Verdict};
use super::problem::{Fact, Instance, Outcome, Problem};
use crate::logic::{Formula, Linear, Term, Unknown, VarId};
use crate::smt::{Session, Undecided, Writer};

/// The commands that check the facts to be inductive and to prove the goal. They leave no declaration behind.
///
/// What the problem gives by construction is proved along with the facts, as far as it is inductive. The rest is
/// defined apart, under a name that begins with `assumed`.
pub fn certificate(problem: &Problem, facts: &[Fact], goal: usize, session: &Session) -> Result<String, Undecided> {
    let (provable, assumed) = sort_given(problem, facts, session)?;
    let name = |unknown| match unknown {
        Unknown::Var(var) => symbol(problem.variables.get(var.index()).map_or("v", String::as_str), var.index()),
        Unknown::Choice(choice) => format!("choice{choice}"),
    };
    let mut script = Script { writer: Writer::new(&name), text: String::new() };
    let mut define = |prefix: &str, facts: &[&Fact]| -> Vec<Definition> {
        let relations = problem.relations.iter().enumerate();
        let own = |at: usize| facts.iter().copied().filter(move |fact| fact.relation == at).collect::<Vec<_>>();
        relations
            .map(|(at, relation)| script.define(symbol(&format!("{prefix}{}", relation.name), at), &own(at)))
            .collect()
    };
    let proved = define("", &facts.iter().chain(&provable).collect::<Vec<_>>());
    let assumed = define("assumed ", &assumed.iter().collect::<Vec<_>>());
    let definitions = std::mem::take(&mut script.text);
    script.writer.unknowns.clear();

    for law in laws_of_products(facts) {
        script.comment("A law of multiplication, which spares the solver a search once it is proved.");
        script.text += "(push 1)\n";
        script.assert(&!law.clone());
        script.text += "(check-sat)\n(pop 1)\n";
        script.assert(&law);
    }
    for group in &problem.groups {
        script.comment(&group.note);
        script.text += "(push 1)\n";
        group.background.iter().for_each(|formula| script.assert(formula));
        for premise in &group.premises {
            script.assert_instance(&proved, premise);
            script.assert_instance(&assumed, premise);
        }
        for step in group.steps.iter().filter(|step| !matches!(step.outcome, Outcome::Fails(other) if other != goal)) {
            script.comment(&step.note);
            script.text += "(push 1)\n";
            script.assert(&step.guard);
            if let Outcome::Holds(heads) = &step.outcome {
                heads.iter().for_each(|head| script.assert_instance(&assumed, &head.instance));
                let heads: Vec<String> =
                    heads.iter().filter_map(|head| script.instance(&proved, &head.instance)).collect();
                let _ = writeln!(script.text, "(assert (not (and true true {})))", heads.join(" "));
            }
            script.text += "(check-sat)\n(pop 1)\n";
        }
        script.text += "(pop 1)\n";
    }
    let declarations: String =
        script.writer.unknowns.iter().map(|unknown| format!("(declare-const {} Int)\n", name(*unknown))).collect();
    let obligations = std::mem::take(&mut script.text);
    script.comment(&problem.preface);
    Ok(format!("{}(push 1)\n{definitions}\n{declarations}{obligations}(pop 1)\n", script.text))
}

/// For products `c * a` and `c * b` in one comparison, that they are at least `c` apart unless `a == b`.
fn laws_of_products(facts: &[Fact]) -> IndexSet<Formula> {
    let mut laws = IndexSet::new();
    let mut visit = |expression: &Linear| {
        let pairs = expression
            .terms()
            .iter()
            .filter_map(|(term, _)| if let Term::Product(pair) = term { Some(pair) } else { None });
        let pairs: Vec<[Linear; 2]> =
            pairs.flat_map(|pair| [[0, 1], [1, 0]].map(|order| order.map(|at| pair[at].clone().into()))).collect();
        for ([c, a], [_, b]) in pairs.iter().flat_map(|one| {
            pairs.iter().filter(move |other| one[0] == other[0] && one[1] != other[1]).map(move |other| (one, other))
        }) {
            let is_apart = Formula::and([Formula::non_negative(c.clone()), Formula::positive(a.clone() - b.clone())]);
            laws.insert(is_apart.implies(Formula::at_least(c.times(a), c.times(b) + c.clone())));
            laws.insert(Formula::equal(a.clone(), b.clone()).implies(Formula::equal(c.times(a), c.times(b))));
        }
    };
    facts.iter().for_each(|fact| fact.body.visit_atoms(&mut |_, expression| visit(expression)));
    laws
}

/// The given facts that every step keeps, and the others.
fn sort_given(problem: &Problem, facts: &[Fact], session: &Session) -> Result<(Vec<Fact>, Vec<Fact>), Undecided> {
    let (facts, given) = (Facts::new(facts.iter().cloned()), Facts::new(problem.given()));
    let (mut is_assumed, mut assumed) = (vec![false; given.list.len()], Facts::default());
    for group in problem.groups.iter().filter(|_| !given.list.is_empty()) {
        let mut premises = Premises::new(problem, group, session);
        premises.assume(group, &facts);
        for step in &group.steps {
            let Outcome::Holds(heads) = &step.outcome else { continue };
            while let Verdict::Fails(state) =
                premises.check(step, &assumed, given.after(step, |at| !is_assumed[at]), None)?
            {
                let is_broken = |fact: &Fact| {
                    let mut heads = heads.iter().filter(|head| head.instance.relation == fact.relation);
                    heads.any(|head| !state.satisfies(&head.instance.apply(fact)))
                };
                let broken = (0..is_assumed.len()).find(|at| !is_assumed[*at] && is_broken(&given.list[*at]));
                let broken = broken.ok_or(Undecided)?;
                is_assumed[broken] = true;
                assumed.push(given.list[broken].clone());
            }
        }
    }
    let provable = given.list.into_iter().zip(is_assumed).filter(|(_, is_assumed)| !is_assumed);
    Ok((provable.map(|(fact, _)| fact).collect(), assumed.list))
}

struct Script<'a> {
    writer: Writer<'a>,
    text: String,
}

/// A function's name and parameters. A relation without facts has none.
type Definition = Option<(String, Vec<VarId>)>;

impl Script<'_> {
    fn define(&mut self, name: String, facts: &[&Fact]) -> Definition {
        facts.first()?;
        self.writer.unknowns.clear();
        let formula = |fact: &&Fact| self.writer.formula(&fact.condition.clone().implies(fact.body.clone()));
        let body: Vec<String> = facts.iter().map(formula).collect();
        let unknowns: BTreeSet<Unknown> = self.writer.unknowns.clone();
        let parameters: Vec<String> = unknowns
            .iter()
            .map(|unknown| format!("({} Int)", self.writer.linear(&Linear::unknown(*unknown))))
            .collect();
        let _ = writeln!(
            self.text,
            "(define-fun {name} ({}) Bool (and true\n  {}))",
            parameters.join(" "),
            body.join("\n  ")
        );
        Some((
            name,
            unknowns
                .into_iter()
                .filter_map(|each| if let Unknown::Var(var) = each { Some(var) } else { None })
                .collect(),
        ))
    }

    fn instance(&mut self, definitions: &[Definition], instance: &Instance) -> Option<String> {
        let (name, parameters) = definitions[instance.relation].as_ref()?;
        let argument = |var: &VarId| instance.argument(Unknown::Var(*var)).unwrap_or_else(|| Linear::var(*var));
        let arguments: Vec<String> = parameters.iter().map(|var| self.writer.linear(&argument(var))).collect();
        let applied = if arguments.is_empty() { name.clone() } else { format!("({name} {})", arguments.join(" ")) };
        Some(if instance.when.is_true() {
            applied
        } else {
            format!("(=> {} {applied})", self.writer.formula(&instance.when))
        })
    }

    fn assert_instance(&mut self, definitions: &[Definition], instance: &Instance) {
        if let Some(applied) = self.instance(definitions, instance) {
            let _ = writeln!(self.text, "(assert {applied})");
        }
    }

    fn assert(&mut self, formula: &Formula) {
        let _ = writeln!(self.text, "(assert {})", self.writer.formula(formula));
    }

    /// No character of the text can end the comment.
    fn comment(&mut self, text: &str) {
        self.text.push('\n');
        for line in text.lines() {
            let _ = writeln!(self.text, "; {}", line.replace(|letter: char| !matches!(letter, ' '..='~'), "?"));
        }
    }
}

/// A plain SMT-LIB symbol that resembles the name, and that its number makes unique.
fn symbol(name: &str, number: usize) -> String {
    let words: Vec<&str> =
        name.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let name = words.join("_");
    format!("{}{name}.{number}", if name.starts_with(|letter: char| letter.is_ascii_alphabetic()) { "" } else { "v" })
}
