//! Names, types and expressions in Promela, with a proof that no expression leaves 32 bits.

use dashu_base::Abs;

use crate::int::Int;
use crate::program::{Action, Domain, Expr, Function, LocalId, Operator, Place, Program, SlotId};

/// Euclidean division on top of C's, which rounds towards 0.
pub const MACROS: &str = "\
#define ABS(a) ((a) < 0 -> -(a) : (a))
#define REM(a, b) (((a) % (b) + ABS(b)) % (b))
#define DIV(a, b) (((a) - REM(a, b)) / (b))
#define MIN(a, b) ((a) < (b) -> (a) : (b))
#define MAX(a, b) ((a) > (b) -> (a) : (b))
";

/// An expression's value may not fit in 32 bits.
pub struct TooLarge;

/// The text of an expression, and a bound on its absolute value.
struct Term {
    text: String,
    size: Int,
}

pub struct Terms<'a> {
    program: &'a Program,
    /// The model stops when an `int` is stored that is further than this from 0.
    pub limit: u32,
    /// The slots that are reached through computed addresses, and those between them, form the array `memory`.
    pub memory: std::ops::Range<u32>,
}

impl<'a> Terms<'a> {
    pub fn new(program: &'a Program, limit: u32) -> Self {
        let mut ends = Vec::new();
        let mut note = |place: &Place| {
            if let Place::Computed { candidates, .. } = place {
                ends.extend(candidates.first().into_iter().chain(candidates.last()).map(|slot| slot.0));
            }
        };
        let nodes = program.functions.iter().chain([&program.setup]).flat_map(|function| &function.nodes);
        for node in nodes.clone() {
            if let Action::Assign { place, .. } = &node.action {
                note(place);
            }
        }
        let mut note_read = |expr: &Expr| {
            if let Expr::Read(place) = expr {
                note(place);
            }
        };
        nodes.for_each(|node| node.action.walk(&mut note_read));
        program.invariants.iter().for_each(|invariant| invariant.condition.walk(&mut note_read));
        let memory = ends.iter().min().zip(ends.iter().max()).map_or(0..0, |(&first, &last)| first..last + 1);
        Terms { program, limit, memory }
    }

    pub fn slot(&self, slot: SlotId) -> String {
        match self.memory.contains(&slot.0) {
            true => format!("memory[{}]", slot.0 - self.memory.start),
            false => identifier(&self.program.slots[slot].name, 's', slot.index()),
        }
    }

    pub fn place(&self, function: &Function, place: &Place) -> Result<String, TooLarge> {
        Ok(match place {
            Place::Local(id) => local(function, *id),
            Place::Slot(slot) => self.slot(*slot),
            Place::Computed { address, .. } => self.element(&self.expression(function, address)?),
        })
    }

    /// The slot at an address.
    pub fn element(&self, address: &str) -> String {
        match self.memory.start {
            0 => format!("memory[{address}]"),
            start => format!("memory[{address} - {start}]"),
        }
    }

