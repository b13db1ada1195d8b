//! The fields of a check that stays open: its claims, and why the work ended.

use serde_json::json;

use super::{Object, number, object};
use crate::budget::Stop;
use crate::coverage::{Coverage, Cut, Runs};
use crate::verify::{Claim, Reason};

pub fn open(claims: &[Claim], reason: &Reason, text: String) -> Object {
    let entry = |claim: &Claim| {
        let mut fields = object(json!({"method": claim.method.name}));
        fields.extend(bounds(&claim.coverage));
        fields.insert("cuts".into(), cuts(claim.coverage.cuts.iter()).into());
        fields
    };
    let coverage: Vec<Object> = claims.iter().map(entry).collect();
    let merged = (!claims.is_empty()).then(|| merged(claims));
    object(json!({"bounds": merged, "coverage": coverage, "ended": ended(reason), "reason": text}))
}

fn ended(reason: &Reason) -> &'static str {
    match reason {
        Reason::Stopped(stop) | Reason::Unconfirmed(Some(stop)) => match stop {
            Stop::Time => "time",
            Stop::Memory => "memory",
            Stop::Cancelled => "interrupt",
        },
        Reason::FailFast => "interrupt",
        Reason::Bound => "bound",
        Reason::Unconfirmed(None) | Reason::GaveUp(_) => "gave-up",
    }
}

/// All claims in one object, whose `cuts` are those of all claims together. That says less than the claims do, and
/// nothing that they do not.
fn merged(claims: &[Claim]) -> Object {
    let (mut fields, mut all) = (Object::new(), Coverage::from(Runs::ALL));
    for Claim { coverage, .. } in claims {
        bounds(coverage).into_iter().for_each(|(name, value)| _ = fields.entry(name).or_insert(value));
        all = all.and(coverage.cuts.iter().cloned());
    }
    let cuts = cuts(all.cuts.iter().filter(|cut| !matches!(cut, Cut::Window(_))));
    fields.extend((!cuts.is_empty()).then(|| ("cuts".to_owned(), cuts.into())));
    fields
}

fn bounds(Coverage { runs, cuts }: &Coverage) -> Object {
    let mut fields = object(match *runs {
        Runs::Steps { steps, states } => json!({"steps": number(&steps.into()), "states": states}),
        Runs::Phases(phases) => json!({"phases": phases}),
        Runs::AnyLength { switches, reversals, states } => {
            json!({"switches": switches, "reversals": reversals, "states": states})
        }
    });
    let window = cuts.iter().find_map(|cut| if let Cut::Window(most) = cut { Some(number(most)) } else { None });
    fields.extend(window.map(|window| ("window".to_owned(), window)));
    fields
}

fn cuts<'a>(cuts: impl Iterator<Item = &'a Cut>) -> Vec<String> {
    cuts.map(Cut::to_string).collect()
}
