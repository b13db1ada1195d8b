//! The order in which a random run asks its actors to move.

use fastrand::Rng;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Policy {
    /// Each actor that can move has the same chance.
    Uniform,
    /// Each actor has a weight for the whole run, so that some runs keep doing what most would soon give up. This is
    /// the idea of swarm testing (Groce et al.).
    Favourites,
    /// Actors get random priorities, and only the first `width` that can move do. With a width of 1 this is
    /// probabilistic concurrency testing (PCT; Burckhardt et al.), which finds a bug that needs few preemptions however
    /// many threads there are: to lose an update, one thread reads, drops to the lowest priority, and writes last.
    Priorities {
        width: usize,
        /// How many steps in a row one of those actors takes, on average.
        burst: u32,
        /// At so many random points of the run, the actor that moves drops to the lowest priority.
        changes: usize,
        /// It also does after each so many steps, which ends busy waiting. With 1, the actors move in turns.
        quantum: usize,
    },
}

impl Policy {
    /// One of all kinds, with random settings.
    pub fn any(random: &mut Rng) -> Policy {
        let (burst, quantum) = (1 << random.u32(..6), 8 << random.u32(..8));
        match random.u8(..8) {
            0 | 1 => Policy::Uniform,
            2 => Policy::Favourites,
            3 => Policy::Priorities { width: 1, burst: 1, changes: 0, quantum: random.usize(1..=4) },
            4 | 5 => Policy::Priorities { width: 1, burst: 1, changes: random.usize(1..=3), quantum },
            _ => Policy::Priorities {
                width: random.usize(2..=3),
                burst,
                changes: random.usize(..=1),
                quantum: 8 * quantum,
            },
        }
    }
}

/// A policy in the course of one run.
pub(super) struct Order {
    policy: Policy,
    /// For each actor that has been met, its priority or its weight. Low priorities go first.
    ranks: Vec<u64>,
    /// What the actors are sorted by in this step.
    keys: Vec<u64>,
    /// The actors that take turns at present. The last moved last.
    active: Vec<usize>,
    change_points: Vec<usize>,
    steps: usize,
}

/// Priorities are drawn below this, and dropped ones lie above it.
const LOWEST: u64 = 1 << 32;

impl Order {
    pub fn new(policy: Policy, length: usize, random: &mut Rng) -> Order {
        let mut change_points = Vec::new();
        if let Policy::Priorities { changes, .. } = policy {
            // Many runs end early, so the points fall within a horizon of any order of magnitude.
            let horizon = (length >> random.u32(..4)).max(2);
            change_points.extend((0..changes).map(|_| random.usize(1..horizon)));
        }
        Order { policy, ranks: Vec::new(), keys: Vec::new(), active: Vec::new(), change_points, steps: 0 }
    }

    pub fn sort(&mut self, actors: &mut [usize], random: &mut Rng) {
        if self.policy == Policy::Uniform {
            return;
        }
        let count = actors.iter().max().map_or(0, |last| last + 1).max(self.ranks.len());
        self.ranks.resize_with(count, || random.u64(..LOWEST));
        self.keys.resize(count, 0);
        match self.policy {
            Policy::Priorities { width, burst, .. } => {
                actors.iter().for_each(|&actor| self.keys[actor] = 2 * LOWEST + self.ranks[actor]);
                self.active.retain(|actor| actors.contains(actor));
                // While there is room, another actor gets to join.
                let base = if self.active.len() < width { 8 * LOWEST } else { 1 };
                for &actor in self.active.iter().filter(|_| width > 1) {
                    self.keys[actor] = base + random.u64(..LOWEST);
                }
                if let Some(&last) = self.active.last().filter(|_| random.u32(..burst) > 0) {
                    self.keys[last] = 0;
                }
            }
            // The least of exponential variates falls to each actor in proportion to its rate.
            _ => actors.iter().for_each(|&actor| {
                let rate = f64::from(1 << (2 * (self.ranks[actor] % 3)));
                self.keys[actor] = (-random.f64().ln() / rate).to_bits();
            }),
        }
        actors.sort_by_key(|&actor| self.keys[actor]);
    }

    pub fn moved(&mut self, actor: usize, random: &mut Rng) {
        let Policy::Priorities { width, quantum, .. } = self.policy else { return };
        self.steps += 1;
        self.active.retain(|other| *other != actor);
        if self.steps.is_multiple_of(quantum) || self.change_points.contains(&self.steps) {
            self.ranks[actor] = LOWEST + self.steps as u64;
            return;
        }
        if self.active.len() == width {
            self.active.remove(random.usize(..width));
        }
        self.active.push(actor);
    }
}
