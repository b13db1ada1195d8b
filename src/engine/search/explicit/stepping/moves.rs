//! A *move* is one step of a thread, and then the steps that touch nothing but its own stack.
//!
//! No other thread can tell when those run, so the states between them need not exist. Calls and returns are among
//! them. Merging may stop anywhere without losing a run, which is how it stays small.

use std::collections::VecDeque;

use super::step::{Blocked, Choices, End, MOST_LOCAL_PATHS, Path, Shared, Stepper};
use super::window::Window;
use crate::budget::{Budget, Stop};
use crate::engine::search::explicit::tables::codes::{Code, Codes};
use crate::engine::search::explicit::tables::stacks::{Frame, GONE, Next, Role, StackId, Stacks};
use crate::int::Int;
use crate::program::{Action, CheckId, Expr, FunctionId, Group, NodeId, Note, Program, SlotId};

/// The most local steps merged into one path, and into all the paths of a step together.
const LOCAL_STEPS: usize = 256;
const LOCAL_STEPS_IN_ALL: usize = 1 << 16;

/// Computes the moves of threads.
#[derive(Clone)]
pub struct Mover<'a> {
    pub program: &'a Program,
    pub codes: Codes<'a>,
    pub stacks: Stacks<'a>,
    pub window: Window,
    pub budget: &'a Budget,
    pub merges: bool,
    /// Whether merging has to leave every endless loop in sight, and every entry into a region.
    pub keeps_loops: bool,
}

/// All moves of one thread from one state.
#[derive(Default)]
pub struct Moves {
    pub outcomes: Vec<Outcome>,
    pub failures: Vec<(CheckId, Route)>,
    pub blocked: Blocked,
    pub steps: Vec<SourceStep>,
}

pub struct Outcome {
    pub stack: StackId,
    /// The thread that the move starts, or [`GONE`].
    pub child: StackId,
    pub writes: Vec<(SlotId, Code)>,
    /// Each with its target first. There are none unless [`Shared::noting_copies`] asks for them.
    pub copies: Vec<(SlotId, SlotId)>,
    pub route: Route,
}

/// The last of the thread's steps, and of its new child's, as positions in [`Moves::steps`].
#[derive(Clone, Copy, Default)]
pub struct Route {
    pub own: Option<usize>,
    pub child: Option<usize>,
}

pub struct SourceStep {
    pub previous: Option<usize>,
    pub place: (FunctionId, NodeId),
    pub choices: Choices,
    pub effect: Effect,
}

/// What a step does to the set of frames.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    None,
    SetUp,
    Call,
    Spawn,
    Join,
    Finish,
}

/// A thread in the middle of a move, and the last step that brought it there.
type Reached = (Point, Option<usize>);

enum Point {
    Running(Frame),
    Finished(StackId),
}

