//! Makes threads nest: writes out every wait, and sees to it that each takes the threads that were started last.
//!
//! Two changes make that so where no one can tell. Starts that follow each other directly are sorted so that the one
//! joined first starts last. Waits that follow each other directly become one wait. Deferred blocks are
//! placed here too, since each runs just before its own block waits.

use std::cmp::Reverse;
use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::hir::{Block, Cleanup, Exit, Expr, Group, Join, Kind, Statement, Thread};
use crate::diagnostic::{Diagnostic, limit};
use crate::source::Span;
use crate::syntax::MOST_ERRORS;

pub struct Nested {
    pub errors: Vec<Diagnostic>,
    /// Whether a path gets to the end of the function's body.
    pub reaches_end: bool,
}

pub fn arrange(body: &mut Block, head: Span) -> Nested {
    let mut nester = Nester::default();
    let reaches_end = nester.thread(body);
    if nester.work > MOST_WORK {
        nester.errors = vec![limit::SIZE.exceeded(head)];
    }
    Nested { errors: nester.errors, reaches_end }
}

/// Each exit lists the threads that it waits for, which could take quadratic room.
const MOST_WORK: usize = 4 * limit::SIZE.most;

#[derive(Default)]
struct Nester {
    frame: Frame,
    errors: Vec<Diagnostic>,
    /// Threads that a crossing has been reported for.
    blamed: FxHashSet<Span>,
    work: usize,
}

/// What is known of one thread at a point of its code. Blocks are counted by their depth, the body being 1.
#[derive(Default)]
struct Frame {
    /// The threads that it may have yet to wait for, the latest last.
    pending: Vec<Pending>,
    depth: usize,
    scope_depth: usize,
    /// For each loop around the point, the depth of its body, and whether it has a `break`.
    loops: Vec<(usize, bool)>,
    /// For each deferred block that has yet to run, the depth of the block that put it off.
    deferred: Vec<usize>,
}

#[derive(Clone, Copy)]
struct Pending {
    group: Group,
    /// The block whose end waits for it.
    depth: usize,
    start: Span,
}

impl Nester {
    fn thread(&mut self, body: &mut Block) -> bool {
        let outer = std::mem::replace(&mut self.frame, Frame { scope_depth: 1, ..Frame::default() });
        let reaches_end = self.block(body, 1);
        self.frame = outer;
        reaches_end
    }

    /// Arranges a block whose end waits for the threads of all blocks from depth `closes` on.
    /// True if a path gets there.
    fn block(&mut self, block: &mut Block, closes: usize) -> bool {
        self.frame.depth += 1;
        sort_starts(&mut block.statements);
        let mut rest = VecDeque::from(std::mem::take(&mut block.statements));
        let mut reached = true;
        while let Some(mut statement) = rest.pop_front() {
            let ends_in_wait = self.frame.deferred.last() != Some(&self.frame.depth);
            if let Kind::Wait(_) = statement.kind {
                self.waits(statement, &mut rest, if ends_in_wait { closes } else { usize::MAX }, &mut block.statements);
                continue;
            }
            if reached && statement.kind == Kind::Diverged && self.errors.len() < MOST_ERRORS {
                self.errors.push(
                    Diagnostic::error("E0035", "the `else` of this `let` can end")
                        .label(statement.span, "a path gets here, where the names have no values")
                        .hint("end it in `return`, `break` or `continue`, or write `if let`"),
                );
            }
            // A block at the very end whose own waits would cross a spawn does the outer waits together with them.
            let hands_down = rest.is_empty()
                && ends_in_wait
                && self.frame.scope_depth >= closes
                && forks_and_spawns(&statement.kind);
            if !self.statement(&mut statement, hands_down.then_some(closes)) {
                reached = false;
                self.frame.pending.clear();
            }
            block.statements.push(statement);
        }
        while self.frame.deferred.pop_if(|depth| *depth == self.frame.depth).is_some() {
            block.statements.push(Statement::new(Kind::RunDeferred, block.end));
        }
        let joins = self.wait(Vec::new(), closes, block.end);
        if !joins.is_empty() {
            block.statements.push(Statement::new(Kind::Wait(joins), block.end));
        }
        self.frame.depth -= 1;
        reached
    }

