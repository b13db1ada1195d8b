//! Keeps the summary of a recursion that splits its work small.
//!
//! Each call of `sort(low, high)` computes `(low + high) / 2`, so a subrun has as many quotients as calls. But its path
//! fixes `middle - low`, and with that the quotient is a linear function of the inputs. To put any linear function in a
//! quotient's place is sound, because the condition that its remainder is in range stays.

use dashu_base::Abs;

use super::concolic::{Interval, Record};
use crate::logic::{Linear, Unknown, VarId};

/// Up to this many quotients are kept, since a summary with them serves more states.
const FEW: usize = 8;

impl Record {
    /// Replaces each quotient that some condition ties to the values before it, and gives what to do to the outputs.
    pub(super) fn settle_quotients(&mut self) -> impl Fn(&Linear) -> Linear + use<> {
        let mut settled: Vec<(VarId, Linear)> = Vec::new();
        let count = Some(self.quotients.len()).filter(|count| *count > FEW).unwrap_or(0);
        for at in (0..count).rev() {
            let Some(found) = self.tie(at) else { continue };
            self.quotients.shift_remove_index(at);
            self.quotients.values_mut().for_each(|(dividend, _)| *dividend = replaced(dividend, &found));
            for (form, interval) in std::mem::take(&mut self.conditions) {
                self.require(&replaced(&form, &found), interval);
            }
            settled.push(found);
        }
        move |form| settled.iter().fold(form.clone(), |form, found| replaced(&form, found))
    }

    /// The quotient's variable, and its value if the tightest condition on it keeps the value that it has in this run.
    fn tie(&self, at: usize) -> Option<(VarId, Linear)> {
        let var = self.quotients[at].1;
        let is_last = |form: &Linear| self.quotients[at + 1..].values().all(|(_, later)| form.factor(*later).is_zero());
        let slack = |(form, (low, high)): &(&Linear, &Interval)| {
            low.iter().chain(high).map(|end| (end - self.sample(form)).abs()).min()
        };
        let candidates = self.conditions.iter().filter(|(form, _)| form.factor(var).abs().is_one() && is_last(form));
        let (form, _) = candidates.min_by_key(|each| (slack(each), std::cmp::Reverse(each.0.terms().len())))?;
        let gap = Linear::constant(self.sample(form)) - form.clone();
        Some((var, Linear::var(var) + gap.scaled(&form.factor(var))))
    }
}

fn replaced(form: &Linear, (var, value): &(VarId, Linear)) -> Linear {
    form.substitute(&|unknown| (unknown == Unknown::Var(*var)).then(|| value.clone()))
}
