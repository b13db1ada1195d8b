//! Finds the disjunctions of atoms that are true of every sample and false of one point, and picks the most telling.
//!
//! Such a clause is a *hitting set*: for each sample it has an atom on which that sample differs from the point.

/// The truth of each atom.
pub type Bits = Box<[u64]>;

/// Wider clauses are built greedily instead of being searched for.
pub const WIDEST_SEARCHED: usize = 4;
/// How many branches one search may try.
const EFFORT: usize = 1_500;

pub struct Separator {
    /// For each sample in turn, the atoms on which it differs from the point.
    differences: Vec<u64>,
    words: usize,
    /// For each atom, how much its literal adds to the worth of a clause; at most 1.
    worth: Vec<f64>,
}

/// The atoms of a clause, and how many samples would break it if its literals had nothing to do with each other. The
/// more would, the less likely it holds by accident.
pub type Clause = (Vec<usize>, f64);

impl Separator {
    pub fn new<'a>(point: &[u64], samples: impl Iterator<Item = &'a Bits>, worth: Vec<f64>) -> Self {
        let mut differences = Vec::with_capacity(samples.size_hint().0 * point.len());
        samples.for_each(|other| differences.extend(other.iter().zip(point).map(|(a, b)| a ^ b)));
        Separator { differences, words: point.len(), worth }
    }

    /// The best clause of at most so many atoms.
    pub fn clause(&self, width: usize) -> Option<Clause> {
        // The nearest samples come first, so that there are few atoms to branch on.
        let mut missed: Vec<&[u64]> = self.differences.chunks(self.words).collect();
        missed.sort_by_cached_key(|bits| bits.iter().map(|word| word.count_ones()).sum::<u32>());
        if width > WIDEST_SEARCHED {
            return greedy(missed, width);
        }
        let (mut best, mut effort) = (None, EFFORT);
        self.search(&missed, width, &mut Vec::new(), &mut best, &mut effort);
        best
    }

    fn search(
        &self,
        missed: &[&[u64]],
        width: usize,
        chosen: &mut Vec<usize>,
        best: &mut Option<Clause>,
        effort: &mut usize,
    ) {
        let worth =
            chosen.iter().map(|atom| self.worth[*atom]).product::<f64>() * (self.differences.len() / self.words) as f64;
        if best.as_ref().is_some_and(|(_, known)| *known >= worth) {
            return;
        }
        let Some(&first) = missed.first() else { return *best = Some((chosen.clone(), worth)) };
        let mut options = first.to_vec();
        for set in missed.iter().filter(|_| width == 1) {
            options.iter_mut().zip(set.iter()).for_each(|(word, other)| *word &= other);
            if options.iter().all(|word| *word == 0) {
                return;
            }
        }
        for atom in members(&options).take_while(|_| width > 0) {
            let Some(left) = effort.checked_sub(usize::from(width > 1)) else { return };
            *effort = left;
            chosen.push(atom);
            let rest: Vec<&[u64]> =
                if width == 1 { Vec::new() } else { missed.iter().copied().filter(|set| !has(set, atom)).collect() };
            self.search(&rest, width - 1, chosen, best, effort);
            chosen.pop();
        }
    }
}

fn greedy(mut missed: Vec<&[u64]>, width: usize) -> Option<Clause> {
    let mut chosen = Vec::new();
    while let Some(first) = missed.first() {
        let atom = members(first).max_by_key(|atom| missed.iter().filter(|set| has(set, *atom)).count())?;
        missed.retain(|set| !has(set, atom));
        chosen.push(atom);
    }
    (chosen.len() <= width).then_some((chosen, 0.0))
}

pub fn has(bits: &[u64], atom: usize) -> bool {
    bits[atom / 64] >> (atom % 64) & 1 == 1
}

pub fn members(bits: &[u64]) -> impl Iterator<Item = usize> {
    let rests = |word: u64| {
        std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1))).take_while(|rest| *rest != 0)
    };
    bits.iter()
        .enumerate()
        .flat_map(move |(at, word)| rests(*word).map(move |rest| 64 * at + rest.trailing_zeros() as usize))
}
