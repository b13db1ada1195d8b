//! Random RPL programs over the whole language, as source text. Every one compiles, and most have few states.
//!
//! Each program draws on a few shared variables only, so that its threads meet on them. Values stay near 0 to 2, so
//! that checks sometimes hold and sometimes fail.

mod expressions;
mod statements;

use fastrand::Rng;

pub struct Generated {
    pub source: String,
    pub deadlock: bool,
}

pub fn generate(seed: u64) -> Generated {
    let mut random = Rng::with_seed(seed);
    let count = random.usize(2..=4);
    let mut shared = Vec::new();
    while shared.len() < count {
        let variable = random.choice(if shared.is_empty() { &VARIABLES[..4] } else { &VARIABLES[..] }).copied();
        shared.extend(variable.filter(|variable| !shared.contains(variable)));
    }
    let mut generator = Generator {
        threads: if random.u8(..5) == 0 { 0 } else { random.usize(2..=3) },
        unbounded: random.u8(..6) == 0,
        random,
        shared,
        functions: Vec::new(),
        statements: 0,
        names: 0,
    };
    Generated { source: generator.program(), deadlock: generator.one_in(2) }
}

/// A shared variable, which has the same name and type in every program.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Variable {
    Level,
    Other,
    Count,
    Row,
    Total,
    Flag,
    Mode,
    Cells,
    Lock,
    Permits,
    Library(Object),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Object {
    RwLock,
    WaitGroup,
    Event,
    Barrier,
    Condvar,
    Channel,
    RefCount,
    AtomicInt,
}

/// The first four hold numbers, and every program has one of those.
const VARIABLES: [Variable; 24] = {
    use {Object::*, Variable::*};
    [
        Level,
        Other,
        Count,
        Row,
        Level,
        Count,
        Row,
        Total,
        Flag,
        Flag,
        Mode,
        Cells,
        Cells,
        Lock,
        Lock,
        Permits,
        Library(RwLock),
        Library(WaitGroup),
        Library(Event),
        Library(Barrier),
        Library(Condvar),
        Library(Channel),
        Library(RefCount),
        Library(AtomicInt),
    ]
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Type {
    Bool,
    Small,
    Int,
    Mode,
    Cell,
}

impl Type {
    fn name(self) -> &'static str {
        match self {
            Type::Bool => "bool",
            Type::Small => "Small",
            Type::Int => "int",
            Type::Mode => "Mode",
            Type::Cell => "Cell",
        }
    }
}

#[derive(Clone)]
struct Signature {
    name: String,
    parameters: Vec<Type>,
    result: Option<Type>,
    fits_in_atomic: bool,
}

#[derive(Clone)]
struct Local {
    name: String,
    kind: Type,
    writable: bool,
}

/// What the place in the program allows.
#[derive(Clone, Default)]
struct Context {
    locals: Vec<Local>,
    depth: usize,
    in_atomic: bool,
    in_loop: bool,
    /// A `spawn` here would outlive a thread that was forked before it.
    under_fork: bool,
    /// The function's result type, where `return` is allowed.
    returns: Option<Option<Type>>,
}

struct Generator {
    random: Rng,
    shared: Vec<Variable>,
    functions: Vec<Signature>,
    /// How many more statements may start threads, and how many more there may be in this function.
    threads: usize,
    statements: usize,
    /// Whether the program may have `*` on `int`, unbounded recursion and unbounded spawning.
    unbounded: bool,
    names: usize,
}

const PRELUDE: &str = "\
const N = 2;
type Small = 0..=N;
enum Mode { Idle, Busy, Done }
";

const CELL: &str = "\
struct Cell { value: Small = 1, ready: bool }
impl Cell {
    fn take(self) -> bool {
        atomic {
            if self.value == 0 { return false; }
            self.value -= 1;
            return true;
        }
    }
    fn put(self, value: Small) {
        self.value = value;
        self.ready = true;
    }
}
";

impl Generator {
    fn program(&mut self) -> String {
        let mut source = PRELUDE.to_owned();
        for variable in self.shared.clone() {
            source += &self.declaration(variable);
        }
        for _ in 0..self.random.usize(..4).saturating_sub(1) {
            source += &format!("invariant {};\n", self.claim(&Context::default()));
        }
        for _ in 0..self.random.usize(..3) {
            source += &self.function();
        }
        self.statements = self.random.usize(5..14);
        let mut context = Context { returns: Some(None), ..Context::default() };
        let mut body = self.statements_in(&mut context, 0..2);
        if self.threads > 0 {
            body += &self.thread(&mut context);
        }
        body += &self.statements_in(&mut context, 1..5);
        body += &format!("assert {};\n", self.claim(&context));
        source + &format!("fn main() {}\n", braced(&body))
    }

