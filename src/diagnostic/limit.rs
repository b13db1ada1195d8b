//! The limits on RPL input, which keep every later pass within its stack, time and memory.

use super::Diagnostic;
use crate::int::grouped;
use crate::source::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limit {
    pub most: usize,
    /// What is counted, in the plural.
    pub what: &'static str,
    advice: &'static str,
}

pub const TOKENS: Limit =
    Limit { most: 1_500_000, what: "tokens in one file", advice: "use arrays and loops in place of repeated text" };
pub const TEXT: Limit = Limit { most: 8 << 20, what: "bytes in the imports of one program", advice: "import less" };
pub const NESTING: Limit = Limit {
    most: 256,
    what: "levels of nesting",
    advice: "name the inner parts with `let`, or move them to functions",
};
pub const CHAIN: Limit =
    Limit { most: 100_000, what: "operands in one chain of operators", advice: "split the expression" };
pub const BRANCHES: Limit =
    Limit { most: 100_000, what: "branches in one statement", advice: "split the statement, or use an array" };
pub const DIGITS: Limit = Limit { most: 10_000, what: "digits in one constant", advice: "use a smaller number" };
pub const SLOTS: Limit = Limit {
    most: 250_000,
    what: "shared values, counting each element and field",
    advice: "use shorter arrays, or count alike elements in an `int`",
};
pub const PARTS: Limit = Limit {
    most: 1_024,
    what: "parts in one value that is used whole",
    advice: "keep it in a shared variable or an object, and use one element at a time",
};
pub const TYPE: Limit =
    Limit { most: 4_096, what: "names and brackets in one type", advice: "use an array or a struct" };
pub const INSTANCES: Limit = Limit {
    most: 1_000,
    what: "instances of generic types",
    advice: "use fewer different arguments; a type that refers to itself must do so with the same ones",
};
pub const CASES: Limit = Limit {
    most: 2_000_000,
    what: "cases that the patterns of one statement make",
    advice: "match one part at a time",
};
pub const PURE_DEPTH: Limit = Limit {
    most: 1_024,
    what: "levels of operators in one pure call, with its loops written out",
    advice: "use `forall` or `exists` in place of the loop",
};
pub const FILES: Limit = Limit { most: 1_000, what: "files in one program", advice: "merge some of the files" };
pub const ATOMIC_PATHS: Limit = Limit {
    most: 1_000_000,
    what: "paths through the choices of one `atomic` block",
    advice: "split the block, or make the choices before it",
};
pub const ATOMIC_LENGTH: Limit = Limit {
    most: 1_000_000,
    what: "statements run by one `atomic` block",
    advice: "shorten its loops, or compute their result directly",
};
pub const ATOMIC_DEPTH: Limit = Limit {
    most: 1_024,
    what: "levels of blocks and calls inside one `atomic` block",
    advice: "shorten the chain of calls",
};
pub const SIZE: Limit = Limit {
    most: 2_000_000,
    what: "operations in the compiled program",
    advice: "quantifiers, pure calls and calls in `atomic` are written out in full; make them smaller",
};

impl Limit {
    pub fn exceeded(self, span: Span) -> Diagnostic {
        Diagnostic::error("E0002", format!("over the limit of {} {}", grouped(&self.most.into()), self.what))
            .label(span, "the limit is passed here")
            .hint(self.advice)
    }
}
