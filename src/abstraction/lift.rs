//! From a run of the compiled system back to a trace of the program.

use rustc_hash::FxHashMap;

use super::Abstraction;
use super::change::{Actor, SourceStep};
use super::labels::LabelId;
use crate::gtrs::run::{self, Firing, Run, Strand};
use crate::int::Int;
use crate::logic::Unknown;
use crate::program::compress::compress_at;
use crate::program::trace::{FrameRef, Item, Step, Trace};

/// What a rule stands for in the program.
pub struct Origin {
    pub steps: Vec<SourceStep>,
    /// The label at which the rule parks its frame, or unparks it.
    pub parks: Option<LabelId>,
}

impl Abstraction {
    /// The trace that a run stands for. `None` if the run does not tell its frames apart.
    pub fn lift(&self, run: &Run) -> Option<Trace> {
        let initial = |unknown| match unknown {
            Unknown::Var(var) => run.values[var.index()].clone(),
            Unknown::Choice(choice) => run.start.choices[choice as usize].clone(),
        };
        let initial = self.initial_choices[run.start.set].iter().map(|value| value.evaluate(&initial)).collect();
        let mut lifter = Lifter { origins: &self.origins, parked: FxHashMap::default(), transient: unused_strand(run) };
        let (mut items, mut places) = (Vec::new(), Vec::new());
        for item in &run.items {
            let (before, rule) =
                (items.len(), if let run::Item::Fire(firing) = item { Some(firing.rule) } else { None });
            match item {
                run::Item::Fire(firing) => items.extend(lifter.steps(firing)?.into_iter().map(Item::Step)),
                run::Item::Repeat(repeat) => {
                    let body =
                        repeat.body.iter().map(|firing| lifter.steps(firing)).collect::<Option<Vec<_>>>()?.concat();
                    items.extend((!body.is_empty()).then(|| Item::repeat(repeat.count.clone(), body)));
                }
                run::Item::Subrun { .. } => return None,
            }
            places.extend((0..items.len() - before).map(|step| (rule, step)));
        }
        Some(compress_at(Trace { initial, items, ..Trace::default() }, &places))
    }
}

struct Lifter<'a> {
    origins: &'a [Origin],
    parked: FxHashMap<LabelId, FrameRef>,
    /// The number of every frame that starts and finishes within one rule.
    transient: Int,
}

impl Lifter<'_> {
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
    let started = run.items.iter().filter_map(|item| match item {
        run::Item::Fire(firing) => highest(firing, &Int::ONE),
        run::Item::Repeat(repeat) => repeat.body.iter().filter_map(|firing| highest(firing, &repeat.count)).max(),
        run::Item::Subrun { .. } => None,
    });
    started.max().unwrap_or_default() + Int::ONE
}
