//! The passages of a story as rows, which still know their steps and so can be joined.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::{Line, StepLine, effects, excerpt};
use crate::int::{self, Int};
use crate::program::narration::{Deed, Passage, Repeat, Story, Thread, Told, Use};
use crate::report::wording;
use crate::source::Sources;

/// The first of these that the program does not use stands for the number of the round.
const ROUND_NAMES: [&str; 6] = ["i", "k", "j", "r", "round", "ι"];

#[derive(Clone)]
pub enum Row<'a> {
    Steps(Steps<'a>),
    /// The use of a subrun, and whether the failure depends on it.
    Use(StepLine, bool),
    Line(Line),
}

/// Steps of one thread that share a row.
#[derive(Clone)]
pub struct Steps<'a> {
    /// The steps, in each round that is told, with its number. Outside a repeat there is one round.
    pub rounds: Vec<(Int, Vec<&'a Told>)>,
    /// All passages of each of those rounds, and where these steps lie among them.
    passages: Vec<&'a [Passage]>,
    range: Range<usize>,
    /// How many statements they are.
    pub statements: usize,
    pub weight: Weight,
    pub depth: usize,
    /// Whether the rounds go on for ever.
    pub is_endless: bool,
}

/// The lightest rows are the first to go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Weight {
    /// Has nothing to say, such as the end of a wait or the test of a `for` or a `while *`.
    Bookkeeping,
    /// Concerns its thread alone.
    Private,
    /// Uses shared state, starts a thread, picks a value or fails a check.
    Shared,
}

impl<'a> Steps<'a> {
    /// Those of the first round.
    pub fn told(&self) -> &[&'a Told] {
        &self.rounds[0].1
    }

    pub fn is_needed(&self) -> bool {
        self.rounds.iter().flat_map(|(_, steps)| steps).any(|told| told.is_needed)
    }

    /// Takes in all that the thread does up to the end of a later row, also in steps whose rows were dropped.
    pub fn append(&mut self, later: &Steps<'a>) {
        self.statements += later.statements;
        for ((_, steps), passages) in self.rounds.iter_mut().zip(&self.passages) {
            let more = passages.get(self.range.end..later.range.end).unwrap_or_default();
            let thread = &steps[0].thread;
            steps.extend(more.iter().filter_map(|passage| match passage {
                Passage::Step(told) if told.thread == *thread && told.deed != Deed::Hidden => Some(&**told),
                _ => None,
            }));
        }
        self.range.end = self.range.end.max(later.range.end);
    }
}

/// The positions of the passages, grouped by statement. A step on its thread's own data joins the step before it of the
/// same statement, as the test in `if lock.try_lock()` joins the call. Steps that are never shown are left out.
pub fn statements(passages: &[Passage]) -> Vec<Vec<usize>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    // The group and the step that each frame has had last.
    let mut latest: FxHashMap<&Int, (usize, &Told)> = FxHashMap::default();
    for (at, passage) in passages.iter().enumerate() {
        match passage {
            Passage::Step(told) if told.deed == Deed::Hidden => {}
            Passage::Step(told) => {
                let earlier = latest.get(&told.step.frame.base).filter(|(_, earlier)| continues(earlier, told));
                let group = earlier.map_or(groups.len(), |(group, _)| *group);
                groups.resize_with(groups.len().max(group + 1), Vec::new);
                groups[group].push(at);
                latest.insert(&told.step.frame.base, (group, told));
            }
            _ => {
                latest.clear();
                groups.push(vec![at]);
            }
        }
    }
    groups
}

fn continues(earlier: &Told, told: &Told) -> bool {
    matches!(earlier.deed, Deed::Plain | Deed::Bookkeeping | Deed::Sent(..) | Deed::Received(_) | Deed::Waited)
        && matches!(told.deed, Deed::Plain | Deed::Bookkeeping | Deed::Tested(_) | Deed::Matched(_))
        && (told.statement, &told.step.frame) == (earlier.statement, &earlier.step.frame)
        && told.node != earlier.node
        && told.is_private
        && told.step.choices.is_empty()
        && told.failed.is_empty()
        && earlier.failed.is_empty()
}

/// Writes passages as rows, and rows as lines.
pub struct Writer<'a> {
    pub sources: &'a Sources,
    story: &'a Story,
    /// Whether each step gets a row of its own.
    is_full: bool,
    round: &'static str,
    /// For each subrun, its length and whether the failure depends on it.
    subruns: Vec<(Int, bool)>,
}

