//! Runs engines side by side. The first definite answer to a question wins, and two that differ are a fault.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::{InternalError, Reason, Verdict};
use crate::budget::{Budget, Stop};
use crate::engine::{Bounds, Engine, Proof};

const POLL: Duration = Duration::from_millis(10);
/// How long engines get to hand in what they have once they are told to stop. One that is still freeing its memory
/// after that is left to finish on its own.
const GRACE: Duration = Duration::from_millis(300);
/// How long a search has to itself. Most small models are settled before a solver would have started.
const HEAD_START: Duration = Duration::from_millis(12);
/// How long an engine that ignores the user's bounds goes on when all others are done.
const OVERTIME: Duration = Duration::from_millis(500);

/// One thread's worth of work. It returns why it left questions open, unless it simply had no more to try.
pub struct Worker<Witness> {
    pub engine: Engine,
    pub work: Work<Witness>,
}

pub type Work<Witness> = Box<dyn FnOnce(&Desk<Witness>) -> Result<(), Reason> + Send>;

/// A worker's view of the portfolio.
pub struct Desk<Witness> {
    pub budget: Budget,
    engine: Engine,
    open: Arc<[AtomicBool]>,
    sender: Sender<Message<Witness>>,
}

pub enum Answer<Witness> {
    /// The witness has passed its independent check.
    Violated(Witness),
    Proved(Proof),
    Covered(Bounds),
}

enum Message<Witness> {
    Answer(Engine, usize, Answer<Witness>),
    Fault(InternalError),
    Done(Engine, Result<(), Reason>),
}

pub enum News<'a, Witness> {
    Settled(usize, &'a Verdict<Witness>),
    Progress(Engine, &'a Bounds),
}

#[derive(Clone, Copy, Default)]
pub struct Policy {
    pub fail_fast: bool,
    /// Whether the user set bounds that only the Presburger engine ends at.
    pub bounded: bool,
}

impl<Witness> Desk<Witness> {
    pub fn is_open(&self, question: usize) -> bool {
        self.open[question].load(Ordering::Relaxed)
    }

    pub fn answer(&self, question: usize, answer: Answer<Witness>) {
        if !matches!(answer, Answer::Covered(_)) {
            self.open[question].store(false, Ordering::Relaxed);
        }
        // The portfolio may have stopped listening, and then the answer is no longer wanted.
        let _ = self.sender.send(Message::Answer(self.engine, question, answer));
    }

    pub fn fault(&self, text: String) {
        let _ = self.sender.send(Message::Fault(InternalError(text)));
    }
}

/// Gives a verdict for each question. Those that are not `wanted` stay unknown.
pub fn run<Witness: Send + 'static>(
    workers: Vec<Worker<Witness>>,
    wanted: &[bool],
    policy: Policy,
    budget: &Budget,
    observe: &mut dyn FnMut(News<'_, Witness>),
) -> Result<Vec<Verdict<Witness>>, InternalError> {
    let (sender, receiver) = crossbeam_channel::unbounded();
    let open: Arc<[AtomicBool]> = wanted.iter().map(|wanted| AtomicBool::new(*wanted)).collect();
    let shared = budget.child();
    let start = |worker: Worker<Witness>| {
        let desk = Desk { budget: shared.clone(), engine: worker.engine, open: open.clone(), sender: sender.clone() };
        spawn(worker, desk)
    };
    let mut ledger = Ledger {
        verdicts: wanted.iter().map(|_| None).collect(),
        covered: vec![Vec::new(); wanted.len()],
        unsettled: wanted.iter().filter(|wanted| **wanted).count(),
        wanted,
        running: Vec::new(),
        reason: None,
        violated: false,
        observe,
    };
    let outcome = ledger.supervise(workers, start, &receiver, policy, budget);
    shared.cancel();
    outcome?;
    // With nothing left to settle, late answers could only confirm or contradict, and a short wait hears them.
    let deadline = Instant::now() + GRACE;
    while !ledger.running.is_empty() {
        let Ok(message) = receiver.recv_deadline(deadline) else { break };
        ledger.record(message)?;
    }
    Ok(ledger.close(policy, budget))
}

fn spawn<Witness: Send + 'static>(worker: Worker<Witness>, desk: Desk<Witness>) -> Result<Engine, InternalError> {
    let (engine, budget) = (worker.engine, desk.budget.clone());
    let body = move || {
        let ending = catch_unwind(AssertUnwindSafe(|| (worker.work)(&desk))).unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            desk.fault(format!("the {engine:?} engine failed: {}", text.unwrap_or("no reason given")));
            Ok(())
        });
        let _ = desk.sender.send(Message::Done(engine, ending));
    };
    let thread = crate::budget::spawn(&format!("{engine:?}"), &budget, body);
    thread.map(|_| engine).map_err(|error| InternalError(format!("could not start a thread: {error}")))
}

