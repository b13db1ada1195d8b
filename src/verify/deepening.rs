//! Verifies a program that has [limits](crate::program::growth), by iterative deepening of its pools.

use std::borrow::Cow;
use std::time::Duration;

use super::programs::Checks;
use super::scheduler::{self, News};
use super::{CheckVerdict, Claim, Event, InternalError, Options, Outcome, Reason, Verdict, methods, vacuity};
use crate::budget::{Budget, Stop};
use crate::coverage::{Coverage, Cut, Runs};
use crate::engine::{Certificate, Proof};
use crate::int::Int;
use crate::program::growth::Limit;
use crate::program::{Action, Check, CheckId, CheckKind, Expr, Node, NodeId, Note, Program};

/// How long the first pools are searched after they have turned out too small. Each later size gets twice as long.
const FIRST_SLICE: Duration = Duration::from_millis(150);

pub fn verify(
    program: &Program,
    options: &Options,
    budget: &Budget,
    observe: &mut dyn FnMut(Event<'_>),
) -> Result<Outcome, InternalError> {
    let verdicts = vec![Verdict::Unknown(Reason::Stopped(Stop::Time)); program.checks.len()];
    let mut deepening = Deepening { options, observe, obstacles: vec![Vec::new(); verdicts.len()], verdicts };
    let (mut program, mut slice) = (Cow::Borrowed(program), FIRST_SLICE);
    while deepening.is_open(budget) && deepening.search_until_outgrown(&program, budget)? && deepening.is_open(budget) {
        let grown = program.grown(budget);
        deepening.search(&program, &if grown.is_some() { budget.within(slice) } else { budget.child() })?;
        let Some(grown) = grown else { break };
        (program, slice) = (Cow::Owned(grown), 2 * slice);
    }
    let is_cut_short = deepening.is_cut_short();
    let mut verdicts = deepening.verdicts;
    for verdict in &mut verdicts {
        match (verdict, budget.check()) {
            (open @ (Verdict::Bounded(..) | Verdict::Unknown(_)), _) if is_cut_short => {
                *open = Verdict::Unknown(Reason::FailFast)
            }
            (Verdict::Unknown(Reason::Unconfirmed(_)), _) => {}
            (Verdict::Bounded(_, reason) | Verdict::Unknown(reason), Err(stop)) => *reason = Reason::Stopped(stop),
            _ => {}
        }
    }
    let warnings = if is_cut_short { Vec::new() } else { vacuity::warnings(&program, &verdicts, options, budget)? };
    Ok(Outcome { verdicts, obstacles: deepening.obstacles, warnings })
}

/// Whether a run reaches a limit is one more check, a *probe*. If that is proved, the program has all the runs of its
/// source, and its proofs stand. Otherwise they are only claims, with the limit as a cut. A violation always stands.
///
/// A loop that keeps a list of five objects fails the probe with pools of four, and passes it with pools of eight.
struct Deepening<'a> {
    options: &'a Options,
    observe: &'a mut dyn FnMut(Event<'_>),
    verdicts: Vec<CheckVerdict>,
    obstacles: Vec<Vec<String>>,
}

