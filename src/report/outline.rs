//! A story as a list of lines that fits a given length. The terminal, SARIF and the editor show these lines.

use super::wording;
use crate::int::{self, Int};
use crate::program::narration::{Binding, Change, Deed, Passage, Repeat, Story, Thread, Told, Use, Value};
use crate::source::{Sources, Span};

/// Source text longer than this is cut.
const LONGEST_TEXT: usize = 52;
/// Where the subruns do not all fit, this many of the outermost are shown, and the innermost.
const OUTER_SUBRUNS: usize = 2;

#[derive(Clone, Debug)]
pub enum Line {
    Step(StepLine),
    /// Opens a repeat, whose first round follows. In its lines `i` is the round, from 0.
    Repeat {
        /// There is none if it goes on for ever.
        count: Option<String>,
        span: Span,
        depth: usize,
    },
    /// Closes it, with what all its rounds did.
    Total {
        effect: String,
        depth: usize,
    },
    /// Begins a subrun, after the lines of the run itself. Its lines are those of its first use.
    Subrun {
        title: String,
        span: Span,
    },
    /// Stands for this many lines that were folded away.
    Gap(usize),
}

#[derive(Clone, Debug)]
pub struct StepLine {
    pub thread: String,
    pub span: Span,
    /// The statement or condition, on one line.
    pub text: String,
    /// What the step did; may be empty.
    pub effect: String,
    /// How many repeats and subruns it stands in.
    pub depth: usize,
    weight: Weight,
}

/// The lightest lines are the first to go when room is short.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Weight {
    /// Never shown.
    Hidden,
    Bookkeeping,
    Local,
    /// Changes shared state, starts a thread, picks a value or fails a check.
    Decisive,
}

#[derive(Clone, Debug)]
pub struct Outline {
    pub lines: Vec<Line>,
    /// Whether statements were left out to save room.
    pub is_folded: bool,
}

/// With `room`, at most that many lines. Without, every step.
pub fn outline(story: &Story, sources: &Sources, room: Option<usize>) -> Outline {
    let writer = Writer { sources, lengths: story.trace.subrun_lengths() };
    let shown = |mut lines: Vec<Line>| {
        thin(&mut lines, if room.is_some() { Weight::Bookkeeping } else { Weight::Hidden }, 0);
        lines
    };
    let mut lines = shown(writer.list(&story.passages, &[], 0));
    let mut subruns: Vec<Vec<Line>> = Vec::new();
    for subrun in story.subruns.iter().rev() {
        let heading = subrun.first_use.iter().map(|used| Line::Subrun { title: writer.title(used), span: used.span });
        subruns.push(shown(heading.chain(writer.list(&subrun.passages, &[], 1)).collect()));
    }
    let Some(room) = room else { return Outline { lines: [lines, subruns.concat()].concat(), is_folded: false } };
    let size = |subruns: &[Vec<Line>]| subruns.iter().map(Vec::len).sum::<usize>();
    let is_folded = lines.len() + size(&subruns) > room;
    if is_folded && subruns.len() > OUTER_SUBRUNS + 1 {
        let middle = OUTER_SUBRUNS..subruns.len() - 1;
        subruns.splice(middle.clone(), [vec![Line::Gap(size(&subruns[middle]))]]);
    }
    fit(&mut lines, room - size(&subruns).min(room / 2));
    let mut subruns = subruns.concat();
    fit(&mut subruns, room - lines.len());
    Outline { lines: [lines, subruns].concat(), is_folded }
}

fn fit(lines: &mut Vec<Line>, room: usize) {
    thin(lines, Weight::Local, room);
    if lines.len() > room {
        // The end of a run says more about its failure than the beginning.
        let (head, tail) = (room / 3, (room - room / 3).saturating_sub(1));
        let gap = head..lines.len() - tail;
        let folded = lines[gap.clone()].iter().map(|line| if let Line::Gap(folded) = line { *folded } else { 1 }).sum();
        lines.splice(gap, [Line::Gap(folded)]);
    }
}

