//! Finds proofs that mean nothing (*vacuity*): checks that no run reaches, and each `assume` or `where` that no run passes.
//!
//! Whether a place can be reached is itself a check: an `assert false` put there. A few random runs spare most
//! places the question, and a warning is given only where that assertion is proved.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::programs::Checks;
use super::{CheckVerdict, InternalError, Options, Verdict, methods, scheduler};
use crate::budget::Budget;
use crate::diagnostic::Diagnostic;
use crate::int::Int;
use crate::program::properties::{Obligation, Owed, Properties};
use crate::program::semantics::random;
use crate::program::{
    Action, Check, CheckId, CheckKind, Expr, Function, FunctionId, Node, NodeId, Note, Program, flow,
};
use crate::source::Span;

/// The time for all questions, unless the warnings are awaited. Nearly all take a small part of it even on a busy machine,
/// so that the warnings are the same on every run.
const PROBE_TIME: Duration = Duration::from_secs(5);

/// A node of a function, or of the set-up.
type Site = (Option<FunctionId>, NodeId);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Probe {
    Before(Site),
    /// Just past an `await` or `assume`.
    After(Site),
}

pub fn warnings(
    program: &Program,
    verdicts: &[CheckVerdict],
    options: &Options,
    budget: &Budget,
) -> Result<Vec<Diagnostic>, InternalError> {
    if verdicts.iter().all(|verdict| matches!(verdict, Verdict::Violated(..))) && !verdicts.is_empty() {
        return Ok(Vec::new());
    }
    let budget = &if options.awaits_warnings { budget.child() } else { budget.within(PROBE_TIME) };
    let unfair = unfairness(program, verdicts, options, budget)?;
    if !unfair.is_empty() {
        return Ok(unfair);
    }
    let proved = |check: &CheckId| matches!(verdicts[check.index()], Verdict::Proved(..));
    let entry = (Some(program.main), program.functions[program.main].entry);
    // The sites of each statement or item whose checks are all proved.
    let mut statements: BTreeMap<Span, Vec<Site>> =
        program.checks.iter().map(|check| (check.span, Vec::new())).collect();
    for site in sites(program) {
        let block = if let Note::Enters(region) = node(program, site).note {
            program.properties.regions[region].check
        } else {
            None
        };
        for check in node(program, site).action.checks().into_iter().chain(block) {
            statements.entry(program.checks[check].span).or_default().push(site);
        }
    }
    for (id, check) in program.checks.iter().enumerate() {
        let is_block = program.properties.owed(CheckId::new(id)) == Some(&Owed::Exit);
        // A goal that is never reached is violated already.
        if !proved(&CheckId::new(id)) || check.kind == CheckKind::Goal {
            statements.remove(&check.span);
        } else if matches!(check.kind, CheckKind::Invariant | CheckKind::Deadlock | CheckKind::Race)
            || check.kind.is_about_progress() && !is_block
        {
            statements.entry(check.span).and_modify(|sites| sites.push(entry));
        }
    }
    // An `assert false` is there to say that no run reaches it.
    statements.retain(|span, sites| match sites[..] {
        [] => !reads_assert_false(program.sources.text(*span)),
        _ => !sites.iter().all(|site| is_assert_false(node(program, *site))),
    });
    let filters = program.setup.nodes.iter().any(|node| matches!(node.action, Action::Assume { .. }));
    let mut visited: BTreeSet<Site> =
        random::visits(program, budget).into_iter().map(|(function, node)| (Some(function), node)).collect();
    if !filters
        || verdicts.iter().any(|verdict| matches!(verdict, Verdict::Violated(_, trace) if !trace.items.is_empty()))
    {
        visited.insert(entry);
    }
    statements.retain(|_, sites| !sites.iter().any(|site| visited.contains(site) || site.0.is_none()));

    let mut assumptions = assumptions(program);
    let entrances = entrances(program);
    let is_passed = |site: &Site| {
        let next = (site.0, node(program, *site).action.successors()[0]);
        visited.contains(&next) && entrances[&next] == 1
    };
    assumptions.retain(|_, sites| !sites.iter().any(is_passed));

    let probes = |sites: &Vec<Site>, probe: fn(Site) -> Probe| sites.iter().copied().map(probe).collect();
    let mut questions: Vec<Vec<Probe>> = statements.values().map(|sites| probes(sites, Probe::Before)).collect();
    questions
        .extend(assumptions.values().flat_map(|sites| [probes(sites, Probe::Before), probes(sites, Probe::After)]));
    questions.extend((!visited.contains(&entry)).then(|| vec![Probe::Before(entry)]));
    let mut reached = ask(program, &questions, options, budget)?.into_iter();
    statements.retain(|_, _| reached.next() == Some(Some(false)));
    assumptions.retain(|_, _| matches!([reached.next(), reached.next()], [Some(Some(true) | None), Some(Some(false))]));
    let never_starts = reached.next() == Some(Some(false));

    let is_sound = statements.is_empty() && !never_starts;
    let blockers = if is_sound { Vec::new() } else { blockers(program, never_starts, options, budget)? };
    let mut warnings = Vec::new();
    if let Some(&site) = blockers.iter().find(|site| site.0.is_none()) {
        let warning = Diagnostic::warning("W0101", "no initial state satisfies this `where`");
        let hint = "the program never starts, so every check holds; loosen the condition or the initialisers above it";
        warnings.push(warning.label(node(program, site).span, "never true").hint(hint));
    }
    for (span, sites) in statements {
        let mut warning = Diagnostic::warning("W0100", "this check holds only because no run reaches it")
            .label(span, "never reached");
        if let Some(&blocker) =
            blockers.iter().find(|blocker| blocker.0.is_none() || leads_to(program, **blocker, &sites))
        {
            warning = warning.label(node(program, blocker).span, "no run gets past this");
            assumptions.remove(&node(program, blocker).span);
        }
        warnings.push(warning.hint("if that is not intended, look at the conditions on the way here"));
    }
    for span in assumptions.into_keys() {
        let warning = Diagnostic::warning("W0102", "no run gets past this `assume`").label(span, "never true here");
        warnings.push(warning.hint("a thread that comes here stops, so what follows is never checked"));
    }
    Ok(warnings)
}

