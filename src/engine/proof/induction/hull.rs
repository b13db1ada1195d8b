//! The linear equations that hold in all of a set of points.

use super::problem::{Point, lookup};
use crate::int::Int;
use crate::logic::{Formula, Linear, VarId};

/// Expressions that are 0 in every state so far, from which all others that are follow. `None` before the first.
#[derive(Clone, Default)]
pub struct Hull(Option<Vec<Linear>>);

impl Hull {
    /// Expressions that are 0 in all points. Before the first, there are none.
    pub fn equations(&self) -> impl Iterator<Item = &Linear> {
        self.0.iter().flatten()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    pub fn add(&mut self, state: &Point) {
        let equations = self.0.get_or_insert_with(|| {
            let values = state.iter().enumerate();
            values.map(|(at, value)| Linear::var(VarId::new(at)) - Linear::constant(value.clone())).collect()
        });
        // The shortest equation that the state breaks is given up, to repair the others.
        let mut errors: Vec<Int> = equations.iter().map(|equation| equation.evaluate(&lookup(state))).collect();
        let broken = (0..errors.len()).filter(|&at| !errors[at].is_zero());
        let Some(pivot) = broken.min_by_key(|&at| equations[at].terms().len()) else { return };
        let (pivot, pivot_error) = (equations.remove(pivot), errors.remove(pivot));
        for (equation, error) in equations.iter_mut().zip(errors).filter(|(_, error)| !error.is_zero()) {
            if let Formula::Zero(repaired) = Formula::zero(equation.scaled(&pivot_error) - pivot.scaled(&error)) {
                *equation = repaired;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_equations_are_those_of_the_affine_span() {
        let state = |values: [i32; 3]| values.map(Int::from).to_vec();
        let mut hull = Hull::default();
        [[0, 1, 5], [1, 3, 5], [4, 9, 5]].into_iter().for_each(|values| hull.add(&state(values)));
        let admits = |values| hull.equations().all(|each| each.evaluate(&lookup(&state(values))).is_zero());
        assert!(admits([-7, -13, 5]) && !admits([2, 4, 5]) && !admits([2, 5, 6]));
    }
}
