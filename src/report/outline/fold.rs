//! Makes the rows of a story fewer, giving up as little as will do.

use std::cmp::Reverse;
use std::ops::Range;

use super::Line;
use super::rows::{Row, Steps, Weight};
use crate::program::narration::Deed;

/// Drops the rows that the failure does not depend on, and says whether one of them had something to say.
pub fn slice(rows: &mut Vec<Row<'_>>) -> bool {
    let mut is_sliced = false;
    drop_rows(rows, |row| {
        let (is_needed, has_news) = match row {
            Row::Steps(steps) => (steps.is_needed(), steps.weight > Weight::Bookkeeping),
            Row::Use(_, is_needed) => (*is_needed, true),
            Row::Line(_) => (true, true),
        };
        is_sliced |= has_news && !is_needed;
        !(is_needed && has_news)
    });
    is_sliced
}

/// Works towards `aim` rows: first without the steps that concern one thread alone, then with one row for the steps that a
/// thread takes in one call, and then in one go. Only beyond `room` is the middle cut out.
pub fn fit(rows: &mut Vec<Row<'_>>, aim: usize, room: usize) {
    let mut excess = rows.len().saturating_sub(aim);
    drop_rows(rows, |row| {
        let goes =
            excess > 0 && matches!(row, Row::Steps(steps) if steps.weight == Weight::Private && !steps.is_endless);
        excess -= usize::from(goes);
        goes
    });
    for within_calls in [true, false] {
        join(rows, stretches(rows, within_calls), aim);
    }
    if rows.len() > room {
        // The end of a run says more about its failure than the beginning.
        let (head, tail) = (room / 3, (room - room / 3).saturating_sub(1));
        let gap = head..rows.len() - tail;
        let cut = rows[gap.clone()].iter().map(|row| if let Row::Line(Line::Gap(cut)) = row { *cut } else { 1 }).sum();
        rows.splice(gap, [Row::Line(Line::Gap(cut))]);
    }
}

/// A repeat that loses all its rows goes too; but an endless one, which is the failure itself, keeps its last.
fn drop_rows<'a>(rows: &mut Vec<Row<'a>>, mut goes: impl FnMut(&Row<'a>) -> bool) {
    let mut kept: Vec<Row<'a>> = Vec::new();
    let mut rest = std::mem::take(rows).into_iter().peekable();
    while let Some(row) = rest.next() {
        let is_first = matches!(kept.last(), Some(Row::Line(Line::Repeat { .. })));
        let is_last = matches!(rest.peek(), Some(Row::Line(Line::Total { .. })));
        match &row {
            Row::Line(Line::Total { .. }) if is_first => _ = kept.pop(),
            Row::Steps(steps) if is_first && is_last && steps.is_endless => kept.push(row),
            _ if goes(&row) => {}
            _ => kept.push(row),
        }
    }
    *rows = kept;
}

/// The longest runs of rows that could be one. `within_calls`, a run ends with the outermost call, or where it
/// goes back to before its first statement.
fn stretches(rows: &[Row<'_>], within_calls: bool) -> Vec<Range<usize>> {
    let (mut found, mut start) = (Vec::new(), 0);
    for at in 0..rows.len() {
        let continues = match (at.checked_sub(1).and_then(|before| joinable(&rows[before])), joinable(&rows[at])) {
            (Some(earlier), Some(steps)) => {
                let (one, other) = (earlier.told()[0], steps.told()[0]);
                let is_same_call = one.step.frame == other.step.frame && one.calls.first() == other.calls.first();
                let mut threads = earlier.rounds.iter().zip(&steps.rounds);
                earlier.rounds.len() == steps.rounds.len()
                    && threads.all(|((_, one), (_, other))| one[0].thread == other[0].thread)
                    && (!within_calls
                        || (is_same_call
                            && joinable(&rows[start]).is_some_and(|first| first.told()[0].node < other.node)))
            }
            _ => false,
        };
        if !continues {
            found.push(start..at);
            start = at;
        }
    }
    found.push(start..rows.len());
    found.retain(|stretch| stretch.len() > 1);
    found
}

/// A step that fails a check stays on its own.
fn joinable<'r, 'a>(row: &'r Row<'a>) -> Option<&'r Steps<'a>> {
    let Row::Steps(steps) = row else { return None };
    let mut all = steps.rounds.iter().flat_map(|(_, told)| told);
    all.all(|told| told.failed.is_empty() && !matches!(told.deed, Deed::Races { .. })).then_some(steps)
}

/// Joins the longest stretches first, until the rows are few enough.
fn join(rows: &mut Vec<Row<'_>>, mut stretches: Vec<Range<usize>>, aim: usize) {
    stretches.sort_by_key(|stretch| Reverse(stretch.len()));
    let (mut joins_previous, mut left) = (vec![false; rows.len()], rows.len());
    for stretch in stretches {
        if left > aim {
            left -= stretch.len() - 1;
            joins_previous[stretch.start + 1..stretch.end].fill(true);
        }
    }
    for (row, joins) in std::mem::take(rows).into_iter().zip(joins_previous) {
        match (rows.last_mut(), row) {
            (Some(Row::Steps(earlier)), Row::Steps(steps)) if joins => earlier.append(&steps),
            (_, row) => rows.push(row),
        }
    }
}
