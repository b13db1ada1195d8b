//! The replay against plain unrolling at small counts, and on its own at counts that cannot be unrolled.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;
use crate::lower::compile_for_tests;
use crate::program::trace::FrameRef;

const TRILLION: i64 = 1_000_000_000_000;

/// Programs whose loops and recursions meet every kind of comparison, product and division.
const PROGRAMS: [&str; 7] = [
    "fn main() { let i = 0; let sum = 0; loop { atomic { i += 1; sum += i; } } }",
    "shared n: int = 0; shared m: int = 50;
     fn main() { let i = 0; loop { either { n += 1; } or { m -= 3; } or { i += 2; } or { await n < 17 || m != 20; }
         or { n = (n + 1) % 23; } or { m = i / 7; } or { m = i * i; } or { if i <= 30 { n -= 1; } } or { m += n; }
         or { n = (0 - i) / -2 + (n + 4) % -9; } } }",
    "shared live: int = 0;
     fn worker(id: int) { live += 1; await id != 21; live -= 1; }
     fn main() { let id = 0; loop { scope { while * { spawn worker(id); id += 1; } } } }",
    "shared depth: int = 0;
     fn down(n: int) -> int { depth += 1; if * { return n; } let below = down(n + 2); return below + n; }
     fn main() { loop { depth = down(0); } }",
    "fn idle() { }
     fn main() { loop { spawn idle(); } }",
    "shared cells: [0..30; 25]; shared at: int = 0;
     fn step() { atomic { cells[at] += 1; at += 1; } }
     fn main() { loop { either { spawn step(); } or { cells[0] += 1; } } }",
    "fn tree(n: int) -> int { let left = fork tree(n + 1); return join left; }
     fn chain() { spawn chain(); }
     fn main() { spawn chain(); spawn tree(0); }",
];

/// Takes the steps of a repeat one by one, and gives the position of the first that cannot be taken.
fn unroll(program: &Program, state: &mut State, count: usize, body: &[Step]) -> Option<(usize, usize, Problem)> {
    for round in 0..count {
        for (at, step) in body.iter().enumerate() {
            let (number, child) =
                (step.frame.at(&round.into()), step.child.as_ref().map(|child| child.at(&round.into())));
            match attempt(program, &Exact, state, &number, &step.choices, child.as_ref(), None) {
                Ok(attempt) => state.commit(&Exact, &number, attempt, child.as_ref()),
                Err(problem) => return Some((round, at, problem)),
            }
        }
    }
    None
}

/// A few real steps from the state, whose frames are given random strides.
fn random_body(program: &Program, state: &State, random: &mut Rng) -> Vec<Step> {
    let mut state = state.clone();
    let mut body = Vec::new();
    let mut strides = BTreeMap::from([(Int::ZERO, 0)]);
    for _ in 0..random.usize(1..7) {
        let numbers: Vec<&Int> = state.frames.keys().collect();
        let (Some(&lowest), Some(&highest)) = (numbers.first(), numbers.last()) else { break };
        let number = [lowest, highest, &Int::ZERO, numbers[random.usize(..numbers.len())]][random.usize(..4)].clone();
        let distance = Int::from([1, 1, 2, 3, 12, 45][random.usize(..6)]);
        let unused = if random.bool() { highest + distance } else { lowest - distance };
        let Some(frame) = state.frames.get(&number).filter(|frame| !frame.stopped) else { continue };
        let stepper = Stepper::exact(program, &state.slots);
        let paths = crate::program::semantics::paths(0, &mut false, |choices| stepper.step(frame, choices));
        let Some((choices, attempt)) = random.choice(paths).filter(|(_, attempt)| attempt.end.happens()) else {
            continue;
        };
        let child = matches!(attempt.end, End::Started(..)).then_some(unused);
        state.commit(&Exact, &number, attempt, child.as_ref());
        let mut lane = |base: Int| FrameRef { stride: *strides.entry(base.clone()).or_insert(random.i8(-1..=1)), base };
        body.push(Step { frame: lane(number), choices, child: child.map(lane) });
    }
    body
}

fn mutate(body: &mut Vec<Step>, random: &mut Rng) {
    let at = random.usize(..body.len());
    match random.u8(..5) {
        0 => body[at].frame.stride = random.i8(-1..=1),
        1 => body[at].frame.base += Int::from(random.i8(-2..=2)),
        2 => body[at].child.iter_mut().for_each(|child| child.stride = -child.stride),
        3 => body[at].choices.iter_mut().for_each(|choice| *choice += Int::ONE),
        _ => body.push(body[at].clone()),
    }
}

#[derive(Default)]
struct Jumps(usize);

