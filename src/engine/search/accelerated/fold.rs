//! Turns the end of a run's history into a repeat or a subrun, and moves the state past what that will do again.

use rustc_hash::FxHashMap;

use super::history::{BLOCK_BITS, Entry, key};
use super::run::{Ending, Run};
use crate::int::Int;
use crate::program::Group;
use crate::program::replay::{Position, Previous, Table, jump};
use crate::program::semantics::{Exact, Frame, State};
use crate::program::trace::{FrameRef, Item, MOST_NESTING};

/// The work that one try at a skip may take.
const FUEL: usize = 20_000;
/// Less than this reads better written out.
const FEWEST_ROUNDS: usize = 4;
const FEWEST_ITEMS: usize = 10;
/// Other methods get through so many steps on their own.
const FAR: usize = 1_000;
/// How many of a function's latest subruns are tried for a call.
const RECALLED: usize = 24;
/// A loop of more rounds than the program's largest constant, to this power, is taken to have no end.
const ENDLESS_POWER: usize = 3;

/// A frame that has had the run to itself since it began.
pub struct Call {
    number: Int,
    /// The length of the history, the slots and the frame as they were then.
    began: usize,
    slots: Vec<Int>,
    frame: Frame,
}

impl Run<'_> {
    /// Skips rounds, if the history ends in some that will go on.
    pub fn fold(&mut self) -> Result<(), Ending> {
        for (period, rounds) in self.history.periods() {
            let Some(body) = self.body(self.history.len() - 2 * period, period) else { continue };
            let is_strided = body.iter().flat_map(Item::own_frames).any(|frame| frame.stride != 0);
            let depth = 1 + depth(&self.history.entries()[self.history.len() - period..]);
            if is_strided && self.keeps_subruns || depth + 8 > MOST_NESTING {
                continue;
            }
            let most = if is_strided { Int::ONE << (BLOCK_BITS - 8) } else { self.survey.far.pow(ENDLESS_POWER) };
            let Some(mut skip) = self.skip(&body, is_strided, &most) else { continue };
            let is_endless = skip.1 == most;
            if is_endless {
                let distance = (self.survey.number(&mut self.random) - rounds).max(FEWEST_ROUNDS.into()).min(most);
                let Some(shorter) = self.skip(&body, is_strided, &distance) else { continue };
                skip = shorter;
            }
            if &skip.1 + rounds >= Int::from(FEWEST_ROUNDS) {
                self.revisit_stretch()?;
                self.skipped_at = Some(self.work);
                self.has_skipped_far |= (&skip.1 * period > Int::from(FAR) || depth > 2)
                    && (!is_endless || is_strided || skip.0.slots != self.state.slots);
                self.repeat(body, rounds, skip, depth);
                self.after_repeat(is_endless)?;
                // The repeat may end a round of the loop around it.
                return self.fold();
            }
        }
        Ok(())
    }

    /// The state after up to `most` more rounds, and their number. The body has played its rounds 0 and 1.
    fn skip(&mut self, body: &[Item], is_strided: bool, most: &Int) -> Option<(State<Table>, Int)> {
        // A repeat that shrinks has to keep a round.
        let room = body.iter().filter_map(|item| match item {
            Item::Repeat { count, growth, .. } if *growth < Int::ZERO => Some((count - Int::ONE) / -growth - Int::ONE),
            _ => None,
        });
        let most = &room.chain([most.clone()]).min().filter(|most| *most > Int::ONE)?;
        let mut state = self.state.clone();
        self.work += state.frames.families().len() / 4;
        let rounds = self.fuelled(|run| {
            if !is_strided {
                return run.summaries.advance(&Exact, &mut state, body, &Int::from(2), most, &|_| Position::End).ok();
            }
            let (round, previous) = (Int::from(2), Previous::of(&state, body, &Int::from(2)));
            for item in body {
                run.summaries.play(&Exact, &mut state, item, &round, &|| Position::End).ok()?;
            }
            run.work += 4 * body.len();
            Some(jump(&mut run.summaries, &mut state, &previous, body, &(round + 1), most - Int::ONE)? + Int::ONE)
        });
        Some((state, rounds.filter(|rounds| !rounds.is_one())?))
    }

    fn fuelled<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.summaries.refuel(FUEL);
        let result = work(self);
        self.work += FUEL - self.summaries.refuel(0);
        result
    }

    /// Replaces the equal rounds at the end by a repeat of them and of those that are skipped.
    fn repeat(&mut self, mut body: Vec<Item>, rounds: usize, (state, skipped): (State<Table>, Int), depth: usize) {
        let (period, mut played) = (body.len(), 2);
        let next_round = |mut body: Vec<Item>| {
            for item in &mut body {
                item.change_frames(&mut |frame| frame.base = frame.at(&Int::ONE));
                if let Item::Repeat { count, growth, .. } = item {
                    *count += &*growth;
                }
            }
            body
        };
        let stride = body.iter().flat_map(Item::own_frames).find(|frame| frame.at(&Int::from(2)) == self.current);
        let stride = stride.map_or(0, |frame| frame.stride);
        let is_strided = body.iter().flat_map(Item::own_frames).any(|frame| frame.stride != 0);
        while played < rounds
            && let Some(earlier) = self.body(self.history.len() - (played + 1) * period, period)
            && next_round(earlier.clone()) == body
        {
            (body, played) = (earlier, played + 1);
        }
        let (first, count) = (self.history.len() - played * period, &skipped + played);
        // A repeat with strides cannot stand in another, so it is like no other entry.
        let what = if is_strided { self.random.u32(..) } else { key(&self.history.keys()[first..][..period]) };
        self.history.split_off(first);
        self.calls.retain(|call| call.began <= first && !is_strided);
        self.history.push(Entry { item: Item::Repeat { count, growth: Int::ZERO, body }, place: None, depth }, what);
        self.current += skipped * Int::from(stride);
        self.state = state;
    }

    /// The round that begins at this entry, with the strides and growths that lead to the next.
    fn body(&mut self, first: usize, period: usize) -> Option<Vec<Item>> {
        self.work += period / 4;
        (first..first + period).map(|at| self.strided(at, at + period)).collect()
    }

    fn strided(&mut self, at: usize, next: usize) -> Option<Item> {
        let [mut item, mut later] = [at, next].map(|at| self.history.entries()[at].item.clone());
        if let (Item::Repeat { count, body, .. }, Item::Repeat { count: next, body: same, .. }) = (&item, &later)
            && count != next
        {
            let is_fixed = body.iter().all(|item| !item.grows() && item.own_frames().all(|frame| frame.stride == 0));
            return (body == same && is_fixed).then(|| Item::Repeat {
                count: count.clone(),
                growth: next - count,
                body: body.clone(),
            });
        }
        if item != later && matches!(item, Item::Repeat { .. }) {
            // Only a subrun can carry an inner loop from frame to frame.
            (item, later) = (self.as_subrun(item)?, self.as_subrun(later)?);
        }
        let mut numbers = Vec::new();
        later.change_frames(&mut |frame| numbers.push(std::mem::replace(frame, FrameRef::fixed(0))));
        let (mut bare, mut numbers, mut is_regular) = (item.clone(), numbers.into_iter(), true);
        bare.change_frames(&mut |frame| *frame = FrameRef::fixed(0));
        (bare == later).then_some(())?;
        item.change_frames(&mut |frame| {
            let stride = numbers.next().and_then(|later| i8::try_from(later.base - &frame.base).ok());
            is_regular &= frame.stride == 0 && matches!(stride, Some(-1..=1));
            frame.stride = stride.unwrap_or(0);
        });
        is_regular.then_some(item)
    }

    fn as_subrun(&mut self, item: Item) -> Option<Item> {
        let mut root = None;
        item.visit_frames(&mut |frame| _ = root.get_or_insert_with(|| frame.base.clone()));
        let root = root?;
        Some(Item::Subrun { subrun: self.define(vec![item], &root)?, frame: FrameRef::fixed(root) })
    }

    /// The subrun with these items, if all their frames but one start in them.
    fn define(&mut self, mut items: Vec<Item>, root: &Int) -> Option<usize> {
        fn note_starts(item: &Item, numbers: &mut FxHashMap<Int, usize>) -> Option<()> {
            match item {
                Item::Repeat { body, .. } => return body.iter().try_for_each(|item| note_starts(item, numbers)),
                Item::Step(step) => {
                    let next = numbers.len();
                    step.child.iter().for_each(|child| _ = numbers.entry(child.base.clone()).or_insert(next));
                }
                Item::Subrun { .. } => {}
            }
            item.own_frames().all(|frame| frame.stride == 0 && numbers.contains_key(&frame.base)).then_some(())
        }
        let mut numbers = FxHashMap::from_iter([(root.clone(), 0)]);
        items.iter().try_for_each(|item| note_starts(item, &mut numbers))?;
        items.iter_mut().for_each(|item| item.change_frames(&mut |frame| frame.base = numbers[&frame.base].into()));
        let (subrun, is_new) = self.history.subruns.insert_full(items);
        if is_new {
            self.summaries.add_subrun(&self.history.subruns[subrun]);
        }
        Some(subrun)
    }

    /// A frame has just been started, and is next. Plays all of it at once if a subrun fits.
    pub fn called(&mut self, number: Int) -> Result<(), Ending> {
        let Some(frame) = self.state.frames.member(&number).filter(|_| self.keeps_subruns) else { return Ok(()) };
        let program = self.survey.program;
        let parent =
            frame.parent.as_ref().and_then(|(parent, group)| Some((self.state.frames.family(parent)?, *group)));
        let is_call =
            parent.is_some_and(|(parent, group)| program.functions[parent.frame.function].groups[group] == Group::Call);
        if !is_call && !self.survey.is_recursive[frame.function.index()] {
            return Ok(());
        }
        let known = self.subruns.get(&frame.function).into_iter().flatten().rev().take(RECALLED);
        for (subrun, depth) in known.copied().collect::<Vec<_>>() {
            if self.fuelled(|run| run.summaries.recall(subrun, &mut run.state, &number)) == Ok(true) {
                self.use_subrun(subrun, number, depth);
                self.skipped_at = Some(self.work);
                self.has_skipped_far |= 1 << depth.min(16) > FAR;
                return self.look();
            }
        }
        self.work += self.state.slots.len() / 16;
        self.calls.push(Call { number, began: self.history.len(), slots: self.state.slots.clone(), frame });
        if self.calls.len() >= self.deepest {
            self.change_choices();
        }
        Ok(())
    }

    /// A frame is about to finish. Makes a subrun of what it has done, if no other has stepped in between.
    pub fn returning(&mut self, number: &Int) -> Option<()> {
        let at = self.calls.iter().rposition(|call| call.number == *number)?;
        let Call { number, began, slots, frame } = self.calls.drain(at..).next()?;
        let entries = &self.history.entries()[began..];
        let (depth, function) = (1 + depth(entries), frame.function);
        let subruns = entries.iter().filter(|entry| matches!(entry.item, Item::Subrun { .. })).count();
        ((entries.len() >= FEWEST_ITEMS || subruns > 1) && depth + 8 < MOST_NESTING).then_some(())?;
        self.work += entries.len() / 4;
        let subrun = self.define(entries.iter().map(|entry| entry.item.clone()).collect(), &number)?;
        self.fuelled(|run| run.summaries.learn(subrun, &slots, frame)).ok()?;
        let known = self.subruns.entry(function).or_default();
        known.retain(|(other, _)| *other != subrun);
        known.push((subrun, depth));
        self.history.split_off(began);
        self.checkpoint.take_if(|(.., length)| *length > began);
        self.use_subrun(subrun, number, depth);
        Some(())
    }

    fn use_subrun(&mut self, subrun: usize, number: Int, depth: usize) {
        let item = Item::Subrun { subrun, frame: FrameRef::fixed(number) };
        self.history.push(Entry { item, place: None, depth }, key(subrun));
    }
}

fn depth(entries: &[Entry]) -> usize {
    entries.iter().map(|entry| entry.depth).max().unwrap_or(0)
}
