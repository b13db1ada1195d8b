//! Constrained Horn clauses over integers, solved by Z3's Spacer.
//!
//! Nothing that comes back is to be trusted: callers check a solution, or a derivation, with a plain solver.

use rustc_hash::FxHashSet;
use z3::ast::{self, Ast, Dynamic};
use z3::{AstKind, FuncDecl, SatResult, Sort};

use super::terms::{Terms, value_of};
use super::{Session, without_error};
use crate::id::define_id;
use crate::int::Int;
use crate::logic::{Formula, Linear, VarId};

define_id!(RelationId);

#[derive(Clone, Debug)]
pub struct Atom {
    pub relation: RelationId,
    pub arguments: Vec<Linear>,
}

/// For all values of the variables, the premises and the constraint imply the head.
#[derive(Clone, Debug)]
pub struct Clause {
    pub premises: Vec<Atom>,
    pub constraint: Formula,
    pub head: Atom,
}

pub type Fact = (RelationId, Vec<Int>);

/// How Spacer generalises its lemmas. Each way runs on for ever on some problems that the other solves at once.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Style {
    /// From one failed attempt at a time.
    Local,
    /// Also from the patterns among many lemmas, which finds relations such as `result == old(x)`.
    Global,
}

pub enum Answer {
    /// For each relation, a formula over its arguments, which are the variables from 0 on. The goal's is false.
    Underivable(Vec<Formula>),
    /// The facts of a derivation, each after its premises.
    Derivable(Vec<Fact>),
    Unknown,
}

/// Asks whether `goal`, which has no arguments, follows from the clauses. Each clause should be of some use: Spacer
/// says nothing about the relations that it can simplify away.
pub fn solve(session: &Session, arities: &[usize], clauses: &[&Clause], goal: RelationId, style: Style) -> Answer {
    without_error(|| query(session, arities, clauses, goal, style)).unwrap_or(Answer::Unknown)
}

fn query(session: &Session, arities: &[usize], clauses: &[&Clause], goal: RelationId, style: Style) -> Answer {
    let spacer = z3::Fixedpoint::new();
    let mut params = z3::Params::new();
    params.set_symbol("engine", "spacer");
    // These rewrite the relations, after which answers no longer speak of ours.
    for name in ["slice", "inline_linear", "inline_eager", "subsumption_checker", "compress_unbound"] {
        params.set_bool(format!("xform.{name}"), false);
    }
    params.set_bool("spacer.global", style == Style::Global);
    spacer.set_params(&params);

    let int = Sort::int();
    let declare = |(number, &arity)| FuncDecl::new(format!("{PREFIX}{number}"), &vec![&int; arity], &Sort::bool());
    let relations: Vec<FuncDecl> = arities.iter().enumerate().map(declare).collect();
    relations.iter().for_each(|relation| spacer.register_relation(relation));
    for clause in clauses {
        if session.budget.check().is_err() {
            return Answer::Unknown;
        }
        spacer.add_rule(&rule(clause, &relations), None);
    }
    let answer = match spacer.query(&relations[goal.index()].apply(&[])) {
        _ if session.budget.check().is_err() => None,
        SatResult::Sat => spacer.get_answer().map(|proof| Answer::Derivable(facts(Dynamic::from_ast(&proof)))),
        SatResult::Unsat => {
            let heads: FxHashSet<_> = clauses.iter().map(|clause| clause.head.relation.index()).collect();
            let meaning = |(number, relation)| match heads.contains(&number) && number != goal.index() {
                true => formula(&Dynamic::from_ast(&spacer.get_cover_delta(-1, relation)?)),
                false => Some(Formula::FALSE),
            };
            relations.iter().enumerate().map(meaning).collect::<Option<_>>().map(Answer::Underivable)
        }
        SatResult::Unknown => None,
    };
    answer.unwrap_or(Answer::Unknown)
}

const PREFIX: &str = "relation";

fn rule(clause: &Clause, relations: &[FuncDecl]) -> ast::Bool {
    let mut terms = Terms::default();
    let mut body = vec![terms.formula(&clause.constraint)];
    let mut atom = |atom: &Atom| {
        let arguments: Vec<_> = atom.arguments.iter().map(|argument| terms.linear(argument)).collect();
        let arguments: Vec<&dyn Ast> = arguments.iter().map(|argument| argument as _).collect();
        relations[atom.relation.index()].apply(&arguments).as_bool().expect("a relation is Boolean")
    };
    body.extend(clause.premises.iter().map(&mut atom));
    let rule = ast::Bool::and(&body).implies(atom(&clause.head));
    let variables: Vec<&dyn Ast> = terms.unknowns.values().map(|variable| variable as _).collect();
    if variables.is_empty() { rule } else { ast::forall_const(&variables, &[], &rule) }
}

