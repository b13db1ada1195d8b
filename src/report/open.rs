//! The words for a check that stays open: what was covered, why the work ended, and what to do next.

use super::wording::{count, reason};
use crate::budget::Stop;
use crate::coverage::{Coverage, Cut, Runs};
use crate::program::CheckKind;
use crate::verify::{Claim, Reason};

/// What the claims are about. A rewrite system is spoken of in the terms of its theory, and a program in its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Check(CheckKind),
    System,
}

/// One sentence for each claim, one for why there are no more, and perhaps one of advice; without capitals or full stops.
pub fn sentences(subject: Subject, claims: &[Claim], why: &Reason) -> Vec<String> {
    let mut sentences = covered(subject, claims);
    sentences.push(format!("nothing more is claimed: {}", reason(why)));
    sentences.extend(advice(claims, why).filter(|_| subject != Subject::System).map(str::to_owned));
    sentences
}

/// Those for the claims.
pub fn covered(subject: Subject, claims: &[Claim]) -> Vec<String> {
    let outcome = match subject {
        Subject::Check(CheckKind::Goal) => "not reached",
        Subject::Check(_) => "no failure",
        Subject::System => "no target is reached",
    };
    // The claim that is easiest to picture comes first.
    let mut claims: Vec<&Coverage> = claims.iter().map(|claim| &claim.coverage).collect();
    claims.sort_by_key(|claim| matches!(claim.runs, Runs::Phases(_)));
    let mut sentences: Vec<String> =
        claims.iter().map(|claim| format!("{outcome} in {}", runs(subject, claim))).collect();
    sentences.dedup();
    sentences
}

/// The same on one line.
pub fn line(subject: Subject, claims: &[Claim], why: &Reason) -> String {
    sentences(subject, claims, why).join("; ")
}

/// How a program might be changed so that its check is settled.
fn advice(claims: &[Claim], why: &Reason) -> Option<&'static str> {
    let has_cut = |is_meant: fn(&Cut) -> bool| claims.iter().flat_map(|claim| &claim.coverage.cuts).any(is_meant);
    Some(match why {
        Reason::Stopped(Stop::Cancelled) | Reason::Bound | Reason::FailFast => return None,
        _ if has_cut(|cut| matches!(cut, Cut::Window(_))) => {
            "a range type for each `*` on `int` would let every value be tried"
        }
        _ if has_cut(|cut| matches!(cut, Cut::Objects(_))) => {
            "with a bound on how many objects are in use at once, the search could come to an end"
        }
        _ => "with fewer threads or smaller constants (-D), the search can often come to an end",
    })
}

/// The runs that one claim covers, with all its conditions, as a phrase that can follow "no failure in".
fn runs(subject: Subject, Coverage { runs, cuts }: &Coverage) -> String {
    let searched = |states: u64| format!(" ({} searched)", count(states, "state"));
    let runs = match *runs {
        Runs::Steps { steps, states } => format!("any run of up to {}{}", count(steps, "step"), searched(states)),
        Runs::Phases(phases) if subject == Subject::System => {
            format!("any run of up to {}, however many threads and steps each holds", count(phases, "phase"))
        }
        Runs::Phases(phases) => plain_runs(phases, cuts),
        Runs::AnyLength { switches, reversals, states } => {
            let limits = switches.map(Cut::Switches).into_iter().chain(reversals.map(Cut::Reversals));
            let limits: Vec<String> = limits.map(|limit| condition(subject, &limit)).collect();
            let in_which = if limits.is_empty() { "" } else { " in which " };
            format!("any run{in_which}{}{}", limits.join(" and "), states.map(searched).unwrap_or_default())
        }
    };
    let cuts: Vec<String> = cuts.iter().map(|cut| condition(subject, cut)).collect();
    if cuts.is_empty() { runs } else { format!("{runs}, among the runs in which {}", cuts.join(", and ")) }
}

/// Those of the runs that fit so many phases which can be described without the word. Each phase but the last may end with
/// any step, and the steps named here are plain.
fn plain_runs(phases: u32, cuts: &[Cut]) -> String {
    let steps = match phases.saturating_sub(1) {
        0 => "all steps".to_owned(),
        others => format!("all steps but {others}"),
    };
    let counts_reversals = cuts.iter().any(|cut| matches!(cut, Cut::Switches(_) | Cut::Reversals(_)));
    format!(
        "any run, however long, in which {steps} only start threads, test shared values or add constants to shared `int`s{}, \
         in an order that does not matter (--phases {phases})",
        if counts_reversals { " without reversing one" } else { "" }
    )
}

fn condition(subject: Subject, cut: &Cut) -> String {
    match cut {
        _ if subject == Subject::System => cut.to_string(),
        Cut::Switches(most) => format!("shared variables other than `int`s change in at most {}", count(*most, "step")),
        Cut::Reversals(most) => {
            format!("each shared `int` turns between rising and falling at most {}", count(*most, "time"))
        }
        _ => cut.to_string(),
    }
}