    /// True if a path goes on to the next statement.
    fn statement(&mut self, statement: &mut Statement, closes: Option<usize>) -> bool {
        let inner = self.frame.depth + 1;
        let spawn = if matches!(statement.kind, Kind::Loop(_) | Kind::While(_) | Kind::For(..)) {
            first_spawn(&statement.kind)
        } else {
            None
        };
        match &mut statement.kind {
            Kind::Start(group, thread) => {
                if let Thread::Block { body, .. } = thread {
                    self.thread(body);
                }
                self.start(*group, statement.span);
                true
            }
            Kind::If(arms, otherwise) => {
                self.branches(arms.iter_mut().map(|arm| &mut arm.body).chain([otherwise]), closes)
            }
            Kind::Detach(_, Thread::Block { body, .. }) => self.thread(body) | true,
            Kind::Defer(body) => {
                self.thread(body);
                self.frame.deferred.push(self.frame.depth);
                true
            }
            Kind::Diverged => false,
            Kind::Select(select) => {
                let fallback = select.fallback.as_mut().map(|arm| &mut arm.body);
                self.branches(select.arms.iter_mut().map(|arm| &mut arm.body).chain(fallback), closes)
            }
            Kind::Match(arms) => self.branches(arms.iter_mut().map(|arm| &mut arm.body), closes),
            Kind::Either(blocks) => self.branches(blocks.iter_mut(), closes),
            Kind::Block(body) | Kind::Atomic(body) | Kind::Eventually(body) => {
                self.block(body, closes.unwrap_or(inner))
            }
            Kind::Scope(_, body) => {
                let outer = std::mem::replace(&mut self.frame.scope_depth, inner);
                let reached = self.block(body, inner);
                self.frame.scope_depth = outer;
                reached
            }
            Kind::Loop(body) => self.repeat(body, spawn),
            Kind::While(guarded) => self.repeat(&mut guarded.body, spawn) | true,
            Kind::For(_, _, body) => self.repeat(body, spawn) | true,
            Kind::Leave(exit, cleanups) => {
                *cleanups = self.cleanups(self.left_by(exit), statement.span);
                if let Exit::Break(inner) = exit
                    && let Some((_, breaks)) = self.frame.loops.iter_mut().nth_back(*inner)
                {
                    *breaks = true;
                }
                false
            }
            _ => true,
        }
    }

    fn start(&mut self, group: Group, start: Span) {
        let depth = if let Group::Fork(_) = group { self.frame.depth } else { self.frame.scope_depth };
        if self.frame.pending.last().is_none_or(|last| last.group != group) {
            self.frame.pending.push(Pending { group, depth, start });
        }
    }

    /// A branch leaves the threads before it as they were, or has waited for some; all that it can add is a spawn.
    fn branches<'b>(&mut self, blocks: impl Iterator<Item = &'b mut Block>, closes: Option<usize>) -> bool {
        let before = self.snapshot();
        let mut after: Option<Vec<Pending>> = None;
        let mut is_empty = true;
        for block in blocks {
            is_empty = false;
            let reached = self.block(block, closes.unwrap_or(self.frame.depth + 1));
            if reached && after.as_ref().is_none_or(|longest| longest.len() < self.frame.pending.len()) {
                after = Some(self.snapshot());
            }
            self.restore(&before);
        }
        let reached = after.is_some() || is_empty;
        self.frame.pending = after.unwrap_or(before);
        reached
    }

    /// True if the loop has a `break`.
    fn repeat(&mut self, body: &mut Block, spawn: Option<(Group, Span)>) -> bool {
        // What one round spawns is pending all through the next.
        if let Some((group, start)) = spawn {
            self.start(group, start);
        }
        let before = self.snapshot();
        self.frame.loops.push((self.frame.depth + 1, false));
        self.block(body, self.frame.depth + 1);
        self.frame.pending = before;
        self.frame.loops.pop().is_some_and(|(_, breaks)| breaks)
    }

    fn snapshot(&mut self) -> Vec<Pending> {
        if self.charge(self.frame.pending.len()) { self.frame.pending.clone() } else { Vec::new() }
    }

    fn restore(&mut self, pending: &[Pending]) {
        self.frame.pending = if self.charge(pending.len()) { pending.to_vec() } else { Vec::new() };
    }

    fn charge(&mut self, work: usize) -> bool {
        self.work += work;
        self.work <= MOST_WORK
    }

    /// The depth of the outermost block that the exit leaves.
    fn left_by(&self, exit: &Exit) -> usize {
        match exit {
            Exit::Break(inner) | Exit::Continue(inner) => {
                self.frame.loops.iter().nth_back(*inner).map_or(1, |own| own.0)
            }
            Exit::Return(_) => 1,
        }
    }

    /// What an exit does for the blocks from depth `closes` on, the innermost first.
    fn cleanups(&mut self, closes: usize, span: Span) -> Vec<Cleanup> {
        let mut cleanups = Vec::new();
        for at in (0..self.frame.deferred.len()).rev() {
            let depth = self.frame.deferred[at];
            if depth < closes || !self.charge(2) {
                break;
            }
            cleanups.extend([Cleanup::Wait(self.wait(Vec::new(), depth + 1, span)), Cleanup::Deferred]);
        }
        cleanups.push(Cleanup::Wait(self.wait(Vec::new(), closes, span)));
        cleanups.retain(|cleanup| !matches!(cleanup, Cleanup::Wait(joins) if joins.is_empty()));
        cleanups
    }

    /// Merges the joins that start with `first`, and the waits of a block's end or an exit directly after them.
    fn waits(&mut self, first: Statement, rest: &mut VecDeque<Statement>, closes: usize, output: &mut Vec<Statement>) {
        let span = first.span;
        rest.push_front(first);
        let (mut joins, mut afterwards) = (Vec::new(), Vec::new());
        let mut latest = span;
        while let Some(statement) = rest.pop_front_if(|next| continues_joins(next, latest)) {
            latest = statement.span;
            match statement.kind {
                Kind::Wait(more) => joins.extend(more),
                _ => afterwards.push(statement),
            }
        }
        let closes = match rest.front().map(|next| &next.kind) {
            None => closes,
            Some(Kind::Leave(Exit::Return(parts), _)) if !parts.iter().all(Expr::is_unobservable) => usize::MAX,
            Some(Kind::Leave(exit, _)) if self.frame.deferred.last() < Some(&self.left_by(exit)) => self.left_by(exit),
            Some(_) => usize::MAX,
        };
        let joins = self.wait(joins, closes, span);
        output.push(Statement::new(Kind::Wait(joins), span));
        output.append(&mut afterwards);
    }

    /// Takes the joined threads, and all of the blocks from depth `closes` on, off the pending ones.
    fn wait(&mut self, mut joins: Vec<Join>, closes: usize, span: Span) -> Vec<Join> {
        if !self.charge(self.frame.pending.len()) {
            return joins;
        }
        let mut groups: FxHashSet<Group> = joins.iter().map(|join| join.group).collect();
        let mut taken: Option<Span> = None;
        let mut crossing = None;
        self.frame.pending.retain(|thread| {
            if thread.depth >= closes && groups.insert(thread.group) {
                joins.push(Join { group: thread.group, result: None });
            }
            if groups.contains(&thread.group) {
                taken = Some(thread.start);
                return false;
            }
            crossing = crossing.or(taken.map(|earlier| (earlier, thread.start)));
            true
        });
        if let Some((earlier, later)) = crossing
            && self.errors.len() < MOST_ERRORS
            && (self.blamed.insert(earlier) & self.blamed.insert(later))
        {
            self.errors.push(
                Diagnostic::error("E0034", "these threads cross")
                    .label(span, "this waits for the earlier thread, while the later one may still run")
                    .label(earlier, "the earlier thread starts here")
                    .label(later, "the later thread starts here")
                    .hint("join the later thread first, or put its start in `scope { … }`"),
            );
        }
        joins
    }
}