impl Watcher for Jumps {
    fn jumped(&mut self) {
        self.0 += 1;
    }
}

/// Appends a repeat to a valid trace, and requires the same state or the same objection as unrolling gives.
/// Says whether the repeat was jumped over.
fn agrees(program: &Program, trace: &Trace, state: &State, count: usize, body: &[Step]) -> bool {
    let mut unrolled = state.clone();
    let item = trace.items.len();
    let expected = match unroll(program, &mut unrolled, count, body) {
        Some((round, step, problem)) => {
            Err(ReplayError::Invalid(Position::InRepeat { item, round: round.into(), step }, problem))
        }
        None => Ok(unrolled),
    };
    let mut longer = trace.clone();
    longer.items.push(Item::repeat(count, body.to_vec()));
    let (mut before, mut after) = (Jumps::default(), Jumps::default());
    follow(program, trace, None, &Budget::unlimited(), &mut before).unwrap();
    let replayed = follow(program, &longer, None, &Budget::unlimited(), &mut after).map(|state| {
        let members = |family: &Family| {
            let numbers = crate::int::inclusive_range(&family.first, &family.last);
            numbers.map(|number| (number.clone(), family.member(&number))).collect::<Vec<_>>()
        };
        State { frames: state.frames.families().flat_map(members).collect(), slots: state.slots }
    });
    assert_eq!(replayed, expected, "{longer:?}");
    after.0 > before.0
}

#[test]
fn jumps_agree_with_unrolling() {
    let seeds = crate::agreement::seeds(0..28);
    let programs = PROGRAMS.map(|text| compile_for_tests(text, false));
    let (mut fixed, mut moving) = (0, 0);
    for seed in seeds.clone() {
        let random = &mut Rng::with_seed(seed);
        let program = &programs[seed as usize % programs.len()];
        let (mut trace, mut state) = (Trace::default(), State::before_setup(program));
        for _ in 0..10 {
            let most = random.usize(8..50);
            let proposals = (0..25).map(|_| random_body(program, &state, random)).filter(|body| !body.is_empty());
            let rounds =
                |body: &[Step]| unroll(program, &mut state.clone(), most, body).map_or(most, |(round, ..)| round);
            let Some((count, mut body)) = proposals.map(|body| (rounds(&body), body)).max_by_key(|found| found.0)
            else {
                break;
            };
            let has_jumped = agrees(program, &trace, &state, count, &body);
            let moves = body.iter().any(|step| step.frame.stride != 0);
            *(if moves { &mut moving } else { &mut fixed }) += u64::from(has_jumped);
            agrees(program, &trace, &state, count + 40, &body);
            let valid = body.clone();
            mutate(&mut body, random);
            agrees(program, &trace, &state, count + 5, &body);
            unroll(program, &mut state, count, &valid);
            trace.items.push(Item::repeat(count, valid));
        }
    }
    let enough = (seeds.end - seeds.start) / 2;
    assert!(fixed > enough && moving > enough, "only {fixed} fixed and {moving} moving repeats were jumped over");
}

#[test]
fn lanes_that_follow_meet_or_cross_agree_with_unrolling() {
    let step =
        |base: i32, stride| Step { frame: FrameRef { base: base.into(), stride }, choices: Vec::new(), child: None };
    let spawn = |first| vec![Step { child: Some(step(first, 1).frame), ..step(0, 0) }, step(0, 0)];
    for work in ["n += 1;", "n = 0 + n;"] {
        let main = "let id = 0; loop { spawn work((id - 60) * (id / 60) / 7); id += 1; }";
        let program =
            compile_for_tests(&format!("fn work(n: int) {{ loop {{ {work} }} }} fn main() {{ {main} }}"), false);
        let mut state = State::before_setup(&program);
        assert_eq!(
            unroll(&program, &mut state, 1, &[step(0, 0)]).or(unroll(&program, &mut state, 60, &spawn(1))),
            None
        );
        let items = vec![Item::Step(step(0, 0)), Item::repeat(60, spawn(1))];
        let trace = Trace { items, ..Trace::default() };
        for distance in -5..=5 {
            for (one, other) in [(0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1)] {
                for count in [20, 40] {
                    agrees(&program, &trace, &state, count, &[step(30, one), step(30 + distance, other)]);
                }
            }
            agrees(&program, &trace, &state, 40, &[spawn(61), vec![step(61 + distance, 1)]].concat());
        }
    }
}

/// Writes a trace by saying which frame runs up to which line.
struct Script {
    program: Program,
    trace: Trace,
}

impl Script {
    fn new(text: &str) -> Self {
        Script { program: compile_for_tests(text, true), trace: Trace::default() }
    }

