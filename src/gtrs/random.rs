//! Random systems for property tests, small enough for plain search to settle many of them.

use fastrand::Rng;

const SYMBOLS: [(&str, usize); 5] = [("a", 0), ("b", 0), ("c", 0), ("g", 1), ("f", 2)];
const COMPARISONS: [&str; 6] = ["<", "<=", "==", "!=", ">=", ">"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The paper's model, with a control graph that is a DAG with self-loops.
    Weak,
    /// The paper's model, with any control graph.
    Cyclic,
    /// Also finite variables, linear guards, quotients, assignments and choices.
    Extended,
}

/// The text of a system with automata on both sides of rules, up to 3 counters and up to 2 reversals.
pub fn system(seed: u64, kind: Kind) -> String {
    let mut random = Rng::with_seed(seed);
    let variables = ["x", "y", "z"][..random.usize(0..=3)].to_vec();
    let mut generator =
        Generator { states: random.usize(1..=3), random, kind, variables, entered: vec![0], written: Vec::new() };
    generator.system()
}

/// The text of a pushdown system with cyclic control, in which many rules neither read nor write a counter.
pub fn pushdown(seed: u64) -> String {
    let random = &mut Rng::with_seed(seed);
    let mut text =
        format!("alphabet s0/0, s1/0, s2/0, s3/0, s4/0, f/1, g/1; counters x, y; reversals {};\n", random.u8(..3));
    text += "init p0, s0; rule on: p0, s0 -> p1, s1; rule back: p1, s2 -> p0, s3;\n";
    let leaf = |random: &mut Rng| format!("s{}", random.u8(..5));
    let tree = |random: &mut Rng| match random.u8(..6) {
        0 => format!("{}({})", ["f", "g"][random.usize(..2)], leaf(random)),
        _ => leaf(random),
    };
    let comparison = |random: &mut Rng| {
        format!("{} {} {}", ["x", "y"][random.usize(..2)], COMPARISONS[random.usize(..6)], random.i8(-1..3))
    };
    for _ in 0..random.usize(10..22) {
        let guard = if random.u8(..5) == 0 { format!(" when {}", comparison(random)) } else { String::new() };
        let update =
            [" do x += 1", " do x -= 1", " do y += 2", " do x += 1, y -= 1"].get(random.usize(..12)).unwrap_or(&"");
        let (from, to) = (random.u8(..2), random.u8(..2));
        text += &format!("rule r: p{from}, {}{guard} -> p{to}, {}{update};\n", tree(random), tree(random));
    }
    let (state, trees) =
        (["p0", "p1", "_"][random.usize(..3)], if random.u8(..4) == 0 { "_".into() } else { tree(random) });
    text + &format!("target {state}, {trees} where {} && {};\n", comparison(random), comparison(random))
}

struct Generator {
    random: Rng,
    kind: Kind,
    states: usize,
    variables: Vec<&'static str>,
    /// What earlier declarations bring about. Rules mostly wait for these, so that they get to fire.
    entered: Vec<usize>,
    written: Vec<String>,
}

impl Generator {
    fn system(&mut self) -> String {
        let mut lines = vec![format!("alphabet a/0, b/0, c/0, g/1, f/2; reversals {};", self.random.u32(0..=2))];
        lines.extend(self.variables.iter().map(|name| format!("counters {name};")));
        if self.kind == Kind::Extended {
            lines.push("finite m: -1..=1;".to_owned());
            self.variables.push("m");
        }
        lines.extend(["A", "B"].map(|name| self.automaton(name)));
        let start = self.write(2, 8);
        for index in 0..self.random.usize(2..=7) {
            lines.push(self.rule(index));
        }
        let values: Vec<String> = self.variables.clone().into_iter().map(|name| self.start(name)).collect();
        let formula =
            if values.is_empty() { String::new() } else { format!(" where exists k: {}", values.join(" && ")) };
        lines.push(format!("init p0, {start}{formula};"));
        let state = if self.one_in(4) { "_".to_owned() } else { format!("p{}", self.entered_state()) };
        let trees = if self.one_in(2) { "_".to_owned() } else { self.awaited() };
        lines.push(format!("target {state}, {trees}{};", self.goal()));
        lines.join("\n") + "\n"
    }

    fn automaton(&mut self, name: &str) -> String {
        let mut transitions = format!("{} -> q0; ", SYMBOLS[self.random.usize(0..3)].0);
        for _ in 0..self.random.usize(1..=4) {
            let (symbol, rank) = self.pick(&SYMBOLS);
            let children: Vec<String> = (0..rank).map(|_| format!("q{}", self.random.u8(0..2))).collect();
            transitions += &format!("{symbol}({}) -> q{}; ", children.join(", "), self.random.u8(0..2));
        }
        format!("automaton {name} {{ {transitions}accept {}; }}", self.pick(&["q0", "q1", "q0, q1"]))
    }