/// Drops steps up to a weight, from the front, until the lines fit; but never all of a repeat.
fn thin(lines: &mut Vec<Line>, heaviest: Weight, room: usize) {
    let mut kept: Vec<Line> = Vec::new();
    let mut rest = std::mem::take(lines).into_iter().peekable();
    while let Some(line) = rest.next() {
        let is_alone = matches!((kept.last(), rest.peek()), (Some(Line::Repeat { .. }), Some(Line::Total { .. })));
        let fits = kept.len() + rest.len() < room;
        if fits || is_alone || !matches!(&line, Line::Step(step) if step.weight <= heaviest) {
            kept.push(line);
        }
    }
    *lines = kept;
}

/// Writes passages as lines.
pub struct Writer<'a> {
    pub sources: &'a Sources,
    /// Of the subruns.
    pub lengths: Vec<Int>,
}

impl Writer<'_> {
    /// In a repeat, `next` has the same passages one round later.
    fn list(&self, passages: &[Passage], next: &[Passage], depth: usize) -> Vec<Line> {
        let mut lines = Vec::new();
        for (at, passage) in passages.iter().enumerate() {
            match passage {
                Passage::Repeat(repeat) => lines.extend(self.repeat(repeat, next.get(at), depth)),
                _ => lines.extend(self.line(passage, next.get(at)).map(|line| Line::Step(StepLine { depth, ..line }))),
            }
        }
        lines
    }

    /// The line for a step or for the use of a subrun.
    pub fn line(&self, passage: &Passage, next: Option<&Passage>) -> Option<StepLine> {
        match (passage, next) {
            (Passage::Step(told), Some(Passage::Step(next))) => Some(step_line(self.sources, told, Some(next))),
            (Passage::Step(told), _) => Some(step_line(self.sources, told, None)),
            (Passage::Subrun(used), _) => {
                let later = if let Some(Passage::Subrun(later)) = next { Some(&later.thread) } else { None };
                Some(StepLine {
                    thread: thread(&used.thread, later),
                    span: used.span,
                    text: format!("subrun {}", used.subrun + 1),
                    effect: total(&used.changes, next),
                    depth: 0,
                    weight: Weight::Decisive,
                })
            }
            (Passage::Repeat(_), _) => None,
        }
    }

    /// `subrun 3 is 42 steps of split with depth = 3`.
    pub fn title(&self, used: &Use) -> String {
        let (steps, function) =
            (wording::count(self.lengths[used.subrun].clone(), "step"), wording::function(&used.function));
        format!("subrun {} is {steps} of {function}{}", used.subrun + 1, with(&used.arguments))
    }

    fn repeat(&self, repeat: &Repeat, next: Option<&Passage>, depth: usize) -> Vec<Line> {
        let first = repeat.first_round();
        let (Some(second), Some(span)) = (repeat.rounds.get(1), first.first().and_then(Passage::span)) else {
            return self.list(first, &[], depth);
        };
        let mut lines = vec![Line::Repeat { count: (!repeat.is_endless).then(|| count(repeat)), span, depth }];
        lines.extend(self.list(first, &second.steps, depth + 1));
        if repeat.is_endless {
            // A thread that only spins is the whole story.
            for line in &mut lines {
                if let Line::Step(step @ StepLine { weight: Weight::Local, .. }) = line {
                    step.weight = Weight::Decisive;
                }
            }
        }
        lines.push(Line::Total { effect: total(&repeat.changes, next), depth });
        // A check that fails in the last round would otherwise not be seen to.
        if let Some(Passage::Step(told)) = repeat.rounds.last().and_then(|round| round.steps.last())
            && !told.failed.is_empty()
            && !repeat.is_endless
        {
            let line = step_line(self.sources, told, None);
            lines.push(Line::Step(StepLine { effect: format!("in the last round, {}", line.effect), depth, ..line }));
        }
        lines
    }
}

