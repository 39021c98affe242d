//! The interfaces that the `[[port]]` tables of FE.toml and ROUTER.toml name.

use anyhow::Result;
use fe_control::MAX_PORTS;
use toml::Spanned;

use super::document::Document;
use super::text::quoted;

/// The room that Linux has for an interface's name, with the zero that ends it.
const IFNAMSIZ: usize = 16;

/// Checks the ports' interfaces: there is at least one, and none is given twice.
///
/// Returns their names. The first is that of port 1.
pub fn interfaces<'a>(
    document: &Document<'_>,
    items: impl Iterator<Item = &'a Spanned<String>>,
) -> Result<Vec<String>> {
    let mut names = Vec::new();
    for item in items {
        let name = item.get_ref().trim().to_owned();
        if !is_interface_name(&name) {
            let message = format!("{} is no interface name; `ip link` lists them", quoted(&name));
            return Err(document.error(item, message));
        }
        if names.contains(&name) {
            let message = format!("{name} is given for two ports; give each its own interface");
            return Err(document.error(item, message));
        }
        if names.len() == MAX_PORTS {
            return Err(document.error(item, format!("an FE has at most {MAX_PORTS} ports")));
        }
        names.push(name);
    }

    if names.is_empty() {
        let message = "there is no port; add a [[port]] table with interface = \"...\"";
        return Err(document.general_error(message));
    }
    Ok(names)
}

fn is_interface_name(name: &str) -> bool {
    let has_forbidden_character =
        name.contains(|c: char| c.is_whitespace() || c.is_control() || c == '/' || c == ':');
    !name.is_empty() && name.len() < IFNAMSIZ && !has_forbidden_character
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_those_that_linux_allows() {
        for name in ["p", "eth0.100", "fifteen-letters"] {
            assert!(is_interface_name(name), "{name}");
        }
        for name in ["", "sixteen-letters!", "a b", "a/b", "eth0:1", "a\x1b"] {
            assert!(!is_interface_name(name), "{name}");
        }
    }
}
