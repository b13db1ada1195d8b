//! What a trace has to be before it is played: where strides may stand, and that its subruns are well founded.

use super::{Position, Problem, ReplayError};
use crate::int::Int;
use crate::program::trace::{Item, MOST_NESTING};

/// How deeply repeats and subruns nest in each of the subruns that have been checked.
pub struct Form(Vec<usize>);

impl Form {
    pub fn of_subruns(subruns: &[Vec<Item>]) -> Result<Form, ReplayError> {
        let mut form = Form(Vec::new());
        for (subrun, body) in subruns.iter().enumerate() {
            let depth = form.block(body, 0, None, &|step| Position::InSubrun { subrun, step })?;
            form.0.push(depth);
        }
        Ok(form)
    }

    pub fn check(&self, at: usize, item: &Item) -> Result<(), ReplayError> {
        let position = |_| Position::Item(at);
        match item {
            Item::Repeat { count, .. } if *count < Int::ZERO => {
                Err(ReplayError::Invalid(position(0), Problem::NegativeCount))
            }
            Item::Repeat { count, body, .. } if !item.grows() => self.block(body, 1, Some(count), &position).map(drop),
            _ => self.block(std::slice::from_ref(item), 0, None, &position).map(drop),
        }
    }

    /// Gives the depth of a list of items, whose own strides may be as wide as `widest`. Its repeats may grow if it is
    /// the body of one with a fixed number of `rounds`.
    fn block(
        &self,
        body: &[Item],
        widest: u8,
        rounds: Option<&Int>,
        position: &dyn Fn(usize) -> Position,
    ) -> Result<usize, ReplayError> {
        let mut deepest = 0;
        for (at, item) in body.iter().enumerate() {
            let invalid = |problem| ReplayError::Invalid(position(at), problem);
            deepest = deepest.max(match item {
                _ if item.own_frames().any(|frame| frame.stride.unsigned_abs() > widest) => {
                    return Err(invalid(Problem::BadStride));
                }
                _ if item.grows() && rounds.is_none() => return Err(invalid(Problem::BadGrowth)),
                Item::Step(_) => 0,
                Item::Repeat { count, growth, body } => {
                    let last = count + growth * (rounds.unwrap_or(&Int::ONE) - Int::ONE);
                    if *count.min(&last) <= Int::ZERO || body.is_empty() {
                        return Err(invalid(Problem::EmptyRepeat));
                    }
                    self.block(body, 0, growth.is_zero().then_some(count), &|_| position(at))?
                }
                Item::Subrun { subrun, .. } => *self.0.get(*subrun).ok_or_else(|| invalid(Problem::NoSuchSubrun))?,
            });
        }
        if deepest < MOST_NESTING { Ok(deepest + 1) } else { Err(ReplayError::TooHard) }
    }
}
