//! Parses XML text, within limits on its size and depth.

use roxmltree::{Document, ParsingOptions};

use super::Result;
use crate::model::ModelError;

/// The size of the largest document.
const MAX_MIB: usize = 16;
/// The deepest nesting of elements.
const MAX_DEPTH: usize = 64;

/// The markup whose content holds no tags: comments, CDATA and processing instructions. Each entry
/// is the text that follows the `<`, and the text that ends the markup.
const OPAQUE_MARKUP: [(&str, &str); 3] = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")];

/// Parses a document. A fault of the document as a whole is reported at line 1.
pub fn parse(text: &str) -> Result<Document<'_>> {
    if text.len() > MAX_MIB << 20 {
        return Err(ModelError(format!("1: the document is over the limit of {MAX_MIB} MiB")));
    }
    // The parser recurses, so depth is checked ahead of it.
    if is_too_deep(text) {
        return Err(ModelError(format!("1: elements are nested more than {MAX_DEPTH} deep")));
    }
    // The default options refuse a DTD, and with it entity expansion.
    Document::parse_with_options(text, ParsingOptions::default())
        .map_err(|error| ModelError(format!("{}: {error}", error.pos().row)))
}

/// Whether elements are nested deeper than [`MAX_DEPTH`]. Other faults are left to the parser.
fn is_too_deep(mut text: &str) -> bool {
    let mut depth = 0_usize;
    while let Some((_, markup)) = text.split_once('<') {
        if let Some(rest) = skip_opaque(markup) {
            text = rest;
            continue;
        }

        let Some(end) = find_tag_end(markup) else { break };
        let (tag, rest) = markup.split_at(end);
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !tag.ends_with('/') {
            depth += 1;
        }
        if depth > MAX_DEPTH {
            return true;
        }
        text = rest;
    }
    false
}

/// If `markup`, which follows a `<`, is one of [`OPAQUE_MARKUP`], returns the text after its end.
fn skip_opaque(markup: &str) -> Option<&str> {
    for (start, end) in OPAQUE_MARKUP {
        if let Some(content) = markup.strip_prefix(start) {
            return Some(content.split_once(end).map_or("", |(_, rest)| rest));
        }
    }
    None
}

/// The position of the first `>` that is outside an attribute's quotes.
fn find_tag_end(markup: &str) -> Option<usize> {
    let mut open_quote = None;
    for (position, character) in markup.char_indices() {
        match (open_quote, character) {
            (None, '>') => return Some(position),
            (None, '"' | '\'') => open_quote = Some(character),
            (Some(quote), _) if quote == character => open_quote = None,
            _ => {}
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_on_depth_is_inclusive() {
        assert!(!is_too_deep(&"<a>".repeat(MAX_DEPTH)));
        assert!(is_too_deep(&"<a>".repeat(MAX_DEPTH + 1)));
    }

    #[test]
    fn markup_that_leaves_nothing_open_adds_no_depth() {
        for markup in ["<a></a>", "<a b='>'/>", "<!-- <a> -->", "<![CDATA[<a>]]>", "<?p <a> ?>"] {
            assert!(!is_too_deep(&markup.repeat(MAX_DEPTH + 1)), "{markup}");
        }
    }

    #[test]
    fn quotes_and_comments_do_not_close_an_element() {
        for markup in ["<a b='/>'>", r#"<a b="'/>">"#, "<a><!-- </a> -->"] {
            assert!(is_too_deep(&markup.repeat(MAX_DEPTH + 1)), "{markup}");
        }
    }
}