impl Mover<'_> {
    /// The slot, beyond the program's own, in which a `Wait` finds the finished thread of one of its joins.
    #[inline]
    pub fn result_slot(&self, join: usize) -> SlotId {
        SlotId::new(self.program.slots.len() + join)
    }

    pub fn fails(&mut self, condition: &Expr, shared: &mut Shared) -> bool {
        Stepper::new(&mut self.window, &self.codes, Some(shared)).fails(condition)
    }

    /// The moves of a stack, or of one branch if its step is a fan. A `Wait` is taken to be enabled.
    pub fn moves(&mut self, stack: StackId, branch: u32, shared: &mut Shared) -> Result<Moves, Stop> {
        let mut frame = self.stacks.frame(stack, &self.codes);
        if let Next::Wait { joins, .. } = self.stacks[stack].next {
            for (position, join) in joins.iter().enumerate() {
                let Some(local) = join.result else { continue };
                let child = StackId(shared.read(self.result_slot(position)));
                if child != GONE {
                    frame.locals[local.index()] = self.stacks.result(child, &self.codes);
                }
            }
        }
        let branch =
            if let Next::Fan(fan) = &self.stacks[stack].next { Some(&fan.branches[branch as usize]) } else { None };
        let paths = Stepper::new(&mut self.window, &self.codes, Some(shared))
            .within_branch(branch)
            .step(self.stacks.listing(frame.function), frame.node, &frame.locals, self.budget)?
            .expect("a step that is given shared state always runs");

        let mut moves = Moves { blocked: paths.blocked, ..Moves::default() };
        for (check, choices) in paths.failures {
            let own = Some(self.record(&mut moves, None, &frame, choices, Effect::None));
            moves.fail(check, Route { own, child: None });
        }
        let fuel = if self.merges { LOCAL_STEPS.min(2 + LOCAL_STEPS_IN_ALL / paths.taken.len().max(1)) } else { 0 };
        for (count, path) in (1..).zip(paths.taken) {
            if count % 256 == 0 {
                self.budget.check_memory(0)?;
            }
            let writes: Vec<_> =
                path.writes.iter().map(|(&slot, value)| (slot, self.codes.encode_slot(slot, value))).collect();
            let copies: Vec<_> = path.copies.iter().map(|(&to, &from)| (to, from)).collect();
            let ((point, first), child) = self.follow(&frame, path, None, &mut moves);
            let children = match child {
                Some(child) => {
                    let route = |child| Route { own: first, child };
                    self.merge((Point::Running(child), None), fuel, &mut moves, route)?
                }
                None => vec![(GONE, None)],
            };
            for (stack, own) in self.merge((point, first), fuel, &mut moves, |own| Route { own, child: None })? {
                moves.outcomes.extend(children.iter().map(|&(child, last)| Outcome {
                    stack,
                    child,
                    writes: writes.clone(),
                    copies: copies.clone(),
                    route: Route { own, child: last },
                }));
            }
        }
        Ok(moves)
    }

    /// Runs local steps breadth first, and gives the distinct stacks at which the thread comes to rest.
    fn merge(
        &mut self,
        start: Reached,
        mut fuel: usize,
        moves: &mut Moves,
        route: impl Fn(Option<usize>) -> Route,
    ) -> Result<Vec<(StackId, Option<usize>)>, Stop> {
        let mut resting: Vec<(StackId, Option<usize>)> = Vec::new();
        let mut forks: Vec<(StackId, Option<usize>)> = Vec::new();
        let mut pending = VecDeque::from([start]);
        while let Some((point, last)) = pending.pop_front() {
            let stack = match point {
                Point::Finished(stack) => stack,
                Point::Running(frame) => {
                    let function = self.stacks.function(frame.function);
                    let may_be_local = match &function.nodes[frame.node].action {
                        _ if self.keeps_loops
                            && matches!(function.nodes[frame.node].note, Note::Enters(_) | Note::Retests) =>
                        {
                            false
                        }
                        Action::Start { group, .. } => function.groups[*group] == Group::Call,
                        action => !matches!(action, Action::Wait { .. }),
                    };
                    let stepper = Stepper::new(&mut self.window, &self.codes, None);
                    let paths = match fuel > 0 && may_be_local {
                        true => {
                            stepper.step(self.stacks.listing(frame.function), frame.node, &frame.locals, self.budget)?
                        }
                        false => None,
                    };
                    let room = MOST_LOCAL_PATHS.saturating_sub(resting.len() + pending.len()).max(1);
                    match paths.filter(|paths| (1..=room).contains(&paths.taken.len())) {
                        None => self.stacks.intern(&frame, &mut self.codes),
                        Some(paths) => {
                            fuel -= 1;
                            if paths.taken.len() > 1 {
                                let fork = self.stacks.intern(&frame, &mut self.codes);
                                if forks.iter().any(|&(known, _)| known == fork) {
                                    if self.keeps_loops && resting.iter().all(|&(known, _)| known != fork) {
                                        resting.push((fork, last));
                                    }
                                    continue;
                                }
                                forks.push((fork, last));
                            }
                            for (check, choices) in paths.failures {
                                let step = self.record(moves, last, &frame, choices, Effect::None);
                                moves.fail(check, route(Some(step)));
                            }
                            pending
                                .extend(paths.taken.into_iter().map(|path| self.follow(&frame, path, last, moves).0));
                            continue;
                        }
                    }
                }
            };
            if resting.iter().all(|&(known, _)| known != stack) {
                resting.push((stack, last));
            }
        }
        // A thread that only spins must still be somewhere.
        if resting.is_empty() {
            resting.extend(forks.first());
        }
        Ok(resting)
    }

    /// Where a path leaves the thread, and the thread that it starts.
    fn follow(&mut self, from: &Frame, path: Path, last: Option<usize>, moves: &mut Moves) -> (Reached, Option<Frame>) {
        let function = self.stacks.function(from.function);
        let at = |node| Frame { node, locals: path.locals, ..*from };
        let mut child = None;
        let (point, effect) = match path.end {
            End::At(next) => {
                let joins = matches!(function.nodes[from.node].action, Action::Wait { .. });
                (Point::Running(at(next)), if joins { Effect::Join } else { Effect::None })
            }
            End::Start { function: callee, arguments, group, next } if function.groups[group] == Group::Call => {
                let caller = Some(self.stacks.intern(&at(next), &mut self.codes));
                let entry = self.stacks.entry(callee, arguments, from.role);
                (Point::Running(Frame { caller, depth: from.depth + 1, ..entry }), Effect::Call)
            }
            End::Start { function: started, arguments, group, next } => {
                let role = Role { depth: from.depth, group, keeps_result: function.groups[group] == Group::Fork };
                child = Some(self.stacks.entry(started, arguments, role));
                (Point::Running(at(next)), Effect::Spawn)
            }
            End::Finish(_) if from.function == self.stacks.setup() => {
                (Point::Running(self.stacks.entry(self.program.main, Vec::new(), from.role)), Effect::SetUp)
            }
            End::Finish(result) => match from.caller {
                None => (Point::Finished(self.stacks.finished(from.role, result, &mut self.codes)), Effect::Finish),
                Some(caller) => {
                    let finish = self.record(moves, last, from, path.choices, Effect::Finish);
                    return (self.resume(caller, result, finish, moves), None);
                }
            },
        };
        ((point, Some(self.record(moves, last, from, path.choices, effect))), child)
    }

    /// Takes a caller past its `Wait`.
    fn resume(&mut self, caller: StackId, result: Option<Int>, finish: usize, moves: &mut Moves) -> Reached {
        let mut frame = self.stacks.frame(caller, &self.codes);
        let step = self.record(moves, Some(finish), &frame, Vec::new(), Effect::None);
        let Action::Wait { joins, next } = &self.stacks.function(frame.function).nodes[frame.node].action else {
            unreachable!("a call leads straight to its wait")
        };
        if let (Some(local), Some(result)) = (joins.iter().find_map(|join| join.result), result) {
            frame.locals[local.index()] = result;
        }
        frame.node = *next;
        (Point::Running(frame), Some(step))
    }

    fn record(
        &self,
        moves: &mut Moves,
        previous: Option<usize>,
        at: &Frame,
        choices: Choices,
        effect: Effect,
    ) -> usize {
        let effect = if at.function == self.stacks.setup() { Effect::SetUp } else { effect };
        moves.steps.push(SourceStep { previous, place: (at.function, at.node), choices, effect });
        moves.steps.len() - 1
    }
}

impl Moves {
    fn fail(&mut self, check: CheckId, route: Route) {
        if self.failures.iter().all(|(failed, _)| *failed != check) {
            self.failures.push((check, route));
        }
    }

    /// The steps up to `last`, in order.
    pub fn steps_to(&self, last: Option<usize>) -> Vec<&SourceStep> {
        let backwards = std::iter::successors(last, |&step| self.steps[step].previous);
        let mut steps: Vec<_> = backwards.map(|step| &self.steps[step]).collect();
        steps.reverse();
        steps
    }
}
