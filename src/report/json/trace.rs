//! The `trace` of a JSON report. One set of types both writes it and reads it back.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::int::Int;
use crate::program::narration::{Binding, Change, Passage, Story, Told, Value};
use crate::program::trace::{FrameRef, Item, Step, Trace};
use crate::source::Sources;

/// An integer in a report may have at most this many digits.
const MOST_DIGITS: usize = 100_000;

#[derive(Debug, Serialize, Deserialize)]
pub struct TraceRecord {
    pub length: Number,
    pub state: Values,
    #[serde(default)]
    pub initial: Initial,
    pub steps: Vec<Entry>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Initial {
    pub choices: Vec<Number>,
    pub values: Values,
}

/// A step, which has `frame`, or a repeat, which has `steps` and either `repeat` or `forever`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Entry {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub repeat: Option<Number>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub forever: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<Entry>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frame: Option<Number>,
    #[serde(skip_serializing_if = "is_zero")]
    pub stride: i8,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub thread: Option<Number>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub function: Option<String>,
    /// Only for a step in an imported file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub column: Option<u32>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub choices: Vec<Number>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub child: Option<Number>,
    #[serde(skip_serializing_if = "is_zero")]
    pub child_stride: i8,
    #[serde(skip_serializing_if = "Values::is_empty")]
    pub changes: Values,
    #[serde(skip_serializing_if = "Values::is_empty")]
    pub locals: Values,
}

pub type Values = serde_json::Map<String, serde_json::Value>;

/// An integer of any size.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Number(pub Int);

impl TraceRecord {
    pub fn new(sources: &Sources, story: &Story) -> Self {
        let entry = |passage: &Passage| match passage {
            Passage::Step(told) => Entry::step(sources, told),
            Passage::Repeat(repeat) => Entry {
                repeat: (!repeat.is_endless).then(|| Number(repeat.count.clone())),
                forever: repeat.is_endless,
                steps: repeat.rounds[0].steps.iter().map(|told| Entry::step(sources, told)).collect(),
                changes: changes(&repeat.changes),
                ..Entry::default()
            },
        };
        TraceRecord {
            length: Number(story.trace.length()),
            state: bindings(&story.state),
            initial: Initial { choices: numbers(&story.trace.initial), values: bindings(&story.initial) },
            steps: story.passages.iter().map(entry).collect(),
        }
    }

    /// The run that the record claims, or the position of an entry that is neither a step nor a repeat of steps.
    pub fn trace(&self) -> Result<Trace, usize> {
        let item = |entry: &Entry| match &entry.repeat {
            _ if entry.forever => None,
            None => entry.as_step().map(Item::Step),
            Some(Number(count)) if *count > Int::ZERO && !entry.steps.is_empty() && entry.frame.is_none() => {
                let body = entry.steps.iter().map(Entry::as_step).collect::<Option<_>>()?;
                Some(Item::Repeat { count: count.clone(), body })
            }
            Some(_) => None,
        };
        let (finite, forever) = match self.steps.split_last() {
            Some((last @ Entry { forever: true, repeat: None, frame: None, .. }, finite)) if !last.steps.is_empty() => {
                (finite, last.steps.iter().map(Entry::as_step).collect::<Option<_>>().ok_or(finite.len())?)
            }
            _ => (&self.steps[..], Vec::new()),
        };
        let items = finite.iter().enumerate().map(|(at, entry)| item(entry).ok_or(at)).collect::<Result<_, _>>()?;
        Ok(Trace { initial: integers(&self.initial.choices), items, forever })
    }
}

impl Entry {
    fn step(sources: &Sources, told: &Told) -> Entry {
        let Step { frame, choices, child } = &told.step;
        let start = sources.start(told.span);
        Entry {
            frame: Some(Number(frame.base.clone())),
            stride: frame.stride,
            thread: Some(Number(told.thread.number.clone())),
            function: Some(told.function.clone()),
            file: (told.span.file.index() > 0).then(|| sources.files[told.span.file].name.clone()),
            line: Some(start.line),
            column: Some(start.column),
            choices: numbers(choices),
            child: child.as_ref().map(|child| Number(child.base.clone())),
            child_stride: child.as_ref().map_or(0, |child| child.stride),
            changes: changes(&told.changes),
            locals: changes(&told.locals),
            ..Entry::default()
        }
    }

    fn as_step(&self) -> Option<Step> {
        let Number(base) = self.frame.clone().filter(|_| self.repeat.is_none() && self.steps.is_empty())?;
        let child = self.child.clone().map(|Number(base)| FrameRef { base, stride: self.child_stride });
        Some(Step { frame: FrameRef { base, stride: self.stride }, choices: integers(&self.choices), child })
    }
}

fn value(value: &Value) -> serde_json::Value {
    match value {
        Value::Bool(truth) => (*truth).into(),
        Value::Int(number) => super::number(number),
        Value::Name(name) => name.as_str().into(),
    }
}

fn bindings(bindings: &[Binding]) -> Values {
    bindings.iter().map(|binding| (binding.name.clone(), value(&binding.value))).collect()
}

fn changes(changes: &[Change]) -> Values {
    changes.iter().map(|change| (change.name.clone(), value(&change.after))).collect()
}

fn numbers(integers: &[Int]) -> Vec<Number> {
    integers.iter().cloned().map(Number).collect()
}

fn integers(numbers: &[Number]) -> Vec<Int> {
    numbers.iter().map(|Number(integer)| integer.clone()).collect()
}

fn is_zero(stride: &i8) -> bool {
    *stride == 0
}

impl Serialize for Number {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        super::number(&self.0).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let integer = match serde_json::Value::deserialize(deserializer)? {
            serde_json::Value::Number(number) => number.as_i128().map(Int::from),
            serde_json::Value::String(text) if text.len() <= MOST_DIGITS => text.parse().ok(),
            _ => None,
        };
        integer.map(Number).ok_or_else(|| D::Error::custom("expected an integer, as a number or as decimal text"))
    }
}