impl<'a> Writer<'a> {
    pub fn new(story: &'a Story, sources: &'a Sources, is_full: bool) -> Self {
        let own = sources.files.iter().filter(|file| !file.name.starts_with("std::"));
        let is_free = |name: &&str| {
            let mut words = own.clone().flat_map(|file| file.text.split(|it: char| !it.is_alphanumeric() && it != '_'));
            words.all(|word| word != *name)
        };
        let round = ROUND_NAMES.into_iter().find(is_free).unwrap_or(ROUND_NAMES[ROUND_NAMES.len() - 1]);
        let mut writer = Writer { sources, story, is_full, round, subruns: Vec::new() };
        for (subrun, length) in story.subruns.iter().zip(story.trace.subrun_lengths()) {
            let is_needed = subrun.passages.iter().any(|passage| writer.is_needed(passage));
            writer.subruns.push((length, is_needed));
        }
        writer
    }

    /// Whether the failure depends on a step in it that has something to say.
    pub fn is_needed(&self, passage: &Passage) -> bool {
        passage.steps().any(|told| told.is_needed && self.weight(&[told]) > Weight::Bookkeeping)
            || passage.subruns_used().into_iter().any(|subrun| self.subruns.get(subrun).is_some_and(|used| used.1))
    }

    pub(super) fn rows(&self, passages: &'a [Passage], depth: usize) -> Vec<Row<'a>> {
        self.rows_of_rounds(&[(Int::ZERO, passages)], false, depth)
    }

    pub(super) fn subrun(&self, at: usize) -> Vec<Row<'a>> {
        let subrun = &self.story.subruns[at];
        let Some(used) = &subrun.first_use else { return Vec::new() };
        let rows = self.rows(&subrun.passages, 1);
        let title = self.title(used) + if self.has_values(&rows) { ", as it goes the first time" } else { "" };
        [vec![Row::Line(Line::Subrun { title, span: used.span })], rows].concat()
    }

