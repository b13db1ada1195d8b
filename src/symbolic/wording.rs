//! Formulas over a program's variables, as its author would write them.

use crate::int::Int;
use crate::logic::{Formula, Unknown, VarId};
use crate::program::Domain;

/// `!busy` for `busy != 1`, `door == Open` for `door >= 1`, and `a == b` for `a >= b && b >= a`.
pub fn text<'a>(
    formula: &Formula,
    name: &dyn Fn(Unknown) -> String,
    domain: &dyn Fn(VarId) -> Option<&'a Domain>,
) -> String {
    let bracketed = |part: &Formula| match part {
        Formula::Or(_) => format!("({})", text(part, name, domain)),
        _ => text(part, name, domain),
    };
    match formula {
        Formula::And(parts) if parts.len() > 1 => {
            with_equations(parts).iter().map(bracketed).collect::<Vec<_>>().join(" && ")
        }
        Formula::Or(parts) if parts.len() > 1 => parts.iter().map(bracketed).collect::<Vec<_>>().join(" || "),
        Formula::NonNegative(value) | Formula::Zero(value) | Formula::NonZero(value) => {
            let named =
                value.as_single().and_then(|(var, _)| by_names(formula, &name(Unknown::Var(var)), domain(var)?));
            named.unwrap_or_else(|| formula.text(name))
        }
        _ => formula.text(name),
    }
}

/// A comparison of one variable whose values have names, unless it holds of all of them or of none.
fn by_names(atom: &Formula, name: &str, domain: &Domain) -> Option<String> {
    let holds = |value: usize| atom.holds(&|_| Int::from(value));
    let variants = match domain {
        Domain::Bool => return (holds(0) != holds(1)).then(|| format!("{}{name}", if holds(1) { "" } else { "!" })),
        Domain::Enum(variants) => variants,
        _ => return None,
    };
    let (inside, outside): (Vec<_>, Vec<_>) = variants.iter().enumerate().partition(|(value, _)| holds(*value));
    match (&inside[..], &outside[..]) {
        ([], _) | (_, []) => None,
        ([(_, only)], _) => Some(format!("{name} == {only}")),
        (_, [(_, only)]) => Some(format!("{name} != {only}")),
        _ => Some(format!(
            "({})",
            inside.iter().map(|(_, each)| format!("{name} == {each}")).collect::<Vec<_>>().join(" || ")
        )),
    }
}

fn with_equations(parts: &[Formula]) -> Vec<Formula> {
    let mut joined: Vec<Formula> = Vec::new();
    for part in parts {
        if let Formula::NonNegative(value) = part
            && let opposite = Formula::NonNegative(value.clone().scaled(&Int::NEG_ONE))
            && let Some(earlier) = joined.iter_mut().find(|earlier| **earlier == opposite)
        {
            *earlier = Formula::zero(value.clone());
        } else {
            joined.push(part.clone());
        }
    }
    joined
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::logic::Linear;

    #[test]
    fn flags_variants_and_equations_read_as_in_the_source() {
        let domains = [Domain::Bool, Domain::Enum(["A", "B", "C", "D"].map(str::to_owned).into()), Domain::Int];
        let name = |unknown| {
            if let Unknown::Var(var) = unknown { ["freed", "mode", "n"][var.index()].to_owned() } else { String::new() }
        };
        let show = |formula: Formula| text(&formula, &name, &|var| domains.get(var.index()));
        let less = |var: usize, amount: i32| Linear::var(VarId::new(var)) - Linear::constant(Int::from(amount));
        assert_eq!(show(Formula::NonZero(less(0, 1))), "!freed");
        assert_eq!(show(Formula::NonNegative(less(1, 3))), "mode == D");
        assert_eq!(show(Formula::NonNegative(less(1, 1))), "mode != A");
        assert_eq!(show(Formula::NonNegative(less(1, 2))), "(mode == C || mode == D)");
        let both = [less(2, 5), less(2, 5).scaled(&Int::NEG_ONE)].map(Formula::NonNegative);
        assert_eq!(show(Formula::And(Vec::from(both))), "n == 5");
    }
}
