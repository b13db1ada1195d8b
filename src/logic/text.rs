//! Formulas as people write them, in the syntax that RPL and the rewrite systems share.

use dashu_base::{Abs, Signed};

use super::{Formula, Linear, Term, Unknown};
use crate::int::{self, Int};

/// Finding remainders takes quadratic time, so longer sums show them as quotients.
const MOST_TIDIED_TERMS: usize = 32;

impl Formula {
    pub fn text(&self, name: &dyn Fn(Unknown) -> String) -> String {
        Printer(name).formula(self)
    }
}

impl Linear {
    pub fn text(&self, name: &dyn Fn(Unknown) -> String) -> String {
        sum(&Printer(name).summands(self), &self.constant)
    }
}

struct Printer<'a>(&'a dyn Fn(Unknown) -> String);

impl Printer<'_> {
    fn formula(&self, formula: &Formula) -> String {
        let bracketed = |part: &Formula| match part {
            Formula::Or(_) => format!("({})", self.formula(part)),
            _ => self.formula(part),
        };
        match formula {
            _ if formula.is_true() || formula.is_false() => formula.is_true().to_string(),
            Formula::And(parts) => parts.iter().map(bracketed).collect::<Vec<_>>().join(" && "),
            Formula::Or(parts) => parts.iter().map(bracketed).collect::<Vec<_>>().join(" || "),
            Formula::NonNegative(expression) => self.comparison(expression, [">=", "<="]),
            Formula::Zero(expression) => self.comparison(expression, ["==", "=="]),
            Formula::NonZero(expression) => self.comparison(expression, ["!=", "!="]),
        }
    }

    /// `expression ~ 0`, with the terms moved so that no factor is negative.
    fn comparison(&self, expression: &Linear, [operator, mirrored]: [&str; 2]) -> String {
        let (left, mut right): (Vec<_>, Vec<_>) =
            self.summands(expression).into_iter().partition(|(_, factor)| factor.is_positive());
        right.iter_mut().for_each(|(_, factor)| *factor = -&*factor);
        if left.is_empty() {
            return format!("{} {mirrored} {}", sum(&right, &Int::ZERO), expression.constant);
        }
        format!("{} {operator} {}", sum(&left, &Int::ZERO), sum(&right, &-&expression.constant))
    }

    /// The terms with their factors. `x - 8 * (x / 8)` is recognised as `x % 8`.
    fn summands(&self, expression: &Linear) -> Vec<(String, Int)> {
        for (term, factor) in expression.terms().iter().filter(|_| expression.terms().len() <= MOST_TIDIED_TERMS) {
            if let Term::Quotient(dividend, divisor) = term
                && int::remainder(factor, divisor).is_zero()
                && dividend.constant.is_zero()
            {
                let times = -(factor / divisor);
                let rest = expression.clone() - dividend.remainder(divisor).scaled(&times);
                if rest.terms().len() + dividend.terms().len() < expression.terms().len() {
                    return [vec![(self.division(dividend, '%', divisor), times)], self.summands(&rest)].concat();
                }
            }
        }
        expression.terms().iter().map(|(term, factor)| (self.term(term), factor.clone())).collect()
    }

    fn term(&self, term: &Term) -> String {
        match term {
            Term::Unknown(unknown) => (self.0)(*unknown),
            Term::Quotient(dividend, divisor) => self.division(dividend, '/', divisor),
            Term::Product(terms) => terms.each_ref().map(|term| operand(&self.term(term))).join(" * "),
        }
    }

    fn division(&self, dividend: &Linear, operator: char, divisor: &Int) -> String {
        format!("{} {operator} {divisor}", operand(&sum(&self.summands(dividend), &dividend.constant)))
    }
}

fn sum(summands: &[(String, Int)], constant: &Int) -> String {
    let mut text = String::new();
    let mut add = |amount: &Int, magnitude: String| {
        text += match (text.is_empty(), amount.is_negative()) {
            (true, false) => "",
            (true, true) => "-",
            (false, false) => " + ",
            (false, true) => " - ",
        };
        text += &magnitude;
    };
    for (index, (term, factor)) in summands.iter().enumerate() {
        // A leading minus binds tighter than `/`.
        let bare = if index == 0 && factor.is_negative() { operand(term) } else { term.clone() };
        add(factor, if factor.abs().is_one() { bare } else { format!("{} * {}", factor.abs(), operand(term)) });
    }
    if summands.is_empty() || !constant.is_zero() {
        add(constant, constant.abs().to_string());
    }
    text
}

fn operand(text: &str) -> String {
    if text.contains(' ') { format!("({text})") } else { text.to_owned() }
}