    /// Adds `count` rounds. In each, every part `(frame, stride, choice, child, line)` steps its frame until it has
    /// finished or next stands at the start of that line. Every `*` takes `choice`; a frame that it starts is `child`, with stride 1.
    fn repeat(&mut self, count: i64, parts: &[(i64, i8, u8, i64, u32)]) -> &mut Self {
        let mut state = follow(&self.program, &self.trace, None, &Budget::unlimited(), &mut ()).unwrap();
        let mut body = Vec::new();
        for &(number, stride, choice, child, line) in parts {
            let line_of = |frame: &crate::program::semantics::Frame| {
                self.program.sources.start(self.program.functions[frame.function].nodes[frame.node].span).line
            };
            let mut has_left = false;
            while let Some(frame) = state.frames.member(&number.into()) {
                if has_left && line_of(&frame) == line {
                    break;
                }
                has_left |= line_of(&frame) != line;
                let mut choices = vec![Int::from(choice); 4];
                let attempt = Stepper::exact(&self.program, &state.slots).step(&frame, &choices);
                choices.truncate(attempt.chosen);
                let child = matches!(attempt.end, End::Started(..)).then(|| FrameRef { base: child.into(), stride: 1 });
                state.commit(&Exact, &number.into(), attempt, child.as_ref().map(|child| &child.base));
                body.push(Step { frame: FrameRef { base: number.into(), stride }, choices, child });
            }
        }
        self.trace.items.push(Item::repeat(count, body));
        self
    }

    fn replay(&self, kind: CheckKind) -> Result<Vec<Int>, ReplayError> {
        let check = CheckId::new(self.program.checks.iter().position(|check| check.kind == kind).unwrap());
        replay(&self.program, &self.trace, check, &Budget::unlimited()).map(|state| state.slots)
    }
}

const SPAWNER: &str = "shared done: int = 0; invariant done != 1_000_000_000_000;
    fn worker(id: int) {
        await id != 700_000_000_000_000;
        done += 1;
    }
    fn main() { let id = 0;
        loop {
            spawn worker(id);
            id += 1;
        }
    }";

fn spawned(count: i64) -> Script {
    let mut script = Script::new(SPAWNER);
    script.repeat(1, &[(0, 0, 0, 0, 8)]).repeat(count, &[(0, 0, 0, 1, 8)]);
    script
}

#[test]
fn a_trillion_threads_start_and_finish_in_either_order() {
    let all_done = Ok(vec![TRILLION.into()]);
    assert_eq!(spawned(TRILLION).repeat(TRILLION, &[(1, 1, 0, 0, 0)]).replay(CheckKind::Invariant), all_done);
    assert_eq!(spawned(TRILLION).repeat(TRILLION, &[(TRILLION, -1, 0, 0, 0)]).replay(CheckKind::Invariant), all_done);
}

#[test]
fn a_consumer_follows_a_producer_at_any_distance() {
    for distance in [1, 2, 1000, 1_000_000_000] {
        let parts = [(0, 0, 0, distance + 1, 8), (1, 1, 0, 0, 0)];
        assert_eq!(spawned(distance).repeat(TRILLION, &parts).replay(CheckKind::Invariant), Ok(vec![TRILLION.into()]));
    }
}

#[test]
fn one_bad_round_in_the_middle_is_named() {
    let at_fault = |count, rounds| match spawned(count).repeat(rounds, &[(1, 1, 0, 0, 0)]).replay(CheckKind::Invariant)
    {
        Err(ReplayError::Invalid(Position::InRepeat { item: 2, round, step: 0 }, problem)) => (round, problem),
        other => panic!("{other:?}"),
    };
    assert_eq!(at_fault(TRILLION - 1, TRILLION), ((TRILLION - 1).into(), Problem::NoSuchFrame));
    assert_eq!(at_fault(1000 * TRILLION, 1000 * TRILLION), ((700 * TRILLION).into(), Problem::Blocked));
    let overtaken =
        spawned(TRILLION).repeat(TRILLION / 2, &[(1001, 1, 0, 0, 0), (1, 1, 0, 0, 0)]).replay(CheckKind::Invariant);
    assert!(
        matches!(overtaken, Err(ReplayError::Invalid(Position::InRepeat { round, .. }, _)) if round == 1000.into())
    );
    let too_few = spawned(TRILLION).repeat(TRILLION - 1, &[(1, 1, 0, 0, 0)]).replay(CheckKind::Invariant);
    assert_eq!(too_few, Err(ReplayError::Invalid(Position::End, Problem::CheckHolds)));
}

