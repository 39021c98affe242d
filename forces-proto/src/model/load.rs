//! Reads LFB XML of either schema version (RFC 5812 section 4.9, RFC 7408 section 3).

mod classes;
mod types;

use roxmltree::{Document, Node, ParsingOptions};

use super::{Field, Library, ModelError};
use types::Types;

const MAX_BYTES: usize = 16 << 20;
/// The deepest nesting of elements.
const MAX_DEPTH: usize = 64;

type Result<T> = std::result::Result<T, ModelError>;

impl Library {
    /// Adds documents, each with a name for messages. They may come in any order, but every library
    /// that one loads must be among them or have been added before; nothing is fetched. A later
    /// class replaces an earlier one with the same ID.
    ///
    /// # Errors
    /// Names the document, the line and the fault. The library is then unchanged.
    pub fn load(&mut self, documents: &[(&str, &str)]) -> Result<()> {
        let within = |name: &str, error: ModelError| ModelError(format!("{name}:{}", error.0));
        let mut pending = documents
            .iter()
            .map(|(name, text)| Ok((*name, parse(text).map_err(|error| within(name, error))?)))
            .collect::<Result<Vec<_>>>()?;
        let mut library = self.clone();
        while !pending.is_empty() {
            let ready = pending
                .iter()
                .position(|(_, document)| library.lacks(document.root_element()).is_none());
            let (name, document) = pending.remove(ready.unwrap_or(0));
            library.add(document.root_element()).map_err(|error| within(name, error))?;
        }
        *self = library;
        Ok(())
    }

    fn lacks<'a, 'x>(&self, root: Node<'a, 'x>) -> Option<Node<'a, 'x>> {
        children(root, "load")
            .find(|load| !self.provided.contains(load.attribute("library").unwrap_or_default()))
    }

    fn add(&mut self, root: Node<'_, '_>) -> Result<()> {
        if root.tag_name().name() != "LFBLibrary" {
            return Err(fault(root, "this is not an LFBLibrary"));
        }
        if let Some(load) = self.lacks(root) {
            return Err(fault(
                load,
                format!(
                    "it needs the library {:?}; give that file too",
                    load.attribute("library").unwrap_or_default()
                ),
            ));
        }
        let mut types = Types::new(&mut self.types, root)?;
        for node in listed(root, "metadataDefs") {
            let id = number(node, text(node, "metadataID")?)?;
            self.metadata.insert(
                id,
                Field::new(id, text(node, "name")?, &synopsis(node), types.declared(node, 0)?),
            );
        }
        classes::add(&mut self.classes, &mut types, root)?;
        self.provided.extend(root.attribute("provides").map(String::from));
        Ok(())
    }
}

fn parse(text: &str) -> Result<Document<'_>> {
    if text.len() > MAX_BYTES {
        return Err(ModelError(format!(
            "1: the document is over the limit of {} MiB",
            MAX_BYTES >> 20
        )));
    }
    if is_too_deep(text) {
        return Err(ModelError(format!("1: elements are nested more than {MAX_DEPTH} deep")));
    }
    // The default options refuse a DTD, and with it entity expansion.
    Document::parse_with_options(text, ParsingOptions::default())
        .map_err(|error| ModelError(format!("{}: {error}", error.pos().row)))
}

/// The parser recurses, so depth is checked ahead of it.
fn is_too_deep(mut text: &str) -> bool {
    let mut depth = 0_usize;
    while let Some((_, tag)) = text.split_once('<') {
        let opaque = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")]
            .into_iter()
            .find_map(|(open, close)| Some((tag.strip_prefix(open)?, close)));
        if let Some((inside, close)) = opaque {
            text = inside.split_once(close).map_or("", |(_, rest)| rest);
            continue;
        }
        let mut quote = None;
        let Some(end) = tag.find(|c| {
            if matches!(c, '"' | '\'') && quote.is_none_or(|open| open == c) {
                quote = quote.xor(Some(c));
            }
            c == '>' && quote.is_none()
        }) else {
            break;
        };
        depth = if tag.starts_with('/') {
            depth.saturating_sub(1)
        } else {
            depth + usize::from(!tag[..end].ends_with('/'))
        };
        if depth > MAX_DEPTH {
            return true;
        }
        text = &tag[end..];
    }
    false
}

fn fault(node: Node<'_, '_>, message: impl std::fmt::Display) -> ModelError {
    ModelError(format!("{}: {message}", node.document().text_pos_at(node.range().start).row))
}

fn children<'a, 'x>(node: Node<'a, 'x>, tag: &'static str) -> impl Iterator<Item = Node<'a, 'x>> {
    node.children().filter(move |child| child.tag_name().name() == tag)
}

fn child<'a, 'x>(node: Node<'a, 'x>, tag: &'static str) -> Option<Node<'a, 'x>> {
    children(node, tag).next()
}

/// The elements inside the child `tag`.
fn listed<'a, 'x>(node: Node<'a, 'x>, tag: &'static str) -> impl Iterator<Item = Node<'a, 'x>> {
    children(node, tag).flat_map(|list| list.children()).filter(Node::is_element)
}

fn content<'a>(node: Node<'a, '_>) -> &'a str {
    node.children()
        .filter(Node::is_text)
        .filter_map(|text| text.text())
        .map(str::trim)
        .find(|text| !text.is_empty())
        .unwrap_or_default()
}

fn text<'a>(node: Node<'a, '_>, tag: &'static str) -> Result<&'a str> {
    child(node, tag)
        .map(content)
        .filter(|text| !text.is_empty())
        .ok_or_else(|| fault(node, format!("<{}> lacks <{tag}>", node.tag_name().name())))
}

fn synopsis(node: Node<'_, '_>) -> String {
    child(node, "synopsis")
        .map(content)
        .unwrap_or_default()
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
}

fn number<T: TryFrom<i128>>(node: Node<'_, '_>, text: &str) -> Result<T> {
    let number = super::value::integer(text).and_then(|number| number.try_into().ok());
    number.ok_or_else(|| fault(node, format!("{text:?} is not a number that fits here")))
}

fn attribute<T: TryFrom<i128>>(node: Node<'_, '_>, name: &str) -> Result<T> {
    number(
        node,
        node.attribute(name)
            .ok_or_else(|| fault(node, format!("<{}> lacks {name}", node.tag_name().name())))?,
    )
}
