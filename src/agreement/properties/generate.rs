//! Small random programs that loop, wait and share, with checks for races, stuck threads and liveness.

use fastrand::Rng;

/// In a program that `is_open`, the numbers are `int`s, and threads and calls may pile up.
pub fn generate(seed: u64, is_open: bool) -> String {
    let mut generator = Generator { random: Rng::with_seed(seed), is_open, statements: 0, callee: None };
    generator.program()
}

struct Generator {
    random: Rng,
    is_open: bool,
    /// How many more statements with blocks the body may have.
    statements: usize,
    callee: Option<&'static str>,
}

impl Generator {
    fn program(&mut self) -> String {
        let number = if self.is_open { self.pick(&["int", "int = * where n >= 0"]) } else { "0..3" };
        let mut text = format!(
            "use std::sync;\ncheck races, stuck, termination;\nfairness {};\nshared a: bool;\nshared b: bool;\n\
             shared n: {number};\nshared row: [bool; 2];\nshared m: Mutex;\n",
            self.pick(&["weak", "strong"])
        );
        text += &format!("eventually {};\nreachable {};\n", self.condition(), self.condition());
        text += &format!("whenever {} eventually {};\n", self.condition(), self.condition());
        // A function that calls itself is not inlined.
        let again = if self.is_open { "if d > 0 { help(d - 1); }" } else { "if d > 0 { help(0); }" };
        text += &format!("fn help(d: int) {{ {} {again} }}\n", self.body(1));
        self.callee = Some(if self.is_open { "help(n);" } else { "help(1);" });
        text += &format!("fn work() {{ {} }}\nfn main() {{\n", self.body(2));
        if self.random.u8(..3) == 0 {
            text += &format!("daemon {{ loop {{ {} }} }}\n", self.body(1));
        }
        text += match self.random.u8(..if self.is_open { 8 } else { 6 }) {
            0 => "work();",
            1 | 2 => "spawn work(); spawn work();",
            3 => "loop { scope { spawn work(); } if * { break; } }",
            4 | 5 => "spawn work();",
            _ => "while * { spawn work(); }",
        };
        text + &format!("\n{}\n}}\n", self.body(1))
    }

    fn body(&mut self, statements: usize) -> String {
        self.statements = statements + self.random.usize(..2);
        self.block(false)
    }

    fn block(&mut self, is_in_loop: bool) -> String {
        (0..self.random.usize(1..=2)).map(|_| self.statement(is_in_loop)).collect::<Vec<_>>().join("\n")
    }

    fn statement(&mut self, is_in_loop: bool) -> String {
        if self.statements == 0 || self.random.u8(..4) == 0 {
            return match self.random.u8(..16) {
                0 | 1 => format!("await {};", self.condition()),
                2 if self.random.bool() => format!("assume {};", self.condition()),
                3 | 4 if is_in_loop => format!("if {} {{ break; }}", self.test()),
                5 => self.callee.unwrap_or_default().to_owned(),
                6 => format!("atomic {{ await {}; {} }}", self.condition(), self.write()),
                7 => format!("atomic {{ {} await {}; }}", self.write(), self.condition()),
                _ => self.write(),
            };
        }
        self.statements -= 1;
        match self.random.u8(..10) {
            0 => format!("loop {{ {} }}", self.block(true)),
            1 | 2 => format!("while * {{ {} }}", self.block(true)),
            3 | 4 => format!("while {} {{ {} }}", self.condition(), self.block(true)),
            5 | 6 => format!("eventually {{ {} }}", self.block(is_in_loop)),
            7 => format!("eventually {{ m.lock(); }} {} m.unlock();", self.block(false)),
            _ => format!("if {} {{ {} }} else {{ {} }}", self.test(), self.block(is_in_loop), self.write()),
        }
    }

    fn write(&mut self) -> String {
        let number = match self.is_open {
            true => self.pick(&["n -= 1;", "n -= 1;", "n += 1;", "n = 0;", "n -= 2;"]),
            false => {
                self.pick(&["n = (n + 1) % 3;", "n = 0;", "n += 1;", "row[n] = a;", "atomic { n = max(n - 1, 0); }"])
            }
        };
        self.pick(&["a = true;", "a = false;", "a = !a;", "b = true;", "b = a;", "b = *;", number, number, number])
            .to_owned()
    }

    fn test(&mut self) -> &'static str {
        if self.random.bool() { "*" } else { self.condition() }
    }

    fn condition(&mut self) -> &'static str {
        self.pick(&["a", "!a", "b", "!b", "n > 0", "n > 0", "n == 0", "n != 2", "a && row[0]", "!a || n < 2"])
    }

    fn pick(&mut self, options: &[&'static str]) -> &'static str {
        options[self.random.usize(..options.len())]
    }
}
