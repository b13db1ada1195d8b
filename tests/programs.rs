//! Every program of `tests/corpus`, `examples` and the manual is a test of its own marks.
//!
//! In RPL, `//~ violated`, `//~ safe` or `//~ error` stands on the line of a check or an error, a check without a mark
//! is safe, and `// args:` gives flags. A rewrite system says `// expect: reachable`, `unreachable` or `error`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use libtest_mimic::{Arguments, Failed, Trial};
use serde_json::Value;

/// Programs that are not settled in full, or only slowly without optimisation. They get a short time-out and may
/// stay open, but may never be wrong.
const MAY_STAY_OPEN: &str = include_str!("corpus/may-stay-open.txt");
const SHORT_TIMEOUT: &str = "1";
const LONG_TIMEOUT: &str = "120";

fn main() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut trials = Vec::new();
    let files = ["tests/corpus", "examples", "docs", "README.md"].map(|place| walkdir::WalkDir::new(root.join(place)));
    for path in files.into_iter().flat_map(|walk| walk.sort_by_file_name()).flatten().map(|entry| entry.into_path()) {
        let name = path.strip_prefix(root).unwrap().display().to_string();
        match path.extension().and_then(|end| end.to_str()) {
            Some("rpl" | "gtrs") => {
                let may_stay_open = MAY_STAY_OPEN.lines().any(|line| name == format!("tests/corpus/{line}"));
                trials.push(Trial::test(name, move || Case::new(path, may_stay_open)?.judge()));
            }
            Some("md") => {
                for (line, text) in rpl_blocks(&fs::read_to_string(&path).unwrap()) {
                    trials.push(Trial::test(format!("{name}:{line}"), move || {
                        let folder = tempfile::tempdir()?;
                        let path = folder.path().join("block.rpl");
                        fs::write(&path, text)?;
                        Case::new(path, false)?.judge()
                    }));
                }
            }
            _ => {}
        }
    }
    libtest_mimic::run(&Arguments::from_args(), trials).exit();
}

/// The fenced `rpl` blocks of a page, each with the line of its fence.
fn rpl_blocks(page: &str) -> Vec<(usize, String)> {
    let mut blocks = Vec::new();
    let mut lines = (1..).zip(page.lines());
    while let Some((fence, _)) = lines.find(|(_, line)| line.trim() == "```rpl") {
        let body = lines.by_ref().map(|(_, line)| line).take_while(|line| line.trim() != "```");
        blocks.push((fence, body.flat_map(|line| [line, "\n"]).collect()));
    }
    blocks
}

struct Case {
    path: PathBuf,
    text: String,
    may_stay_open: bool,
}

impl Case {
    fn new(path: PathBuf, may_stay_open: bool) -> Result<Self, Failed> {
        Ok(Case { text: String::from_utf8_lossy(&fs::read(&path)?).into_owned(), path, may_stay_open })
    }

    fn judge(&self) -> Result<(), Failed> {
        if self.path.extension().is_some_and(|end| end == "gtrs") {
            return self.judge_system();
        }
        let marked = (1..).zip(self.text.lines()).filter_map(|(line, text)| Some((line, text.split_once("//~")?.1)));
        let marks: BTreeMap<u64, &str> =
            marked.map(|(line, mark)| (line, mark.split_whitespace().next().unwrap_or(""))).collect();
        require(marks.values().all(|mark| ["violated", "safe", "error"].contains(mark)), "a mark is misspelt")?;
        let is_library = marks.is_empty() && !self.text.contains("fn main");
        let report = if is_library { self.report("check", &[])? } else { self.search("verify")? };
        let errors = report["diagnostics"].as_array().into_iter().flatten().filter(|each| each["severity"] == "error");
        let found: BTreeSet<u64> = errors.map(|error| self.line_of(error)).collect();
        let wanted: BTreeSet<u64> = marks.iter().filter(|(_, mark)| **mark == "error").map(|(line, _)| *line).collect();
        require(found == wanted, format!("errors on lines {found:?}, not {wanted:?}: {}", report["diagnostics"]))?;
        if wanted.is_empty() { self.judge_checks(&marks, &report) } else { Ok(()) }
    }