    fn rule(&mut self, index: usize) -> String {
        let from = self.entered_state();
        let lowest = if self.kind == Kind::Weak { from } else { 0 };
        let to = if self.one_in(2) { from } else { self.random.usize(lowest..self.states) };
        let chooses = self.kind == Kind::Extended && self.one_in(4);
        let guard = match () {
            () if chooses => format!(" when exists k: k >= -1 && k <= 1 && ({})", self.guard(1)),
            () if self.variables.is_empty() || self.one_in(2) => String::new(),
            () => format!(" when {}", self.guard(1)),
        };
        let mut updates = Vec::new();
        for name in self.variables.clone() {
            if self.kind == Kind::Extended && self.one_in(5) {
                updates.push(format!("{name} = {}{}", self.expression(), if chooses { " + k" } else { "" }));
            } else if self.one_in(2) {
                updates.push(format!("{name} += {}", self.random.i32(-2..=2)));
            }
        }
        let updates = if updates.is_empty() { String::new() } else { format!(" do {}", updates.join(", ")) };
        self.entered.push(to);
        format!("rule r{index}: p{from}, {}{guard} -> p{to}, {}{updates};", self.awaited(), self.write(1, 6))
    }

    fn entered_state(&mut self) -> usize {
        self.entered[self.random.usize(0..self.entered.len())]
    }

    fn write(&mut self, depth: u32, rarity: u32) -> String {
        let trees = self.trees(depth, rarity);
        self.written.extend(["a", "b", "c"].into_iter().filter(|leaf| trees.contains(leaf)).map(str::to_owned));
        self.written.push(trees.clone());
        trees
    }

    fn awaited(&mut self) -> String {
        if self.one_in(3) { self.trees(1, 3) } else { self.written[self.random.usize(0..self.written.len())].clone() }
    }

    /// One node in `rarity` is an automaton or `_`.
    fn trees(&mut self, depth: u32, rarity: u32) -> String {
        if self.one_in(rarity) {
            return self.pick(&["@A", "@B", "@A", "@B", "_"]).to_owned();
        }
        let (symbol, rank) = self.pick(if depth == 0 { &SYMBOLS[..3] } else { &SYMBOLS });
        let children: Vec<String> = (0..rank).map(|_| self.trees(depth - 1, rarity)).collect();
        if rank == 0 { symbol.to_owned() } else { format!("{symbol}({})", children.join(", ")) }
    }

    fn guard(&mut self, depth: u32) -> String {
        if depth > 0 && self.one_in(3) {
            let (negation, operator) = (self.pick(&["", "", "!"]), self.pick(&["&&", "||"]));
            return format!("{negation}({} {operator} {})", self.guard(depth - 1), self.guard(depth - 1));
        }
        let left = if self.kind == Kind::Extended { self.expression() } else { self.variable().to_owned() };
        format!("{left} {} {}", self.pick(&COMPARISONS), self.random.i32(-2..=3))
    }

    fn expression(&mut self) -> String {
        let (one, other) = (self.variable(), self.variable());
        match self.random.u32(0..8) {
            0 => format!("{one} - 2 * {other}"),
            1 => format!("({one} + 1) % 3"),
            2 => format!("{other} - {one} / 2"),
            3 => format!("-({one} % 2) - 3 * ((-{other}) / 4)"),
            4 => self.random.i32(-1..=1).to_string(),
            _ => one.to_owned(),
        }
    }

    fn start(&mut self, name: &str) -> String {
        match self.random.u32(0..12) {
            0 => format!("{name} == 2 * k"),
            1 => format!("{name} >= -1 && {name} <= 1 && k == 0"),
            _ => format!("{name} == 0 && k == 0"),
        }
    }

    fn goal(&mut self) -> String {
        if self.variables.is_empty() {
            return String::new();
        }
        let (one, other, constant) = (self.variable(), self.variable(), self.random.i32(-4..=6));
        match self.random.u32(0..4) {
            0 => format!(" where exists k: {one} == 3 * k + 1"),
            1 => format!(" where {one} + {other} == {constant}"),
            2 => format!(" where {one} == {constant} && {}", self.guard(0)),
            _ => format!(" where {}", self.guard(1)),
        }
    }

    fn variable(&mut self) -> &'static str {
        self.variables[self.random.usize(0..self.variables.len())]
    }

    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.random.usize(0..options.len())]
    }

    fn one_in(&mut self, chances: u32) -> bool {
        self.random.u32(0..chances) == 0
    }
}