#[test]
fn recursion_goes_a_trillion_deep_and_returns_its_results() {
    let mut script = Script::new(
        "shared result: int = 0; invariant result == 0;
        fn down() -> int {
            if * { return 0; }
            let below = fork down();
            let got = join below;
            return got + 2;
        }
        fn main() { let first = fork down();
            let got = join first;
            result = got;
        }",
    );
    let choice_that_returns = (0..2).find(|choice| {
        let mut trial = Script { program: script.program.clone(), trace: Trace::default() };
        trial.repeat(1, &[(0, 0, 0, 1, 9), (1, 0, *choice, 2, 5)]);
        follow(&trial.program, &trial.trace, None, &Budget::unlimited(), &mut ()).unwrap().frames.families().len() == 1
    });
    let returns = choice_that_returns.unwrap();
    script.repeat(1, &[(0, 0, 0, 1, 9)]).repeat(TRILLION, &[(1, 1, 1 - returns, 2, 5)]);
    script.repeat(1, &[(TRILLION + 1, 0, returns, 0, 0)]).repeat(TRILLION, &[(TRILLION, -1, 0, 0, 0)]);
    assert_eq!(script.repeat(1, &[(0, 0, 0, 0, 0)]).replay(CheckKind::Invariant), Ok(vec![(2 * TRILLION).into()]));
}

#[test]
fn a_deadlock_is_checked_for_every_thread_of_a_family() {
    let deadlock = |wait: &str, threads: i64| {
        let text = format!(
            "shared free: int = 0; fn worker(id: int) {{ {wait} }}
            fn main() {{ let id = 0; while id < {threads} {{
                spawn worker(id);
                id += 1; }}
                await false; }}"
        );
        let mut script = Script::new(&text);
        script
            .repeat(1, &[(0, 0, 0, 0, 3)])
            .repeat(threads - 1, &[(0, 0, 0, 1, 3)])
            .repeat(1, &[(0, 0, 0, threads, 5)]);
        script.replay(CheckKind::Deadlock).err()
    };
    let runs = |number: i64| Some(ReplayError::Invalid(Position::End, Problem::DoesNotWait(number.into())));
    assert_eq!(deadlock("await id < 0;", TRILLION), None);
    assert_eq!(deadlock("await id == 123_456_789;", TRILLION), runs(123_456_790));
    assert_eq!(deadlock("assume id < 0;", 9), runs(1));
    assert_eq!(deadlock("atomic { either { await false; } or { await id == 5; } }", 9), runs(6));
    assert_eq!(deadlock("atomic { let n: int = *; await n > 0 && n <= free; }", 2), None);
    assert_eq!(deadlock("atomic { let n: int = *; await 3 * n == -3_000_000_000; }", 2), runs(1));

    let choosing = |kind: &str, rest: &str, threads| {
        deadlock(&format!("atomic {{ let a: {kind} = *; let b: {kind} = *; let c: {kind} = *; {rest} }}"), threads)
    };
    assert_eq!(choosing("int", "await a < b && b < c && c < a + 2;", 2), None);
    assert_eq!(choosing("int", "await a * b == c && free > 0;", 2), None);
    assert_eq!(choosing("int", "await 2 * a == 4 * b + 1 || c % 5 > 4;", 2), None);
    assert_eq!(choosing("int", "await 0 <= a && a < b && b < c && c + id < 2;", TRILLION), None);
    assert_eq!(choosing("int", "let k: 1..4 = *; either { await a / k > a && a > 0; } or { await false; }", 2), None);
    assert_eq!(choosing("0..1_000_000", "await a + b + c > 2_999_997;", 2), None);
    assert_eq!(choosing("0..9", "await a + b + c + id > 24;", 2), runs(2));
    // These do not wait, but only enumeration could name the frame.
    assert_eq!(choosing("int", "await a < b && b < c && c < a + 3;", 2), Some(ReplayError::TooHard));
    assert_eq!(choosing("int", "await a * b == 7 * c + 3;", 2), Some(ReplayError::TooHard));
}

#[test]
fn an_ended_budget_is_not_a_bad_trace() {
    let mut script =
        Script::new("shared a: int = 0; shared b: int = 0; fn main() {\nloop {\na += 1;\nb = (3 * b + a) % 1009; } }");
    script.repeat(1, &[(0, 0, 0, 0, 4)]).repeat(TRILLION, &[(0, 0, 0, 0, 4)]);
    let budget = Budget::unlimited();
    budget.cancel();
    let replayed = follow(&script.program, &script.trace, None, &budget, &mut ());
    assert_eq!(replayed.err(), Some(ReplayError::Stopped(crate::budget::Stop::Cancelled)));
}