    fn judge_checks(&self, marks: &BTreeMap<u64, &str>, report: &Value) -> Result<(), Failed> {
        let mut verdicts: BTreeMap<u64, BTreeSet<&str>> = marks.keys().map(|line| (*line, BTreeSet::new())).collect();
        for check in report["checks"].as_array().into_iter().flatten() {
            verdicts.entry(self.line_of(check)).or_default().extend(check["verdict"].as_str());
        }
        let ran_out_in_compiler = report["verdict"] == "unknown" && report["checks"][0].is_null();
        for (line, got) in &verdicts {
            let is_open = ran_out_in_compiler || got.contains("bounded") || got.contains("unknown");
            let is_right = match (marks.get(line) == Some(&"violated"), got.contains("violated")) {
                (expected, true) => expected,
                (false, false) if is_open && self.text.contains("--fail-fast") => true,
                (_, false) if is_open => self.may_stay_open,
                (expected, false) => !expected,
            };
            require(is_right, format!("line {line} is {}, but got {got:?}", marks.get(line).unwrap_or(&"safe")))?;
        }
        if report["checks"].as_array().into_iter().flatten().all(|check| check["trace"].is_null()) {
            return Ok(());
        }
        let saved = tempfile::NamedTempFile::new()?;
        fs::write(&saved, report.to_string())?;
        let replayed = self.rplc("replay").arg(saved.path()).output()?;
        require(replayed.status.success(), format!("the report does not replay: {}", printed(&replayed)))
    }

    fn judge_system(&self) -> Result<(), Failed> {
        let expected = self.directive("// expect:").next().ok_or("there is no `// expect:` line")?;
        let report = self.search("reach")?;
        let is_open = report["verdict"] == "bounded" || report["verdict"] == "unknown";
        let is_right = report["verdict"] == expected || (is_open && self.may_stay_open);
        require(is_right, format!("expected {expected}, but got {report}"))
    }

    fn search(&self, command: &str) -> Result<Value, Failed> {
        let timeout = if self.may_stay_open { SHORT_TIMEOUT } else { LONG_TIMEOUT };
        self.report(command, &["--timeout", timeout])
    }

    /// Runs a command for its JSON, with which the exit code must agree.
    fn report(&self, command: &str, flags: &[&str]) -> Result<Value, Failed> {
        let output =
            self.rplc(command).args(["--format", "json"]).args(flags).args(self.directive("// args:")).output()?;
        let report: Value = serde_json::from_slice(&output.stdout).map_err(|_| printed(&output))?;
        let code = match report["verdict"].as_str() {
            Some("proved" | "unreachable") => 0,
            Some("violated" | "reachable") => 1,
            Some("error") => 2,
            _ => 3,
        };
        require(output.status.code() == Some(code), format!("{}, but {}", output.status, printed(&output)))?;
        Ok(report)
    }

    fn rplc(&self, command: &str) -> Command {
        let mut rplc = Command::new(env!("CARGO_BIN_EXE_rplc"));
        rplc.arg(command).arg(&self.path);
        rplc
    }

    /// The words of the lines that begin with a prefix.
    fn directive(&self, prefix: &'static str) -> impl Iterator<Item = &str> {
        self.text.lines().filter_map(move |line| line.strip_prefix(prefix)).flat_map(str::split_whitespace)
    }

    /// The line of a check or a diagnostic; 0 if it is in another file.
    fn line_of(&self, item: &Value) -> u64 {
        item["line"].as_u64().filter(|_| item["file"].as_str().map(Path::new) == Some(&self.path)).unwrap_or(0)
    }
}

fn printed(output: &Output) -> String {
    format!("{}{}", String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr))
}

fn require(holds: bool, otherwise: impl std::fmt::Display) -> Result<(), Failed> {
    if holds { Ok(()) } else { Err(otherwise.into()) }
}
