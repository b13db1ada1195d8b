//! What the steps of a row did, in words that are true of each round that the row stands for.

use indexmap::IndexMap;

use super::excerpt;
use super::rows::{Steps, Writer};
use crate::int::{self, Int};
use crate::program::narration::{Binding, Change, Deed, Told, Value};
use crate::report::wording;

/// How many of the variables that a step has read are shown.
const MOST_SEEN: usize = 3;
/// A longer value is not repeated as what a variable was before.
const LONGEST_OLD_VALUE: usize = 12;

/// One thing that happened in one round.
struct Part {
    /// The words; or the words before the value, which end in the variable's name.
    words: String,
    value: Option<Value>,
    /// What a shared integer has gained.
    gain: Option<Int>,
    /// What follows the value.
    remark: String,
}

pub fn of(writer: &Writer<'_>, steps: &Steps<'_>) -> String {
    let started = |at: usize| {
        let children = steps.rounds.iter().filter_map(|(round, told)| match &told.get(at)?.deed {
            Deed::Started(child, _) => Some((round, child)),
            _ => None,
        });
        writer.thread(children)
    };
    let describe = |(number, (_, told)): (usize, &(Int, Vec<&Told>))| {
        let mut parts = parts(writer, told, steps.statements, &started);
        // A check that fails in the last round gets a row of its own.
        let is_last = number > 0 && number + 1 == steps.rounds.len() && !steps.is_endless;
        let failed = told.iter().flat_map(|told| &told.failed);
        parts.extend(failed.clone().map(|kind| Part::words(wording::event(*kind))));
        (!is_last || failed.count() == 0).then_some(parts)
    };
    across(steps.rounds.iter().enumerate().filter_map(describe).collect(), steps.is_endless)
}

/// What a repeat or a subrun did as a whole, given its changes in each round of the repeat around it.
pub fn total<'a>(rounds: impl Iterator<Item = &'a [Change]>) -> String {
    across(rounds.map(|changes| changes.iter().map(Part::change).collect()).collect(), false)
}

fn parts(writer: &Writer<'_>, steps: &[&Told], statements: usize, started: &dyn Fn(usize) -> String) -> Vec<Part> {
    let (mut deeds, mut verb) = (Vec::new(), None);
    for (at, told) in steps.iter().enumerate().filter(|(_, told)| statements == 1 || concerns_others(&told.deed)) {
        let (Some(words), arguments) = deed(writer, told, &|| started(at)) else { continue };
        // "starts #1 a, #2 b".
        let own = ["starts ", "wakes "].into_iter().find(|verb| words.starts_with(verb) && arguments.is_empty());
        let words = std::mem::replace(&mut verb, own)
            .filter(|_| own.is_some())
            .and_then(|verb| words.strip_prefix(verb))
            .unwrap_or(&words);
        match Part::bindings(&format!("{words} with "), arguments) {
            none if none.is_empty() => deeds.push(Part::words(words)),
            some => deeds.extend(some),
        }
    }
    let changes = net(steps.iter().flat_map(|told| &told.changes).filter(|change| !change.is_internal));
    // Of several statements, the locals of the last are those that the thread goes on with.
    let last = steps[steps.len() - 1].statement;
    let own = &steps[steps.iter().rposition(|told| told.statement != last).map_or(0, |at| at + 1)..];
    let locals = net(own.iter().flat_map(|told| &told.locals));
    let locals = locals.iter().map(|change| Part { gain: None, ..Part::change(change) });
    if statements > 1 {
        let lasting = changes.iter().filter(|change| change.before != change.after).map(Part::change);
        let parts: Vec<Part> = lasting.chain(locals).chain(deeds).collect();
        let is_undone = parts.is_empty() && !changes.is_empty();
        return if is_undone { vec![Part::words("leaves the shared variables as they were")] } else { parts };
    }
    let is_tested = steps.iter().any(|told| matches!(told.deed, Deed::Tested(_) | Deed::Matched(_)));
    let change = |change: &Change| {
        let old = Some(change.before.to_string()).filter(|old| is_tested && old.len() <= LONGEST_OLD_VALUE);
        Part { remark: old.map(|old| format!(" (was {old})")).unwrap_or_default(), ..Part::change(change) }
    };
    let mut parts: Vec<Part> = deeds.into_iter().chain(changes.iter().map(change)).chain(locals).collect();
    if changes.is_empty() && (is_tested || parts.is_empty()) && steps[0].failed.is_empty() {
        // A step that only works out an argument or an operand is not yet the statement.
        let verb = if steps.iter().all(|told| told.deed == Deed::Bookkeeping) { "only reads " } else { "sees " };
        parts.extend(Part::bindings(verb, &steps[0].sees[..steps[0].sees.len().min(MOST_SEEN)]));
    }
    parts
}

