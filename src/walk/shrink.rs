//! Shortens a run that was found at random, by delta debugging (Zeller and Hildebrandt).

use crate::budget::Budget;

/// Leaves out ever smaller chunks of the items, from the end to the start, for as long as the budget lasts.
///
/// `attempt` says whether a list still does what is wanted, and if so, gives the part of it that it needed.
pub fn drop_chunks<T: Clone>(
    mut items: Vec<T>,
    budget: &Budget,
    mut attempt: impl FnMut(&[T]) -> Option<Vec<T>>,
) -> Vec<T> {
    let smaller = |&size: &usize| Some(if size > 8 { size / 2 } else { size - 1 }).filter(|size| *size > 0);
    for size in std::iter::successors(Some(items.len().next_power_of_two().max(2) / 2), smaller) {
        let mut end = items.len();
        while end >= size && budget.check().is_ok() {
            match attempt(&[&items[..end - size], &items[end..]].concat()) {
                Some(shorter) => (end, items) = ((end - size).min(shorter.len()), shorter),
                // Small chunks overlap, since a loop's rounds may begin anywhere.
                None => end -= if size > 64 { size } else { size.div_ceil(4) },
            }
        }
    }
    items
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_needed_stays() {
        let needed = |items: &[u32]| [3, 500, 501, 999].iter().all(|item| items.contains(item)).then(|| items.to_vec());
        assert_eq!(drop_chunks((0..1000).collect(), &Budget::unlimited(), needed), [3, 500, 501, 999]);
    }
}
