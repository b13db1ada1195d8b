//! Mutates real programs, and requires that the compiler and the formatter keep their promises on the results.
//!
//! `RPLC_FUZZ_SEEDS=100000` makes a longer run.

use super::threads::assert_threads_nest;
use super::*;
use crate::diagnostic::catalogue;
use crate::source::FileId;
use crate::syntax::{self, token};

fn samples() -> Vec<String> {
    let corpus = walkdir::WalkDir::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/corpus")).sort_by_file_name();
    let paths = corpus.into_iter().map(|entry| entry.unwrap().into_path());
    let programs = paths.filter(|path| path.extension().is_some_and(|end| end == "rpl"));
    let library = crate::sema::library::MODULES.map(|(_, text)| text.to_owned());
    programs.map(|path| source::load(&source::Disk, &path).unwrap()).chain(library).collect()
}

const ODDITIES: &str = "{ } ( ) [ ] ; , : :: . .. ..= = => -> * - ! | \" /* */ // \n \n\n \\ “ \u{a0} é 😀 _ 0 1 -1 0x \
    99999999999999999999 mut go do main min < > >> >>= & ^ << &= 'a () (a,) Some None u8 Option Chan .0 timeout default \
    deadlock races stuck termination weak strong";

fn mutate(random: &mut fastrand::Rng, samples: &[String]) -> String {
    let words: Vec<&str> = ODDITIES.split(' ').chain(token::KEYWORDS).collect();
    let mut text = samples[random.usize(..samples.len())].clone();
    for _ in 0..random.usize(1..4) {
        let tokens = token::lex(FileId::default(), &text).tokens;
        let Some(at) = random.choice(0..tokens.len()) else { break };
        let one = tokens[at].span;
        let several = one.to(tokens[(at + random.usize(..12)).min(tokens.len() - 1)].span);
        let (before, other) = (Span { end: one.start, ..one }, tokens[random.usize(..tokens.len())].span);
        let alike =
            tokens.iter().cycle().skip(random.usize(..tokens.len())).find(|found| found.token == tokens[at].token);
        let word = words[random.usize(..words.len())];
        let (span, replacement) = match random.usize(..10) {
            0 => (one, String::new()),
            1 => (several, String::new()),
            2 => (one, word.to_owned()),
            3 => (before, format!(" {word} ")),
            4 => (other, text[several.range()].to_owned()),
            5 => (before, ["\n", "\n\n", " /* c */ ", " // c\n", "/*\n*/"][random.usize(..5)].to_owned()),
            6 => (Span { start: tokens[at.saturating_sub(1)].span.end.min(one.start), ..before }, " ".to_owned()),
            _ => (one, text[alike.map_or(one, |found| found.span).range()].to_owned()),
        };
        text.replace_range(span.range(), &replacement);
    }
    text
}

fn assert_compiles_or_explains(text: &str) {
    let Compilation { sources, diagnostics, program, .. } = compile_text(text, &Options::default());
    assert_eq!(program.is_none(), diagnostics.iter().any(Diagnostic::is_error), "{text}");
    for diagnostic in &diagnostics {
        assert!(catalogue::find(diagnostic.code).is_some() && diagnostic.hint.is_some(), "{diagnostic:?}");
        for span in diagnostic.labels.iter().map(|label| label.span).chain(diagnostic.fix.as_ref().map(|fix| fix.span))
        {
            assert!(sources.files[span.file].text.get(span.range()).is_some(), "{diagnostic:?}\n{text}");
        }
    }
    program.iter().flat_map(|program| &program.functions).for_each(|function| assert_threads_nest(function, text));
}

/// The same tokens give the same syntax tree.
fn assert_formats_faithfully(text: &str) {
    fn pieces(text: &str) -> Vec<&str> {
        let lexed = token::lex(FileId::default(), text);
        lexed.tokens.iter().chain(&lexed.comments).map(|piece| text[piece.span.range()].trim_end()).collect()
    }
    let Ok(once) = syntax::format(text) else { return };
    assert_eq!(pieces(&once), pieces(text), "{text}");
    assert!(syntax::format(&once).as_ref() == Ok(&once), "{text}\nis formatted as\n{once}\nand then changes again");
}

#[test]
fn the_formatter_keeps_every_corpus_program() {
    samples().iter().for_each(|text| assert_formats_faithfully(text));
}

#[test]
fn mutated_programs_compile_or_are_explained() {
    let seeds = std::env::var("RPLC_FUZZ_SEEDS").map_or(1_000, |count| count.parse().unwrap());
    let samples = samples();
    for seed in 0..seeds {
        let text = mutate(&mut fastrand::Rng::with_seed(seed), &samples);
        let survived = std::panic::catch_unwind(|| {
            assert_compiles_or_explains(&text);
            assert_formats_faithfully(&text);
        });
        assert!(survived.is_ok(), "seed {seed}:\n{text}");
    }
}
