//! Writes the model: a process type for each function, and in it a labelled `if` for each step.
//!
//! SPIN removes a finished process only after all younger ones, so threads that come and go would pile up. Here a
//! finished process hands its result to the parent and then waits to be started again.

use std::collections::BTreeMap;

use super::commands::{Command, Ending, Steps};
use super::progress::{Claim, Prepared};
use super::terms::{MACROS, Terms, TooLarge, identifier, local, type_of};
use crate::int::Int;
use crate::program::properties::Owed;
use crate::program::{
    Action, CheckId, CheckKind, Domain, Expr, Function, FunctionId, Join, LocalId, NodeId, Note, Place, Program, SlotId,
};
use crate::source::Span;

/// Fails with the place of a value that may not fit in 32 bits.
pub fn write(prepared: &Prepared, steps: &Steps, limit: u32) -> Result<String, Span> {
    let program = &prepared.program;
    let mut model = Model { program, prepared, terms: Terms::new(program, limit), text: String::new() };
    let main = program.functions[program.main].span;
    model.declarations().map_err(|TooLarge| main)?;
    if !steps.invariants.is_empty() {
        model.line("\nproctype invariants() {\nend:\n    do\n    :: false");
        for command in &steps.invariants {
            let Ending::Fails(check) = command.ending else { continue };
            let option = model.option(&program.setup, command, true).map_err(|TooLarge| program.checks[check].span)?;
            model.line(model.for_safety(check, format!("    :: {option}")));
        }
        model.line("    od\n}");
    }
    for id in steps.started_from(program.main) {
        model.process(id, &program.functions[id], &steps.functions[id.index()])?;
    }
    model.setup(&steps.functions[program.functions.len()][&program.setup.entry], !steps.invariants.is_empty())?;
    model.claims();
    Ok(model.text)
}

/// The variable that SPIN names when the check fails.
pub fn check_name(program: &Program, check: CheckId) -> String {
    let line = program.sources.start(program.checks[check].span).line;
    identifier(&format!("{:?} line {line}", program.checks[check].kind).to_lowercase(), 'c', check.index())
}

struct Model<'a> {
    program: &'a Program,
    prepared: &'a Prepared,
    terms: Terms<'a>,
    text: String,
}

