//! Random runs of any model: the one loop behind `rplc run`, the swarm, the leaps and the prover's samples.
//!
//! A model offers *actors*, which are threads or rules, and a [`Policy`] says in which order they are asked to move.
//! The first that can move does. So every policy gives real runs, and they differ only in which runs are likely.

mod policy;
mod shrink;

use fastrand::Rng;

pub use policy::Policy;
pub use shrink::drop_chunks;

use policy::Order;

pub trait Model {
    /// Why the model ends a run: a failure, say, or the budget.
    type End;

    /// Looks at the state that has been reached, and brings the actors up to date.
    fn arrive(&mut self) -> Result<(), Self::End>;

    /// The actors that may be able to move, as small numbers. The walk reorders them.
    fn actors(&mut self) -> &mut [usize];

    /// Moves the actor at this position, if it can move.
    fn step(&mut self, at: usize, random: &mut Rng) -> Result<bool, Self::End>;
}

/// Why a run ended, where the model did not end it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Halt {
    Stuck,
    Length,
}

/// Takes at most `length` steps from the model's present state.
pub fn walk<M: Model>(model: &mut M, policy: Policy, length: usize, random: &mut Rng) -> Result<Halt, M::End> {
    let mut order = Order::new(policy, length, random);
    'steps: for _ in 0..length {
        model.arrive()?;
        let count = model.actors().len();
        order.sort(model.actors(), random);
        for at in 0..count {
            if policy == Policy::Uniform {
                // Shuffling only as far as needed keeps a step cheap among many actors.
                model.actors().swap(at, random.usize(at..count));
            }
            let actor = model.actors()[at];
            if model.step(at, random)? {
                order.moved(actor, random);
                continue 'steps;
            }
        }
        return Ok(Halt::Stuck);
    }
    model.arrive().map(|()| Halt::Length)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Eight actors, of which the odd ones can always move.
    struct Log(Vec<usize>, Vec<usize>);

    impl Model for Log {
        type End = ();

        fn arrive(&mut self) -> Result<(), ()> {
            Ok(())
        }

        fn actors(&mut self) -> &mut [usize] {
            &mut self.0
        }

        fn step(&mut self, at: usize, _: &mut Rng) -> Result<bool, ()> {
            self.1.extend(Some(self.0[at]).filter(|actor| actor % 2 == 1));
            Ok(self.0[at] % 2 == 1)
        }
    }

    fn movers(policy: Policy, seed: u64) -> Vec<usize> {
        let mut log = Log((0..8).collect(), Vec::new());
        assert_eq!(walk(&mut log, policy, 400, &mut Rng::with_seed(seed)), Ok(Halt::Length));
        log.1
    }

    #[test]
    fn each_policy_interleaves_as_it_says() {
        let distinct = |movers: &[usize]| movers.iter().collect::<std::collections::BTreeSet<_>>().len();
        let switches = |movers: Vec<usize>| movers.windows(2).filter(|pair| pair[0] != pair[1]).count();
        let priorities = |width, changes, quantum| Policy::Priorities { width, burst: 1, changes, quantum };
        for seed in 0..20 {
            assert_eq!(distinct(&movers(Policy::Uniform, seed)), 4);
            assert!((1..=2).contains(&switches(movers(priorities(1, 2, usize::MAX), seed))));
            assert_eq!(distinct(&movers(priorities(2, 0, usize::MAX), seed)), 2);
            assert!(movers(priorities(1, 0, 1), seed).windows(4).all(|round| distinct(round) == 4));
        }
    }

    #[test]
    fn a_run_in_which_nothing_moves_is_stuck() {
        assert_eq!(
            walk(&mut Log(vec![0, 2], Vec::new()), Policy::Favourites, 9, &mut Rng::with_seed(1)),
            Ok(Halt::Stuck)
        );
    }
}
