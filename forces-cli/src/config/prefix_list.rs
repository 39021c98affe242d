//! Prefix lists: a prefix on each line, with its own next hop if it has one.

use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use forces_ce::{Router, Target};

use super::{shared, text};

/// Some fifty times the Internet's tables.
const LIMIT_MIB: u64 = 1024;

/// Adds the file's routes. Those that name no next hop lead to `default`.
pub fn load(path: &Path, default: Option<Target>, router: &mut Router) -> Result<()> {
    let text = text::read(path, LIMIT_MIB)?;
    // A failed export leaves such a file, and a router that lacks its routes should not start.
    ensure!(
        !text.trim().is_empty(),
        "{} is empty; if that is meant, put a # comment in it",
        path.display()
    );
    for (number, line) in (1_u64..).zip(text.lines()) {
        add(line, default, router)
            .map_err(|message| anyhow!("{}:{number}: {message}", path.display()))?;
    }
    Ok(())
}

fn add(line: &str, default: Option<Target>, router: &mut Router) -> Result<(), String> {
    let mut words = line.split('#').next().unwrap_or_default().split_whitespace();
    let Some(prefix) = words.next().map(shared::prefix).transpose()? else { return Ok(()) };
    let target = match [words.next(), words.next(), words.next()] {
        [None, ..] => default
            .ok_or("the prefix leads nowhere; add `via ADDRESS` here, or via to its [[route]]")?,
        [Some(word), None, _] if word.eq_ignore_ascii_case("discard") => Target::Discard,
        [Some(word), Some(address), None] if word.eq_ignore_ascii_case("via") => {
            Target::Via(shared::address(address)?)
        }
        _ => {
            return Err(format!(
                "cannot read {}; write PREFIX, PREFIX via ADDRESS or PREFIX discard",
                text::quoted(line.trim())
            ));
        }
    };
    router.add_route(prefix, target).map_err(|error| error.to_string())
}
