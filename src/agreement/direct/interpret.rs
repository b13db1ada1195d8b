//! Runs a tree in every way, as the manual describes it. It shares no code with the compiler.

use std::collections::{BTreeMap, VecDeque};

use rustc_hash::FxHashSet;

use super::tree::{Arm, Block, CAPACITIES, Expr, Pattern, Statement, Tree, Type};
use super::{Behaviour, MOST_STATES};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Value {
    Number(i128),
    /// Also a boolean, a tuple and an array.
    Built(usize, Vec<Value>),
    Object(usize),
}

type Locals = BTreeMap<usize, Value>;

#[derive(Clone, PartialEq, Eq, Hash)]
struct State {
    shared: Vec<Value>,
    /// The fields of each object that has not been freed.
    heap: Vec<Option<Vec<Value>>>,
    /// Each with whether it is closed.
    channels: Vec<(VecDeque<Value>, bool)>,
    threads: Vec<Thread>,
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Thread {
    /// What it has yet to do, the next last.
    tasks: Vec<Task>,
    locals: Locals,
    is_daemon: bool,
    has_faulted: bool,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Task {
    Run(usize),
    Deferred(usize),
    EndOfBlock,
    EndOfAtomic,
    EndOfLoop(usize),
    /// With the value of each arm that sends, and whether the thread is parked.
    Select(usize, Vec<Option<Value>>, bool),
}

pub fn behaviour(tree: &Tree) -> Option<Behaviour> {
    let mut start = State {
        shared: tree.shared.iter().map(default).collect(),
        heap: Vec::new(),
        channels: vec![(VecDeque::new(), false); CAPACITIES.len()],
        threads: vec![Thread::default()],
    };
    start.threads[0].enter(&tree.main);
    let mut interpreter = Interpreter { tree, behaviour: Behaviour::default() };
    let (mut seen, mut pending) = (FxHashSet::from_iter([start.clone()]), vec![start]);
    while let Some(state) = pending.pop() {
        let shown = state.shared.iter().zip(&tree.shared).skip(1).map(|(value, ty)| show(value, ty));
        interpreter.behaviour.valuations.insert(super::valuation(shown));
        let mut next = Vec::new();
        for (me, _) in
            state.threads.iter().enumerate().filter(|(_, thread)| !thread.has_faulted && !thread.tasks.is_empty())
        {
            next.extend(interpreter.step(&state, me, &state));
        }
        let is_awaited = |thread: &Thread| !thread.is_daemon && !thread.tasks.is_empty();
        let is_excused = state.threads.iter().any(|thread| thread.has_faulted);
        interpreter.behaviour.deadlocks |= next.is_empty() && !is_excused && state.threads.iter().any(is_awaited);
        pending.extend(next.into_iter().filter(|state| seen.insert(state.clone())));
        if seen.len() > MOST_STATES {
            return None;
        }
    }
    Some(interpreter.behaviour)
}

struct Interpreter<'a> {
    tree: &'a Tree,
    behaviour: Behaviour,
}

impl Interpreter<'_> {
    /// A fault goes back to `before`, the state at the start of the step.
    fn step(&mut self, state: &State, me: usize, before: &State) -> Vec<State> {
        let mut next = state.clone();
        let outcomes = match next.threads[me].tasks.pop() {
            Some(Task::Run(number)) => self.run(next, me, number).unwrap_or_else(|| {
                self.behaviour.failures.insert(number);
                let mut stopped = before.clone();
                stopped.threads[me].has_faulted = true;
                vec![stopped]
            }),
            Some(Task::Deferred(number)) if let Statement::Defer(body) = &self.tree.statements[number] => {
                next.threads[me].enter(body);
                vec![next]
            }
            Some(Task::Select(number, values, is_parked)) => self.select(&next, me, number, values, is_parked),
            _ => vec![next],
        };
        let go_on = |next: State| match next.threads[me].tasks.contains(&Task::EndOfAtomic) {
            true => self.step(&next, me, before),
            false => vec![next.tidied()],
        };
        outcomes.into_iter().flat_map(go_on).collect()
    }