    fn rows_of_rounds(&self, rounds: &[(Int, &'a [Passage])], is_endless: bool, depth: usize) -> Vec<Row<'a>> {
        let first = rounds[0].1;
        let mut groups = statements(first);
        if self.is_full {
            groups = groups.concat().into_iter().map(|at| vec![at]).collect();
            groups.sort_unstable();
        }
        let mut rows = Vec::new();
        for group in groups {
            let same = || rounds.iter().filter_map(|(round, passages)| Some((round, passages.get(group[0])?)));
            match &first[group[0]] {
                Passage::Step(_) => rows.push(Row::Steps(Steps { is_endless, depth, ..self.steps(rounds, &group) })),
                Passage::Repeat(repeat) => {
                    let total = effects::total(same().map(|(_, passage)| passage.changes()));
                    rows.extend(self.repeat(repeat, total, rounds.len() > 1, depth));
                }
                passage @ Passage::Subrun(_) => {
                    let line = self.use_line(same());
                    rows.extend(line.map(|line| Row::Use(StepLine { depth, ..line }, self.is_needed(passage))));
                }
            }
        }
        rows
    }

    /// The steps at these positions of each round.
    pub fn steps(&self, rounds: &[(Int, &'a [Passage])], group: &[usize]) -> Steps<'a> {
        let steps = |(round, passages): &(Int, &'a [Passage])| {
            let told = |at: &usize| if let Passage::Step(told) = passages.get(*at)? { Some(&**told) } else { None };
            Some(((round.clone(), group.iter().map(told).collect::<Option<Vec<_>>>()?), *passages))
        };
        let (rounds, passages): (Vec<_>, _) = rounds.iter().filter_map(steps).unzip();
        let weight = rounds.iter().map(|(_, steps)| self.weight(steps)).max().unwrap_or(Weight::Bookkeeping);
        let range = group[0]..group[group.len() - 1] + 1;
        Steps { rounds, passages, range, statements: 1, weight, depth: 0, is_endless: false }
    }

    fn weight(&self, steps: &[&Told]) -> Weight {
        let weight = |told: &&Told| {
            let text = self.sources.text(told.statement);
            let is_for = text.strip_prefix("par ").unwrap_or(text).starts_with("for ");
            match &told.deed {
                Deed::Hidden => Weight::Bookkeeping,
                _ if !told.failed.is_empty() || !told.changes.iter().all(|change| change.is_internal) => Weight::Shared,
                Deed::Started(..) | Deed::Races { .. } | Deed::WokeSpuriously => Weight::Shared,
                // The row of the thread that woke it says so too.
                Deed::Woken(_) => Weight::Private,
                Deed::Bookkeeping if !told.sees.is_empty() => Weight::Shared,
                Deed::Bookkeeping | Deed::Waited | Deed::Returned(None) | Deed::Ended(None)
                    if told.locals.is_empty() =>
                {
                    Weight::Bookkeeping
                }
                _ if !told.is_private => Weight::Shared,
                _ if is_for || (matches!(told.deed, Deed::Chose(_)) && text.starts_with("while")) => {
                    Weight::Bookkeeping
                }
                _ if !told.step.choices.is_empty() => Weight::Shared,
                _ => Weight::Private,
            }
        };
        steps.iter().map(weight).max().unwrap_or(Weight::Bookkeeping)
    }

    /// A repeat that `recurs` stands in another, and is told only as it goes in the first round of that.
    fn repeat(&self, repeat: &'a Repeat, effect: String, recurs: bool, depth: usize) -> Vec<Row<'a>> {
        let rounds = Writer::rounds(repeat);
        let (Some(span), true) = (repeat.first_round().first().and_then(Passage::span), rounds.len() > 1) else {
            return self.rows(repeat.first_round(), depth);
        };
        let body = self.rows_of_rounds(&rounds, repeat.is_endless, depth + 1);
        let first_time = if recurs && self.has_values(&body) { ", as it goes the first time" } else { "" };
        let title = self.repeat_title(repeat) + first_time;
        let mut rows = [vec![Row::Line(Line::Repeat { title, span, depth })], body].concat();
        rows.push(Row::Line(Line::Total { effect, depth }));
        // A check that fails in the last round would otherwise not be seen to.
        let (_, last) = rounds[rounds.len() - 1];
        if let Some(Passage::Step(told)) = last.last().filter(|_| !repeat.is_endless)
            && !told.failed.is_empty()
        {
            let line = self.step_line(&self.steps(&[(Int::ZERO, last)], &[last.len() - 1]));
            let effect = format!("in the last round, {}", line.effect);
            rows.push(Row::Line(Line::Step(StepLine { effect, depth, ..line })));
        }
        rows
    }

    pub fn rounds(repeat: &'a Repeat) -> Vec<(Int, &'a [Passage])> {
        repeat.rounds.iter().map(|round| (round.number.clone(), &round.steps[..])).collect()
    }

    /// Whether a row gives a value, which need not be the same the next time, as a gain is.
    fn has_values(&self, rows: &[Row<'_>]) -> bool {
        let is_shown = |steps: &Steps<'_>| self.is_full || (steps.is_needed() && steps.weight > Weight::Bookkeeping);
        rows.iter().any(
            |row| matches!(row, Row::Steps(steps) if is_shown(steps) && self.step_line(steps).effect.contains(" = ")),
        )
    }

    /// `repeat 1,000 ×`; `repeat (4 + i) ×` in a repeat whose round is `i`; and that one says so, as do those in which
    /// threads are numbered by the round.
    pub fn repeat_title(&self, repeat @ Repeat { count, growth, .. }: &Repeat) -> String {
        let (sign, size) = if *growth < Int::ZERO { ('-', -growth) } else { ('+', growth.clone()) };
        let (round, first) = (self.round, int::grouped(count));
        let times = match size {
            _ if repeat.is_endless => "forever".to_owned(),
            _ if size.is_zero() => format!("{first} ×"),
            _ if size.is_one() => format!("({first} {sign} {round}) ×"),
            _ => format!("({first} {sign} {} {round}) ×", int::grouped(&size)),
        };
        let uses_round = |(one, other): (&Passage, &Passage)| match (one, other) {
            (Passage::Repeat(inner), _) => !inner.growth.is_zero(),
            (Passage::Subrun(one), Passage::Subrun(other)) => one.thread != other.thread,
            (Passage::Step(one), Passage::Step(other)) => match (&one.deed, &other.deed) {
                (Deed::Started(one, _), Deed::Started(other, _)) if one != other => true,
                _ => one.thread != other.thread,
            },
            _ => false,
        };
        let second = repeat.rounds.get(1).map_or(&[][..], |round| &round.steps);
        match repeat.first_round().iter().zip(second).any(uses_round) {
            true => format!("repeat {times}, for {round} = 0, 1, …"),
            false => format!("repeat {times}"),
        }
    }

    /// `subrun 3 is 42 steps of split with depth = 3`.
    pub fn title(&self, used: &Use) -> String {
        let steps = wording::count(self.subruns[used.subrun].0.clone(), "step");
        let with =
            if used.arguments.is_empty() { String::new() } else { format!(" with {}", wording::list(&used.arguments)) };
        format!("subrun {} is {steps} of {}{with}", used.subrun + 1, used.title)
    }

    pub(super) fn line(&self, row: &Row<'_>) -> Line {
        match row {
            Row::Steps(steps) => Line::Step(self.step_line(steps)),
            Row::Use(line, _) => Line::Step(line.clone()),
            Row::Line(line) => line.clone(),
        }
    }

    pub fn step_line(&self, steps: &Steps<'_>) -> StepLine {
        let texts = steps.rounds.iter().map(|(_, told)| self.text(told, steps.statements));
        StepLine {
            thread: self.thread(steps.rounds.iter().map(|(round, told)| (round, &told[0].thread))),
            span: steps.told()[0].statement,
            text: effects::sequence(texts, false),
            effect: effects::of(self, steps),
            depth: steps.depth,
        }
    }

    /// The line for the use of a subrun, given that passage in each round.
    pub fn use_line<'p>(&self, rounds: impl Iterator<Item = (&'p Int, &'p Passage)>) -> Option<StepLine> {
        let used = |(round, passage): (_, &'p Passage)| {
            if let Passage::Subrun(used) = passage { Some((round, used)) } else { None }
        };
        let uses: Vec<_> = rounds.filter_map(used).collect();
        let (_, first) = uses.first()?;
        Some(StepLine {
            thread: self.thread(uses.iter().map(|(round, used)| (*round, &used.thread))),
            span: first.span,
            text: format!("subrun {}", first.subrun + 1),
            effect: effects::total(uses.iter().map(|(_, used)| &used.changes[..])),
            depth: 0,
        })
    }

    /// That of several statements is the first and the last, or only their lines, with the function that holds them all.
    fn text(&self, steps: &[&Told], statements: usize) -> String {
        let (first, last) = (steps[0], steps[steps.len() - 1]);
        if statements == 1 {
            return excerpt::of(self.sources, first.statement);
        }
        let shared = |told: &&Told| first.calls.iter().zip(&told.calls).take_while(|(one, other)| one == other).count();
        let depth = steps.iter().map(shared).min().unwrap_or(0);
        let function =
            first.calls[..depth].last().map(|call| &call.function).filter(|name| **name != first.thread.function);
        let [from, to] = [first, last].map(|told| excerpt::of(self.sources, told.statement));
        let both = format!("{}{from} ⋯ {to}", function.map(|name| format!("{name}: ")).unwrap_or_default());
        match (function, wording::line(self.sources, last.statement)) {
            _ if both.chars().count() <= excerpt::LONGEST => both,
            (Some(name), line) => format!("⋯ in {name}, from here to line {line}"),
            (None, line) => format!("⋯ from here to line {line}"),
        }
    }

    /// `#5 worker`; or `#5+i worker` if each round has the next thread.
    pub(super) fn thread<'t>(&self, rounds: impl Iterator<Item = (&'t Int, &'t Thread)>) -> String {
        let rounds: Vec<_> = rounds.collect();
        let first = rounds[0].1;
        let moves_by = |stride: i8| {
            let fits = |(round, thread): &(&Int, &Thread)| {
                thread.function == first.function && thread.number == &first.number + *round * Int::from(stride)
            };
            rounds.len() > 1 && rounds.iter().all(fits)
        };
        match [('+', 1), ('-', -1)].into_iter().find(|(_, stride)| moves_by(*stride)) {
            Some((sign, _)) => format!("#{}{sign}{} {}", first.number, self.round, first.function),
            None => effects::sequence(rounds.iter().map(|(_, thread)| wording::thread(thread)), false),
        }
    }
}
