//! Runs methods in turns on the machine's cores. The first definite answer to a question wins.
//!
//! Each method lives on a thread of its own, because a Z3 context belongs to one. That thread is a coroutine: it
//! runs only while the scheduler has granted it a slice of time, and [`queue`] grants as many at once as there are
//! cores. [`answers`] keeps what the methods find.

mod answers;
mod queue;
#[cfg(test)]
mod tests;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};

pub use answers::{Answer, News};
pub use queue::Plan;

use self::answers::Answers;
use self::queue::Queue;
use super::{InternalError, MethodName, Options, Verdict};
use crate::budget::{self, Budget, Stop};
use crate::engine::{Engine, Method, Progress, Reason};

const POLL: Duration = Duration::from_millis(5);
/// How long work under a pausing budget runs at a time.
const STRETCH: Duration = Duration::from_millis(20);
/// How long methods get to hand in what they have once they are told to stop.
const GRACE: Duration = Duration::from_millis(300);
/// How long they get to end, where the caller wants no thread left behind. Freeing gigabytes takes a while.
const JOIN_GRACE: Duration = Duration::from_secs(2);
/// How long the methods that have no end of their own go on when all others are done.
const OVERTIME: Duration = Duration::from_secs(1);

/// A method that has yet to start.
pub struct Task<Witness> {
    pub plan: Plan,
    pub work: Work<Witness>,
}

/// Sets a method up, and hands it to [`Context::drive`]. The error says why it left questions open, unless it simply
/// had no more to try.
pub type Work<Witness> = Box<dyn FnOnce(&Context<Witness>) -> Result<(), Reason> + Send>;

/// A method's view of the scheduler.
pub struct Context<Witness> {
    pub budget: Budget,
    pub method: MethodName,
    task: usize,
    open: Arc<[AtomicBool]>,
    spare_cores: Arc<AtomicUsize>,
    messages: Sender<Message<Witness>>,
    /// Closed when the work is called off.
    slices: Receiver<Duration>,
}

enum Message<Witness> {
    Answer(MethodName, usize, Answer<Witness>),
    Fault(InternalError),
    /// The task wants its next slice.
    Paused(usize, Progress),
    /// The task waits for another, and needs no core.
    Blocked(usize),
    Ended(usize, Result<(), Reason>),
}

/// Gives a verdict for each question. Those that are not `wanted` stay unknown.
pub fn run<Witness: Send + 'static>(
    tasks: Vec<Task<Witness>>,
    wanted: &[bool],
    options: &Options,
    budget: &Budget,
    observe: &mut dyn FnMut(News<'_, Witness>),
) -> Result<Vec<Verdict<Witness>>, InternalError> {
    let (sender, receiver) = crossbeam_channel::unbounded();
    let available = std::thread::available_parallelism().map_or(1, usize::from);
    let cores = options.threads.map_or(available, |threads| threads.clamp(1, available));
    let mut scheduler = Scheduler {
        queue: Queue::new(tasks.iter().map(|task| task.plan), cores),
        threads: tasks.into_iter().map(|task| Thread::Unstarted(task.work)).collect(),
        answers: Answers::new(wanted, options, observe),
        handles: Vec::new(),
        spare_cores: Arc::default(),
        budget: budget.child(),
        sender,
        receiver,
    };
    scheduler.queue.is_strict = options.threads.is_some();
    let ran = scheduler.share_time(options.is_bounded());
    let stop = budget.check().err();
    let wound_down = scheduler.wind_down(options.joins_threads, ran.is_ok());
    ran.and(wound_down).map(|()| scheduler.answers.into_verdicts(stop))
}

struct Scheduler<'a, Witness> {
    queue: Queue,
    threads: Vec<Thread<Witness>>,
    answers: Answers<'a, Witness>,
    handles: Vec<JoinHandle<()>>,
    spare_cores: Arc<AtomicUsize>,
    budget: Budget,
    sender: Sender<Message<Witness>>,
    receiver: Receiver<Message<Witness>>,
}

enum Thread<Witness> {
    Unstarted(Work<Witness>),
    Started(Sender<Duration>),
    Ended,
}

impl<Witness: Send + 'static> Scheduler<'_, Witness> {
    /// Under the user's bounds, the search of states has no end of its own either.
    fn share_time(&mut self, is_bounded: bool) -> Result<(), InternalError> {
        let has_solver = self.queue.unfinished().any(|plan| plan.method.engine != Engine::Explicit);
        let has_end = |plan: &Plan| plan.ends && !(is_bounded && has_solver && plan.method.engine == Engine::Explicit);
        let mut last_with_end = Instant::now();
        while self.answers.wants_more() && self.budget.check().is_ok() && self.queue.unfinished().next().is_some() {
            let now = Instant::now();
            if self.queue.unfinished().any(has_end) {
                last_with_end = now;
            } else if now > last_with_end + OVERTIME {
                break;
            }
            while let Some((task, slice)) = self.queue.grant(now) {
                self.resume(task, slice)?;
            }
            self.spare_cores.store(self.queue.spare(), Ordering::Relaxed);
            if let Ok(message) = self.receiver.recv_timeout(POLL) {
                self.receive(message)?;
            }
            self.answers.accept_held(Some(now));
        }
        Ok(())
    }

