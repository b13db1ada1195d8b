//! The variables and the fork/join tree after chosen steps of a run, from a second replay.

use rustc_hash::{FxHashMap, FxHashSet};
use serde_json::{Value, json};

use crate::budget::Budget;
use crate::int::{self, Int};
use crate::program::form::{Form, Variable, VariableKind};
use crate::program::narration::{self, Passage, Story, Threads};
use crate::program::replay::{self, Family, Position, Table, Watcher};
use crate::program::semantics::{Attempt, State};
use crate::program::{Action, CheckId, Domain, Program};

/// How many variables, and how many families of frames, a scene shows.
const VARIABLES: usize = 40;
const FAMILIES: usize = 40;

pub struct Scenes<'a> {
    program: &'a Program,
    /// Those that are shown: first the ones that the run changes.
    variables: Vec<&'a Variable>,
    wanted: FxHashSet<Position>,
    /// The wanted step that is being taken, and its frame.
    current: Option<(Position, Int)>,
    recorded: FxHashMap<Position, Value>,
    /// The scene before the first step.
    pub start: Value,
}

impl<'a> Scenes<'a> {
    pub fn record(program: &'a Program, check: CheckId, story: &Story, wanted: FxHashSet<Position>) -> Self {
        let passages = story.passages.iter().chain(story.subruns.iter().flat_map(|subrun| &subrun.passages));
        let changes = passages.flat_map(Passage::steps).flat_map(|told| &told.changes);
        let changed: FxHashSet<&str> = changes.map(|change| change.name.as_str()).collect();
        let is_changed = |variable: &Variable| changed.contains(variable.name.as_str());
        let shown =
            program.variables.iter().filter(|variable| variable.kind == VariableKind::Shared || is_changed(variable));
        let mut variables: Vec<&Variable> = shown.collect();
        variables.sort_by_key(|variable| !is_changed(variable));
        variables.truncate(VARIABLES);
        let mut scenes =
            Scenes { program, variables, wanted, current: None, recorded: FxHashMap::default(), start: Value::Null };
        replay::follow(program, &story.trace, Some(check), &Budget::unlimited(), &mut scenes)
            .expect("a story is of a trace that replays");
        scenes
    }

    pub fn take(&mut self, position: &Position) -> Value {
        self.recorded.remove(position).unwrap_or_default()
    }

    pub fn variables(&self) -> Vec<Value> {
        let is_counter = |variable: &Variable| {
            (variable.kind, &*variable.form) == (VariableKind::Shared, &Form::Scalar)
                && matches!(self.program.slots[variable.first].domain, Domain::Int | Domain::Range(..))
        };
        self.variables
            .iter()
            .map(|variable| json!({"name": variable.name, "isCounter": is_counter(variable)}))
            .collect()
    }

    fn scene(&self, state: &State<Table>, active: Option<&Int>) -> Value {
        let known =
            self.variables.iter().map(|variable| narration::shared_binding(self.program, variable, &state.slots));
        let values: Vec<String> =
            known.map(|known| known.map_or("–".to_owned(), |known| known.value.to_string())).collect();
        let frames: Int = state.frames.families().map(Family::size).sum();
        let mut tree = Vec::new();
        let mut drawn = Int::ZERO;
        for (depth, family) in nest(state.frames.families().take(FAMILIES).collect()) {
            drawn += family.size();
            let is_active = active.is_some_and(|number| family.holds(number));
            tree.push(json!({"depth": depth, "text": self.describe(&state.frames, family), "isActive": is_active}));
        }
        if drawn < frames {
            let text = format!("and {} more", int::grouped(&(&frames - drawn)));
            tree.push(json!({"depth": 0, "text": text, "isActive": false}));
        }
        json!({"values": values, "frames": int::grouped(&frames), "tree": tree})
    }

    /// `#3 visit waits at line 12`, `65,536 × worker at line 9`.
    fn describe(&self, frames: &Table, family: &Family) -> String {
        let function = &self.program.functions[family.frame.function];
        let node = &function.nodes[family.frame.node];
        let first = family.member(&family.first);
        let is_call = Threads::caller(self.program, frames, &first).is_some();
        let name = format!("{}{}", if is_call { "call of " } else { "" }, function.title);
        let who = match &family.frame.parent {
            Some((parent, _)) if family.first != family.last => {
                let shape = if parent.slope.is_zero() { "side by side" } else { "nested" };
                format!("{} × {name}, {shape},", int::grouped(&family.size()))
            }
            Some(_) if !is_call => format!("#{} {name}", family.first),
            _ => name,
        };
        let doing = match node.action {
            _ if first.stopped => "stopped at",
            Action::Wait { .. } => "waiting at",
            Action::Finish { .. } => "ending at",
            _ => "at",
        };
        format!("{who} {doing} line {}", self.program.sources.start(node.span).line)
    }
}

impl Watcher for Scenes<'_> {
    fn begun(&mut self, _setup: &Attempt, state: &State<Table>) {
        self.start = self.scene(state, None);
    }

    fn stepping(&mut self, position: &Position, number: &Int, _attempt: &Attempt, _before: &State<Table>) {
        self.current = self.wanted.contains(position).then(|| (position.clone(), number.clone()));
    }

    fn left(&mut self, position: &Position, after: &State<Table>) {
        if self.wanted.contains(position) {
            self.recorded.insert(position.clone(), self.scene(after, None));
        }
    }

    fn stepped(&mut self, after: &State<Table>) {
        if let Some((position, number)) = self.current.take() {
            self.recorded.insert(position, self.scene(after, Some(&number)));
        }
    }
}

/// The families in depth-first order, with their depths. A family hangs below the first that is parent to one of its
/// ends.
fn nest(mut unplaced: Vec<&Family>) -> Vec<(usize, &Family)> {
    let mut placed = Vec::new();
    let mut pending: Vec<_> =
        unplaced.extract_if(.., |family| family.frame.parent.is_none()).map(|root| (0, root)).collect();
    while let Some((depth, family)) = pending.pop() {
        placed.push((depth, family));
        let is_child = |other: &mut &Family| {
            let parent = other.frame.parent.as_ref();
            parent
                .is_some_and(|(parent, _)| [&other.first, &other.last].iter().any(|end| family.holds(&parent.at(end))))
        };
        let children: Vec<_> = unplaced.extract_if(.., is_child).collect();
        pending.extend(children.into_iter().rev().map(|child| (depth + 1, child)));
    }
    placed
}
