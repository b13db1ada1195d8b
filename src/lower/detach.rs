//! Lowers `detach` and `daemon`, whose threads do not nest within the frame that starts them.
//!
//! They hang below `main`, which starts them itself where that nests. Any other statement leaves its arguments in a
//! *mailbox*, and the *dispatcher*, a thread beside `main`, starts the thread. The dispatcher can always do that at
//! once, and a thread may always start late, so no run can tell.
//!
//! `main` then never finishes. It waits until a count of detached threads is 0, and stays at a false `assume`, which is
//! no deadlock. Whatever a daemon does from then on, it could have done before the last step of `main`.

use super::fold::{self, binary, constant};
use super::lowering::{Halt, Role};
use super::writer::Writer;
use crate::program::{Action, Domain, Expr, Function, FunctionId, Group, GroupId, Node, NodeId, Note, Place, SlotId};
use crate::sema::definitions::Type;
use crate::sema::hir::Thread;
use crate::source::Span;
use crate::syntax::ast::{Launch, Operator};

#[derive(Clone)]
pub struct Mailbox {
    pub is_full: SlotId,
    arguments: Vec<SlotId>,
}

impl<'a> Writer<'a, '_> {
    pub fn detach(&mut self, launch: Launch, thread: &'a Thread) -> Result<(), Halt> {
        let (mut job, arguments, domains) = self.thread(thread)?;
        let is_daemon = launch == Launch::Daemon || self.in_daemon;
        // Otherwise it makes no difference who is a daemon.
        job.in_daemon = is_daemon && (self.program.survey.has_detached_threads || self.program.asked.stuck);
        (job.role, job.result) = (if is_daemon { Role::Plain } else { Role::Detached }, &Type::Nothing);
        let function = self.program.request(job);
        let nests = !self.program.survey.has_nested_threads || (!self.has_started_threads && self.loops == 0);
        if self.role == Role::Main && nests {
            let group = self.outermost.unwrap_or_else(|| self.new_group(Group::Scope));
            self.outermost = Some(group);
            if !is_daemon {
                self.noting(Note::Internal, |writer| writer.count_detached(1));
            }
            self.launch(function, arguments, domains, group);
            return Ok(());
        }
        let (layout, number) = (&mut self.program.layout, self.program.mailboxes.len() + 1);
        let mailbox = self.program.mailboxes.entry((function, self.site)).or_insert_with(|| Mailbox {
            is_full: layout.add_slot(format!("detach{number}.requested"), Domain::Bool),
            arguments: (0..)
                .zip(domains)
                .map(|(at, domain)| layout.add_slot(format!("detach{number}.{at}"), domain))
                .collect(),
        });
        let Mailbox { is_full, arguments: slots } = mailbox.clone();
        self.one_step(|writer| {
            writer.noting(Note::Requests, |writer| writer.wait_until(fold::not(Expr::Read(Place::Slot(is_full)))));
            slots.into_iter().zip(arguments).for_each(|(slot, argument)| writer.store(Place::Slot(slot), argument));
            writer.store(Place::Slot(is_full), constant(true));
            if !is_daemon {
                writer.count_detached(1);
            }
        });
        Ok(())
    }

    fn detached(&mut self) -> Place {
        let layout = &mut self.program.layout;
        Place::Slot(
            *self.program.detached.get_or_insert_with(|| layout.add_slot("main.detached".to_owned(), Domain::Int)),
        )
    }

    fn count_detached(&mut self, change: i8) {
        let count = self.detached();
        self.store(count.clone(), binary(Operator::Add, Expr::Read(count), constant(change)));
    }

    /// The last steps of a frame, outside any `atomic`.
    pub fn end_frame(&mut self, value: Option<Expr>) {
        let (open, region) = (self.graph.set_open_steps(0), self.graph.context.region.take());
        if self.role == Role::Main {
            if self.program.survey.has_detached_threads {
                let none = binary(Operator::LessOrEqual, Expr::Read(self.detached()), constant(0));
                self.noting(Note::Joins, |writer| writer.wait_until(none));
            }
            let here = self.graph.here();
            self.noting(Note::Exit, |writer| {
                writer.emit(|_| Action::Assume { condition: constant(false), next: here })
            });
        } else {
            if self.role == Role::Detached {
                self.noting(Note::Internal, |writer| writer.count_detached(-1));
            }
            self.emit(|_| Action::Finish { value });
        }
        self.graph.set_open_steps(open);
        self.graph.context.region = region;
    }

    pub fn dispatcher(mut self) -> Function {
        let mailboxes: Vec<((FunctionId, Span), Mailbox)> = self.program.mailboxes.clone().into_iter().collect();
        let (span, again, group) = (self.site, self.graph.here(), self.new_group(Group::Scope));
        let starts: Vec<NodeId> = mailboxes.iter().map(|_| self.graph.label()).collect();
        self.graph.note = Note::Dispatches;
        self.graph.begin_step();
        match starts[..] {
            [only] => self.jump(only),
            _ => self.emit(|_| Action::Choose { branches: starts.clone() }),
        }
        for (start, ((function, site), Mailbox { is_full, arguments })) in starts.into_iter().zip(mailboxes) {
            self.graph.continue_at(start);
            self.site = site;
            self.wait_until(Expr::Read(Place::Slot(is_full)));
            let domains = arguments.iter().map(|slot| self.program.layout.slots[*slot].domain.clone()).collect();
            let values = self.hand_over(arguments.iter().map(|slot| Expr::Read(Place::Slot(*slot))).collect(), domains);
            for slot in arguments.into_iter().chain([is_full]) {
                self.store(Place::Slot(slot), constant(self.program.layout.slots[slot].initial.clone()));
            }
            self.emit(|next| Action::Start { function, arguments: values, group, next });
            self.jump(again);
        }
        self.graph.end_step();
        self.finish("detach", span)
    }
}

/// Makes that the first step of `main`.
pub fn start_dispatcher(main: &mut Function, dispatcher: FunctionId) {
    let action = Action::Start {
        function: dispatcher,
        arguments: Vec::new(),
        group: GroupId::new(main.groups.len()),
        next: main.entry,
    };
    main.groups.push(Group::Scope);
    main.entry = NodeId::new(main.nodes.len());
    main.nodes.push(Node { fused: false, ..Node::internal(action, main.span) });
}
