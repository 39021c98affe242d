//! Reads the children, text and attributes of XML elements.
//!
//! Tags are compared without their namespace, so both versions of the schema are read alike.

use std::fmt::Display;

use roxmltree::Node;

use super::Result;
use crate::model::ModelError;
use crate::model::scalar::parse_integer;

/// An error at the line where `node` starts.
pub fn fault(node: Node<'_, '_>, message: impl Display) -> ModelError {
    let line = node.document().text_pos_at(node.range().start).row;
    ModelError(format!("{line}: {message}"))
}

/// The tag of an element. Empty for text and comments.
pub fn tag_of<'a>(node: Node<'a, '_>) -> &'a str {
    node.tag_name().name()
}

/// The children of `node` that have this tag.
pub fn children<'a, 'x>(
    node: Node<'a, 'x>,
    tag: &'static str,
) -> impl Iterator<Item = Node<'a, 'x>> {
    node.children().filter(move |child| tag_of(*child) == tag)
}

/// The first child of `node` that has this tag.
pub fn child<'a, 'x>(node: Node<'a, 'x>, tag: &'static str) -> Option<Node<'a, 'x>> {
    children(node, tag).next()
}

/// The elements inside the children of `node` that have this tag, such as `<components>`.
pub fn list_items<'a, 'x>(
    node: Node<'a, 'x>,
    tag: &'static str,
) -> impl Iterator<Item = Node<'a, 'x>> {
    children(node, tag).flat_map(|list| list.children()).filter(Node::is_element)
}

/// The first text in `node` that is not blank, trimmed. Empty if there is no such text.
pub fn content<'a>(node: Node<'a, '_>) -> &'a str {
    for child in node.children().filter(Node::is_text) {
        let text = child.text().unwrap_or_default().trim();
        if !text.is_empty() {
            return text;
        }
    }
    ""
}

/// The text of the child with this tag, which must be present and not blank.
pub fn required_text<'a>(node: Node<'a, '_>, tag: &'static str) -> Result<&'a str> {
    match child(node, tag).map(content) {
        None | Some("") => Err(fault(node, format!("<{}> lacks <{tag}>", tag_of(node)))),
        Some(text) => Ok(text),
    }
}

/// The `<synopsis>` of `node` on one line. Empty if there is no synopsis.
pub fn synopsis(node: Node<'_, '_>) -> String {
    let text = child(node, "synopsis").map(content).unwrap_or_default();
    let words: Vec<_> = text.split_whitespace().collect();
    words.join(" ")
}

/// Reads `text` as a number that fits a `T`. A fault is reported at `node`.
pub fn parse_number<T: TryFrom<i128>>(node: Node<'_, '_>, text: &str) -> Result<T> {
    let number = parse_integer(text).and_then(|number| number.try_into().ok());
    number.ok_or_else(|| fault(node, format!("{text:?} is not a number that fits here")))
}

/// The number in an attribute that must be present.
pub fn number_attribute<T: TryFrom<i128>>(node: Node<'_, '_>, name: &str) -> Result<T> {
    match node.attribute(name) {
        Some(text) => parse_number(node, text),
        None => Err(fault(node, format!("<{}> lacks {name}", tag_of(node)))),
    }
}