/// What a repeat or a subrun did as a whole. In another repeat, `next` is the same one a round later.
pub fn total(changes: &[Change], next: Option<&Passage>) -> String {
    let later = |change: &Change| next?.changes().iter().find(|later| later.name == change.name);
    wording::list(&changes.iter().map(|change| assignment(change, later(change))).collect::<Vec<_>>())
}

/// `1,000`; or `(4 + i)` where `i` is the round of the repeat around it.
fn count(Repeat { count, growth, .. }: &Repeat) -> String {
    let (sign, size) = if *growth < Int::ZERO { ('-', -growth) } else { ('+', growth.clone()) };
    match size {
        _ if size.is_zero() => int::grouped(count),
        _ if size.is_one() => format!("({} {sign} i)", int::grouped(count)),
        _ => format!("({} {sign} {} i)", int::grouped(count), int::grouped(&size)),
    }
}

fn with(arguments: &[Binding]) -> String {
    if arguments.is_empty() { String::new() } else { format!(" with {}", wording::list(arguments)) }
}

/// The line for a step. In a repeat, `next` is the same step one round later.
fn step_line(sources: &Sources, told: &Told, next: Option<&Told>) -> StepLine {
    let text = excerpt(sources, told.span);
    let mut effects: Vec<String> = deed(told, next, &text).into_iter().collect();
    let later = |change: &Change| {
        next.and_then(|next| next.changes.iter().chain(&next.locals).find(|later| later.name == change.name))
    };
    effects.extend(told.changes.iter().chain(&told.locals).map(|change| assignment(change, later(change))));
    effects.extend(told.failed.iter().map(|kind| wording::event(*kind).to_owned()));
    let weight = match &told.deed {
        Deed::Hidden => Weight::Hidden,
        _ if !told.changes.is_empty() || !told.failed.is_empty() => Weight::Decisive,
        Deed::Started(..) | Deed::Sent(..) | Deed::Received(_) | Deed::Races { .. } => Weight::Decisive,
        Deed::Plain if !told.step.choices.is_empty() => Weight::Decisive,
        _ if text.starts_with("return") => Weight::Local,
        Deed::Bookkeeping | Deed::Waited | Deed::Returned(None) | Deed::Ended(None) if told.locals.is_empty() => {
            Weight::Bookkeeping
        }
        _ => Weight::Local,
    };
    StepLine {
        thread: thread(&told.thread, next.map(|next| &next.thread)),
        span: told.span,
        text,
        effect: wording::list(&effects),
        depth: 0,
        weight,
    }
}

fn deed(told: &Told, next: Option<&Told>, text: &str) -> Option<String> {
    Some(match &told.deed {
        Deed::Plain | Deed::Bookkeeping | Deed::Hidden => return None,
        Deed::Races { name, writes } => format!("about to {} {name}", if *writes { "write" } else { "read" }),
        Deed::Parked => "waits for a partner".to_owned(),
        Deed::Sent(value, Some(receiver)) => format!("sends {value} to {}", wording::thread(receiver)),
        Deed::Sent(value, None) => format!("sends {value}"),
        Deed::Received(Some((value, sender))) => format!("receives {value} from {}", wording::thread(sender)),
        Deed::Received(None) => "receives".to_owned(),
        Deed::Waited if !told.locals.is_empty() => return None,
        Deed::Waited => "the wait ends".to_owned(),
        Deed::Tested(truth) => truth.to_string(),
        Deed::Chose(branch) if text.ends_with('*') => (*branch == 0).to_string(),
        Deed::Chose(branch) => format!("branch {}", branch + 1),
        Deed::Called(arguments) => format!("calls{}", with(arguments)),
        Deed::Started(child, arguments) => {
            let later = next.and_then(|next| if let Deed::Started(later, _) = &next.deed { Some(later) } else { None });
            format!("starts {}{}", thread(child, later), with(arguments))
        }
        Deed::Returned(None) => "returns".to_owned(),
        Deed::Ended(None) => "ends".to_owned(),
        Deed::Returned(Some(result)) => format!("returns {result}"),
        Deed::Ended(Some(result)) => format!("ends with {result}"),
        Deed::Stopped => "stops for good".to_owned(),
    })
}

