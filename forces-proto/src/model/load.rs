//! Reads LFB XML of either schema version (RFC 5812 section 4.9, RFC 7408 section 3).

mod classes;
mod document;
mod element;
mod footprint;
#[cfg(test)]
mod tests;
mod types;

use roxmltree::{Document, Node};

use super::{Library, MetadataDef, ModelError};
use element::{children, fault, list_items, parse_number, required_text, synopsis, tag_of};
use types::TypeReader;

/// Within this module, an error's text starts with a line number. [`Library::load`] puts the
/// document's name in front.
type Result<T> = std::result::Result<T, ModelError>;

/// A parsed document, and its name for messages.
struct NamedDocument<'x> {
    name: &'x str,
    document: Document<'x>,
}

impl Library {
    /// Adds documents, each with a name for messages. They may come in any order, but every library
    /// that one loads must be among them or have been added before; nothing is fetched. A later
    /// class replaces an earlier one with the same ID.
    ///
    /// # Errors
    /// Names the document, the line and the fault. The library is then unchanged.
    pub fn load(&mut self, documents: &[(&str, &str)]) -> Result<()> {
        let mut pending = Vec::new();
        for &(name, text) in documents {
            let document = document::parse(text).map_err(|error| in_document(name, error))?;
            pending.push(NamedDocument { name, document });
        }

        let mut library = self.clone();
        while !pending.is_empty() {
            let ready = pending
                .iter()
                .position(|next| library.first_unmet_load(next.document.root_element()).is_none());
            // If no document is ready, adding the first one reports the library that it needs.
            let NamedDocument { name, document } = pending.remove(ready.unwrap_or(0));
            library.add(document.root_element()).map_err(|error| in_document(name, error))?;
        }
        *self = library;
        Ok(())
    }

    /// The document's first `<load>` of a library that has not been added.
    fn first_unmet_load<'a, 'x>(&self, root: Node<'a, 'x>) -> Option<Node<'a, 'x>> {
        children(root, "load").find(|load| !self.provided.contains(loaded_name(*load)))
    }

    /// Adds one document. After an error, the library may hold a part of the document.
    fn add(&mut self, root: Node<'_, '_>) -> Result<()> {
        if tag_of(root) != "LFBLibrary" {
            return Err(fault(root, "this is not an LFBLibrary"));
        }
        if let Some(load) = self.first_unmet_load(root) {
            let name = loaded_name(load);
            return Err(fault(load, format!("it needs the library {name:?}; give that file too")));
        }

        let mut types = TypeReader::new(&mut self.types);
        types.read_definitions(root)?;
        for node in list_items(root, "metadataDefs") {
            let metadatum = read_metadatum(&mut types, node)?;
            self.metadata.insert(metadatum.id, metadatum);
        }
        classes::add_all(&mut self.classes, &mut types, root)?;

        if let Some(name) = root.attribute("provides") {
            self.provided.insert(name.into());
        }
        Ok(())
    }
}

/// The name of the library that a `<load>` asks for.
fn loaded_name<'a>(load: Node<'a, '_>) -> &'a str {
    load.attribute("library").unwrap_or_default()
}

fn read_metadatum<'a, 'x>(
    types: &mut TypeReader<'_, 'a, 'x>,
    node: Node<'a, 'x>,
) -> Result<MetadataDef> {
    let id = parse_number(node, required_text(node, "metadataID")?)?;
    let name = required_text(node, "name")?;
    let ty = types.read_type(node, 0)?;
    Ok(MetadataDef::new(id, name, &synopsis(node), ty))
}

fn in_document(name: &str, error: ModelError) -> ModelError {
    ModelError(format!("{name}:{error}"))
}