fn is_assert_false(node: &Node) -> bool {
    matches!(&node.action, Action::Assert { condition: Expr::Const(value), .. } if value.is_zero())
}

/// For a statement in dead code, which has no nodes.
fn reads_assert_false(text: &str) -> bool {
    text.split([',', ';']).next().is_some_and(|head| head.split_whitespace().eq(["assert", "false"]))
}

/// The copies of each of the user's `assume` statements; but for an `assume false` that only ends a path, as in
/// `if bad { assume false; }`, and so hides no statement.
fn assumptions(program: &Program) -> BTreeMap<Span, Vec<Site>> {
    let mut found: BTreeMap<Span, Vec<Site>> = BTreeMap::new();
    for site @ (id, at) in sites(program).filter(|site| site.0.is_some()) {
        let (function, Node { action, span, note, .. }) = (function(program, id), node(program, site));
        let Action::Assume { condition, next } = action else { continue };
        let hides_nothing = || {
            let others = flow::reachable(function, vec![function.entry], |from, _| from != at);
            let behind = flow::reachable(function, vec![*next], |_, _| true);
            behind.difference(&others).all(|hidden| {
                let hidden = &function.nodes[*hidden];
                matches!(hidden.action, Action::Finish { .. } | Action::Wait { .. }) || hidden.note != Note::None
            })
        };
        let is_users = *note == Note::None && program.sources.text(*span).starts_with("assume");
        if is_users && !(matches!(condition, Expr::Const(_)) && hides_nothing()) {
            found.entry(*span).or_default().push(site);
        }
    }
    found
}

/// How many ways lead to each node.
fn entrances(program: &Program) -> FxHashMap<Site, usize> {
    let mut counts = FxHashMap::default();
    for site @ (id, at) in sites(program) {
        let entry = (at == function(program, id).entry).then_some(at);
        let targets = node(program, site).action.successors().into_iter().chain(entry);
        targets.for_each(|next| *counts.entry((id, next)).or_default() += 1);
    }
    counts
}

/// Termination and liveness hold of all runs that are fair, and so also if there is none.
fn unfairness(
    program: &Program,
    verdicts: &[CheckVerdict],
    options: &Options,
    budget: &Budget,
) -> Result<Vec<Diagnostic>, InternalError> {
    let checks = || program.properties.obligations.iter().map(|obligation| obligation.check);
    if checks().next().is_none() || !checks().all(|check| matches!(verdicts[check.index()], Verdict::Proved(..))) {
        return Ok(Vec::new());
    }
    // Every fair run fails `eventually false`.
    let (check, owed) =
        (program.properties.obligations[0].check, Owed::Response { trigger: None, response: Expr::number(false) });
    let mut probed = program.clone();
    (probed.properties.obligations, probed.properties.watched) = (vec![Obligation { check, owed }], Vec::new());
    let wanted: Vec<bool> = (0..program.checks.len()).map(|other| other == check.index()).collect();
    if !matches!(probe(&probed, &wanted, options, budget)?[check.index()], Verdict::Proved(..)) {
        return Ok(Vec::new());
    }
    let warning = |check: CheckId| {
        Diagnostic::warning("W0100", "this check holds only because no run is fair")
            .label(program.checks[check].span, "nothing to judge")
            .hint("a run with a fault is not fair, and neither is one that stays at a false `assume`")
    };
    Ok(checks().map(warning).collect())
}

fn probe(
    program: &Program,
    wanted: &[bool],
    options: &Options,
    budget: &Budget,
) -> Result<Vec<CheckVerdict>, InternalError> {
    let &Options { engine, threads, joins_threads, .. } = options;
    let options = Options { engine, threads, joins_threads, ..Options::default() };
    scheduler::run(methods::tasks(Checks::new(program, &options)), wanted, &options, budget, &mut |_| {})
}