fn concerns_others(deed: &Deed) -> bool {
    match deed {
        Deed::Woke { count, .. } => !count.is_zero(),
        _ => matches!(deed, Deed::Started(..) | Deed::Sent(..) | Deed::Received(_) | Deed::Slept | Deed::Stopped),
    }
}

/// One change for each variable, from its first value to its last.
fn net<'a>(changes: impl Iterator<Item = &'a Change>) -> Vec<Change> {
    let mut net: IndexMap<&str, Change> = IndexMap::new();
    changes.for_each(|change| net.entry(&change.name).or_insert_with(|| change.clone()).after = change.after.clone());
    net.into_values().collect()
}

/// The words for a deed, and the arguments that go with them.
fn deed<'a>(writer: &Writer<'_>, told: &'a Told, started: &dyn Fn() -> String) -> (Option<String>, &'a [Binding]) {
    let text = writer.sources.text(told.statement);
    let words = match &told.deed {
        Deed::Called(arguments) => return (Some("calls".to_owned()), arguments),
        Deed::Started(_, arguments) => return (Some(format!("starts {}", started())), arguments),
        Deed::Plain if text == "default" => "no other arm is ready".to_owned(),
        Deed::Plain if text == "timeout" => "the time is up".to_owned(),
        Deed::Plain | Deed::Bookkeeping | Deed::Hidden => return (None, &[]),
        Deed::Waited if !told.locals.is_empty() => return (None, &[]),
        Deed::Waited => "the wait ends".to_owned(),
        Deed::Races { name, writes } => format!("about to {} {name}", if *writes { "write" } else { "read" }),
        Deed::Parked => "waits for a partner".to_owned(),
        Deed::Sent(value, Some(receiver)) => format!("sends {value} to {}", wording::thread(receiver)),
        Deed::Sent(value, None) => format!("sends {value}"),
        Deed::Received(Some((value, sender))) => format!("receives {value} from {}", wording::thread(sender)),
        Deed::Received(None) => "receives".to_owned(),
        Deed::Slept => "sleeps".to_owned(),
        Deed::Woke { count, .. } if count.is_zero() => "wakes nobody".to_owned(),
        Deed::Woke { count, threads } => {
            let (mut woken, others): (Vec<_>, _) =
                (threads.iter().map(wording::thread).collect(), count - Int::from(threads.len()));
            let noun = if woken.is_empty() { "sleeper" } else { "more sleeper" };
            woken.extend((!others.is_zero()).then(|| wording::count(others, noun)));
            format!("wakes {}", wording::list(&woken))
        }
        Deed::Woken(Some(waker)) => format!("is woken by {}", wording::thread(waker)),
        Deed::Woken(None) => "is woken".to_owned(),
        Deed::WokeSpuriously => "wakes for no reason".to_owned(),
        Deed::Tested(truth) => truth.to_string(),
        Deed::Matched(pattern) => format!("takes the arm {}", excerpt::of(writer.sources, *pattern)),
        Deed::Chose(branch) if text.ends_with('*') => (*branch == 0).to_string(),
        Deed::Chose(branch) => format!("branch {}", branch + 1),
        Deed::Returned(None) => "returns".to_owned(),
        Deed::Ended(None) => "ends".to_owned(),
        Deed::Returned(Some(result)) => format!("returns {result}"),
        Deed::Ended(Some(result)) => format!("ends with {result}"),
        Deed::Stopped => "stops for good".to_owned(),
    };
    (Some(words), &[])
}

