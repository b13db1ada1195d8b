//! Finds the words that are keywords only where a name could not stand, so that programs may keep them as names.

use super::token::{Lexeme, Token};

pub fn mark_keywords(text: &str, tokens: &mut [Lexeme]) {
    use Token::*;
    let (mut braces, mut in_whenever) = (0usize, false);
    for at in 0..tokens.len() {
        match tokens[at].token {
            OpenBrace => braces += 1,
            CloseBrace => braces = braces.saturating_sub(1),
            Fn => in_whenever = false,
            _ => {}
        }
        let token_at = |at: usize| tokens.get(at).map(|lexeme| lexeme.token);
        let previous = token_at(at.wrapping_sub(1));
        if tokens[at].token != Name || matches!(previous, Some(Fn | Dot | Colons | Let)) {
            continue;
        }
        let word = |at: usize| &text[tokens[at].span.range()];
        let starts_statement = matches!(previous, None | Some(Semicolon | OpenBrace | CloseBrace | Defer));
        let is_cast = || matches!(token_at(at + 2), Some(Name | Int)) && word(at + 1) == "as";
        let states_condition = || !is_cast() && condition_follows(&tokens[at + 1..], braces == 0);
        tokens[at].token = match (word(at), token_at(at + 1), token_at(at + 2)) {
            ("type", Some(Name), Some(Assign)) => Type,
            ("forall", Some(Name), Some(In)) => Forall,
            ("exists", Some(Name), Some(In)) => Exists,
            ("as", Some(Name | Int | Bool), _) if previous.is_some_and(Token::ends_operand) => As,
            ("match" | "new" | "free" | "defer" | "detach" | "daemon", Some(Name), _) if is_cast() => Name,
            ("match", Some(Name | Receiver | Join | Integer | True | False | If), _) => Match,
            ("match", Some(OpenParen | OpenBracket | Minus | Not | Ampersand), _)
                if previous != Some(Match) && arms_follow(&tokens[at + 1..]) =>
            {
                Match
            }
            ("new", Some(Name), _) => New,
            ("eventually", ..) if in_whenever && previous.is_some_and(Token::ends_operand) => Eventually,
            _ if !starts_statement => Name,
            ("fairness", Some(Name), Some(Semicolon)) => Fairness,
            ("eventually", Some(OpenBrace), _) => Eventually,
            ("eventually", ..) if states_condition() => Eventually,
            ("reachable", ..) if states_condition() => Reachable,
            ("whenever", ..) if states_condition() => Whenever,
            ("check", Some(Name), Some(Comma | Semicolon)) => Check,
            ("select", Some(OpenBrace), _) => Select,
            ("free", Some(Name | Receiver), _) => Free,
            ("defer", Some(Name | Receiver | OpenBrace), _) => Defer,
            ("detach", Some(Name | Receiver | OpenBrace), _) => Detach,
            ("daemon", Some(Name | Receiver | OpenBrace), _) => Daemon,
            _ => Name,
        };
        in_whenever = tokens[at].token == Whenever || in_whenever && tokens[at].token != Eventually;
    }
}

/// Tells `match (e) { A::B => … }` from a call of a function named `match`. No block starts like an arm.
fn arms_follow(tokens: &[Lexeme]) -> bool {
    use Token::*;
    // A bound on the search keeps lexing linear.
    const LONGEST_HEAD: usize = 400;
    let mut ahead = tokens.iter().take(LONGEST_HEAD).map(|lexeme| lexeme.token);
    let mut depth = 0;
    loop {
        match ahead.next() {
            Some(OpenParen | OpenBracket) => depth += 1,
            Some(CloseParen | CloseBracket) if depth > 0 => depth -= 1,
            Some(OpenBrace) if depth == 0 => break,
            Some(Semicolon | CloseBrace | CloseParen | CloseBracket | Comma | If) if depth == 0 => return false,
            Some(_) => {}
            None => return false,
        }
    }
    let in_pattern =
        |token| matches!(token, Name | Colons | OpenParen | CloseParen | Comma | Bar | Integer | Minus | True | False);
    ahead.find(|token| !in_pattern(*token)) == Some(Implies)
}

/// Tells `reachable -x < 0;` from `if c { reachable - x } else { 0 }`, and `reachable (a) && b;` from a call.
fn condition_follows(tokens: &[Lexeme], is_item: bool) -> bool {
    use Token::*;
    const LONGEST_CONDITION: usize = 2_000;
    let token_at = |at: usize| tokens.get(at).map(|lexeme| lexeme.token);
    match token_at(0) {
        Some(Name | Integer | True | False | Not | If | Receiver | Join) => return true,
        Some(OpenParen | Minus | Star | Ampersand) => {}
        Some(OpenBracket) if is_item => {}
        _ => return false,
    }
    let (mut depth, mut may_be_call) = (0usize, token_at(0) == Some(OpenParen) && !is_item);
    for (at, lexeme) in tokens.iter().enumerate().take(LONGEST_CONDITION) {
        match lexeme.token {
            OpenParen | OpenBracket | OpenBrace => depth += 1,
            CloseParen | CloseBracket | CloseBrace if depth == 0 => return false,
            CloseParen | CloseBracket | CloseBrace => depth -= 1,
            _ if depth > 0 => {}
            Semicolon => return !may_be_call,
            Comma => return token_at(at + 1) == Some(Text),
            Assign | PlusAssign | MinusAssign if may_be_call => return false,
            Dot | Name => {}
            _ => may_be_call = false,
        }
    }
    false
}