/// The waits that some run reaches and none gets past; if the program never starts, those of the set-up.
fn blockers(
    program: &Program,
    never_starts: bool,
    options: &Options,
    budget: &Budget,
) -> Result<Vec<Site>, InternalError> {
    let waits = |site: &Site| matches!(node(program, *site).action, Action::Await { .. } | Action::Assume { .. });
    let waits: Vec<Site> = sites(program).filter(|site| site.0.is_none() == never_starts).filter(waits).collect();
    let questions: Vec<Vec<Probe>> =
        waits.iter().flat_map(|site| [vec![Probe::Before(*site)], vec![Probe::After(*site)]]).collect();
    let reached = ask(program, &questions, options, budget)?;
    let blocks = waits
        .into_iter()
        .zip(reached.chunks(2))
        .filter(|(_, reached)| reached[0] != Some(false) && reached[1] == Some(false));
    Ok(blocks.map(|(site, _)| site).collect())
}

/// For each group of probes, whether some run reaches one of them, if that is found out in time.
fn ask(
    program: &Program,
    questions: &[Vec<Probe>],
    options: &Options,
    budget: &Budget,
) -> Result<Vec<Option<bool>>, InternalError> {
    if questions.iter().all(Vec::is_empty) {
        return Ok(vec![Some(false); questions.len()]);
    }
    let mut probed = Program { invariants: Vec::new(), deadlock: None, ..program.clone() };
    probed.properties = Properties { regions: probed.properties.regions, ..Properties::default() };
    let mut wanted = vec![false; program.checks.len()];
    // A probe after a node goes in first, since one before it moves the node.
    let mut probes: Vec<(Probe, CheckId)> = Vec::new();
    for group in questions {
        probes.extend(group.iter().map(|probe| (*probe, CheckId::new(wanted.len()))));
        probed.checks.push(Check {
            kind: CheckKind::Assertion,
            span: program.functions[program.main].span,
            message: None,
        });
        wanted.push(true);
    }
    probes.sort_unstable();
    probes.dedup();
    probes.into_iter().rev().for_each(|(probe, check)| insert(&mut probed, probe, check));
    let verdicts = probe(&probed, &wanted, options, budget)?;
    let reached = |verdict: &CheckVerdict| match verdict {
        Verdict::Proved(..) => Some(false),
        Verdict::Violated(..) => Some(true),
        _ => None,
    };
    Ok(verdicts[program.checks.len()..].iter().map(reached).collect())
}

fn insert(program: &mut Program, probe: Probe, check: CheckId) {
    let (Probe::Before((function, at)) | Probe::After((function, at))) = probe;
    let nodes = match function {
        Some(function) => &mut program.functions[function].nodes,
        None => &mut program.setup.nodes,
    };
    let (added, mut moved) = (NodeId::new(nodes.len()), nodes[at].clone());
    let assertion = |next| Action::Assert { condition: Expr::Const(Int::ZERO), check, next };
    match (probe, &mut nodes[at].action) {
        (Probe::After(_), Action::Await { next, .. } | Action::Assume { next, .. }) => {
            (moved.action, moved.fused) = (assertion(std::mem::replace(next, added)), true);
        }
        (_, action) => {
            *action = assertion(added);
            moved.fused |= function.is_none();
        }
    }
    nodes.push(moved);
}

/// Whether some path of the control flow, into threads and calls too, leads from the site to one of the goals.
fn leads_to(program: &Program, from: Site, goals: &[Site]) -> bool {
    let (mut pending, mut seen) = (vec![from], BTreeSet::new());
    while let Some(site) = pending.pop() {
        let action = &node(program, site).action;
        let started = match action {
            Action::Start { function, .. } => Some((Some(*function), program.functions[*function].entry)),
            _ => None,
        };
        let mut next: Vec<Site> = action.successors().into_iter().map(|next| (site.0, next)).chain(started).collect();
        if let Action::Finish { .. } = action {
            // What waits for a frame is held up by whatever holds that frame up.
            let starts =
                |action: &Action| matches!(action, Action::Start { function, .. } if Some(*function) == site.0);
            for starter in sites(program).filter(|other| starts(&node(program, *other).action)) {
                next.extend(node(program, starter).action.successors().into_iter().map(|next| (starter.0, next)));
            }
        }
        pending.extend(next.into_iter().filter(|next| seen.insert(*next)));
    }
    goals.iter().any(|goal| seen.contains(goal))
}

fn sites(program: &Program) -> impl Iterator<Item = Site> {
    let functions = [None].into_iter().chain((0..program.functions.len()).map(|at| Some(FunctionId::new(at))));
    functions.flat_map(|id| (0..function(program, id).nodes.len()).map(move |at| (id, NodeId::new(at))))
}

fn function(program: &Program, id: Option<FunctionId>) -> &Function {
    id.map_or(&program.setup, |id| &program.functions[id])
}

fn node(program: &Program, (id, at): Site) -> &Node {
    &function(program, id).nodes[at]
}
