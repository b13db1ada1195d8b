//! The core of every proof by invariant: samples, guessing, weeding, the final check and the certificate.
//!
//! A *view* of a model states a [`Problem`], which is a set of Horn clauses. It also says what the facts may look like,
//! as [`Case`]s. The [`Miner`] finds facts that solve the problem, or some other method does. They count only once
//! [`verify`] has checked them with a fresh solver, and [`certificate`] writes the same obligations for any other.

mod atoms;
mod certificate;
mod check;
mod hull;
mod mine;
mod obligations;
mod problem;
mod samples;
mod separate;
mod small;

pub use atoms::comparisons;
pub use certificate::certificate;
pub use check::verify;
pub use hull::Hull;
pub use mine::{Miner, Obstacle};
pub use problem::{Fact, Group, Head, Instance, Outcome, Point, Problem, Relation, Step, lookup};
pub use samples::{Case, Samples};
