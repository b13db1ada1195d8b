//! The `trace` of a JSON report. One set of types both writes it and reads it back.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::int::Int;
use crate::program::narration::{Binding, Change, Deed, Passage, Story, Thread, Told, Value};
use crate::program::replay::Position;
use crate::program::trace::{FrameRef, Item, Step, Trace};
use crate::source::{Sources, Span};

/// An integer in a report may have at most this many digits.
const MOST_DIGITS: usize = 100_000;

#[derive(Debug, Serialize, Deserialize)]
pub struct TraceRecord {
    pub length: Number,
    pub state: Values,
    #[serde(default)]
    pub initial: Initial,
    pub steps: Vec<Entry>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub subruns: Vec<Subrun>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Subrun {
    pub steps: Vec<Entry>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Initial {
    pub choices: Vec<Number>,
    pub values: Values,
}

/// A step, which has `frame`; a repeat, which has `steps` and either `repeat` or `forever`; or the use of a subrun,
/// which has `subrun` and `frame`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Entry {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub repeat: Option<Number>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub growth: Option<Number>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub forever: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<Entry>,
    /// From 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subrun: Option<usize>,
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
    /// The rest is for readers. A replay neither needs nor compares it.
    #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
    pub thread_name: Option<String>,
    #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
    pub arm: Option<String>,
    #[serde(skip_deserializing, skip_serializing_if = "Option::is_none")]
    pub wakes: Option<Vec<Number>>,
    #[serde(skip_deserializing, skip_serializing_if = "std::ops::Not::not")]
    pub incidental: bool,
}

pub type Values = serde_json::Map<String, serde_json::Value>;

/// An integer of any size.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Number(pub Int);

impl TraceRecord {
    pub fn new(sources: &Sources, story: &Story) -> Self {
        TraceRecord {
            length: Number(story.trace.length()),
            state: bindings(&story.state),
            initial: Initial { choices: numbers(&story.trace.initial), values: bindings(&story.initial) },
            steps: entries(sources, &story.passages),
            subruns: story.subruns.iter().map(|subrun| Subrun { steps: entries(sources, &subrun.passages) }).collect(),
        }
    }

    /// The run that the record claims, or the position of an entry that is no step, repeat or use of a subrun.
    pub fn trace(&self) -> Result<Trace, Position> {
        let (finite, forever) = match self.steps.split_last() {
            Some((last @ Entry { forever: true, repeat: None, frame: None, .. }, finite)) if !last.steps.is_empty() => {
                let steps = last.steps.iter().map(Entry::as_step).collect::<Option<_>>();
                (finite, steps.ok_or(Position::Item(finite.len()))?)
            }
            _ => (&self.steps[..], Vec::new()),
        };
        let subrun =
            |(subrun, body): (usize, &Subrun)| items(&body.steps).map_err(|step| Position::InSubrun { subrun, step });
        Ok(Trace {
            initial: integers(&self.initial.choices),
            items: items(finite).map_err(Position::Item)?,
            subruns: self.subruns.iter().enumerate().map(subrun).collect::<Result<_, _>>()?,
            forever,
        })
    }
}

fn items(entries: &[Entry]) -> Result<Vec<Item>, usize> {
    entries.iter().enumerate().map(|(at, entry)| entry.as_item().ok_or(at)).collect()
}

fn entries(sources: &Sources, passages: &[Passage]) -> Vec<Entry> {
    let entry = |passage: &Passage| match passage {
        Passage::Step(told) => Entry::step(sources, told),
        Passage::Repeat(repeat) => Entry {
            repeat: (!repeat.is_endless).then(|| Number(repeat.count.clone())),
            growth: (!repeat.growth.is_zero()).then(|| Number(repeat.growth.clone())),
            forever: repeat.is_endless,
            steps: entries(sources, repeat.first_round()),
            changes: changes(&repeat.changes),
            ..Entry::default()
        },
        Passage::Subrun(used) => Entry {
            subrun: Some(used.subrun + 1),
            changes: changes(&used.changes),
            ..Entry::at(sources, &used.frame, &used.thread, &used.function, used.span)
        },
    };
    passages.iter().map(entry).collect()
}

impl Entry {
    fn at(sources: &Sources, frame: &FrameRef, thread: &Thread, function: &str, span: Span) -> Entry {
        let start = sources.start(span);
        Entry {
            frame: Some(Number(frame.base.clone())),
            stride: frame.stride,
            thread: Some(Number(thread.number.clone())),
            function: Some(function.to_owned()),
            thread_name: (thread.function != function).then(|| thread.function.clone()),
            file: (span.file.index() > 0).then(|| sources.files[span.file].name.clone()),
            line: Some(start.line),
            column: Some(start.column),
            ..Entry::default()
        }
    }

    fn step(sources: &Sources, told: &Told) -> Entry {
        let Step { frame, choices, child } = &told.step;
        Entry {
            choices: numbers(choices),
            child: child.as_ref().map(|child| Number(child.base.clone())),
            child_stride: child.as_ref().map_or(0, |child| child.stride),
            changes: changes(&told.changes),
            locals: changes(&told.locals),
            arm: if let Deed::Matched(pattern) = told.deed { Some(sources.text(pattern).to_owned()) } else { None },
            wakes: match &told.deed {
                Deed::Woke { threads, .. } => {
                    Some(threads.iter().map(|thread| Number(thread.number.clone())).collect())
                }
                _ => None,
            },
            incidental: !told.is_needed,
            ..Entry::at(sources, frame, &told.thread, &told.function, told.span)
        }
    }

    fn as_item(&self) -> Option<Item> {
        match (&self.repeat, self.subrun) {
            _ if self.forever => None,
            (None, None) => self.as_step().map(Item::Step),
            (None, Some(subrun)) if self.choices.is_empty() && self.child.is_none() => {
                Some(Item::Subrun { subrun: subrun.checked_sub(1)?, frame: self.frame()? })
            }
            (Some(Number(count)), None) if *count > Int::ZERO && !self.steps.is_empty() && self.frame.is_none() => {
                let growth = self.growth.clone().map(|Number(growth)| growth).unwrap_or_default();
                Some(Item::Repeat { count: count.clone(), growth, body: items(&self.steps).ok()? })
            }
            _ => None,
        }
    }

    fn as_step(&self) -> Option<Step> {
        let frame = self.frame().filter(|_| self.subrun.is_none())?;
        let child = self.child.clone().map(|Number(base)| FrameRef { base, stride: self.child_stride });
        Some(Step { frame, choices: integers(&self.choices), child })
    }

    fn frame(&self) -> Option<FrameRef> {
        let Number(base) = self.frame.clone().filter(|_| self.repeat.is_none() && self.steps.is_empty())?;
        Some(FrameRef { base, stride: self.stride })
    }
}

fn value(value: &Value) -> serde_json::Value {
    match value {
        Value::Bool(truth) => (*truth).into(),
        Value::Int(number) => super::number(number),
        Value::Name(name) => name.as_str().into(),
    }
}

pub fn bindings(bindings: &[Binding]) -> Values {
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
