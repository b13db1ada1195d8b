//! Numbers the local states of threads. A local state is a call stack, hash-consed frame by frame, without its
//! dead locals.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::codes::Codes;
use super::replica::{Log, Replica};
use super::store::{Offset, Store, Writer, take};
use crate::engine::search::explicit::footprint::{Footprint, Outlook, Outlooks};
use crate::engine::search::explicit::stepping::arms::{self, Indexes};
use crate::engine::search::explicit::stepping::fan::Fan;
use crate::engine::search::explicit::stepping::step::Listing;
use crate::engine::search::symmetry::Loop;
use crate::id::define_id;
use crate::int::Int;
use crate::program::flow::live_locals;
use crate::program::{Action, CheckId, Function, FunctionId, Group, GroupId, Join, LocalId, NodeId, Program};

define_id!(StackId);

/// A thread that has ended and leaves no result.
pub const GONE: StackId = StackId(0);

/// Bounds the work on exact footprints to some tens of milliseconds.
const FOOTPRINT_ALLOWANCE: usize = 4_000_000;

/// Who waits for a thread: a group of the frame at some depth of its parent's stack.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Role {
    pub depth: u32,
    pub group: GroupId,
    pub keeps_result: bool,
}

/// The top of a stack.
#[derive(Clone)]
pub struct Frame {
    /// The set-up counts as the function after the last.
    pub function: FunctionId,
    pub node: NodeId,
    pub locals: Vec<Int>,
    /// The rest of the stack, whose top stands at the call's `Wait`.
    pub caller: Option<StackId>,
    pub depth: u32,
    pub role: Role,
}

/// What the search needs to know of a stack without decoding it.
#[derive(Clone)]
pub struct Stack<'a> {
    pub next: Next<'a>,
    pub outlook: Outlook,
    pub role: Role,
    /// The number of frames beneath the top one.
    pub depth: u32,
    /// The cache's key for the stack's step. The branches of a fan take the following keys.
    pub key: u32,
    offset: Offset,
}

#[derive(Clone)]
pub enum Next<'a> {
    Step,
    Spawn,
    Fan(Arc<Fan>),
    Wait { depth: u32, joins: &'a [Join] },
    Finished,
}

impl Next<'_> {
    /// The position of the join that waits for a child in this role.
    #[inline]
    pub fn join_of(&self, role: Role) -> Option<usize> {
        match self {
            Next::Wait { depth, joins } if *depth == role.depth => {
                joins.iter().position(|join| join.group == role.group)
            }
            _ => None,
        }
    }
}

