//! Random programs in which many threads hold integers, and recursive calls give results.
//!
//! Their assertions compare whatever is at hand, so a fair share is true for a reason that takes some finding.

use fastrand::Rng;

use super::generate::Generated;

pub fn generate(seed: u64) -> Generated {
    let mut writer = Writer { random: Rng::with_seed(seed), locals: Vec::new(), shares: true };
    let mut source =
        format!("shared x: int{};\nshared y: int;\nshared on: bool;\n", writer.pick(&["", "", " = 1", " = *"]));
    source.extend((writer.random.u8(..4) == 0).then(|| format!("invariant {};\n", writer.condition())));
    source += &if seed.is_multiple_of(2) { writer.threads() } else { writer.recursion() };
    Generated { source, deadlock: writer.random.u8(..3) == 0 }
}

struct Writer {
    random: Rng,
    locals: Vec<&'static str>,
    /// Whether statements may touch shared variables other than by adding to `y`.
    shares: bool,
}

impl Writer {
    fn threads(&mut self) -> String {
        let helper = format!("fn helper(a: int) -> int {{\n{}return {};\n}}\n", self.body(&["a"], 0..2), self.value());
        let steps = self.body(&["a", "b"], 1..5);
        let child = self.pick(&[
            "",
            "",
            "spawn helper(a);\n",
            "let h = fork helper(b);\nx += 1;\nb = join h;\n",
            "par for i in 0..2 { helper(i); }\n",
        ]);
        let body = format!(
            "let b = {};\n{steps}{child}assert {};\n{}",
            self.pick(&["0", "x", "a"]),
            self.condition(),
            self.body(&["a", "b"], 0..3)
        );
        let worker = format!(
            "fn worker(a: int) {{\n{}}}\n",
            if self.random.u8(..4) == 0 { format!("loop {{\n{body}}}\n") } else { body }
        );
        self.locals.clear();
        let start = format!("spawn worker({});", self.pick(&["*", "0", "1", "x"]));
        let starts = match self.random.u8(..4) {
            0 => format!("{start} {start}"),
            1 => format!("for _ in 0..2 {{ scope {{ {start} }} }}"),
            _ => format!("while * {{ {start} }}"),
        };
        format!("{helper}{worker}fn main() {{\nscope {{ {starts} }}\nassert {};\n}}\n", self.condition())
    }

    fn recursion(&mut self) -> String {
        self.shares = self.random.bool();
        let functions: String = ["f", "g"].map(|name| self.function(name)).concat();
        self.locals = vec!["n", "r", "s"];
        let calls = self.pick(&[
            "let r = f(n);\nlet s = g(n);",
            "let h = fork f(n);\nlet s = g(n);\nlet r = join h;",
            "let r = f(n);\nlet s = f(n + 1);",
        ]);
        self.shares = true;
        format!("{functions}fn main() {{\nlet n: int = *;\n{calls}\nassert {};\n}}\n", self.condition())
    }

    fn function(&mut self, name: &str) -> String {
        let (before, ends) = (self.body(&["n"], 0..2), self.pick(&["n <= 0", "n <= 0", "*"]));
        let base = format!("if {ends} {{ return {}; }}\n", self.value());
        let calls = match self.random.u8(..3) {
            0 => format!("let r = {name}(n - 1);\nlet s = 1;\n"),
            1 => format!("let r = {name}(n - 1);\nlet s = {name}(n - 2);\n"),
            _ => format!(
                "let h = fork {name}(n - 2);\n{}let r = {name}(n - 1);\nlet s = join h;\n",
                self.body(&["n"], 0..2)
            ),
        };
        let after = self.body(&["n", "r", "s"], 0..2);
        format!(
            "fn {name}(n: int) -> int {{\n{before}{base}{calls}{after}return {};\n}}\n",
            self.pick(&["r + s", "r + 1", "max(r, s)", "r", "n"])
        )
    }

    fn body(&mut self, locals: &[&'static str], count: std::ops::Range<usize>) -> String {
        self.locals = locals.to_vec();
        (0..self.random.usize(count)).map(|_| self.statement() + "\n").collect()
    }

    fn statement(&mut self) -> String {
        let (local, shared, value) = (self.pick(&self.locals.clone()), self.pick(&["x", "y"]), self.value());
        match self.random.u8(..if self.shares { 12 } else { 3 }) {
            0 => format!("y += {value};"),
            1 => format!("assert {};", self.condition()),
            2 => format!("{} {};", self.pick(&["assume", "await"]), self.condition()),
            3 => format!("{shared} += 1;"),
            4 => format!("{shared} -= {value};"),
            5 => format!("{local} = {value};"),
            6 => format!("{shared} = max({shared}, {value});"),
            7 => format!("atomic {{ {local} = {shared}; {shared} += 1; }}"),
            8 => format!("atomic {{ await !on; on = true; }} {} on = false;", self.statement()),
            9 => format!("atomic {{ if {} {{ {shared} = {value}; }} }}", self.condition()),
            10 => format!("while {local} < {shared} {{ {local} += 1; }}"),
            _ => format!("{shared} += {local}; {shared} -= {local};"),
        }
    }

    fn condition(&mut self) -> String {
        let comparison =
            format!("{} {} {}", self.variable(), self.pick(&["<=", ">=", ">=", "==", "!=", "<"]), self.value());
        if self.random.u8(..4) == 0 { format!("{comparison} || {}", self.condition()) } else { comparison }
    }

    fn value(&mut self) -> String {
        match self.random.u8(..9) {
            0..=2 => self.random.i8(-1..=2).to_string(),
            3..=5 => self.variable().to_owned(),
            6 => format!("{} + 1", self.variable()),
            7 => format!("{} % 2", self.variable()),
            _ => match self.random.choice(&self.locals).copied().filter(|_| self.random.u8(..3) == 0) {
                Some(local) => format!("{local} * {}", self.variable()),
                None => format!("{} {} {}", self.variable(), self.pick(&["+", "-"]), self.variable()),
            },
        }
    }

    fn variable(&mut self) -> &'static str {
        let all = [&self.locals[..], if self.shares { &["x", "y"] } else { &[] }].concat();
        self.pick(&all)
    }

    fn pick(&mut self, options: &[&'static str]) -> &'static str {
        options[self.random.usize(..options.len())]
    }
}