    /// There is nothing for a fault, and no state for a wait.
    fn run(&mut self, mut state: State, me: usize, number: usize) -> Option<Vec<State>> {
        let locals = &state.threads[me].locals.clone();
        match &self.tree.statements[number] {
            Statement::Let(local, ty, Some(value)) | Statement::Relay(local, ty, value) => {
                let value = fit(state.value(value, locals)?, ty)?;
                state.threads[me].locals.insert(*local, value);
            }
            Statement::Let(local, ty, None) => {
                return Some(all(ty).into_iter().map(|value| state.with(me, *local, value)).collect());
            }
            Statement::Assign(place, ty, value) => {
                let value = fit(state.value(value, locals)?, ty)?;
                *state.place(place, me)? = value;
            }
            Statement::Assert(condition) => {
                self.behaviour.failures.extend((!state.holds(condition, locals)?).then_some(number))
            }
            Statement::Await(condition) => {
                return Some(state.holds(condition, locals)?.then_some(state).into_iter().collect());
            }
            Statement::IfLet(pattern, subject, then, otherwise) => {
                let subject = state.value(subject, locals)?;
                let fits = binds(pattern, &subject, &mut state.threads[me].locals);
                state.threads[me].enter(if fits { then } else { otherwise });
            }
            kind @ (Statement::Atomic(body) | Statement::Once(body)) => {
                state.threads[me].tasks.push(if let Statement::Once(_) = kind {
                    Task::EndOfLoop(number)
                } else {
                    Task::EndOfAtomic
                });
                state.threads[me].enter(body);
            }
            Statement::Defer(_) => {
                let tasks = &mut state.threads[me].tasks;
                let rest = tasks.iter().rposition(|task| !matches!(task, Task::Run(_)))?;
                tasks.insert(rest + 1, Task::Deferred(number));
            }
            Statement::Break(label) => {
                let tasks = &mut state.threads[me].tasks;
                let left = tasks.split_off(tasks.iter().rposition(|task| *task == Task::EndOfLoop(*label))?);
                tasks.extend(left.into_iter().filter(|task| matches!(task, Task::Deferred(_))));
            }
            Statement::New(local, value, next) => {
                let fields = Some(vec![fit(state.value(value, locals)?, &Type::U8)?, state.value(next, locals)?]);
                let make = |at: usize| {
                    let mut next = state.with(me, *local, Value::Object(at));
                    next.heap.resize(next.heap.len().max(at + 1), None);
                    next.heap[at].clone_from(&fields);
                    next
                };
                return Some(
                    (0..=state.heap.len())
                        .filter(|at| state.heap.get(*at).is_none_or(Option::is_none))
                        .map(make)
                        .collect(),
                );
            }
            Statement::Free(local) => _ = state.heap[locals[local].object()].take()?,
            Statement::Select(arms, _) => {
                let sent = |arm: &Arm| match &arm.operand {
                    Ok(value) => fit(state.value(value, locals)?, &self.tree.messages[arm.channel]).map(Some),
                    Err(_) => Some(None),
                };
                let values = arms.iter().map(sent).collect::<Option<_>>()?;
                state.threads[me].tasks.push(Task::Select(number, values, false));
            }
            Statement::Close(channel) => {
                self.behaviour
                    .failures
                    .extend(std::mem::replace(&mut state.channels[*channel].1, true).then_some(number));
            }
            Statement::Start(word, body) => {
                let is_daemon = *word == "daemon" || state.threads[me].is_daemon;
                let mut thread = Thread { locals: locals.clone(), is_daemon, ..Thread::default() };
                thread.enter(body);
                state.threads.push(thread);
            }
        }
        Some(vec![state])
    }

