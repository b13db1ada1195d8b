//! A story as a list of lines that fits a given length. The terminal, SARIF and the editor show these lines.

mod effects;
mod excerpt;
mod fold;
mod rows;

pub use effects::total;
pub use excerpt::of as excerpt;
pub use rows::{Weight, Writer, statements};

use super::wording;
use crate::program::narration::Story;
use crate::source::{Sources, Span};
use rows::Row;

/// Where the subruns do not all fit, this many of the outermost are shown, and the innermost.
const OUTER_SUBRUNS: usize = 2;

#[derive(Clone, Debug)]
pub enum Line {
    Step(StepLine),
    /// Opens a repeat, whose steps follow once.
    Repeat {
        /// Such as `repeat 8 ×, for k = 0 … 7`.
        title: String,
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
    /// Stands for this many lines that were cut out.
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
}

#[derive(Clone, Debug, Default)]
pub struct Outline {
    pub lines: Vec<Line>,
    /// Whether statements were left out because the failure does not depend on them.
    pub is_sliced: bool,
    /// Whether others were left out, or share a line, to save room.
    pub is_folded: bool,
}

/// Without `room`, every step. With it, the steps that the failure depends on: folded towards half of that many lines,
/// and cut only if they exceed it even then.
pub fn outline(story: &Story, sources: &Sources, room: Option<usize>) -> Outline {
    let writer = Writer::new(story, sources, room.is_none());
    let mut rows = writer.rows(&story.passages, 0);
    let mut subruns: Vec<Vec<Row<'_>>> = (0..story.subruns.len()).rev().map(|at| writer.subrun(at)).collect();
    let lines = |rows: &[Row<'_>]| rows.iter().map(|row| writer.line(row)).collect();
    let Some(room) = room else {
        return Outline { lines: lines(&[rows, subruns.concat()].concat()), ..Outline::default() };
    };

    let mut is_sliced = false;
    subruns.iter_mut().chain([&mut rows]).for_each(|rows| is_sliced |= fold::slice(rows));
    subruns.retain(|rows| rows.len() > 1);
    let (aim, size) = (room / 2, |subruns: &[Vec<Row<'_>>]| subruns.iter().map(Vec::len).sum::<usize>());
    let needed = rows.len() + size(&subruns);
    if needed > aim && subruns.len() > OUTER_SUBRUNS + 1 {
        let middle = OUTER_SUBRUNS..subruns.len() - 1;
        subruns.splice(middle.clone(), [vec![Row::Line(Line::Gap(size(&subruns[middle])))]]);
    }
    let mut subruns = subruns.concat();
    let reserved = subruns.len().min(aim / 2);
    fold::fit(&mut rows, aim - reserved, room - reserved);
    fold::fit(&mut subruns, aim.saturating_sub(rows.len()).max(reserved), room - rows.len());
    let is_folded = rows.len() + subruns.len() < needed;
    Outline { lines: lines(&[rows, subruns].concat()), is_sliced, is_folded }
}

impl Line {
    /// The line as one sentence, for forms of report that have no columns.
    pub fn sentence(&self) -> String {
        match self {
            Line::Step(StepLine { thread, text, effect, .. }) if effect.is_empty() => format!("{thread}: {text}"),
            Line::Step(StepLine { thread, text, effect, .. }) => format!("{thread}: {text} → {effect}"),
            Line::Repeat { title, .. } => title.clone(),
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
