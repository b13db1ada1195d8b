//! Random statements, within the rules on `atomic` blocks and on the nesting of threads.

use std::ops::Range;

use super::{Context, Generator, Local, Object, Type, Variable, braced};

impl Generator {
    pub(super) fn statements_in(&mut self, context: &mut Context, count: Range<usize>) -> String {
        (0..self.random.usize(count)).map(|_| self.statement(context)).collect()
    }

    fn block(&mut self, context: &Context) -> String {
        let mut inner = Context { depth: context.depth + 1, ..context.clone() };
        braced(&self.statements_in(&mut inner, 1..if self.statements > 0 { 4 } else { 2 }))
    }

    fn statement(&mut self, context: &mut Context) -> String {
        self.statements = self.statements.saturating_sub(1);
        let may_nest = self.statements > 0 && context.depth < 4;
        match self.random.u8(..if may_nest { 36 } else { 21 }) {
            7..10 => format!("assert {};\n", self.claim(context)),
            10 => format!("{} {};\n", self.pick(&["await", "await", "assume"]), self.claim(context)),
            11..14 => {
                let kind = self.some_type();
                let value = self.value(kind, context);
                self.bind(&value, kind, context)
            }
            14..17 => match self.call(context) {
                Some((call, result)) => self.use_result(&call, result, context),
                None => self.assignment(context),
            },
            17..20 => self.library(context),
            20 => self.exit(context),
            21..24 => {
                let mut text = format!("if {} {}", self.test(context), self.block(context));
                if self.one_in(4) {
                    text += &format!(" else if {} {}", self.test(context), self.block(context));
                }
                text + &if self.one_in(2) { format!(" else {}\n", self.block(context)) } else { "\n".to_owned() }
            }
            24 => format!("either {} or {}\n", self.block(context), self.block(context)),
            25 | 26 => format!("atomic {}\n", self.block(&Context { in_atomic: true, ..context.clone() })),
            27 => self.guarded_choice(context),
            28 if self.has(Variable::Mode) => {
                let arms = format!("Mode::Idle | Mode::Done => {}\n_ => {}", self.block(context), self.block(context));
                format!("match mode {}\n", braced(&arms))
            }
            29..32 => self.repetition(context),
            32.. if !context.in_atomic && self.threads > 0 => self.thread(context),
            _ => self.assignment(context),
        }
    }

    fn assignment(&mut self, context: &Context) -> String {
        let kind = self.some_type();
        if matches!(kind, Type::Bool | Type::Mode | Type::Cell)
            && let Some(place) = self.variable(kind, context, true)
        {
            return format!("{place} = {};\n", self.value(kind, context));
        }
        let place = self.variable(Type::Int, context, true).expect("the first shared variable holds numbers");
        match self.random.u8(..6) {
            0 | 1 => format!("{place} += 1;\n"),
            2 => format!("{place} -= {};\n", self.number(context, 0)),
            _ => match self.value(Type::Small, context) {
                any if any == "*" && !self.unbounded => format!("{place} = 0;\n"),
                value => format!("{place} = {value};\n"),
            },
        }
    }

    fn bind(&mut self, value: &str, kind: Type, context: &mut Context) -> String {
        let name = self.name("v");
        context.locals.push(Local { name: name.clone(), kind, writable: true });
        format!("let {name}: {} = {value};\n", kind.name())
    }

    fn test(&mut self, context: &Context) -> String {
        if self.one_in(4) { "*".to_owned() } else { self.condition(context, 1) }
    }

    /// Wide enough, at times, for the explicit search to index its branches.
    fn guarded_choice(&mut self, context: &Context) -> String {
        let count = self.pick(&[2, 4]);
        let branch = |_| {
            let guard = format!("{} {}", self.place(Type::Int, context), self.pick(&[">= 1", "== 0", "< 2", "== 1"]));
            braced(&format!("await {guard};\n{}", self.assignment(context)))
        };
        let branches: Vec<_> = (0..count).map(branch).collect();
        format!("atomic {}\n", braced(&format!("either {}", branches.join(" or "))))
    }

    fn exit(&mut self, context: &Context) -> String {
        let exit = match context.returns {
            _ if context.in_loop && !self.one_in(4) => self.pick(&["break;", "continue;"]).to_owned(),
            Some(result) => self.return_statement(result, context),
            None => return self.assignment(context),
        };
        format!("if {} {{ {exit} }}\n", self.test(context))
    }

    pub(super) fn return_statement(&mut self, result: Option<Type>, context: &Context) -> String {
        result.map_or("return;".to_owned(), |kind| format!("return {};", self.value(kind, context)))
    }

    fn repetition(&mut self, context: &Context) -> String {
        let mut inner = Context { in_loop: true, ..context.clone() };
        let form = if context.in_atomic { 0 } else { self.random.u8(..6) };
        // A loop without a bound would start threads without one.
        inner.under_fork |= form > 2 && !self.unbounded;
        let head = match form {
            0 | 1 => format!("for {} in {}", self.index_of(&mut inner), self.pick(&["0..N", "1..=N", "0..0"])),
            2 => format!("for {} in 0..min({}, N)", self.index_of(&mut inner), self.number(context, 0)),
            3 | 4 => format!("while {}", self.test(context)),
            _ => "loop".to_owned(),
        };
        format!("{head} {}\n", self.block(&inner))
    }

    fn index_of(&mut self, context: &mut Context) -> String {
        let name = self.name("i");
        context.locals.push(Local { name: name.clone(), kind: Type::Int, writable: false });
        name
    }