    fn select(
        &mut self,
        state: &State,
        me: usize,
        number: usize,
        values: Vec<Option<Value>>,
        is_parked: bool,
    ) -> Vec<State> {
        let Statement::Select(arms, fallback) = &self.tree.statements[number] else { return Vec::new() };
        let mut outcomes = Vec::new();
        for (arm, sent) in arms.iter().zip(&values) {
            let mut next = state.clone();
            let (queue, is_closed) = &mut next.channels[arm.channel];
            match sent {
                Some(_) if *is_closed => _ = self.behaviour.failures.insert(number),
                Some(value) if queue.len() < CAPACITIES[arm.channel] => queue.push_back(value.clone()),
                None if *is_closed || !queue.is_empty() => {}
                _ => {
                    outcomes.extend(
                        self.meetings(state, me, arm, sent).into_iter().filter(|_| CAPACITIES[arm.channel] == 0),
                    );
                    continue;
                }
            }
            let received = if sent.is_none() { queue.pop_front() } else { None };
            next.threads[me].take(arm, received);
            outcomes.push(next);
        }
        let is_ready = !outcomes.is_empty();
        if let Some((_, body)) = fallback.as_ref().filter(|(word, _)| *word == "timeout" || !is_ready) {
            outcomes.push(state.clone());
            outcomes.last_mut().into_iter().for_each(|next| next.threads[me].enter(body));
        }
        if !is_ready && !is_parked && fallback.as_ref().is_none_or(|(word, _)| *word == "timeout") {
            let mut next = state.clone();
            next.threads[me].tasks.push(Task::Select(number, values, true));
            outcomes.push(next);
        }
        outcomes
    }

    /// The states after the arm has met one of a parked thread.
    fn meetings(&self, state: &State, me: usize, arm: &Arm, sent: &Option<Value>) -> Vec<State> {
        let mut outcomes = Vec::new();
        for (partner, thread) in state.threads.iter().enumerate() {
            let Some(Task::Select(number, values, true)) = thread.tasks.last() else { continue };
            let Statement::Select(arms, _) = &self.tree.statements[*number] else { continue };
            for (other, offered) in arms.iter().zip(values) {
                if other.channel == arm.channel && offered.is_some() != sent.is_some() {
                    let mut next = state.clone();
                    next.threads[partner].tasks.pop();
                    next.threads[partner].take(other, sent.clone());
                    next.threads[me].take(arm, offered.clone());
                    outcomes.push(next);
                }
            }
        }
        outcomes
    }
}

impl Thread {
    fn enter(&mut self, block: &Block) {
        self.tasks.push(Task::EndOfBlock);
        self.tasks.extend(block.iter().rev().copied().map(Task::Run));
    }

    fn take(&mut self, arm: &Arm, received: Option<Value>) {
        if let Err(local) = arm.operand {
            self.locals.insert(local, Value::Built(received.is_some().into(), received.into_iter().collect()));
        }
        self.enter(&arm.body);
    }
}

impl State {
    fn tidied(mut self) -> State {
        for thread in &mut self.threads {
            while thread.tasks.pop_if(|task| matches!(task, Task::EndOfBlock | Task::EndOfLoop(_))).is_some() {}
        }
        self
    }

    fn with(&self, me: usize, local: usize, value: Value) -> State {
        let mut next = self.clone();
        next.threads[me].locals.insert(local, value);
        next
    }

    fn place(&mut self, place: &Expr, me: usize) -> Option<&mut Value> {
        let (whole, at) = match place {
            Expr::Shared(at) => return self.shared.get_mut(*at),
            Expr::Local(local) => return self.threads[me].locals.get_mut(local),
            Expr::Field(object, at) => {
                let object = self.value(object, &self.threads[me].locals)?.object();
                return self.heap[object].as_mut()?.get_mut(*at);
            }
            Expr::Member(tuple, at) => (tuple, *at),
            Expr::Element(array, index) => {
                (array, usize::try_from(self.value(index, &self.threads[me].locals)?.number()).ok()?)
            }
            _ => unreachable!("{place} is no place"),
        };
        if let Value::Built(_, members) = self.place(whole, me)? { members.get_mut(at) } else { None }
    }

    fn holds(&self, condition: &Expr, locals: &Locals) -> Option<bool> {
        Some(self.value(condition, locals)? == Value::Built(1, Vec::new()))
    }

