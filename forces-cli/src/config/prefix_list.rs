//! Prefix lists: a prefix on each line, with its own next hop if it has one.

use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use forces_ce::{Router, Target};
use ipnet::IpNet;

use super::addresses;
use super::text::{self, Mebibytes, quoted};
use super::words::Parsed;

/// Some fifty times the Internet's tables.
const LIMIT: Mebibytes = Mebibytes(1024);

/// Adds the file's routes. Those that name no next hop lead to `default`.
pub fn load(path: &Path, default: Option<Target>, router: &mut Router) -> Result<()> {
    let text = text::read(path, LIMIT)?;
    // A failed export leaves such a file, and a router that lacks its routes should not start.
    ensure!(
        !text.trim().is_empty(),
        "{} is empty; if that is meant, put a # comment in it",
        path.display()
    );

    for (index, line) in text.lines().enumerate() {
        add_line(line, default, router)
            .map_err(|message| anyhow!("{}:{}: {message}", path.display(), index + 1))?;
    }
    Ok(())
}

fn add_line(line: &str, default: Option<Target>, router: &mut Router) -> Parsed<()> {
    let Some((prefix, target)) = parse_line(line, default)? else { return Ok(()) };
    router.add_route(prefix, target).map_err(|error| error.to_string())
}

/// Returns the line's route, or `None` if the line is blank or only a comment.
fn parse_line(line: &str, default: Option<Target>) -> Parsed<Option<(IpNet, Target)>> {
    let before_comment = line.split('#').next().unwrap_or_default();
    let mut words = before_comment.split_whitespace();
    let Some(first) = words.next() else { return Ok(None) };
    let prefix = addresses::prefix(first)?;

    let target = match [words.next(), words.next(), words.next()] {
        [None, ..] => default
            .ok_or("the prefix leads nowhere; add `via ADDRESS` here, or via to its [[route]]")?,
        [Some(keyword), None, _] if keyword.eq_ignore_ascii_case("discard") => Target::Discard,
        [Some(keyword), Some(address), None] if keyword.eq_ignore_ascii_case("via") => {
            Target::Via(addresses::address(address)?)
        }
        _ => {
            return Err(format!(
                "cannot read {}; write PREFIX, PREFIX via ADDRESS or PREFIX discard",
                quoted(line.trim())
            ));
        }
    };
    Ok(Some((prefix, target)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::testing::{assert_refused, load_text};

    fn via(address: &str) -> Target {
        Target::Via(address.parse().unwrap())
    }

    fn load_list(text: &str) -> Result<Router, String> {
        let mut router = Router::new(1);
        load_text(text, |path| load(path, Some(Target::Discard), &mut router))?;
        Ok(router)
    }

    #[test]
    fn a_line_may_override_the_default() {
        let prefix = "10.0.0.0/8".parse().unwrap();
        let lines = [
            ("10.0.0.0/8", via("192.0.2.1")),
            ("\t10.0.0.0/8  VIA 2001:db8::1 # a comment", via("2001:db8::1")),
            ("10.0.0.0/8 Discard#a comment", Target::Discard),
        ];
        for (line, target) in lines {
            assert_eq!(parse_line(line, Some(via("192.0.2.1"))), Ok(Some((prefix, target))));
        }
    }

    #[test]
    fn blank_lines_and_comments_are_no_routes() {
        for line in ["", "  ", "# 10.0.0.0/8"] {
            assert_eq!(parse_line(line, None), Ok(None));
        }
    }

    #[test]
    fn other_lines_are_refused() {
        assert_refused(parse_line("10.0.0.0/8", None), "the prefix leads nowhere");
        assert_refused(parse_line("10.0.0.0/8 via x", None), "\"x\" is not an IP address");
        for line in ["10.0.0.0/8 via", "10.0.0.0/8 discard now", "10.0.0.0/8 via ::1 dev p1"] {
            assert_refused(parse_line(line, None), &format!("cannot read {line:?}"));
        }
    }

    #[test]
    fn a_file_adds_its_routes() {
        let empty = load_list("# none yet").unwrap().size();
        let size = load_list("10.0.0.0/8\n\n10.1.0.0/16\n2001:db8::/32").unwrap().size();
        assert_eq!(size.ipv4_prefixes - empty.ipv4_prefixes, 2);
        assert_eq!(size.ipv6_prefixes - empty.ipv6_prefixes, 1);
    }

    #[test]
    fn a_file_is_refused_by_its_line_or_for_being_empty() {
        assert_refused(load_list("10.0.0.0/8\n\nten"), "file:3: \"ten\" is not an address");
        assert_refused(load_list(" \n"), "file is empty");
    }
}
