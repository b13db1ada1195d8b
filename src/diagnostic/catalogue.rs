//! The explanation of every diagnostic code.
//!
//! An entry in `codes/` is a heading `## CODE: title`, prose, and two fenced examples marked `wrong` and `right`.

const PAGES: [&str; 3] = [include_str!("codes/rpl.md"), include_str!("codes/gtrs.md"), include_str!("codes/usage.md")];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Explanation {
    pub code: &'static str,
    pub title: &'static str,
    /// Markdown, with the examples.
    pub text: &'static str,
}

pub fn all() -> impl Iterator<Item = Explanation> {
    PAGES.into_iter().flat_map(|page| page.split("\n## ").skip(1)).filter_map(|entry| {
        let (heading, text) = entry.split_once('\n')?;
        let (code, title) = heading.split_once(": ")?;
        Some(Explanation { code, title, text: text.trim() })
    })
}

pub fn find(code: &str) -> Option<Explanation> {
    all().find(|explanation| explanation.code.eq_ignore_ascii_case(code))
}

#[cfg(test)]
impl Explanation {
    /// The contents of the fenced block marked `wrong` or `right`.
    pub fn example(&self, mark: &str) -> Option<&'static str> {
        let mut blocks = self.text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n'));
        blocks.find(|(fence, _)| fence.ends_with(mark)).map(|(_, body)| body)
    }
}