struct Ledger<'a, Witness> {
    wanted: &'a [bool],
    verdicts: Vec<Option<Verdict<Witness>>>,
    /// For each question, each engine's latest bounds.
    covered: Vec<Vec<(Engine, Bounds)>>,
    unsettled: usize,
    running: Vec<Engine>,
    /// The first reason that an engine gave for stopping.
    reason: Option<Reason>,
    violated: bool,
    observe: &'a mut dyn FnMut(News<'_, Witness>),
}

impl<Witness> Ledger<'_, Witness> {
    fn supervise(
        &mut self,
        mut waiting: Vec<Worker<Witness>>,
        start: impl Fn(Worker<Witness>) -> Result<Engine, InternalError>,
        receiver: &Receiver<Message<Witness>>,
        policy: Policy,
        budget: &Budget,
    ) -> Result<(), InternalError> {
        let (began, alone) = (Instant::now(), waiting.len() == 1);
        let mut others_active = began;
        while self.unsettled > 0 && budget.check().is_ok() && !(policy.fail_fast && self.violated) {
            let searching =
                self.running.contains(&Engine::Explicit) || waiting.iter().any(|each| each.engine == Engine::Explicit);
            let due = |worker: &mut Worker<Witness>| {
                worker.engine == Engine::Explicit || !searching || began.elapsed() >= HEAD_START
            };
            for worker in waiting.extract_if(.., due) {
                self.running.push(start(worker)?);
            }
            if !waiting.is_empty() || self.running.iter().any(|engine| *engine != Engine::Explicit) {
                others_active = Instant::now();
            }
            if self.running.is_empty() || (policy.bounded && !alone && others_active.elapsed() > OVERTIME) {
                break;
            }
            match receiver.recv_timeout(if waiting.is_empty() {
                POLL
            } else {
                HEAD_START.saturating_sub(began.elapsed())
            }) {
                Ok(message) => self.record(message)?,
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        Ok(())
    }

    fn record(&mut self, message: Message<Witness>) -> Result<(), InternalError> {
        let (question, verdict) = match message {
            Message::Fault(error) => return Err(error),
            Message::Done(engine, ending) => {
                self.running.iter().position(|each| *each == engine).map(|at| self.running.remove(at));
                self.reason =
                    self.reason.take().or(ending.err().filter(|reason| *reason != Reason::Stopped(Stop::Cancelled)));
                return Ok(());
            }
            Message::Answer(_, question, _) if !self.wanted[question] => return Ok(()),
            Message::Answer(engine, question, Answer::Covered(bounds)) => {
                (self.observe)(News::Progress(engine, &bounds));
                self.covered[question].retain(|(other, _)| *other != engine);
                self.covered[question].push((engine, bounds));
                return Ok(());
            }
            Message::Answer(engine, question, Answer::Proved(proof)) => (question, Verdict::Proved(engine, proof)),
            Message::Answer(engine, question, Answer::Violated(witness)) => {
                (question, Verdict::Violated(engine, witness))
            }
        };
        match (&self.verdicts[question], &verdict) {
            (Some(Verdict::Proved(prover, _)), Verdict::Violated(finder, _))
            | (Some(Verdict::Violated(finder, _)), Verdict::Proved(prover, _)) => Err(InternalError(format!(
                "the engines contradict each other on check {question}: {prover:?} proved it, and {finder:?} found a run that fails it"
            ))),
            (Some(_), _) => Ok(()),
            (None, _) => {
                (self.observe)(News::Settled(question, &verdict));
                self.violated |= matches!(verdict, Verdict::Violated(..));
                self.verdicts[question] = Some(verdict);
                self.unsettled -= 1;
                Ok(())
            }
        }
    }

    fn close(self, policy: Policy, budget: &Budget) -> Vec<Verdict<Witness>> {
        let reason = budget.check().err().map(Reason::Stopped).or(self.reason);
        let reason = reason.unwrap_or_else(|| Reason::GaveUp("the engine has no method left to try".into()));
        let undecided = |mut covered: Vec<(Engine, Bounds)>| {
            covered.sort_by_key(|(engine, _)| *engine as u8);
            match covered.into_iter().map(|(_, bounds)| bounds).reduce(combine) {
                _ if policy.fail_fast && self.violated => Verdict::Unknown(Reason::FailFast),
                Some(bounds) => Verdict::Bounded(bounds),
                None => Verdict::Unknown(reason.clone()),
            }
        };
        self.verdicts
            .into_iter()
            .zip(self.covered)
            .map(|(verdict, covered)| verdict.unwrap_or_else(|| undecided(covered)))
            .collect()
    }
}

/// What two engines covered. Each one's cuts are stated for both, which claims less than is known.
fn combine(first: Bounds, second: Bounds) -> Bounds {
    let mut cuts = first.cuts;
    cuts.extend(second.cuts.into_iter().filter(|cut| !cuts.contains(cut)).collect::<Vec<_>>());
    Bounds {
        phases: first.phases.or(second.phases),
        switches: first.switches.or(second.switches),
        reversals: first.reversals.or(second.reversals),
        steps: first.steps.or(second.steps),
        states: first.states.or(second.states),
        window: first.window.or(second.window),
        cuts,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn proof() -> Answer<()> {
        Answer::Proved(Proof { method: "decree".into(), facts: Vec::new() })
    }

    fn outcome(
        work: impl FnOnce(&Desk<()>) + Send + 'static,
        fail_fast: bool,
    ) -> Result<Vec<Verdict<()>>, InternalError> {
        let work: Work<()> = Box::new(|desk| {
            work(desk);
            Ok(())
        });
        let policy = Policy { fail_fast, bounded: false };
        run(vec![Worker { engine: Engine::Prover, work }], &[true, true], policy, &Budget::unlimited(), &mut |_| {})
    }

    #[test]
    fn a_contradiction_is_a_fault_and_not_a_verdict() {
        let error =
            outcome(|desk| [proof(), Answer::Violated(())].into_iter().for_each(|each| desk.answer(0, each)), false);
        assert!(error.unwrap_err().0.contains("contradict"));
    }

    #[test]
    fn a_panic_is_a_fault() {
        assert!(outcome(|_| panic!("on purpose"), false).unwrap_err().0.contains("on purpose"));
    }

    #[test]
    fn only_a_covered_question_is_bounded() {
        let verdicts =
            outcome(|desk| desk.answer(0, Answer::Covered(Bounds { phases: Some(3), ..Bounds::default() })), false)
                .unwrap();
        assert!(matches!(
            &verdicts[..],
            [Verdict::Bounded(Bounds { phases: Some(3), .. }), Verdict::Unknown(Reason::GaveUp(_))]
        ));
    }

    #[test]
    fn fail_fast_stops_the_engines_and_leaves_the_rest_unknown() {
        let work = |desk: &Desk<()>| {
            desk.answer(1, Answer::Violated(()));
            while desk.budget.check().is_ok() {
                std::thread::yield_now();
            }
        };
        assert!(matches!(
            &outcome(work, true).unwrap()[..],
            [Verdict::Unknown(Reason::FailFast), Verdict::Violated(..)]
        ));
    }
}
