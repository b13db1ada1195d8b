//! Nested repeats and subruns: against plain unrolling at small counts, and wrong traces at counts beyond that.

use fastrand::Rng;

use super::*;
use crate::lower::compile_for_tests;
use crate::program::trace::FrameRef;

const BILLION: i64 = 1_000_000_000;

fn step(frame: i64, choices: &[usize], child: Option<i64>) -> Item {
    let choices = choices.iter().map(|choice| Int::from(*choice)).collect();
    Item::Step(Step { frame: FrameRef::fixed(frame), choices, child: child.map(FrameRef::fixed) })
}

fn repeat(count: impl Into<Int>, body: &[Item]) -> Item {
    growing(count, 0, body)
}

fn growing(count: impl Into<Int>, growth: i8, body: &[Item]) -> Item {
    Item::Repeat { count: count.into(), growth: growth.into(), body: body.to_vec() }
}

fn subrun(subrun: usize, frame: i64) -> Item {
    Item::Subrun { subrun, frame: FrameRef::fixed(frame) }
}

/// A program in which each step of `main` takes the arm that its one choice names.
fn machine(shared: &str, arms: &[&str]) -> Program {
    let text = format!("{shared} fn main() {{ loop {{ atomic {{ either {{ {} }} }} }} }}", arms.join(" } or { "));
    compile_for_tests(&text, false)
}

/// One round of such a program.
fn arm(program: &Program, arm: usize) -> Item {
    let start: State = State::before_setup(program);
    let (first, stepper) = (&start.frames[&Int::ZERO], Stepper::exact(program, &start.slots));
    let is_idle = stepper.step(first, &[]).end == End::Moved;
    if is_idle { repeat(1, &[step(0, &[], None), step(0, &[arm], None)]) } else { step(0, &[arm], None) }
}

fn run(program: &Program, items: &[Item], subruns: &[Vec<Item>]) -> Result<Vec<Int>, ReplayError> {
    let trace = Trace { items: items.to_vec(), subruns: subruns.to_vec(), ..Trace::default() };
    follow(program, &trace, None, &Budget::unlimited(), &mut ()).map(|state| state.slots)
}

fn problem<T: std::fmt::Debug>(result: Result<T, ReplayError>) -> Problem {
    match result {
        Err(ReplayError::Invalid(_, problem)) => problem,
        other => panic!("{other:?}"),
    }
}

/// Takes every step on its own. All are steps of `main`.
fn unroll(
    program: &Program,
    state: &mut State,
    items: &[Item],
    round: u32,
    subruns: &[Vec<Item>],
) -> Result<(), Problem> {
    items.iter().try_for_each(|item| match item {
        Item::Step(step) => {
            let attempt = attempt(program, &Exact, state, &Int::ZERO, &step.choices, None, None)?;
            state.commit(&Exact, &Int::ZERO, attempt, None);
            Ok(())
        }
        Item::Repeat { count, growth, body } => {
            let count = u32::try_from(count + growth * round).unwrap();
            (0..count).try_for_each(|round| unroll(program, state, body, round, subruns))
        }
        Item::Subrun { subrun, .. } => unroll(program, state, &subruns[*subrun], 0, subruns),
    })
}

#[test]
fn grammars_agree_with_unrolling() {
    const ARMS: [&str; 16] = [
        "a += 1;",
        "a += 3; b -= 1;",
        "b += a;",
        "c += b;",
        "let factor = a; c = factor * b % 1000;",
        "a = (a + 1) % 13;",
        "if a % 5 == 0 { c += 1; }",
        "b = a / -4 + (0 - a) % 6;",
        "await b < 900;",
        "await a != 77 && c != 150;",
        "await b - 20 * a > -140;",
        "b = 0;",
        "let old = a; a = c; c = old;",
        "if b > 40 { b -= 45; } else { b += 2; }",
        "c = min(c + 2, 61);",
        "await (a + b) % 97 != 50;",
    ];
    fn block(arms: &[Item], depth: usize, subruns: usize, random: &mut Rng) -> Vec<Item> {
        let item = |random: &mut Rng| match random.u8(..5) {
            0 | 1 if depth > 0 => repeat(random.u8(1..13), &block(arms, depth - 1, subruns, random)),
            2 if subruns > 0 => subrun(random.usize(..subruns), 0),
            _ => random.choice(arms).unwrap().clone(),
        };
        (0..random.usize(1..4)).map(|_| item(random)).collect()
    }
    let program = machine("shared a: int; shared b: int; shared c: int;", &ARMS);
    let (seeds, mut accepted, mut refused) = (crate::agreement::seeds(0..300), 0, 0);
    for seed in seeds.clone() {
        let random = &mut Rng::with_seed(seed);
        let arms: Vec<Item> =
            (0..4).map(|at| arm(&program, if at == 0 { 0 } else { random.usize(..ARMS.len()) })).collect();
        let subruns: Vec<Vec<Item>> = (0..3).map(|at| block(&arms, usize::from(at == 0), at, random)).collect();
        let (mut body, count) = (block(&arms, 2, 3, random), random.u8(6..30));
        if let Some(growth) = random.choice([-1, 1, 2, 0, 0]).filter(|growth| *growth != 0) {
            let first = random.u8(1..4) + if growth < 0 { count } else { 0 };
            body.push(growing(first, growth, &block(&arms, 1, 0, random)));
        }
        let items = [repeat(count, &body)];
        if (Trace { items: items.to_vec(), subruns: subruns.clone(), ..Trace::default() }).length() > 20_000.into() {
            continue;
        }
        let mut state = State::before_setup(&program);
        match (unroll(&program, &mut state, &items, 0, &subruns), run(&program, &items, &subruns)) {
            (Ok(()), replayed) => (assert_eq!(replayed, Ok(state.slots), "seed {seed}"), accepted += 1),
            (Err(expected), replayed) => (assert_eq!(problem(replayed), expected, "seed {seed}"), refused += 1),
        };
    }
    let enough = (seeds.end - seeds.start) / 20;
    assert!(accepted > enough && refused > enough, "{accepted} accepted, {refused} refused");
}

