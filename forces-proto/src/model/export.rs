//! Writes a library as LFB XML (RFC 7408 section 3).

mod classes;
#[cfg(test)]
mod tests;
mod types;
mod writer;

use std::collections::BTreeMap;

use super::Library;
use classes::ANY_FRAME;
use writer::{NamedTypes, Writer, escape};

const NAMESPACE: &str = "urn:ietf:params:xml:ns:forces:lfbmodel:1.1";

/// The depth of the root's children, such as `<LFBClassDefs>`.
const SECTION_DEPTH: usize = 1;
/// The depth of a `<dataTypeDef>`.
const DEFINITION_DEPTH: usize = 2;

impl Library {
    /// One self-contained document that provides the library under `name`.
    pub fn to_xml(&self, name: &str) -> String {
        // The schema puts types ahead of metadata and classes. Those two are written first all the
        // same, because they show which types are needed.
        let mut sections = Writer::at_depth(SECTION_DEPTH);
        sections.list("metadataDefs", self.metadata.values(), classes::write_metadatum);
        sections.list("LFBClassDefs", self.classes.values(), classes::write_class);
        let definitions = define_types(sections.referenced);

        let mut document = Writer::at_depth(0);
        document.line(r#"<?xml version="1.0" encoding="UTF-8"?>"#);
        let attributes = format!(r#" xmlns="{NAMESPACE}" provides="{}""#, escape(name));
        document.open("LFBLibrary", &attributes);
        write_frame_definitions(&mut document);
        document.list("dataTypeDefs", definitions.values(), |writer, xml| writer.verbatim(xml));
        document.verbatim(&sections.text);
        document.close("LFBLibrary");
        document.text
    }
}

/// The `<dataTypeDef>` of each of the `pending` types and of every type that those use, by name.
fn define_types<'a>(mut pending: NamedTypes<'a>) -> BTreeMap<&'a str, String> {
    let mut definitions = BTreeMap::new();
    while let Some((name, ty)) = pending.pop_first() {
        let mut writer = Writer::at_depth(DEFINITION_DEPTH);
        types::write_definition(&mut writer, name, ty);
        definitions.insert(name, writer.text);

        for (used_name, used_type) in writer.referenced {
            if !definitions.contains_key(used_name) {
                pending.insert(used_name, used_type);
            }
        }
    }
    definitions
}

fn write_frame_definitions(writer: &mut Writer<'_>) {
    writer.open("frameDefs", "");
    writer.open("frameDef", "");
    writer.heading(ANY_FRAME, "Any packet.");
    writer.close("frameDef");
    writer.close("frameDefs");
}