/// Whether the statement is a join, or is the unobservable rest of the statement `latest`, which held one.
fn continues_joins(statement: &Statement, latest: Span) -> bool {
    match &statement.kind {
        Kind::Wait(_) => true,
        Kind::Let(_, value) | Kind::AssignLocal(_, value) => statement.span == latest && value.is_unobservable(),
        Kind::Step(statements) => statements.iter().all(|statement| continues_joins(statement, latest)),
        _ => false,
    }
}

fn sort_starts(statements: &mut [Statement]) {
    let movable = |statement: &Statement| match &statement.kind {
        Kind::Start(_, Thread::Call(call)) => call.arguments.iter().all(|argument| argument.is_unobservable()),
        Kind::Start(..) => true,
        _ => false,
    };
    // Joins that will be merged share a number, so that their threads start in the order in which they are written.
    let mut joined_at: FxHashMap<Group, usize> = FxHashMap::default();
    let (mut number, mut latest) = (0, None);
    for statement in statements.iter() {
        if continues_joins(statement, latest.unwrap_or_default()) {
            latest = Some(statement.span);
        } else {
            (number, latest) = (number + 1, None);
        }
        if let Kind::Wait(joins) = &statement.kind {
            joined_at.extend(joins.iter().map(|join| (join.group, number)));
        }
    }
    for run in statements.chunk_by_mut(|first, second| movable(first) && movable(second)) {
        run.sort_by_key(|statement| match &statement.kind {
            Kind::Start(group @ Group::Fork(_), _) => Reverse(joined_at.get(group).copied().unwrap_or(usize::MAX - 1)),
            _ => Reverse(usize::MAX),
        });
    }
}

/// The first thread that the statement starts for a scope around it.
fn first_spawn(kind: &Kind) -> Option<(Group, Span)> {
    find_start(kind, &|group| matches!(group, Group::Scope(_)))
}

fn forks_and_spawns(kind: &Kind) -> bool {
    matches!(
        kind,
        Kind::If(..) | Kind::Match(..) | Kind::Select(_) | Kind::Either(_) | Kind::Block(_) | Kind::Eventually(_)
    ) && first_spawn(kind).is_some()
        && find_start(kind, &|group| matches!(group, Group::Fork(_))).is_some()
}

fn find_start(kind: &Kind, wanted: &dyn Fn(Group) -> bool) -> Option<(Group, Span)> {
    kind.blocks().into_iter().flat_map(|block| &block.statements).find_map(|statement| match &statement.kind {
        Kind::Start(group, _) if wanted(*group) => Some((*group, statement.span)),
        Kind::Scope(..) => None,
        inner => find_start(inner, wanted),
    })
}