#[test]
fn subruns_that_halve_agree_with_unrolling() {
    const ARMS: [&str; 7] = [
        "b = (a + b) / 2; if b - a < 3 { a += 40; }",
        "a = (a + b + 1) / 2; await a - b != 7;",
        "b += b / 3 - a / 3 + 5;",
        "c += min(b / 2 - a / 2, 4);",
        "if (b - a) / 4 > c { c += 1; } else { b += 9; }",
        "a += 8; b += 8;",
        "await a / 5 != 31;",
    ];
    let program = machine("shared a: int; shared b: int; shared c: int;", &ARMS);
    let (seeds, mut accepted) = (crate::agreement::seeds(0..200), 0);
    for seed in seeds.clone() {
        let random = &mut Rng::with_seed(seed);
        let mut subruns = vec![(0..3).map(|_| arm(&program, random.usize(..ARMS.len()))).collect::<Vec<_>>()];
        subruns.extend((0..6).map(|below| vec![subrun(below, 0), subrun(random.usize(below / 2..=below), 0)]));
        let items = [repeat(3, &[subrun(6, 0), arm(&program, 5)])];
        let mut state = State::before_setup(&program);
        match (unroll(&program, &mut state, &items, 0, &subruns), run(&program, &items, &subruns)) {
            (Ok(()), replayed) => _ = (assert_eq!(replayed, Ok(state.slots), "seed {seed}"), accepted += 1),
            (Err(expected), replayed) => assert_eq!(problem(replayed), expected, "seed {seed}"),
        }
    }
    assert!(accepted > (seeds.end - seeds.start) / 4, "{accepted} accepted");
}

#[test]
fn one_blocked_step_among_a_billion_billion_is_named() {
    let program = machine("shared n: int;", &["await n != 700_000_000_000_000_123; n += 1;", "n = 0;"]);
    let nest = |outer: i64| [repeat(outer, &[repeat(BILLION, &[arm(&program, 0)])])];
    assert_eq!(run(&program, &nest(700_000_000), &[]), Ok(vec![(700_000_000 * BILLION).into()]));
    let text = run(&program, &nest(BILLION), &[]).unwrap_err().to_string();
    assert!(text.starts_with("step 1.1, round 700000001, in it step 1, round 124"), "{text}");
}

#[test]
fn a_parabola_that_dips_only_in_the_middle_is_refused() {
    let arms = ["slope += 1; height += slope; await height > 0;", "height += 1;"];
    let climb = |height: i64| {
        let program = machine(&format!("shared slope: int = -{BILLION}; shared height: int = {height};"), &arms);
        run(&program, &[repeat(2 * BILLION, &[arm(&program, 0)])], &[])
    };
    let dip = BILLION * (BILLION - 1) / 2;
    assert_eq!(climb(dip + 1), Ok(vec![BILLION.into(), (dip + 1 + BILLION).into()]));
    assert_eq!(problem(climb(dip)), Problem::Blocked);
}

#[test]
fn a_remainder_that_drifts_into_its_guard_is_refused() {
    let program = machine("shared n: int = 1;", &["await n % 1_000_000_007 != 0; n += 1;", "n += 1_000_000_003;"]);
    let nest = |outer: i64| [repeat(outer, &[repeat(5, &[arm(&program, 0)]), arm(&program, 1)])];
    assert!(run(&program, &nest(BILLION + 2), &[]).is_ok());
    assert_eq!(problem(run(&program, &nest(BILLION + 3), &[])), Problem::Blocked);
}