    fn resume(&mut self, task: usize, slice: Duration) -> Result<(), InternalError> {
        let work = match std::mem::replace(&mut self.threads[task], Thread::Ended) {
            Thread::Unstarted(work) => work,
            Thread::Started(slices) => {
                // A thread that has gone has said so, in a message that is still to be read.
                let _ = slices.send(slice);
                self.threads[task] = Thread::Started(slices);
                return Ok(());
            }
            Thread::Ended => return Ok(()),
        };
        let (grants, slices) = crossbeam_channel::unbounded();
        let (method, open, messages) = (self.queue.plan(task).method, self.answers.open(), self.sender.clone());
        let (budget, spare_cores) = (self.budget.clone(), self.spare_cores.clone());
        let context = Context { budget, method, task, open, spare_cores, messages, slices };
        let handle = budget::spawn(method.name, &self.budget, move || context.live(work))
            .map_err(|error| InternalError(format!("could not start a thread: {error}")))?;
        self.handles.push(handle);
        self.threads[task] = Thread::Started(grants);
        Ok(())
    }

    fn receive(&mut self, message: Message<Witness>) -> Result<(), InternalError> {
        match message {
            Message::Answer(method, question, answer) => return self.answers.record(method, question, answer),
            Message::Fault(error) => return Err(error),
            Message::Paused(task, progress) => self.queue.pause(task, progress, Instant::now()),
            Message::Blocked(task) => self.queue.block(task, Instant::now()),
            Message::Ended(task, ending) => {
                self.queue.pause(task, Progress::Done, Instant::now());
                self.threads[task] = Thread::Ended;
                ending.err().into_iter().for_each(|reason| self.answers.note_ending(reason));
            }
        }
        Ok(())
    }

    /// Calls the work off, and hears what the methods have yet to say. With every question settled they could only
    /// agree, so they are then left to end on their own, unless the caller `joins` them.
    fn wind_down(&mut self, joins: bool, is_sound: bool) -> Result<(), InternalError> {
        self.budget.cancel();
        let threads = self.threads.iter_mut().map(|thread| std::mem::replace(thread, Thread::Ended));
        let mut alive = threads.filter(|thread| matches!(thread, Thread::Started(_))).count();
        let grace = match (joins, is_sound && self.answers.wants_more()) {
            (true, _) => JOIN_GRACE,
            (false, true) => GRACE,
            (false, false) => Duration::ZERO,
        };
        let (deadline, mut outcome) = (Instant::now() + grace, Ok(()));
        while alive > 0 {
            let Ok(message) = self.receiver.recv_deadline(deadline) else { return outcome };
            alive -= usize::from(matches!(message, Message::Ended(..)));
            outcome = outcome.and(self.receive(message));
        }
        // Each has sent its last word, and caught its own panics.
        self.handles.drain(..).filter(|_| joins).for_each(|handle| drop(handle.join()));
        outcome
    }
}

impl<Witness> Context<Witness> {
    pub fn is_open(&self, question: usize) -> bool {
        self.open[question].load(Ordering::Relaxed)
    }

    /// The method's own core, and those that no other uses just now. Only one method may take them.
    pub fn cores(&self) -> usize {
        1 + self.spare_cores.load(Ordering::Relaxed)
    }

    pub fn answer(&self, question: usize, answer: Answer<Witness>) {
        self.answer_for(self.method, question, answer);
    }

    /// Hands in an answer that is another method's work.
    pub fn answer_for(&self, method: MethodName, question: usize, answer: Answer<Witness>) {
        if matches!(answer, Answer::Proved(_) | Answer::Violated(_)) {
            self.open[question].store(false, Ordering::Relaxed);
        }
        self.send(Message::Answer(method, question, answer));
    }

    pub fn fault(&self, text: String) {
        self.send(Message::Fault(InternalError(text)));
    }

    /// Resumes the method for each slice that it is granted, until it is done or called off.
    pub fn drive(&self, mut method: impl Method) -> Result<(), Reason> {
        let mut slice = Duration::ZERO;
        let ending = loop {
            match method.resume(slice).and_then(|progress| Ok(self.next_slice(progress)?)) {
                Ok(Some(next)) => slice = next,
                Ok(None) => break Ok(()),
                Err(reason) => break Err(reason),
            }
        };
        method.hand_in();
        ending
    }

    /// Gives up the core while `wait` waits for another method.
    pub fn blocking<R>(&self, wait: impl FnOnce() -> R) -> Result<R, Stop> {
        self.send(Message::Blocked(self.task));
        let result = wait();
        self.next_slice(Progress::Advancing).map(|_| result)
    }

    /// A budget for long work that cannot return half-way. A poll of it on this thread pauses the method now and then.
    pub fn pausing_budget(&self) -> Budget
    where
        Witness: Send + 'static,
    {
        let (task, messages, slices) = (self.task, self.messages.clone(), self.slices.clone());
        let (owner, due) = (std::thread::current().id(), Mutex::new(Instant::now() + STRETCH));
        self.budget.on_poll(move || {
            let Ok(mut due) = due.try_lock() else { return };
            if Instant::now() >= *due && std::thread::current().id() == owner {
                // If the work has been called off, the budget says so next.
                let _ = messages.send(Message::Paused(task, Progress::Advancing)).map(|()| slices.recv());
                *due = Instant::now() + STRETCH;
            }
        })
    }

    fn next_slice(&self, progress: Progress) -> Result<Option<Duration>, Stop> {
        if progress == Progress::Done {
            return Ok(None);
        }
        self.send(Message::Paused(self.task, progress));
        self.slices.recv().map(Some).map_err(|_| Stop::Cancelled)
    }

    fn live(self, work: Work<Witness>) {
        let work = || budget::catch(|| work(&self)).unwrap_or_else(|stop| Err(Reason::Stopped(stop)));
        let ending = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            self.fault(format!("the method `{}` failed: {}", self.method.name, text.unwrap_or("no reason given")));
            Ok(())
        });
        self.send(Message::Ended(self.task, ending));
    }

    fn send(&self, message: Message<Witness>) {
        // The scheduler may have stopped listening, and then the message is no longer wanted.
        let _ = self.messages.send(message);
    }
}
