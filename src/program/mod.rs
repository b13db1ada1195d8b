//! A checked program as graphs of steps, and its one reference semantics.
//!
//! All values are integers: `false` is 0, a variant is its position, and a reference is the number of its
//! object's first slot. Shared state is a flat list of slots.
//!
//! A running program is a set of *frames*, each an activation of a [`Function`]. A call that was not inlined
//! starts a frame and waits for it at once, so calls and threads are one mechanism.

mod defined;
pub mod flow;
pub mod form;
pub mod growth;
pub mod instrument;
pub mod narration;
mod operands;
pub mod properties;
pub mod prune;
pub mod replay;
pub mod semantics;
pub mod source_map;
pub mod trace;

use std::sync::Arc;

use self::form::{Form, Packing, Variable};
use self::growth::{Growth, Limit};
use self::properties::{Access, Properties, RegionId};
use self::source_map::{ConstructId, SourceMap};
use crate::id::define_id;
use crate::int::Int;
use crate::source::{Sources, Span};

define_id!(SlotId => Slot);
define_id!(FunctionId => Function);
define_id!(CheckId => Check);
define_id!(NodeId => Node);
define_id!(LocalId => Local);
define_id!(GroupId => Group);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Program {
    pub sources: Sources,
    pub source_map: Arc<SourceMap>,
    pub slots: Vec<Slot>,
    pub functions: Vec<Function>,
    /// Runs as one step before anything else, to evaluate the initialisers that are not constant, and each `where`
    /// as an [`Action::Assume`]. It ends in a fused [`Action::Finish`]. Invariants see only its result.
    pub setup: Function,
    pub main: FunctionId,
    pub invariants: Vec<Invariant>,
    /// In source order. Inlined copies of a statement share their checks.
    pub checks: Vec<Check>,
    /// Present when deadlock is to be checked.
    pub deadlock: Option<CheckId>,
    pub properties: Properties,
    /// What the slots stand for in the source, in their order. Slots that are in none are the compiler's.
    pub variables: Vec<Variable>,
    /// Present when the pools that `new` takes objects from could be larger.
    pub growth: Option<Growth>,
}

/// One shared scalar.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Slot {
    /// As a user would write it: `pool.free`, `flag[0]`. Empty for the slot that gives an empty struct an address.
    pub name: String,
    pub domain: Domain,
    /// The value before [`Program::setup`] runs, within the domain.
    pub initial: Int,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Domain {
    Bool,
    /// The names of the variants.
    Enum(Arc<[String]>),
    /// Both ends are included.
    Range(Int, Int),
    Int,
    /// The first slot and the name of every object of one struct type, in rising order. Inside a payload that is not
    /// in use, a reference is 0 whatever is there, and is never followed.
    Reference(Arc<[(SlotId, String)]>),
}

