//! What is known about each question, and the verdict that this amounts to.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::budget::Stop;
use crate::coverage::Coverage;
use crate::engine::{Proof, Reason};
use crate::verify::{Claim, InternalError, MethodName, Options, Verdict};

/// How long an unwieldy witness waits for another method to find a neater one.
const HOLD: Duration = Duration::from_millis(250);

pub enum Answer<Witness> {
    /// The witness has passed its independent check.
    Violated(Witness),
    /// The same, but too long to read. It stands unless another comes soon.
    Unwieldy(Witness),
    /// A failing run was found that could not be checked. That is no verdict, but no claim can stand beside it.
    Unconfirmed,
    Proved(Proof),
    /// Replaces the method's earlier claim.
    Covered(Coverage),
    Obstacle(Vec<String>),
}

pub enum News<'a, Witness> {
    Settled(usize, &'a Verdict<Witness>),
    Progress(&'a Claim),
    Obstacle(usize, Vec<String>),
}

pub struct Answers<'a, Witness> {
    questions: Vec<Question<Witness>>,
    open: Arc<[AtomicBool]>,
    held: Vec<(usize, Instant, Verdict<Witness>)>,
    unsettled: usize,
    options: &'a Options,
    is_cut_short: bool,
    /// Why methods have ended with questions open.
    endings: Vec<Reason>,
    observe: &'a mut dyn FnMut(News<'_, Witness>),
}

struct Question<Witness> {
    is_wanted: bool,
    verdict: Option<Verdict<Witness>>,
    claims: Vec<Claim>,
    /// The first method to find a failing run, confirmed or not, and the first to find a proof.
    finder: Option<MethodName>,
    prover: Option<MethodName>,
}

impl<'a, Witness> Answers<'a, Witness> {
    pub fn new(wanted: &[bool], options: &'a Options, observe: &'a mut dyn FnMut(News<'_, Witness>)) -> Self {
        let question =
            |&is_wanted| Question { is_wanted, verdict: None, claims: Vec::new(), finder: None, prover: None };
        Answers {
            questions: wanted.iter().map(question).collect(),
            open: wanted.iter().map(|wanted| AtomicBool::new(*wanted)).collect(),
            held: Vec::new(),
            unsettled: wanted.iter().filter(|wanted| **wanted).count(),
            options,
            is_cut_short: false,
            endings: Vec::new(),
            observe,
        }
    }

    /// For each question, whether it still needs an answer.
    pub fn open(&self) -> Arc<[AtomicBool]> {
        self.open.clone()
    }

    pub fn wants_more(&self) -> bool {
        self.unsettled > 0 && !self.is_cut_short
    }

    pub fn record(&mut self, method: MethodName, at: usize, answer: Answer<Witness>) -> Result<(), InternalError> {
        let question = &mut self.questions[at];
        match answer {
            _ if !question.is_wanted => return Ok(()),
            Answer::Covered(_) | Answer::Obstacle(_) => {}
            Answer::Proved(_) => _ = question.prover.get_or_insert(method),
            Answer::Violated(_) | Answer::Unwieldy(_) | Answer::Unconfirmed => {
                _ = question.finder.get_or_insert(method)
            }
        }
        if let (Some(prover), Some(finder)) = (question.prover, question.finder) {
            return Err(InternalError(format!(
                "two methods contradict each other on check {at}: `{}` proved it, and `{}` found a run that fails it",
                prover.name, finder.name
            )));
        }
        match answer {
            Answer::Covered(coverage) => {
                let claim = Claim { method, coverage };
                (self.observe)(News::Progress(&claim));
                question.claims.retain(|other| other.method != method);
                question.claims.push(claim);
            }
            Answer::Proved(proof) => self.settle(at, Verdict::Proved(method, proof)),
            Answer::Violated(witness) => self.settle(at, Verdict::Violated(method, witness)),
            Answer::Unwieldy(witness) => {
                self.held.push((at, Instant::now() + HOLD, Verdict::Violated(method, witness)))
            }
            Answer::Obstacle(lines) => (self.observe)(News::Obstacle(at, lines)),
            Answer::Unconfirmed => {}
        }
        Ok(())
    }

    /// Lets the unwieldy witnesses stand that have waited long enough by `now`, or else all.
    pub fn accept_held(&mut self, now: Option<Instant>) {
        let due: Vec<_> = self.held.extract_if(.., |(_, until, _)| now.is_none_or(|now| *until <= now)).collect();
        due.into_iter().for_each(|(at, _, verdict)| self.settle(at, verdict));
    }

    pub fn note_ending(&mut self, reason: Reason) {
        self.endings.push(reason);
    }

    /// `stop` says why the budget ended, if it did.
    pub fn into_verdicts(mut self, stop: Option<Stop>) -> Vec<Verdict<Witness>> {
        self.accept_held(None);
        let reason = self.reason(stop);
        let is_cut_short = self.is_cut_short;
        let verdict = |mut question: Question<Witness>| match question.verdict {
            Some(verdict) => verdict,
            None if question.finder.is_some() => Verdict::Unknown(Reason::Unconfirmed(stop)),
            None if is_cut_short => Verdict::Unknown(Reason::FailFast),
            None if question.claims.is_empty() => Verdict::Unknown(reason.clone()),
            None => {
                question.claims.sort_by_key(|claim| claim.method);
                Verdict::Bounded(question.claims, reason.clone())
            }
        };
        self.questions.into_iter().map(verdict).collect()
    }

    /// Why questions are left open. Once the user's bounds are covered, whatever ends the rest is beside the point.
    fn reason(&self, stop: Option<Stop>) -> Reason {
        let ended = |wanted: fn(&Reason) -> bool| self.endings.iter().find(|reason| wanted(reason)).cloned();
        let exhausted = match self.options.engine {
            Some(_) => "no method of this engine has anything left to try; leave out --engine",
            None => "no method has anything left to try",
        };
        (stop.filter(|stop| *stop == Stop::Cancelled).map(Reason::Stopped))
            .or_else(|| ended(|reason| *reason == Reason::Bound))
            .or(stop.map(Reason::Stopped))
            .or_else(|| ended(|reason| *reason == Reason::Stopped(Stop::Memory)))
            .or_else(|| ended(|reason| matches!(reason, Reason::GaveUp(_))))
            .unwrap_or_else(|| Reason::GaveUp(exhausted.into()))
    }

    fn settle(&mut self, at: usize, verdict: Verdict<Witness>) {
        if self.questions[at].verdict.is_none() {
            self.open[at].store(false, Ordering::Relaxed);
            (self.observe)(News::Settled(at, &verdict));
            self.is_cut_short |= self.options.stops_at(at, &verdict);
            self.questions[at].verdict = Some(verdict);
            self.unsettled -= 1;
        }
    }
}