impl Deepening<'_> {
    fn is_cut_short(&self) -> bool {
        self.options.is_cut_short(&self.verdicts)
    }

    fn is_open(&self, budget: &Budget) -> bool {
        budget.check().is_ok() && !self.is_cut_short() && self.verdicts.iter().any(needs_answer)
    }

    /// Verifies the program with its probes. Stops as soon as a pool is found empty, and says whether one was.
    fn search_until_outgrown(&mut self, program: &Program, budget: &Budget) -> Result<bool, InternalError> {
        let limits = program.limits();
        let mut found = self.run(&with_probes(program, &limits), &limits, &budget.child())?;
        let probes: Vec<(Limit, CheckVerdict)> = limits.into_iter().zip(found.split_off(self.verdicts.len())).collect();
        found.iter_mut().for_each(|verdict| certify_probes(verdict, &probes));
        let unproved = probes.iter().filter(|(_, verdict)| !matches!(verdict, Verdict::Proved(..)));
        self.record(&program.checks, found, &unproved.map(|(limit, _)| limit.cut()).collect::<Vec<_>>());
        Ok(probes.iter().any(|probe| matches!(probe, (Limit::Objects(_), Verdict::Violated(..)))))
    }

    fn search(&mut self, program: &Program, budget: &Budget) -> Result<(), InternalError> {
        let found = self.run(program, &[], budget)?;
        self.record(&program.checks, found, &program.limits().into_iter().map(Limit::cut).collect::<Vec<_>>());
        Ok(())
    }

    /// The budget is this run's own.
    fn run(
        &mut self,
        program: &Program,
        probes: &[Limit],
        budget: &Budget,
    ) -> Result<Vec<CheckVerdict>, InternalError> {
        let wanted: Vec<bool> = self.verdicts.iter().map(needs_answer).chain(probes.iter().map(|_| true)).collect();
        let options = Options { fail_fast: false, ..self.options.clone() };
        let mut unviolated = self.verdicts.iter().filter(|verdict| needs_answer(verdict)).count();
        scheduler::run(
            methods::tasks(Checks::new(program, &options)),
            &wanted,
            &options,
            budget,
            &mut |news| match news {
                News::Settled(check, verdict @ Verdict::Violated(..)) => {
                    let is_over = match check.checked_sub(self.verdicts.len()) {
                        Some(probe) => matches!(probes[probe], Limit::Objects(_)),
                        None => {
                            (self.observe)(Event::Settled(CheckId::new(check), verdict));
                            unviolated -= 1;
                            self.options.stops_at(check, verdict) || unviolated == 0
                        }
                    };
                    if is_over {
                        budget.cancel();
                    }
                }
                News::Obstacle(check, lines) if check < self.obstacles.len() => self.obstacles[check] = lines,
                News::Settled(..) | News::Obstacle(..) => {}
                News::Progress(claim) => (self.observe)(Event::Progress(claim)),
            },
        )
    }

    fn record(&mut self, checks: &[Check], found: Vec<CheckVerdict>, cuts: &[Cut]) {
        let cut = |Claim { method, coverage }: Claim| Claim { method, coverage: coverage.and(cuts.iter().cloned()) };
        let open = self.verdicts.iter_mut().zip(found).zip(checks).filter(|((known, _), _)| needs_answer(known));
        for ((known, found), check) in open {
            let reason = Reason::GaveUp("no method has shown that every run stays within these limits".into());
            let mut claims = if let Verdict::Bounded(claims, _) = known { std::mem::take(claims) } else { Vec::new() };
            let is_doubted = matches!(known, Verdict::Unknown(Reason::Unconfirmed(_)));
            *known = match found {
                Verdict::Violated(..) | Verdict::Unknown(Reason::Unconfirmed(_)) => found,
                _ if is_doubted => continue,
                Verdict::Proved(..) if cuts.is_empty() => found,
                // A run that reaches a limit is not fair and excuses every thread, so the proof may be about nothing.
                Verdict::Proved(..) if check.kind.is_about_progress() => Verdict::Unknown(Reason::GaveUp(
                    "some run may need more objects or bits than rplc has allowed for".into(),
                )),
                Verdict::Proved(method, _) => {
                    Verdict::Bounded(vec![cut(Claim { method, coverage: Coverage::from(Runs::ALL) })], reason)
                }
                Verdict::Bounded(newer, reason) => {
                    claims.retain(|claim| claim.coverage.runs == Runs::ALL);
                    claims.extend(newer.into_iter().map(cut));
                    Verdict::Bounded(claims, reason)
                }
                Verdict::Unknown(_) if claims.is_empty() => found,
                Verdict::Unknown(reason) => Verdict::Bounded(claims, reason),
            };
        }
    }
}

fn needs_answer(verdict: &CheckVerdict) -> bool {
    matches!(verdict, Verdict::Bounded(..) | Verdict::Unknown(_))
}

/// A proof rests on those of the probes, so its certificate has to hold theirs.
fn certify_probes(verdict: &mut CheckVerdict, probes: &[(Limit, CheckVerdict)]) {
    let commands = |verdict: &CheckVerdict| match verdict {
        Verdict::Proved(_, Proof { certificate: Some(Certificate::Commands(commands)), .. }) => {
            Some(commands.to_string())
        }
        _ => None,
    };
    let Some(own) = commands(verdict) else { return };
    let theirs: Option<String> = probes.iter().map(|(_, probe)| commands(probe)).collect();
    if let Verdict::Proved(_, proof) = verdict {
        proof.certificate = theirs.map(|theirs| Certificate::Commands((own + &theirs).into()));
    }
}

/// The program with one more check for each limit, which fails in the step that reaches it.
fn with_probes(program: &Program, limits: &[Limit]) -> Program {
    let mut probed = program.clone();
    for limit in limits {
        let check = CheckId::new(probed.checks.len());
        probed.checks.push(Check {
            kind: CheckKind::Assertion,
            span: program.functions[program.main].span,
            message: None,
        });
        for nodes in probed.functions.iter_mut().map(|function| &mut function.nodes) {
            for at in 0..nodes.len() {
                if nodes[at].note == Note::Limit(*limit) {
                    let action =
                        Action::Assert { condition: Expr::Const(Int::ZERO), check, next: NodeId::new(nodes.len()) };
                    let moved = Node { fused: true, ..nodes[at].clone() };
                    (nodes[at].action, nodes[at].note) = (action, Note::Internal);
                    nodes.push(moved);
                }
            }
        }
    }
    probed
}
