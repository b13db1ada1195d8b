//! From a run of the compiled system back to a trace of the program.

use rustc_hash::FxHashMap;

use super::Abstraction;
use super::change::{Actor, SourceStep};
use super::labels::LabelId;
use crate::gtrs::TreeSet;
use crate::gtrs::run::{self, Firing, Run, Strand};
use crate::int::Int;
use crate::logic::Unknown;
use crate::program::trace::compress::compress_at;
use crate::program::trace::{FrameRef, Item, Step, Trace};

/// What a rule stands for in the program.
pub struct Origin {
    pub steps: Vec<SourceStep>,
    /// The label at which the rule parks its frame, or unparks it.
    pub parks: Option<LabelId>,
}

impl Abstraction {
    /// The trace that a run stands for. `None` if the run does not tell its frames apart, or if one of its subruns
    /// leaves a frame behind, which that of a trace cannot.
    pub fn lift(&self, run: &Run) -> Option<Trace> {
        let initial = |unknown| match unknown {
            Unknown::Var(var) => run.values[var.index()].clone(),
            Unknown::Choice(choice) => run.start.choices[choice as usize].clone(),
        };
        let initial = self.initial_choices[run.start.set].iter().map(|value| value.evaluate(&initial)).collect();
        let (parked, subruns, last_steps) = Default::default();
        let mut lifter = Lifter { origins: &self.origins, parked, transient: unused_strand(run), subruns, last_steps };
        for body in &run.subruns {
            self.is_self_contained(body).then_some(())?;
            lifter.define(body)?;
        }
        let (mut items, mut places) = (Vec::new(), Vec::new());
        for item in &run.items {
            let rule = if let run::Item::Fire(firing) = item { Some(firing.rule) } else { None };
            let lifted = lifter.items(item)?;
            places.extend((0..lifted.len()).map(|step| (rule, step)));
            items.extend(lifted);
        }
        Some(compress_at(Trace { initial, items, subruns: lifter.subruns, forever: Vec::new() }, &places))
    }

    /// Whether a subrun joins all the frames that it starts, and steps no parked one.
    fn is_self_contained(&self, body: &[run::Item]) -> bool {
        let rules = || body.iter().flat_map(run::Item::firings).map(|firing| firing.rule.index());
        let has_child = |trees: &TreeSet| matches!(trees, TreeSet::Node(_, children) if !children.is_empty());
        let is_parked = |step: &SourceStep| matches!(step.actor, Actor::Parked(_));
        let starts = rules().filter(|rule| has_child(&self.system.rules[*rule].right)).count();
        starts == rules().filter(|rule| has_child(&self.system.rules[*rule].left)).count()
            && !rules().flat_map(|rule| &self.origins[rule].steps).any(is_parked)
    }
}

struct Lifter<'a> {
    origins: &'a [Origin],
    parked: FxHashMap<LabelId, FrameRef>,
    /// The number of every frame that starts and finishes within one rule.
    transient: Int,
    subruns: Vec<Vec<Item>>,
    /// For each subrun, the step that follows it wherever it is used, since it may finish its frame 0.
    last_steps: Vec<Option<Step>>,
}

impl Lifter<'_> {
    fn define(&mut self, body: &[run::Item]) -> Option<()> {
        let mut items = body.iter().map(|item| self.items(item)).collect::<Option<Vec<_>>>()?.concat();
        let may_finish =
            |item: &mut Item| matches!(item, Item::Step(Step { frame, child: None, .. }) if frame.base.is_zero());
        self.last_steps.push(if let Some(Item::Step(step)) = items.pop_if(may_finish) { Some(step) } else { None });
        self.subruns.push(items);
        Some(())
    }

    fn items(&mut self, item: &run::Item) -> Option<Vec<Item>> {
        Some(match item {
            run::Item::Fire(firing) => self.steps(firing)?.into_iter().map(Item::Step).collect(),
            run::Item::Repeat(repeat) => {
                let body = repeat.body.iter().map(|firing| self.steps(firing)).collect::<Option<Vec<_>>>()?.concat();
                (!body.is_empty()).then(|| Item::repeat(repeat.count.clone(), body)).into_iter().collect()
            }
            &run::Item::Subrun { number: subrun, ref strand, .. } => {
                let frame = FrameRef::fixed(strand.clone()?);
                let last = self.last_steps[subrun].clone().map(|step| Step { frame: frame.clone(), ..step });
                let rest = (!self.subruns[subrun].is_empty()).then_some(Item::Subrun { subrun, frame });
                rest.into_iter().chain(last.map(Item::Step)).collect()
            }
        })
    }

    fn steps(&mut self, firing: &Firing) -> Option<Vec<Step>> {
        let (origin, lineage) = (&self.origins[firing.rule.index()], firing.lineage.as_ref()?);
        let frame = |strand: &Strand| FrameRef { base: strand.base.clone(), stride: strand.stride };
        self.parked.extend(origin.parks.map(|label| (label, frame(&lineage.strand))));
        let actor = |actor: Actor| match actor {
            Actor::Own => Some(frame(&lineage.strand)),
            Actor::Child => lineage.second_child.as_ref().map(frame),
            Actor::Transient => Some(FrameRef::fixed(self.transient.clone())),
            Actor::Parked(label) => self.parked.get(&label).cloned(),
        };
        let chosen = |unknown| match unknown {
            Unknown::Choice(choice) => firing.choices[choice as usize].clone(),
            Unknown::Var(_) => unreachable!("a step's choices never depend on variables"),
        };
        let step = |step: &SourceStep| {
            let child = step.starts.map(actor).map_or(Some(None), |child| child.map(Some))?;
            Some(Step {
                frame: actor(step.actor)?,
                choices: step.choices.iter().map(|value| value.evaluate(&chosen)).collect(),
                child,
            })
        };
        origin.steps.iter().map(step).collect()
    }
}

fn unused_strand(run: &Run) -> Int {
    let highest = |firing: &Firing, rounds: &Int| {
        let child = firing.lineage.as_ref()?.second_child.as_ref()?;
        Some(&child.base + (rounds - Int::ONE) * Int::from(child.stride.max(0)))
    };
    let started = run.subruns.iter().flatten().chain(&run.items).filter_map(|item| match item {
        run::Item::Fire(firing) => highest(firing, &Int::ONE),
        run::Item::Repeat(repeat) => repeat.body.iter().filter_map(|firing| highest(firing, &repeat.count)).max(),
        run::Item::Subrun { .. } => None,
    });
    started.max().unwrap_or_default() + Int::ONE
}
