//! The keys `acknowledge` and `leave_to_linux`, of ROUTER.toml and of CE.toml's `[[fe]]`.

use std::collections::BTreeSet;

use anyhow::Result;
use forces_image::{DifferenceKind, DifferencePolicy};
use toml::Spanned;

use super::document::Document;
use super::words::{self, Parsed};

/// A list of kinds of difference, by name.
pub type KindList = Vec<Spanned<String>>;

/// Reads the two keys.
pub fn resolve(
    document: &Document<'_>,
    acknowledge: &KindList,
    leave_to_linux: &KindList,
    is_mirrored: bool,
) -> Result<DifferencePolicy> {
    for (key, list) in [("acknowledge", acknowledge), ("leave_to_linux", leave_to_linux)] {
        if !is_mirrored && let Some(first) = list.first() {
            let message =
                format!("{key} has no effect unless the FE is started with mirror = true");
            return Err(document.error(first, message));
        }
    }
    Ok(DifferencePolicy {
        acknowledged: kinds(document, acknowledge, parse_kind)?,
        left_to_linux: kinds(document, leave_to_linux, parse_kind_to_leave)?,
    })
}

fn kinds(
    document: &Document<'_>,
    list: &KindList,
    parse: fn(&str) -> Parsed<DifferenceKind>,
) -> Result<BTreeSet<DifferenceKind>> {
    list.iter().map(|item| document.parse(item, parse)).collect()
}

/// Keys have underscores, so a kind may too.
fn parse_kind(text: &str) -> Parsed<DifferenceKind> {
    let kinds = DifferenceKind::ALL.map(|kind| (kind.name(), kind));
    words::choice(&text.to_ascii_lowercase().replace('_', "-"), &kinds)
}

fn parse_kind_to_leave(text: &str) -> Parsed<DifferenceKind> {
    let kind = parse_kind(text)?;
    if kind.can_be_left_to_linux() {
        return Ok(kind);
    }
    let others = DifferenceKind::ALL.into_iter().filter(|kind| kind.can_be_left_to_linux());
    let names: Vec<_> = others.map(DifferenceKind::name).collect();
    Err(format!(
        "{kind} cannot be left to Linux, only acknowledged; leave_to_linux takes {}",
        names.join(", ")
    ))
}
