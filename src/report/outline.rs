//! A story as a list of lines that fits a given length. The terminal, SARIF and the editor show these lines.

use super::wording;
use crate::int::{self, Int};
use crate::program::narration::{Binding, Change, Deed, Passage, Repeat, Story, Thread, Told, Value};
use crate::source::{Sources, Span};

/// Source text longer than this is cut.
const LONGEST_TEXT: usize = 52;

#[derive(Clone, Debug)]
pub enum Line {
    Step(StepLine),
    /// Opens a repeat, whose first round follows. In its lines `i` is the round, from 0.
    Repeat {
        /// There is none if it goes on for ever.
        count: Option<Int>,
        span: Span,
    },
    /// Closes it, with what all its rounds did.
    Total {
        effect: String,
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
    pub in_repeat: bool,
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
    let mut lines = Vec::new();
    for passage in &story.passages {
        match passage {
            Passage::Step(told) => lines.push(Line::Step(step_line(sources, told, None))),
            Passage::Repeat(repeat) => lines.extend(repeat_lines(sources, repeat)),
        }
    }
    thin(&mut lines, Weight::Hidden, 0);
    let Some(room) = room else { return Outline { lines, is_folded: false } };
    thin(&mut lines, Weight::Bookkeeping, 0);
    let unfolded = lines.len();
    thin(&mut lines, Weight::Local, room);
    if lines.len() > room {
        // The end of a run says more about its failure than the beginning.
        let (head, tail) = (room / 3, room - room / 3 - 1);
        let gap = head..lines.len() - tail;
        lines.splice(gap.clone(), [Line::Gap(gap.len())]);
    }
    Outline { is_folded: lines.len() < unfolded, lines }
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

fn repeat_lines(sources: &Sources, repeat: &Repeat) -> Vec<Line> {
    let first = &repeat.rounds[0].steps;
    let Some(second) = repeat.rounds.get(1) else {
        return first.iter().map(|told| Line::Step(step_line(sources, told, None))).collect();
    };
    let mut lines =
        vec![Line::Repeat { count: (!repeat.is_endless).then(|| repeat.count.clone()), span: first[0].span }];
    lines.extend(first.iter().zip(&second.steps).map(|(told, next)| Line::Step(step_line(sources, told, Some(next)))));
    if repeat.is_endless {
        // A thread that only spins is the whole story.
        for line in &mut lines {
            if let Line::Step(step @ StepLine { weight: Weight::Local, .. }) = line {
                step.weight = Weight::Decisive;
            }
        }
    }
    lines.push(Line::Total { effect: total(repeat) });
    // A check that fails in the last round would otherwise not be seen to.
    let failing = repeat
        .rounds
        .last()
        .and_then(|round| round.steps.last())
        .filter(|told| !told.failed.is_empty() && !repeat.is_endless);
    lines.extend(failing.map(|told| {
        let line = step_line(sources, told, None);
        Line::Step(StepLine { effect: format!("in the last round, {}", line.effect), ..line })
    }));
    lines
}

/// What all the rounds of a repeat did.
pub fn total(repeat: &Repeat) -> String {
    wording::list(&repeat.changes.iter().map(|change| assignment(change, None)).collect::<Vec<_>>())
}

/// The line for a step. In a repeat, `next` is the same step one round later.
pub fn step_line(sources: &Sources, told: &Told, next: Option<&Told>) -> StepLine {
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
        in_repeat: next.is_some(),
        weight,
    }
}

fn deed(told: &Told, next: Option<&Told>, text: &str) -> Option<String> {
    let with = |arguments: &[Binding]| match arguments {
        [] => String::new(),
        _ => format!(" with {}", wording::list(arguments)),
    };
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
            Line::Repeat { count: Some(count), .. } => format!("repeat {} ×", int::grouped(count)),
            Line::Total { effect } if effect.is_empty() => "end of the repeat".to_owned(),
            Line::Total { effect } => format!("after the repeat: {effect}"),
            Line::Gap(lines) => format!("… {} folded", wording::count(*lines, "line")),
        }
    }

    pub fn span(&self) -> Option<Span> {
        match self {
            Line::Step(StepLine { span, .. }) | Line::Repeat { span, .. } => Some(*span),
            Line::Total { .. } | Line::Gap(_) => None,
        }
    }
}