impl Model<'_> {
    fn line(&mut self, line: impl AsRef<str>) {
        self.text += line.as_ref();
        self.text.push('\n');
    }

    fn declarations(&mut self) -> Result<(), TooLarge> {
        let program = self.program;
        self.line("/* Written by `rplc emit promela`. Check it with");
        self.line("       spin -a model.pml && gcc -O2 -DSAFETY -o pan pan.c && ./pan -m1000000");
        self.line("   A failed assertion names the check and its line in the RPL program.");
        if program.deadlock.is_some() {
            self.line("   An invalid end state is a deadlock.");
        }
        if program.checks.iter().any(|check| check.kind == CheckKind::Goal) {
            self.line("   With `spin -a -DGOALS`, an assertion also fails for each goal that is reached.");
        }
        if !self.prepared.claims.is_empty() {
            self.line("   For each `ltl` at the end, an acceptance cycle is a fair run that fails that check:");
            self.line("       spin -a -DLIVENESS model.pml && gcc -O2 -DNOREDUCE -DNFAIR=16 -o pan pan.c && ./pan -a -f -N NAME");
        }
        for (check, reason) in &self.prepared.omitted {
            self.line(format!("   The model does not have the check {}: {reason}.", check_name(program, *check)));
        }
        self.line("   If `int_limit` fails or there are too many processes, the program has outgrown the model. */\n");
        self.line(format!("#define INT_LIMIT {}\n{MACROS}", self.terms.limit));

        let memory = &program.slots[self.terms.memory.start as usize..self.terms.memory.end as usize];
        if !memory.is_empty() {
            self.line(format!("{} memory[{}];", type_of(memory.iter().map(|slot| &slot.domain)), memory.len()));
        }
        for (id, slot) in (0..).map(SlotId).zip(&program.slots) {
            let initial = self.terms.expression(&program.setup, &Expr::Const(slot.initial.clone()))?;
            if slot.domain == Domain::Int {
                self.terms.within_limit(&program.setup, &Expr::Const(slot.initial.clone()))?;
            }
            let name = self.terms.slot(id);
            self.line(match self.terms.memory.contains(&id.0) {
                true => format!("/* {name} is {} */", slot.name),
                false => format!("{} {name} = {initial};", type_of([&slot.domain])),
            });
        }

        self.line("\nbit int_limit;");
        if !self.prepared.claims.is_empty() {
            self.line("bit is_fair;\nbit is_over;");
        }
        let is_asserted =
            |check: &CheckId| program.deadlock != Some(*check) && !program.checks[*check].kind.is_about_progress();
        for check in (0..program.checks.len()).map(CheckId::new).filter(is_asserted) {
            self.line(format!("bit {};", check_name(program, check)));
        }
        self.line("\n/* A finished thread sends its parent, its group, its function and its result. */");
        self.line("chan finished = [0] of { pid, short, short, int };");
        self.line(format!("byte idle[{}];", program.functions.len()));
        for (id, function) in (0..).map(FunctionId).zip(&program.functions) {
            if self.is_started(id) {
                let parameters = function.locals[..function.parameters].iter().map(|local| type_of([&local.domain]));
                let fields: Vec<_> = ["pid", "short"].into_iter().chain(parameters).collect();
                self.line(format!("chan restart{} = [0] of {{ {} }};", id.0, fields.join(", ")));
            }
        }
        Ok(())
    }

    fn claims(&mut self) {
        for Claim { check, flag } in &self.prepared.claims {
            let is_met = match (flag.map(|flag| self.terms.slot(flag)), self.program.properties.owed(*check)) {
                (Some(flag), Some(Owed::Exit)) => format!("is_over || !{flag}"),
                (Some(flag), _) => format!("!{flag}"),
                (None, _) => "is_over".to_owned(),
            };
            let name = check_name(self.program, *check);
            self.line(format!("\n#ifdef LIVENESS\nltl {name} {{ [] <> (!is_fair || {is_met}) }}\n#endif"));
        }
    }

    /// An option that fails a check and stays where it is. A search for cycles must not have those.
    fn for_safety(&self, check: CheckId, option: String) -> String {
        match self.program.checks[check].kind {
            CheckKind::Goal => format!("#ifdef GOALS\n{option}\n#endif"),
            _ if self.prepared.claims.is_empty() => option,
            _ => format!("#ifndef LIVENESS\n{option}\n#endif"),
        }
    }

    /// Recursion has been refused, and functions that nothing starts are left out, so only the set-up starts `main`.
    fn is_started(&self, id: FunctionId) -> bool {
        id != self.program.main
    }

    fn name(&self, id: FunctionId) -> String {
        identifier(&self.program.functions[id].name, 'f', id.index())
    }

    fn setup(&mut self, commands: &[Command], has_invariants: bool) -> Result<(), Span> {
        let (program, setup) = (self.program, &self.program.setup);
        self.line("\ninit {");
        self.locals(setup);
        for slot in self.terms.memory.clone().map(SlotId).filter(|&slot| !program.slots[slot].initial.is_zero()) {
            self.line(format!("    {} = {};", self.terms.slot(slot), program.slots[slot].initial));
        }
        self.line("end:\n    if\n    :: !always");
        for command in
            commands.iter().filter(|command| matches!(command.ending, Ending::Fails(_) | Ending::Finishes(_)))
        {
            let option = self.option(setup, command, false).map_err(|TooLarge| setup.nodes[setup.entry].span)?;
            self.line(format!(
                "    :: {option}{}",
                if matches!(command.ending, Ending::Fails(_)) { "; goto done" } else { "" }
            ));
        }
        self.line("    fi;");
        let invariants = if has_invariants { "run invariants(); " } else { "" };
        let begins = if self.prepared.claims.is_empty() { "" } else { "is_fair = 1; " };
        self.line(format!(
            "    atomic {{ {begins}{invariants}run {}() }};\ndone:\n    skip\n}}",
            self.name(program.main)
        ));
        Ok(())
    }

    fn locals(&mut self, function: &Function) {
        self.line("    bit always = 1;\n    int address;");
        for id in (function.parameters..function.locals.len()).map(LocalId::new) {
            self.line(format!("    {} {};", type_of([&function.locals[id].domain]), local(function, id)));
        }
    }

    fn process(
        &mut self,
        id: FunctionId,
        function: &Function,
        steps: &BTreeMap<NodeId, Vec<Command>>,
    ) -> Result<(), Span> {
        let parameters = || (0..function.parameters).map(LocalId::new);
        let declare = |id: LocalId| format!("{} {}", type_of([&function.locals[id].domain]), local(function, id));
        let declared: Vec<_> =
            ["pid parent".to_owned(), "short group".to_owned()].into_iter().chain(parameters().map(declare)).collect();
        let declared = if self.is_started(id) { declared.join("; ") } else { String::new() };
        self.line(format!("\nproctype {}({declared}) {{\n    int result;", self.name(id)));
        if !function.groups.is_empty() {
            self.line(format!("    short joined;\n    byte running[{}];", function.groups.len()));
        }
        self.locals(function);

        let entry = steps.get_key_value(&function.entry);
        for (&node, commands) in entry.into_iter().chain(steps.iter().filter(|(node, _)| **node != function.entry)) {
            let span = function.nodes[node].span;
            self.line(format!("{}: /* line {} */", self.label(node), self.program.sources.start(span).line));
            match &function.nodes[node].action {
                Action::Wait { joins, next } => self.wait(function, joins, node, *next),
                _ => self.step(function, node, commands).map_err(|TooLarge| span)?,
            }
        }

        if self.is_started(id) {
            let names: String = parameters().map(|id| format!(", {}", local(function, id))).collect();
            self.line(format!("{}:\n    finished ! parent, group, {}, result;", self.exit(), id.0));
            self.line(format!("end_idle:\n    restart{} ? parent, group{names};", id.0));
            self.line(format!("    goto {}\n}}", self.label(function.entry)));
        } else {
            let last = if self.prepared.claims.is_empty() { "skip" } else { "is_over = 1" };
            self.line(format!("{}:\n    {last}\n}}", self.exit()));
        }
        Ok(())
    }

    /// To SPIN, a process that stands at a label beginning with `end` is not deadlocked.
    fn prefix(&self) -> &'static str {
        if self.program.deadlock.is_some() { "at" } else { "end" }
    }

    fn label(&self, node: NodeId) -> String {
        format!("{}_{}", self.prefix(), node.0)
    }

    fn exit(&self) -> String {
        format!("{}_exit", self.prefix())
    }

    /// Joining has no effect that others can see, so the threads may be collected one at a time.
    fn wait(&mut self, function: &Function, joins: &[Join], node: NodeId, next: NodeId) {
        self.line("    if");
        for Join { group, result } in joins {
            let is_int = result.is_some_and(|result| function.locals[result].domain == Domain::Int);
            let (group, result) = (group.0, result.map_or("_".to_owned(), |result| local(function, result)));
            let receive = format!("finished ? eval(_pid), {group}, joined, {result}");
            // A result of a wide range type was not held to the limit when it was returned.
            let limit =
                if is_int { format!("assert(int_limit || ABS({result}) <= INT_LIMIT); ") } else { String::new() };
            let count = format!("{limit}running[{group}]--; idle[joined]++; joined = 0");
            self.line(format!("    :: atomic {{ {receive} -> {count} }}; goto {}", self.label(node)));
        }
        let empty = joins.iter().map(|join| format!("running[{}] == 0", join.group.0));
        let empty: Vec<_> = ["always".to_owned()].into_iter().chain(empty).collect();
        self.line(format!("    :: {} -> goto {}\n    fi;", empty.join(" && "), self.label(next)));
    }

    fn step(&mut self, function: &Function, node: NodeId, commands: &[Command]) -> Result<(), TooLarge> {
        let checks_deadlock = self.program.deadlock.is_some();
        let can_wait = checks_deadlock && commands.iter().any(|command| matches!(command.ending, Ending::Waits));
        let mut options = Vec::new();
        for command in commands {
            if matches!(command.ending, Ending::Excused) && !self.prepared.claims.is_empty() {
                // Weak fairness makes a thread that can only fault or stay at an `assume` disown the run.
                let (effect, guard) = (
                    if function.nodes[node].note == Note::Exit { "is_over = 1" } else { "is_fair = 0" },
                    self.guard(function, command)?,
                );
                let guard = guard.join(" && ");
                options.push(format!(
                    "#ifdef LIVENESS\n    :: atomic {{ {guard} -> {effect} }}; goto {}\n#endif",
                    self.label(node)
                ));
            }
            let target = match command.ending {
                Ending::Goes(next) | Ending::Starts { next, .. } => self.label(next),
                Ending::Finishes(_) => self.exit(),
                Ending::Fails(_) => self.label(node),
                // Spinning on the spot keeps the state from being a deadlock.
                Ending::Excused if checks_deadlock => self.label(node),
                Ending::Excused | Ending::Waits => continue,
            };
            let option = format!("    :: {}; goto {target}", self.option(function, command, can_wait)?);
            options.push(match command.ending {
                Ending::Fails(check) => self.for_safety(check, option),
                Ending::Excused if !self.prepared.claims.is_empty() => format!("#ifndef LIVENESS\n{option}\n#endif"),
                _ => option,
            });
        }
        if options.iter().all(|option| option.starts_with('#')) {
            options.push("    :: !always".to_owned());
        }
        self.line(format!("    if\n{}\n    fi;", options.join("\n")));
        Ok(())
    }

    /// The end of `main` stops the daemons.
    fn guard(&self, function: &Function, command: &Command) -> Result<Vec<String>, TooLarge> {
        let goes_on = (!self.prepared.claims.is_empty()).then(|| Ok("!is_over".to_owned()));
        goes_on.into_iter().chain(command.guard.iter().map(|expr| self.terms.expression(function, expr))).collect()
    }

    /// A check that `fails_once` then stops offering to, so that it cannot hide a deadlock by spinning.
    fn option(&self, function: &Function, command: &Command, fails_once: bool) -> Result<String, TooLarge> {
        let expression = |expr: &Expr| self.terms.expression(function, expr);
        let mut guard = self.guard(function, command)?;
        let mut effects = Vec::new();
        let store = |effects: &mut Vec<String>, value: &Expr, is_int: bool| {
            let limit = if is_int { self.terms.within_limit(function, value)? } else { None };
            effects.extend(limit.map(|limit| format!("assert(int_limit || {limit})")));
            expression(value)
        };
        for (place, value) in &command.assignments {
            let value =
                store(&mut effects, value, self.terms.domains(function, place).any(|domain| *domain == Domain::Int))?;
            effects.push(match place {
                // `pan` could not undo a write to an array that is indexed by one of its own elements.
                Place::Computed { address, .. } if expression(address)?.contains("memory[") => {
                    format!(
                        "address = {}; {} = {value}; address = 0",
                        expression(address)?,
                        self.terms.element("address")
                    )
                }
                _ => format!("{} = {value}", self.terms.place(function, place)?),
            });
        }
        match &command.ending {
            Ending::Starts { function: started, arguments, group, .. } => {
                let mut list = format!("_pid, {}", group.0);
                for (argument, parameter) in arguments.iter().zip(&self.program.functions[*started].locals) {
                    list += &format!(", {}", store(&mut effects, argument, parameter.domain == Domain::Int)?);
                }
                let (idle, name) = (format!("idle[{}]", started.0), self.name(*started));
                effects.push(format!("running[{}]++", group.0));
                effects.push(format!(
                    "if :: {idle} > 0 -> {idle}--; restart{} ! {list} :: else -> run {name}({list}) fi",
                    started.0
                ));
            }
            Ending::Finishes(result) if !std::ptr::eq(function, &self.program.setup) => {
                let zero = Expr::Const(Int::ZERO);
                let result =
                    store(&mut effects, result.as_ref().unwrap_or(&zero), function.result == Some(Domain::Int))?;
                effects.push(format!("result = {result}"));
                effects
                    .extend((0..function.locals.len()).map(|id| format!("{} = 0", local(function, LocalId::new(id)))));
            }
            Ending::Fails(check) => {
                let name = check_name(self.program, *check);
                if fails_once {
                    guard.push(format!("!{name}"));
                    effects.push(format!("{name} = 1; assert(!{name})"));
                } else {
                    effects.push(format!("assert({name} && !{name})"));
                }
            }
            Ending::Goes(_) | Ending::Finishes(_) | Ending::Excused | Ending::Waits => {}
        }
        // `pan` refuses a loop whose guard is the constant `true`.
        let guard = if guard.is_empty() { "always".to_owned() } else { guard.join(" && ") };
        Ok(if effects.is_empty() { guard } else { format!("atomic {{ {guard} -> {} }}", effects.join("; ")) })
    }
}