#[derive(Clone)]
pub struct Stacks<'a> {
    program: &'a Program,
    functions: Vec<&'a Function>,
    live: Vec<Vec<Vec<LocalId>>>,
    indexes: Vec<Indexes>,
    doubtful: Vec<Vec<(&'a Loop, CheckId)>>,
    outlooks: Outlooks,
    fans: FxHashMap<(FunctionId, NodeId), Option<Arc<Fan>>>,
    store: Store,
    stacks: Vec<Stack<'a>>,
    next_key: u32,
    scratch: Vec<u8>,
    log: Log<(Box<[u8]>, Stack<'a>)>,
}

impl<'a> Replica for Stacks<'a> {
    type Entry = (Box<[u8]>, Stack<'a>);

    fn log(&mut self) -> &mut Log<Self::Entry> {
        &mut self.log
    }

    fn append(&mut self, (bytes, stack): Self::Entry) {
        let offset = self.store.insert(Store::hash(&bytes), &bytes, StackId::new(self.stacks.len()).0).0;
        let key = self.next_key;
        self.next_key += if let Next::Fan(fan) = &stack.next { fan.branches() } else { 1 };
        self.stacks.push(Stack { key, offset, ..stack });
    }
}

impl<'a> std::ops::Index<StackId> for Stacks<'a> {
    type Output = Stack<'a>;

    #[inline]
    fn index(&self, id: StackId) -> &Stack<'a> {
        &self.stacks[id.index()]
    }
}

impl<'a> Stacks<'a> {
    pub fn new(program: &'a Program) -> Self {
        let functions: Vec<_> = program.functions.iter().chain([&program.setup]).collect();
        let live = |function: &&Function| live_locals(function).into_iter().map(Vec::from_iter).collect();
        let has_threads = functions.iter().flat_map(|function| &function.groups).any(|group| *group != Group::Call);
        let gone = Stack {
            next: Next::Finished,
            outlook: Outlook::default(),
            role: Role::default(),
            depth: 0,
            key: 0,
            offset: 0,
        };
        Stacks {
            program,
            live: functions.iter().map(live).collect(),
            indexes: functions.iter().map(|function| arms::indexes(function)).collect(),
            doubtful: vec![Vec::new(); functions.len()],
            outlooks: Outlooks::new(&functions, if has_threads { FOOTPRINT_ALLOWANCE } else { 0 }),
            functions,
            fans: FxHashMap::default(),
            store: Store::new(),
            stacks: vec![gone],
            next_key: program.invariants.len() as u32,
            scratch: Vec::new(),
            log: Log::default(),
        }
    }

    pub fn function(&self, id: FunctionId) -> &'a Function {
        self.functions[id.index()]
    }

    pub fn listing(&self, id: FunctionId) -> Listing<'_> {
        let at = id.index();
        let (function, indexes) = (self.functions[at], &self.indexes[at]);
        Listing { function, indexes, live: &self.live[at], doubtful: &self.doubtful[at] }
    }

    /// Makes each of the loops fail the check wherever the order of its rounds may show. No step may have run yet.
    pub fn doubt(&mut self, loops: &'a [(FunctionId, Loop)], check: CheckId) {
        loops.iter().for_each(|(id, each)| self.doubtful[id.index()].push((each, check)));
    }

    pub fn setup(&self) -> FunctionId {
        FunctionId::new(self.program.functions.len())
    }

    /// The bottom frame of a new stack.
    pub fn entry(&self, function: FunctionId, mut locals: Vec<Int>, role: Role) -> Frame {
        let code = self.function(function);
        locals.resize(code.locals.len(), Int::ZERO);
        Frame { function, node: code.entry, locals, caller: None, depth: 0, role }
    }

    pub fn live(&self, frame: &Frame) -> &[LocalId] {
        &self.live[frame.function.index()][frame.node.index()]
    }

    pub fn intern(&mut self, frame: &Frame, codes: &mut Codes) -> StackId {
        let caller = frame.caller.unwrap_or(GONE).0;
        let values = self.live(frame).iter().map(|local| codes.encode(&frame.locals[local.index()]));
        let numbers: Vec<_> =
            [frame.function.0 + 1, frame.node.0, caller, frame.depth].into_iter().chain(values).collect();
        self.number(frame.role, &numbers, |stacks| stacks.describe(frame))
    }

    fn describe(&mut self, frame: &Frame) -> Stack<'a> {
        let function = self.function(frame.function);
        let next = match &function.nodes[frame.node].action {
            Action::Wait { joins, .. } => Next::Wait { depth: frame.depth, joins },
            Action::Start { group, .. } if function.groups[*group] != Group::Call => Next::Spawn,
            _ => {
                let fan = self.fans.entry((frame.function, frame.node));
                let indexes = &self.indexes[frame.function.index()];
                let fan = fan.or_insert_with(|| Fan::new(self.program, function, indexes, frame.node).map(Arc::new));
                fan.clone().map_or(Next::Step, Next::Fan)
            }
        };
        // An outlook has to hold for every order of a doubtful loop, though the locals may end it in its first round.
        let may_narrow = self.doubtful[frame.function.index()].iter().all(|(each, _)| !each.has_exit);
        let exact = may_narrow.then(|| self.outlooks.given_locals(function, frame.node, &frame.locals)).flatten();
        let mut outlook = exact.unwrap_or_else(|| self.outlooks.general(frame.function.index(), frame.node));
        outlook.future |= frame.caller.map_or(Footprint::default(), |caller| self[caller].outlook.future);
        Stack { next, outlook, role: frame.role, depth: frame.depth, key: 0, offset: 0 }
    }

    /// A thread that has ended, and whose result waits to be joined.
    pub fn finished(&mut self, role: Role, result: Option<Int>, codes: &mut Codes) -> StackId {
        let Some(result) = result.filter(|_| role.keeps_result) else { return GONE };
        let stack = Stack { next: Next::Finished, outlook: Outlook::default(), role, depth: 0, key: 0, offset: 0 };
        self.number(role, &[0, codes.encode(&result)], |_| stack)
    }

    fn number(&mut self, role: Role, numbers: &[u32], describe: impl FnOnce(&mut Self) -> Stack<'a>) -> StackId {
        let mut buffer = std::mem::take(&mut self.scratch);
        let mut writer = Writer::new(&mut buffer, 2 + numbers.len());
        writer.put(role.depth.into());
        writer.put(u64::from(role.group.0) << 1 | u64::from(role.keeps_result));
        numbers.iter().for_each(|&number| writer.put(number.into()));
        let bytes = writer.finish();
        let hash = Store::hash(bytes);
        let offset =
            self.find_or_add(|stacks| stacks.store.find(hash, bytes), |stacks| (bytes.into(), describe(stacks)));
        self.scratch = buffer;
        StackId(self.store.note(offset))
    }

    pub fn frame(&self, id: StackId, codes: &Codes) -> Frame {
        let mut next = self.numbers(id);
        let (function, node, caller, depth) = (FunctionId(next() - 1), NodeId(next()), StackId(next()), next());
        let mut locals = vec![Int::ZERO; self.function(function).locals.len()];
        for local in &self.live[function.index()][node.index()] {
            locals[local.index()] = codes.decode(next());
        }
        Frame { function, node, locals, caller: (caller != GONE).then_some(caller), depth, role: self[id].role }
    }

    pub fn result(&self, id: StackId, codes: &Codes) -> Int {
        let mut next = self.numbers(id);
        next();
        codes.decode(next())
    }

    /// Reads the numbers that follow the role.
    fn numbers(&self, id: StackId) -> impl FnMut() -> u32 {
        let mut bytes = self.store.get(self[id].offset);
        take(&mut bytes);
        take(&mut bytes);
        move || take(&mut bytes) as u32
    }

    pub fn bytes(&self) -> usize {
        self.store.bytes() + size_of_val(&self.stacks[..]) + self.next_key as usize * size_of::<u32>()
    }
}
