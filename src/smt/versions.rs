//! The releases of Z3 that rplc is tested with. `build.rs` reads this file too.
//!
//! Others differ in their parameters, and number their operators differently from the `z3` crate.

/// Each as its major and minor number.
pub const TESTED: [(u32, u32); 2] = [(5, 4), (5, 5)];

/// `5.4 or 5.5`.
pub fn tested() -> String {
    TESTED.map(|(major, minor)| format!("{major}.{minor}")).join(" or ")
}