    fn value(&self, expr: &Expr, locals: &Locals) -> Option<Value> {
        let value = |expr: &Expr| self.value(expr, locals);
        let member = |whole: &Expr, at: usize| {
            if let Value::Built(_, all) = value(whole)? { all.get(at).cloned() } else { None }
        };
        Some(match expr {
            Expr::Number(number) => Value::Number(*number),
            Expr::Shared(at) => self.shared[*at].clone(),
            Expr::Local(local) => locals[local].clone(),
            Expr::Build(ty, tag, members) => {
                fit(Value::Built(*tag, members.iter().map(value).collect::<Option<_>>()?), ty)?
            }
            Expr::Member(tuple, at) => member(tuple, *at)?,
            Expr::Element(array, index) => member(array, usize::try_from(value(index)?.number()).ok()?)?,
            Expr::Field(object, at) => self.heap[value(object)?.object()].as_ref()?[*at].clone(),
            Expr::Unwrap(option) => member(option, 0)?,
            Expr::Binary(sign @ ("==" | "!="), left, right) => {
                Value::Built(((value(left)? == value(right)?) == (*sign == "==")).into(), Vec::new())
            }
            Expr::Binary(sign, left, right) => {
                Value::Number(compute(sign, value(left)?.number(), value(right)?.number())?)
            }
            Expr::AsByte(number) => fit(value(number)?, &Type::I8)?,
            Expr::If(parts) => value(&parts[if self.holds(&parts[0], locals)? { 1 } else { 2 }])?,
            Expr::Match(pattern, parts) => {
                let mut inner = locals.clone();
                let fits = binds(pattern, &value(&parts[0])?, &mut inner);
                self.value(&parts[if fits { 1 } else { 2 }], &inner)?
            }
            Expr::Ones(byte) => Value::Number((value(byte)?.number() as u8).count_ones().into()),
        })
    }
}

impl Value {
    fn number(&self) -> i128 {
        if let Value::Number(number) = self { *number } else { unreachable!("{self:?} is no number") }
    }

    fn object(&self) -> usize {
        if let Value::Object(object) = self { *object } else { unreachable!("{self:?} is no reference") }
    }
}

fn compute(sign: &str, left: i128, right: i128) -> Option<i128> {
    Some(match sign {
        "+" => left + right,
        "-" => left - right,
        "*" => left * right,
        "%" => left.rem_euclid(right),
        "&" => left & right,
        "|" => left | right,
        "^" => left ^ right,
        _ if !(0..=128).contains(&right) => return None,
        "<<" => left << right,
        _ => left >> right.min(127),
    })
}

fn fit(value: Value, ty: &Type) -> Option<Value> {
    Some(match (value, ty) {
        (Value::Number(number), Type::U8) => Value::Number((number as u8).into()),
        (Value::Number(number), Type::I8) => Value::Number((number as i8).into()),
        (Value::Number(number), _) => Value::Number((1..4).contains(&number).then_some(number)?),
        (Value::Built(tag, members), _) => Value::Built(
            tag,
            members.into_iter().zip(ty.members(tag)).map(|(member, ty)| fit(member, &ty)).collect::<Option<_>>()?,
        ),
        (object, _) => object,
    })
}

fn binds(pattern: &Pattern, value: &Value, locals: &mut Locals) -> bool {
    match (pattern, value) {
        (Pattern::Bind(local), _) => {
            locals.insert(*local, value.clone());
            true
        }
        (Pattern::Members(_, tag, patterns), Value::Built(found, members)) => {
            tag == found && patterns.iter().zip(members).all(|(pattern, member)| binds(pattern, member, locals))
        }
        (pattern, _) => matches!(pattern, Pattern::OneOf(numbers) if numbers.contains(&value.number())),
    }
}

fn default(ty: &Type) -> Value {
    if ty.is_integer() {
        Value::Number((*ty == Type::Small).into())
    } else {
        Value::Built(0, ty.members(0).iter().map(default).collect())
    }
}

/// Of the few types that `*` is drawn for.
fn all(ty: &Type) -> Vec<Value> {
    match ty {
        Type::Option(payload) => {
            all(payload).into_iter().map(|value| Value::Built(1, vec![value])).chain([default(ty)]).collect()
        }
        Type::Small => (1..4).map(Value::Number).collect(),
        _ => (0..2).map(|tag| Value::Built(tag, Vec::new())).collect(),
    }
}

fn show(value: &Value, ty: &Type) -> String {
    match value {
        Value::Built(tag, members) => {
            ty.compose(*tag, members.iter().zip(ty.members(*tag)).map(|(member, ty)| show(member, &ty)), "")
        }
        _ => value.number().to_string(),
    }
}