    fn declaration(&mut self, variable: Variable) -> String {
        let options: &[&str] = match variable {
            Variable::Level => {
                &["level: Small", "level: Small = 1", "level: Small = *", "level: 0..3 = * where level != 1"]
            }
            Variable::Other => &["other: -1..=2 = 0", "other: -1..=2 = * where other < N - 1"],
            Variable::Count if self.unbounded => &["count: int = *", "count: int = * where count >= 1", "count: int"],
            Variable::Count => &["count: int", "count: int = 1", "count: int = * where 0 <= count && count < 2"],
            Variable::Row => {
                &["row: [Small; N]", "row: [Small; N] = [0, 1]", "row: [0..2; N] = *", "row: [int; N] = 1"]
            }
            Variable::Total if self.shared[0] == Variable::Level => &["total: int = level + 1", "total: 0..2 = level"],
            Variable::Total => &["total: int", "total: int = -1"],
            Variable::Flag => &["flag: bool", "flag: bool = true", "flag: bool = *"],
            Variable::Mode => &["mode: Mode", "mode: Mode = Mode::Busy", "mode: Mode = *"],
            Variable::Cells => &["cells: [Cell; N]", "cells: [Cell; N] = Cell { value: 0 }"],
            Variable::Lock => &["lock: Mutex"],
            Variable::Permits => &["permits: Semaphore", "permits: Semaphore = Semaphore { permits: 1 }"],
            Variable::Library(Object::RwLock) => &["gate: RwLock"],
            Variable::Library(Object::WaitGroup) => &["group: WaitGroup"],
            Variable::Library(Object::Event) => &["event: Event"],
            Variable::Library(Object::Barrier) => &["barrier: Barrier = Barrier { parties: 2 }"],
            Variable::Library(Object::Condvar) => &["changed: Condvar;\nshared monitor: Mutex"],
            Variable::Library(Object::Channel) => &["pipe: Channel = Channel { capacity: 1 }"],
            Variable::Library(Object::RefCount) => &["users: RefCount"],
            Variable::Library(Object::AtomicInt) => &["word: AtomicInt"],
        };
        let needs = match variable {
            Variable::Cells => CELL,
            Variable::Library(Object::Channel) => "use std::channel;\n",
            Variable::Library(Object::RefCount) => "use std::rc;\n",
            Variable::Library(Object::AtomicInt) => "use std::atomic;\n",
            Variable::Lock | Variable::Permits | Variable::Library(_) => "use std::sync;\n",
            _ => "",
        };
        format!("{needs}shared {};\n", self.pick(options))
    }

    fn function(&mut self) -> String {
        let name = self.name("f");
        let (recursive, fits_in_atomic) = [(true, false), (false, true), (false, false)][self.random.usize(..3)];
        let mut parameters: Vec<_> = (0..self.random.usize(..2)).map(|_| self.some_type()).collect();
        if recursive {
            parameters.insert(0, self.pick(&[Type::Small, Type::Int]));
        }
        let result = (!self.one_in(3)).then(|| self.some_type());
        let local = |(position, &kind)| Local { name: self.name("p"), kind, writable: !recursive || position > 0 };
        let locals: Vec<_> = parameters.iter().enumerate().map(local).collect();
        let declared: Vec<_> = locals.iter().map(|local| format!("{}: {}", local.name, local.kind.name())).collect();
        let signature = Signature { name: name.clone(), parameters, result, fits_in_atomic };

        self.statements = self.random.usize(2..5);
        let mut context =
            Context { locals, depth: 1, in_atomic: fits_in_atomic, returns: Some(result), ..Context::default() };
        let mut body = self.statements_in(&mut context, 0..3);
        if recursive {
            body += &self.recursion(&signature, &mut context);
        }
        body += &self.statements_in(&mut context, 0..3);
        if result.is_some() {
            body += &format!("{}\n", self.return_statement(result, &context));
        }
        self.functions.push(signature);
        let arrow = result.map_or(String::new(), |result| format!(" -> {}", result.name()));
        format!("fn {name}({}){arrow} {}\n", declared.join(", "), braced(&body))
    }

    /// A base case, and then a call of the function itself with a smaller first argument.
    fn recursion(&mut self, function: &Signature, context: &mut Context) -> String {
        let fuel = context.locals[0].name.clone();
        let (ends, first) = match self.unbounded && self.one_in(2) {
            true => ("*".to_owned(), fuel),
            false => (format!("{fuel} <= 0"), format!("{fuel} - 1")),
        };
        let base = format!("if {ends} {{ {} }}\n", self.return_statement(function.result, context));
        let others = function.parameters[1..].iter().map(|&kind| self.value(kind, context));
        let call = format!("{}({})", function.name, [first].into_iter().chain(others).collect::<Vec<_>>().join(", "));
        base + &match self.random.u8(..4) {
            0 if self.take_thread() => format!("spawn {call};\n"),
            1 if self.take_thread() => self.fork(&call, function.result, context),
            _ => self.use_result(&call, function.result, context),
        }
    }

    fn some_type(&mut self) -> Type {
        match self.pick(&[Type::Bool, Type::Small, Type::Small, Type::Int, Type::Int, Type::Mode, Type::Cell]) {
            Type::Cell if !self.has(Variable::Cells) => Type::Small,
            kind => kind,
        }
    }

    fn take_thread(&mut self) -> bool {
        self.threads.checked_sub(1).map(|rest| self.threads = rest).is_some()
    }

    fn has(&self, variable: Variable) -> bool {
        self.shared.contains(&variable)
    }

    fn name(&mut self, prefix: &str) -> String {
        self.names += 1;
        format!("{prefix}{}", self.names)
    }

    fn one_in(&mut self, cases: u32) -> bool {
        self.random.u32(..cases) == 0
    }

    fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.random.usize(..options.len())].clone()
    }
}

fn braced(lines: &str) -> String {
    format!("{{\n{}}}", lines.lines().map(|line| format!("    {line}\n")).collect::<String>())
}
