//! `-D N=2..=6`: one verification for each value of a constant, and a table of them.

use std::ops::RangeInclusive;

use super::job::Finished;
use crate::cli::input::Input;
use crate::int::grouped;
use crate::report::escape;

type Defines = Vec<(String, String)>;

pub struct Sweep {
    defines: Defines,
    /// The position of the define that has a range.
    position: usize,
    values: RangeInclusive<i64>,
    names_files: bool,
    rows: Vec<[String; 5]>,
}

impl Sweep {
    /// `None` if no value is a range.
    pub fn new(defines: &Defines, inputs: &[Input]) -> Result<Option<Sweep>, String> {
        let mut ranges = defines.iter().enumerate().filter(|(_, (_, value))| value.contains(".."));
        let Some((position, (name, text))) = ranges.next() else { return Ok(None) };
        if ranges.next().is_some() {
            return Err("only one `-D` may have a range".into());
        } else if defines.iter().filter(|(other, _)| other == name).count() > 1 {
            return Err(format!("`{name}` has a range and another value; give only one"));
        } else if inputs.contains(&Input::Stdin) {
            return Err("a range in `-D` needs a file, since standard input can be read only once".into());
        }
        let values = range(text).filter(|values| !values.is_empty());
        let values =
            values.ok_or(format!("`{text}` is not a range with values in it; write it as in `{name}=2..=6`"))?;
        let rows = vec![[name, "verdict", "states", "time", "file"].map(str::to_owned)];
        Ok(Some(Sweep { defines: defines.clone(), position, values, names_files: inputs.len() > 1, rows }))
    }

    /// The defines for the next value, and a heading for it.
    pub fn advance(&mut self) -> Option<(Defines, String)> {
        let (name, value) = &mut self.defines[self.position];
        *value = self.values.next()?.to_string();
        let heading = escape::line(&format!("{name} = {value}"));
        Some((self.defines.clone(), heading))
    }

    pub fn add(&mut self, Finished { report, states, time, .. }: &Finished) {
        self.rows.push([
            self.defines[self.position].1.clone(),
            report.status().word().to_owned(),
            states.map_or("-".to_owned(), |states| grouped(&states.into())),
            format!("{:.2} s", time.as_secs_f64()),
            report.name().to_owned(),
        ]);
    }

    pub fn table(&self) -> String {
        let [a, b, c, d] = [0, 1, 2, 3].map(|at| self.rows.iter().map(|row| row[at].len()).max().unwrap_or(0));
        let line = |[value, verdict, states, time, file]: &[String; 5]| {
            let file = if self.names_files { format!("  {file}") } else { String::new() };
            format!("{}\n", escape::line(&format!("{value:>a$}  {verdict:<b$}  {states:>c$}  {time:>d$}{file}")))
        };
        self.rows.iter().map(line).collect()
    }
}

fn range(text: &str) -> Option<RangeInclusive<i64>> {
    let number = |text: &str| text.trim().replace('_', "").parse::<i64>().ok();
    let (low, high) = text.split_once("..")?;
    Some(number(low)?..=high.strip_prefix('=').map_or_else(|| number(high)?.checked_sub(1), number)?)
}