/// `x = 3`; or `x += 1` if the next round moves it as far.
fn assignment(change: &Change, later: Option<&Change>) -> String {
    let difference = |change: &Change| match (&change.before, &change.after) {
        (Value::Int(before), Value::Int(after)) => Some(after - before),
        _ => None,
    };
    match difference(change).filter(|own| !own.is_zero() && later.and_then(difference).as_ref() == Some(own)) {
        Some(fall) if fall < Int::ZERO => format!("{} -= {}", change.name, int::grouped(&-fall)),
        Some(rise) => format!("{} += {}", change.name, int::grouped(&rise)),
        None => format!("{} = {}", change.name, change.after),
    }
}

/// `#5 worker`; or `#5+i worker` if the next round has the next thread.
fn thread(thread: &Thread, later: Option<&Thread>) -> String {
    match later.map(|later| &later.number - &thread.number).filter(|stride| !stride.is_zero()) {
        Some(stride) => {
            format!(
                "#{}{}i {}",
                thread.number,
                if stride > Int::ZERO { '+' } else { '-' },
                wording::function(&thread.function)
            )
        }
        None => wording::thread(thread),
    }
}

/// The text of a span on one short line. A condition comes with its keyword, an opening brace with its block, and an
/// assertion without its message.
fn excerpt(sources: &Sources, span: Span) -> String {
    let (before, after) = sources.files[span.file].text.split_at(span.start as usize);
    let (keyword, code) = match sources.text(span) {
        "{" => (before.split_whitespace().next_back(), block(after)),
        code => (["if", "while"].into_iter().find(|keyword| before.trim_end_matches(' ').ends_with(keyword)), code),
    };
    let lines =
        code.lines().map(|line| [", \"", "//"].iter().fold(line, |line, end| line.split(end).next().unwrap_or(line)));
    let words = keyword.into_iter().chain(lines.flat_map(str::split_whitespace));
    let mut characters = words.flat_map(|word| " ".chars().chain(word.chars())).skip(1);
    let mut text: String = characters.by_ref().take(LONGEST_TEXT).collect();
    if characters.next().is_some() {
        text.pop();
        text.push('…');
    }
    text
}

/// The block that the text begins with, or as much of it as is on its first line.
fn block(text: &str) -> &str {
    let mut depth = 0;
    let ends = |character| {
        depth += i32::from(character == '{') - i32::from(character == '}');
        depth == 0 || character == '\n'
    };
    text.find(ends).map_or(text, |last| &text[..=last])
}

impl Line {
    /// The line as one sentence, for forms of report that have no columns.
    pub fn sentence(&self) -> String {
        match self {
            Line::Step(StepLine { thread, text, effect, .. }) if effect.is_empty() => format!("{thread}: {text}"),
            Line::Step(StepLine { thread, text, effect, .. }) => format!("{thread}: {text} → {effect}"),
            Line::Repeat { count: None, .. } => "repeat forever".to_owned(),
            Line::Repeat { count: Some(count), .. } => format!("repeat {count} ×"),
            Line::Subrun { title, .. } => format!("where {title}"),
            Line::Total { effect, .. } if effect.is_empty() => "end of the repeat".to_owned(),
            Line::Total { effect, .. } => format!("after the repeat: {effect}"),
            Line::Gap(lines) => format!("… {} folded", wording::count(*lines, "line")),
        }
    }

    pub fn span(&self) -> Option<Span> {
        match self {
            Line::Step(StepLine { span, .. }) | Line::Repeat { span, .. } | Line::Subrun { span, .. } => Some(*span),
            Line::Total { .. } | Line::Gap(_) => None,
        }
    }

    pub fn depth(&self) -> usize {
        match self {
            Line::Step(StepLine { depth, .. }) | Line::Repeat { depth, .. } | Line::Total { depth, .. } => *depth,
            Line::Subrun { .. } | Line::Gap(_) => 0,
        }
    }
}