/// `x = 3` if that is so in each round, `x += 1` if that is, and otherwise `x = 1 … 9`.
fn across(rounds: Vec<Vec<Part>>, is_endless: bool) -> String {
    let Some(first) = rounds.first() else { return String::new() };
    if rounds.iter().any(|parts| parts.len() != first.len()) {
        let whole = |parts: &Vec<Part>| match parts.is_empty() {
            true => "nothing".to_owned(),
            false => wording::list(&parts.iter().map(Part::text).collect::<Vec<_>>()),
        };
        return sequence(rounds.iter().map(whole), is_endless);
    }
    let part = |(at, part): (usize, &Part)| {
        let all = || rounds.iter().map(|parts| &parts[at]);
        let values: Vec<&Value> =
            all().filter(|other| other.words == part.words).flat_map(|other| &other.value).collect();
        match &part.gain {
            _ if values.len() < rounds.len() || all().all(|other| other.text() == part.text()) => {
                sequence(all().map(Part::text), is_endless)
            }
            Some(gain) if all().all(|other| other.gain == part.gain) && *gain < Int::ZERO => {
                format!("{} -= {}", part.words, int::grouped(&-gain))
            }
            Some(gain) if all().all(|other| other.gain == part.gain) => {
                format!("{} += {}", part.words, int::grouped(gain))
            }
            _ if !is_endless && is_monotone(&values) => {
                format!("{} = {} … {}", part.words, values[0], values[values.len() - 1])
            }
            _ => format!("{} = {}", part.words, sequence(values.iter().map(ToString::to_string), is_endless)),
        }
    };
    wording::list(&first.iter().enumerate().map(part).collect::<Vec<_>>())
}

fn is_monotone(values: &[&Value]) -> bool {
    let order =
        |pair: &[&Value]| if let [Value::Int(one), Value::Int(other)] = pair { Some(one.cmp(other)) } else { None };
    let first = values.get(..2).and_then(order);
    first.is_some_and(|first| first.is_ne()) && values.windows(2).all(|pair| order(pair) == first)
}

/// The text if it is the same in each round. Otherwise the first, the next that differs, and the last.
pub fn sequence(texts: impl Iterator<Item = String>, is_endless: bool) -> String {
    let mut texts: Vec<String> = texts.collect();
    texts.dedup();
    if texts.len() > 3 {
        texts.drain(2..texts.len() - 1);
        texts.dedup();
    }
    texts.join(" … ") + if is_endless && texts.len() > 1 { " …" } else { "" }
}

impl Part {
    fn words(words: impl Into<String>) -> Part {
        Part { words: words.into(), value: None, gain: None, remark: String::new() }
    }

    fn change(Change { name, before, after, .. }: &Change) -> Part {
        let gain =
            if let (Value::Int(before), Value::Int(after)) = (before, after) { Some(after - before) } else { None };
        Part { value: Some(after.clone()), gain, ..Part::words(name) }
    }

    /// The `lead` comes before the first.
    fn bindings(lead: &str, bindings: &[Binding]) -> Vec<Part> {
        let part = |(at, Binding { name, value }): (usize, &Binding)| Part {
            value: Some(value.clone()),
            ..Part::words(format!("{}{name}", if at == 0 { lead } else { "" }))
        };
        bindings.iter().enumerate().map(part).collect()
    }

    fn text(&self) -> String {
        match &self.value {
            Some(value) => format!("{} = {value}{}", self.words, self.remark),
            None => self.words.clone(),
        }
    }
}