impl Domain {
    /// The least and the greatest value, unless this is `int`.
    pub fn bounds(&self) -> Option<(Int, Int)> {
        match self {
            Domain::Bool => Some((Int::ZERO, Int::ONE)),
            Domain::Enum(variants) => Some((Int::ZERO, Int::from(variants.len()) - Int::ONE)),
            Domain::Range(low, high) => Some((low.clone(), high.clone())),
            Domain::Int => None,
            Domain::Reference(objects) => {
                Some((Int::ZERO, Int::from(objects.iter().map(|(slot, _)| slot.0).max().unwrap_or(0))))
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Check {
    pub kind: CheckKind,
    /// The statement or item; for a check inside the library, the user's statement.
    pub span: Span,
    pub message: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum CheckKind {
    Assertion,
    Invariant,
    Range,
    Index,
    Division,
    Unwrap,
    Memory,
    Deadlock,
    /// Stands in the program as an assertion or an invariant that its condition is false. So a run that "fails" it
    /// reaches the goal, and only the reports turn the verdict round.
    Goal,
    Race,
    Stuck,
    Termination,
    Liveness,
}

impl CheckKind {
    /// Whether it is about what can happen in the long run, so that having seen all states does not settle it.
    pub fn is_about_progress(self) -> bool {
        matches!(self, CheckKind::Stuck | CheckKind::Termination | CheckKind::Liveness)
    }
}

/// Fails when the condition is false or faults; the faults inside it carry the invariant's own check.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invariant {
    pub condition: Expr,
    pub check: CheckId,
}

/// A source function, or the body of a `spawn` or `par` block, with the calls that could be inlined.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Function {
    /// For traces: `visit`, `Pool.take`, `block at line 12`.
    pub name: String,
    /// What a thread that begins here is called. A block is named for what it runs.
    pub title: String,
    pub span: Span,
    /// The first locals are the parameters. The others start at 0, and are written before they are read.
    pub parameters: usize,
    pub locals: Vec<Local>,
    pub result: Option<Domain>,
    /// How a result that has several parts is one integer.
    pub packing: Option<Packing>,
    pub groups: Vec<Group>,
    pub nodes: Vec<Node>,
    pub entry: NodeId,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Local {
    pub name: String,
    pub domain: Domain,
    /// A temporary or a local of the library, which traces do not show.
    pub hidden: bool,
    /// For a part of a variable that is no scalar, the first of its locals, and how they are read together.
    pub whole: Option<(LocalId, Arc<Form>)>,
}

/// Frames that their parent waits for together: those of one call, one `fork`, or the spawns of one scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Group {
    /// One frame, whose [`Action::Start`] leads straight to its [`Action::Wait`].
    Call,
    /// At most one frame at a time.
    Fork,
    Scope,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    pub action: Action,
    /// The statement or condition; for code of the library, the user's statement.
    pub span: Span,
    /// Whether the node runs in the same step as its predecessor. A step begins at a node that is not fused and
    /// ends on reaching the next such node. Fused nodes never loop for ever. `Start`, `Wait` and `Finish` are steps
    /// on their own.
    pub fused: bool,
    pub note: Note,
    pub access: Access,
    /// The innermost one that holds the node.
    pub region: Option<RegionId>,
    /// Likewise.
    pub construct: Option<ConstructId>,
}

impl Node {
    /// A node of the compiler's own, within a step.
    pub fn internal(action: Action, span: Span) -> Node {
        Node { action, span, fused: true, note: Note::Internal, access: Access::None, region: None, construct: None }
    }
}

/// Why the compiler wrote a node. It changes nothing about what the node does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Note {
    #[default]
    None,
    /// Work that the source does not speak of.
    Internal,
    /// Assigns the reference that `new` gives.
    Made,
    /// Assigns a reference that is on its way to another frame, and keeps its object alive meanwhile.
    Retains,
    /// Assigns a reference that has come that way.
    Adopts,
    /// Part of an arm of `select` that is being taken.
    Arm,
    /// The thread parks at a `select`.
    Parks,
    /// Asks the dispatcher to start a detached thread.
    Requests,
    /// Part of the dispatcher, the thread that does so.
    Dispatches,
    /// `main` waits for the detached threads.
    Joins,
    /// A false `assume` at which `main` stays in place of finishing, since not all threads will. The program is over.
    Exit,
    /// A false `assume` that stops the runs which outgrow the compiled program.
    Limit(Limit),
    /// The step before a [region](properties::Region), which each execution of it takes.
    Enters(RegionId),
    /// A test of `while *` other than the first. The node lies in the loop's region.
    Retests,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Does nothing.
    Skip {
        next: NodeId,
    },
    /// The place is evaluated before the value.
    Assign {
        place: Place,
        value: Expr,
        next: NodeId,
    },
    Branch {
        condition: Expr,
        then: NodeId,
        otherwise: NodeId,
    },
    /// Takes any branch, and consumes a choice: its position.
    Choose {
        branches: Vec<NodeId>,
    },
    Assert {
        condition: Expr,
        check: CheckId,
        next: NodeId,
    },
    Await {
        condition: Expr,
        next: NodeId,
    },
    Assume {
        condition: Expr,
        next: NodeId,
    },
    /// Starts a frame in a group.
    Start {
        function: FunctionId,
        arguments: Vec<Expr>,
        group: GroupId,
        next: NodeId,
    },
    /// Waits until the groups are empty. On every path, the frames that it waits for were started after all other
    /// frames that this one has yet to wait for.
    Wait {
        joins: Vec<Join>,
        next: NodeId,
    },
    /// Ends the frame, which has waited for all that it started.
    Finish {
        value: Option<Expr>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Join {
    pub group: GroupId,
    /// Receives the result of a call or fork.
    pub result: Option<LocalId>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Place {
    Local(LocalId),
    Slot(SlotId),
    /// The slot whose number is `address`; unless that faults, it is one of the sorted `candidates`.
    Computed {
        address: Box<Expr>,
        candidates: Arc<[SlotId]>,
    },
}

/// Operands are evaluated from left to right. A *fault* fails a check, undoes the step and stops the frame for good.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Expr {
    Const(Int),
    Read(Place),
    /// Any value of the domain; consumes a choice. Only ever a whole value or argument.
    Any(Domain),
    Not(Box<Expr>),
    Binary(Operator, Box<Expr>, Box<Expr>),
    /// The Euclidean quotient or remainder. There is no check when the divisor cannot be 0.
    Divide {
        dividend: Box<Expr>,
        divisor: Box<Expr>,
        remainder: bool,
        check: Option<CheckId>,
    },
    /// Evaluates the condition and then one side.
    If(Box<Expr>, Box<Expr>, Box<Expr>),
    /// The value; a fault unless it lies in `low..=high`.
    Within {
        value: Box<Expr>,
        low: Int,
        high: Int,
        check: CheckId,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    /// Only where neither side has bounds; other bit operators are lowered to sums and remainders.
    BitAnd,
    Min,
    Max,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    /// Skips its right side when the left is false.
    And,
    /// Skips its right side when the left is true.
    Or,
}