#[test]
fn a_growing_repeat_is_checked_in_its_longest_round() {
    let program = machine("shared j: int; shared all: int;", &["await j < 1_000_000_000; j += 1; all += 1;", "j = 0;"]);
    let triangle = |rows: i64| [repeat(rows, &[growing(1, 1, &[arm(&program, 0)]), arm(&program, 1)])];
    assert_eq!(run(&program, &triangle(BILLION), &[]), Ok(vec![Int::ZERO, (BILLION * (BILLION + 1) / 2).into()]));
    assert_eq!(problem(run(&program, &triangle(BILLION + 1), &[])), Problem::Blocked);
    assert_eq!(problem(run(&program, &[repeat(9, &[growing(8, -1, &[arm(&program, 0)])])], &[])), Problem::EmptyRepeat);
    assert_eq!(problem(run(&program, &[growing(8, 1, &[arm(&program, 0)])], &[])), Problem::BadGrowth);
}

#[test]
fn a_doubling_grammar_is_checked_at_every_leaf() {
    let doubled = |program: &Program| {
        let levels = (0..60).map(|below| vec![subrun(below, 0), subrun(below, 0)]);
        run(program, &[subrun(60, 0)], &[vec![arm(program, 0)]].into_iter().chain(levels).collect::<Vec<_>>())
    };
    let counting = |guard: &str| machine("shared n: int;", &[&format!("await {guard}; n += 1;"), "n = 0;"]);
    assert_eq!(doubled(&counting("n < 1 << 60")), Ok(vec![Int::ONE << 60]));
    assert_eq!(problem(doubled(&counting("n < (1 << 60) - 1"))), Problem::Blocked);
    assert_eq!(problem(doubled(&counting("n != 123_456_789_123_456"))), Problem::Blocked);
    assert_eq!(doubled(&machine("shared n: int;", &["n += n;", "n = 0;"])), Err(ReplayError::TooHard));
}

#[test]
fn malformed_grammars_are_refused() {
    let program = machine("shared n: int;", &["n += 1;", "n = 0;"]);
    let once = vec![arm(&program, 0)];
    assert_eq!(problem(run(&program, &[subrun(1, 0)], std::slice::from_ref(&once))), Problem::NoSuchSubrun);
    assert_eq!(problem(run(&program, &[subrun(0, 0)], &[vec![subrun(0, 0)]])), Problem::NoSuchSubrun);
    assert_eq!(problem(run(&program, &[subrun(0, 7)], std::slice::from_ref(&once))), Problem::NoSuchFrame);
    assert_eq!(problem(run(&program, &[repeat(9, &[repeat(-1, &once)])], &[])), Problem::EmptyRepeat);
    let mut strided = repeat(9, &once);
    strided.change_frames(&mut |frame| frame.stride = 1);
    assert_eq!(problem(run(&program, &[repeat(9, &[strided.clone()])], &[])), Problem::BadStride);
    assert_eq!(problem(run(&program, &[subrun(0, 0)], &[vec![strided]])), Problem::BadStride);
    let chain: Vec<_> = [once].into_iter().chain((0..9_000).map(|below| vec![subrun(below, 0)])).collect();
    assert_eq!(run(&program, &[subrun(9_000, 0)], &chain), Err(ReplayError::TooHard));
}

#[test]
fn a_subrun_keeps_to_its_own_frames_and_finishes_those_that_it_starts() {
    let program = compile_for_tests("fn idle() { } fn main() { spawn idle(); spawn idle(); }", false);
    let (start, finish) = (|child| step(0, &[], Some(child)), |frame| step(frame, &[], None));
    // The first use of a subrun is played step by step, and a later one through its summary.
    let both_ways = |before: &[Item], body: Vec<Item>, frame: i64| {
        let trace = Trace { items: before.to_vec(), ..Trace::default() };
        let budget = Budget::unlimited();
        let mut state = follow(&program, &trace, None, &budget, &mut ()).unwrap();
        let mut summaries = Summaries::new(&program, &budget, FUEL);
        summaries.add_subrun(&body);
        let summed = summaries.play(&Exact, &mut state, &subrun(0, frame), &Int::ZERO, &|| Position::End);
        let stepped = run(&program, &[before, &[subrun(0, frame)]].concat(), &[body]);
        assert_eq!(summed.is_ok(), stepped.is_ok());
        summed.map(|()| state.frames.families().len())
    };
    assert_eq!(both_ways(&[start(1)], vec![start(1), finish(1)], 0), Ok(2));
    assert_eq!(problem(both_ways(&[], vec![start(1)], 0)), Problem::SubrunIsOpen);
    assert_eq!(problem(both_ways(&[start(1)], vec![finish(1)], 0)), Problem::NoSuchFrame);
    assert_eq!(problem(both_ways(&[start(1)], vec![finish(0)], 1)), Problem::SubrunIsOpen);
}