/// The ground atoms of a proof, innermost first. Proofs can be deep, so this does not recurse.
fn facts(proof: Dynamic) -> Vec<Fact> {
    let (mut facts, mut seen, mut pending) = (Vec::new(), FxHashSet::default(), vec![proof]);
    while let Some(term) = pending.pop() {
        // An implication is a rule, whose atoms are not yet derived.
        if term.kind() != AstKind::App || operator(&term) == "=>" || !seen.insert(term.clone()) {
            continue;
        }
        match operator(&term).strip_prefix(PREFIX).and_then(|number| number.parse().ok()) {
            Some(number) => {
                let values: Option<_> = term.children().iter().map(|value| value_of(&value.as_int()?)).collect();
                facts.extend(values.map(|values| (RelationId(number), values)));
            }
            None => pending.extend(term.children().into_iter().rev()),
        }
    }
    facts
}

/// The SMT-LIB name of an application's operator. The crate's `kind` would read Z3's number for it into a Rust enum,
/// which is undefined behaviour for a number that the crate does not list.
fn operator(term: &Dynamic) -> String {
    term.decl().name()
}

/// `None` for what lies outside quantifier-free linear arithmetic.
fn formula(term: &Dynamic) -> Option<Formula> {
    let parts = term.safe_decl().ok().map(|_| term.children())?;
    let formulas = || parts.iter().map(formula).collect::<Option<Vec<_>>>();
    let compare = |relation: fn(Linear, Linear) -> Formula| Some(relation(linear(&parts[0])?, linear(&parts[1])?));
    match &*operator(term) {
        "true" => Some(Formula::TRUE),
        "false" => Some(Formula::FALSE),
        "and" => formulas().map(Formula::and),
        "or" => formulas().map(Formula::or),
        "not" => Some(!formula(&parts[0])?),
        "=>" => Some(formula(&parts[0])?.implies(formula(&parts[1])?)),
        "=" => compare(Formula::equal),
        "<=" => compare(Formula::at_most),
        ">=" => compare(Formula::at_least),
        "<" => compare(Formula::less),
        ">" => compare(|left, right| Formula::less(right, left)),
        _ => None,
    }
}

fn linear(term: &Dynamic) -> Option<Linear> {
    match term.kind() {
        AstKind::Numeral => return value_of(&term.as_int()?).map(Linear::constant),
        // The crate tells a bound variable's number only in print: `(:var 2)`.
        AstKind::Var => {
            let number = term.to_string().trim_matches(|letter: char| !letter.is_ascii_digit()).parse().ok()?;
            return Some(Linear::var(VarId(number)));
        }
        AstKind::App => {}
        _ => return None,
    }
    let mut parts = term.children().iter().map(linear).collect::<Option<Vec<_>>>()?.into_iter();
    let first = parts.next()?;
    let divisor = |part: Linear| part.as_constant().filter(|divisor| !divisor.is_zero()).cloned();
    match &*operator(term) {
        "+" => Some(first + Linear::sum(parts)),
        "-" if parts.len() == 0 => Some(-first),
        "-" => Some(first - Linear::sum(parts)),
        "*" => parts.try_fold(first, |product, factor| match product.as_constant() {
            Some(constant) => Some(factor.scaled(constant)),
            None => Some(product.scaled(factor.as_constant()?)),
        }),
        "div" => Some(first.quotient(&divisor(parts.next()?)?)),
        "mod" => Some(first.remainder(&divisor(parts.next()?)?)),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::budget::Budget;

    #[test]
    fn every_operator_is_known_by_its_name() {
        crate::smt::session(&Budget::unlimited(), |_| {
            let [two, seven] = [2, 7].map(ast::Int::from_i64);
            let [yes, no] = [true, false].map(ast::Bool::from_bool);
            let numbers = [&seven + &two, &seven - &two, -&seven, &seven * &two, seven.div(&two), seven.modulo(&two)];
            let values = numbers.map(|term| linear(&Dynamic::from_ast(&term)));
            assert_eq!(values, [9, 5, -7, 14, 3, 1].map(|value| Some(Linear::constant(value))));
            let truths = [two.le(&two), two.ge(&two), two.lt(&seven), seven.gt(&two), two.eq(&two), no.not()];
            let truths = ast::Bool::or(&[no.clone(), ast::Bool::and(&truths)]);
            assert_eq!(formula(&Dynamic::from_ast(&truths)), Some(Formula::TRUE));
            assert_eq!(formula(&Dynamic::from_ast(&yes.implies(&no))), Some(Formula::FALSE));
        });
    }
}
