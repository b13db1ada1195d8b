//! The signature of the call that the cursor is in.

use gen_lsp_types::{
    ActiveParameter, Documentation, ParameterInformation, ParameterInformationLabel, SignatureHelp,
    SignatureInformation,
};

use crate::lsp::analysis::Analysis;
use crate::sema::definitions::Item;
use crate::sema::findings::Symbol;
use crate::syntax::token::Token;

pub fn help(analysis: &Analysis<'_>, offset: u32) -> Option<SignatureHelp> {
    let cursor = analysis.tokens_before(offset);
    let mut open = analysis.opener(cursor)?;
    while analysis.token(open) != Some(Token::OpenParen) || analysis.token(open.checked_sub(1)?) != Some(Token::Name) {
        open = analysis.opener(open)?;
    }
    let symbol = analysis.symbol_of(open - 1);
    let (label, parameters) = match (symbol, analysis.word(open - 1)) {
        (Some(Symbol::Item(Item::Function(function))), _) => analysis.definitions.signature(function),
        (_, name @ ("min" | "max")) => {
            (format!("fn {name}(a: int, b: int) -> int"), vec!["a: int".into(), "b: int".into()])
        }
        _ => return None,
    };
    let commas =
        (open..cursor).filter(|&at| analysis.token(at) == Some(Token::Comma) && analysis.opener(at) == Some(open));
    let parameter = |text| ParameterInformation { label: ParameterInformationLabel::String(text), documentation: None };
    let documentation = symbol.and_then(|symbol| analysis.documentation(symbol));
    Some(SignatureHelp {
        signatures: vec![SignatureInformation {
            label,
            documentation: documentation
                .map(|text| Documentation::MarkupContent(analysis.server.client.signature.content(text))),
            parameters: Some(parameters.into_iter().map(parameter).collect()),
            active_parameter: None,
        }],
        active_signature: Some(0),
        active_parameter: Some(ActiveParameter::Int(commas.count() as u32)),
    })
}
