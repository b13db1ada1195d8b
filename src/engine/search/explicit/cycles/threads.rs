//! Numbers the local states of threads, and says what the checks need to know of each.

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::graph::{Kind, NOBODY};
use crate::engine::search::explicit::stepping::moves::Mover;
use crate::engine::search::explicit::tables::stacks::{GONE, Next, StackId};
use crate::program::Note;
use crate::program::properties::RegionId;

/// A thread that has started others has a *family*: the least number that no other live thread has for that. So only
/// threads without children can be alike, and a step changes the local state of no thread but its own.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Local {
    pub stack: StackId,
    pub parent: u32,
    /// 0 for none.
    pub family: u32,
}

/// One execution of a region: the number of frames beneath the one that is in it, and the region.
pub type Visit = (u32, RegionId);

#[derive(Default)]
pub struct Facts {
    pub visits: Vec<Visit>,
    /// The `while *` that the next step tests again.
    pub retests: Option<Visit>,
    pub is_daemon: bool,
    /// It does so if it has any that have not finished.
    pub awaits_threads: bool,
    pub may_wake: bool,
    pub ends_program: bool,
    pub dispatches: bool,
    /// It only holds a result.
    pub has_finished: bool,
}

pub struct Threads(IndexMap<Local, Facts, FxBuildHasher>);

impl Threads {
    pub fn new() -> Self {
        let nobody = (Local { stack: GONE, parent: 0, family: 0 }, Facts { has_finished: true, ..Facts::default() });
        Threads([nobody].into_iter().collect())
    }

    pub fn kind(&mut self, local: Local, mover: &Mover<'_>) -> Kind {
        if local.stack == GONE {
            return NOBODY;
        }
        let entry = self.0.entry(local);
        let kind = 2 * entry.index() as Kind;
        entry.or_insert_with(|| facts(local.stack, mover));
        kind
    }

    pub fn local(&self, kind: Kind) -> Local {
        *self.0.get_index(kind as usize / 2).expect("kinds come from this table").0
    }

    pub fn facts(&self, kind: Kind) -> &Facts {
        &self.0[kind as usize / 2]
    }

    /// The kind as the graph has it, in which a thread that has finished is nobody.
    pub fn running(&self, kind: Kind) -> Kind {
        if self.facts(kind).has_finished { NOBODY } else { kind }
    }

    pub fn bytes(&self) -> usize {
        self.0.len() * 2 * size_of::<(Local, Facts)>()
    }
}

fn facts(stack: StackId, Mover { program, stacks, codes, .. }: &Mover<'_>) -> Facts {
    if matches!(stacks[stack].next, Next::Finished) {
        return Facts { has_finished: true, ..Facts::default() };
    }
    let (top, properties) = (stacks.frame(stack, codes), &program.properties);
    let function = stacks.function(top.function);
    let node = &function.nodes[top.node];
    let mut facts = Facts {
        retests: node.region.filter(|_| node.note == Note::Retests).map(|region| (top.depth, region)),
        is_daemon: properties.stuck.as_ref().is_none_or(|stuck| stuck.exempts(top.function)),
        awaits_threads: node.awaits_threads(function, |_| true),
        may_wake: program.may_wake(node),
        ends_program: node.note == Note::Exit,
        dispatches: node.note == Note::Dispatches,
        ..Facts::default()
    };
    let frames = std::iter::successors(Some(top), |frame| Some(stacks.frame(frame.caller?, codes)));
    for frame in frames.take_while(|_| !properties.regions.is_empty()) {
        let regions = properties.regions_of(&stacks.function(frame.function).nodes[frame.node]);
        facts.visits.extend(regions.map(|region| (frame.depth, region)));
    }
    facts
}