    pub fn domains(&self, function: &'a Function, place: &'a Place) -> impl Iterator<Item = &'a Domain> {
        let local = if let Place::Local(local) = place { Some(&function.locals[*local].domain) } else { None };
        local.into_iter().chain(place.slots().iter().map(|&slot| &self.program.slots[slot].domain))
    }

    pub fn expression(&self, function: &Function, expr: &Expr) -> Result<String, TooLarge> {
        Ok(self.term(function, expr)?.text)
    }

    /// The condition that a value which is stored as an `int` keeps to the limit, unless it always does.
    pub fn within_limit(&self, function: &Function, value: &Expr) -> Result<Option<String>, TooLarge> {
        let Term { text, size } = self.term(function, value)?;
        match value {
            _ if size <= self.limit.into() => Ok(None),
            Expr::Const(_) => Err(TooLarge),
            _ => Ok(Some(format!("ABS({text}) <= INT_LIMIT"))),
        }
    }

    fn term(&self, function: &Function, expr: &Expr) -> Result<Term, TooLarge> {
        let term = |part: &Expr| self.term(function, part);
        let (text, size) = match expr {
            Expr::Const(value) if *value < Int::ZERO => (format!("({value})"), value.abs()),
            Expr::Const(value) => (value.to_string(), value.clone()),
            Expr::Read(place) => {
                let size = |domain: &Domain| {
                    domain.bounds().map_or(self.limit.into(), |(low, high)| low.abs().max(high.abs()))
                };
                (self.place(function, place)?, self.domains(function, place).map(size).max().unwrap_or_default())
            }
            Expr::Any(_) => unreachable!("commands have a constant for each `*`"),
            Expr::Not(part) => (format!("(!{})", term(part)?.text), Int::ONE),
            Expr::Binary(operator, left, right) => {
                let (left, right) = (term(left)?, term(right)?);
                let text = match sign(*operator) {
                    name @ ("MIN" | "MAX") => format!("{name}({}, {})", left.text, right.text),
                    sign => format!("({} {sign} {})", left.text, right.text),
                };
                let size = match operator {
                    Operator::Add | Operator::Subtract => left.size + right.size,
                    Operator::Multiply => left.size * right.size,
                    Operator::BitAnd => left.size + right.size,
                    Operator::Min | Operator::Max => left.size.max(right.size),
                    _ => Int::ONE,
                };
                (text, size)
            }
            Expr::Divide { dividend, divisor, remainder, .. } => {
                let (dividend, divisor) = (term(dividend)?, term(divisor)?);
                i32::try_from(&dividend.size + &divisor.size * 2u8).map_err(|_| TooLarge)?;
                let (name, size) = if *remainder { ("REM", divisor.size) } else { ("DIV", dividend.size) };
                (format!("{name}({}, {})", dividend.text, divisor.text), size)
            }
            Expr::If(condition, then, otherwise) => {
                let (then, otherwise) = (term(then)?, term(otherwise)?);
                (
                    format!("({} -> {} : {})", term(condition)?.text, then.text, otherwise.text),
                    then.size.max(otherwise.size),
                )
            }
            // The command's guard has tested the range.
            Expr::Within { value, low, high, .. } => {
                let Term { text, size } = term(value)?;
                (text, size.min(low.abs().max(high.abs())))
            }
        };
        i32::try_from(&size).map_err(|_| TooLarge)?;
        Ok(Term { text, size })
    }
}

fn sign(operator: Operator) -> &'static str {
    match operator {
        Operator::Add => "+",
        Operator::Subtract => "-",
        Operator::Multiply => "*",
        Operator::BitAnd => "&",
        Operator::Min => "MIN",
        Operator::Max => "MAX",
        Operator::Equal => "==",
        Operator::NotEqual => "!=",
        Operator::Less => "<",
        Operator::LessOrEqual => "<=",
        Operator::Greater => ">",
        Operator::GreaterOrEqual => ">=",
        Operator::And => "&&",
        Operator::Or => "||",
    }
}

/// The smallest type that holds all the domains.
pub fn type_of<'a>(domains: impl IntoIterator<Item = &'a Domain>) -> &'static str {
    const TYPES: [(&str, i16, i16); 3] = [("bit", 0, 1), ("byte", 0, 255), ("short", i16::MIN, i16::MAX)];
    let rank = |domain: &Domain| {
        let (low, high) = domain.bounds()?;
        TYPES.iter().position(|&(_, least, most)| low >= least.into() && high <= most.into())
    };
    let widest = domains.into_iter().map(|domain| rank(domain).unwrap_or(TYPES.len())).max().unwrap_or(0);
    TYPES.get(widest).map_or("int", |&(name, ..)| name)
}

pub fn local(function: &Function, local: LocalId) -> String {
    identifier(&function.locals[local].name, 'v', local.index())
}

/// The suffix keeps names apart from each other, and from the words of Promela, C and `pan`.
pub fn identifier(name: &str, kind: char, number: usize) -> String {
    let words: Vec<_> =
        name.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let stem: String =
        words.join("_").trim_start_matches(|letter: char| !letter.is_ascii_alphabetic()).chars().take(40).collect();
    if stem.is_empty() { format!("{kind}{number}") } else { format!("{stem}_{kind}{number}") }
}