    fn call(&mut self, context: &Context) -> Option<(String, Option<Type>)> {
        if self.has(Variable::Cells) && self.one_in(2) {
            let cell = self.cell(context);
            return Some(match self.one_in(2) {
                true => (format!("{cell}.take()"), Some(Type::Bool)),
                false => (format!("{cell}.put({})", self.value(Type::Small, context)), None),
            });
        }
        let callable = self.functions.iter().filter(|function| function.fits_in_atomic || !context.in_atomic);
        let function = self.random.choice(callable.cloned().collect::<Vec<_>>())?;
        let arguments: Vec<_> = function.parameters.iter().map(|&kind| self.value(kind, context)).collect();
        Some((format!("{}({})", function.name, arguments.join(", ")), function.result))
    }

    pub(super) fn use_result(&mut self, call: &str, result: Option<Type>, context: &mut Context) -> String {
        match result.filter(|_| !self.one_in(5)) {
            Some(Type::Bool) if self.one_in(2) => format!("if {call} {}\n", braced(&self.assignment(context))),
            Some(Type::Int | Type::Small) if self.one_in(2) => {
                format!("assert {} != {call};\n", self.number(context, 0))
            }
            Some(kind) => self.bind(call, kind, context),
            None => format!("{call};\n"),
        }
    }

    pub(super) fn thread(&mut self, context: &mut Context) -> String {
        self.take_thread();
        let copy = |local: &Local| Local { writable: false, ..local.clone() };
        let mut copied =
            Context { locals: context.locals.iter().map(copy).collect(), depth: context.depth, ..Context::default() };
        let call = self.call(context);
        match (self.random.u8(..9), call) {
            (0 | 1, _) => format!("par {} and {}\n", self.block(&copied), self.block(&copied)),
            (2, _) => format!("par for {} in 0..N {}\n", self.index_of(&mut copied), self.block(&copied)),
            (3 | 4, Some((call, result))) => self.fork(&call, result, context),
            (form, call) => {
                let mut spawn = match call.filter(|_| self.one_in(2)) {
                    Some((call, _)) => format!("spawn {call};\n"),
                    None => format!("spawn {}\n", self.block(&copied)),
                };
                if self.one_in(3) {
                    let head = if self.unbounded && self.one_in(2) { "while *" } else { "for _ in 0..N" };
                    spawn = format!("{head} {}\n", braced(&spawn));
                }
                if form < 7 && !context.under_fork {
                    return spawn;
                }
                let mut inner = Context { under_fork: false, depth: context.depth + 1, ..context.clone() };
                format!("scope {}\n", braced(&(spawn + &self.statements_in(&mut inner, 0..3))))
            }
        }
    }

    /// A block that forks the call, does something else, and joins it in so many words or by ending.
    pub(super) fn fork(&mut self, call: &str, result: Option<Type>, context: &Context) -> String {
        let handle = self.name("h");
        let mut inner = Context { under_fork: true, depth: context.depth + 1, ..context.clone() };
        let mut body = format!("let {handle} = fork {call};\n{}", self.statements_in(&mut inner, 0..3));
        if !self.one_in(4) {
            body += &self.use_result(&format!("join {handle}"), result, &mut inner);
            body += &self.statements_in(&mut inner, 0..2);
        }
        braced(&body) + "\n"
    }

    fn library(&mut self, context: &mut Context) -> String {
        let is_object =
            |variable: &Variable| matches!(variable, Variable::Lock | Variable::Permits | Variable::Library(_));
        let objects: Vec<_> = self.shared.iter().copied().filter(is_object).collect();
        let Some(object) = self.random.choice(objects).filter(|_| !context.in_atomic) else {
            return self.assignment(context);
        };
        // `#` stands for a statement.
        let uses: &[&str] = match object {
            Variable::Library(Object::RwLock) => {
                &["gate.read_lock(); # gate.read_unlock();", "gate.write_lock(); # gate.write_unlock();"]
            }
            Variable::Library(Object::WaitGroup) => {
                &["group.add(1); # group.done();", "group.wait();", "group.done();"]
            }
            Variable::Library(Object::Event) => {
                &["event.set();", "event.reset();", "event.wait();", "if event.is_set() { # }"]
            }
            Variable::Library(Object::Barrier) => &["barrier.wait();"],
            Variable::Library(Object::Condvar) => &[
                "monitor.lock(); changed.wait(monitor); # monitor.unlock();",
                "changed.notify_one();",
                "changed.notify_all();",
            ],
            Variable::Library(Object::Channel) => &["pipe.send();", "if pipe.recv() { # }", "pipe.close();"],
            Variable::Library(Object::RefCount) => &["users.retain(); # users.release();", "if users.release() { # }"],
            Variable::Library(Object::AtomicInt) => &[
                "word.store(1);",
                "assert word.fetch_add(1) < 2;",
                "if word.compare_and_swap(0, 1) { # }",
                "assert word.swap(0) <= word.load() + 1;",
            ],
            Variable::Permits => {
                &["permits.acquire(); # permits.release();", "permits.release();", "permits.try_acquire();"]
            }
            _ => &[
                "lock.lock(); # lock.unlock();",
                "if lock.try_lock() { # lock.unlock(); }",
                "lock.lock();",
                "lock.unlock();",
            ],
        };
        // Each call gets a line of its own, so that its checks do too.
        let text = self.pick(uses).replace("; ", ";\n") + "\n";
        if text.contains('#') { text.replace("# ", &self.statement(&mut context.clone())) } else { text }
    }
}
