//! Indented XML text.

use std::collections::BTreeMap;

use crate::model::Type;

const INDENT: &str = "  ";

/// Types by their names.
pub type NamedTypes<'a> = BTreeMap<&'a str, &'a Type>;

/// A part of a document, with one element or tag on each line.
pub struct Writer<'a> {
    /// The XML so far.
    pub text: String,
    /// The named types that `text` refers to, which the document must define.
    pub referenced: NamedTypes<'a>,
    /// The number of elements around the next line.
    depth: usize,
}

impl Writer<'_> {
    /// A writer for text that will stand inside `depth` elements.
    pub fn at_depth(depth: usize) -> Self {
        Self { text: String::new(), referenced: NamedTypes::new(), depth }
    }

    /// Appends XML that another writer has indented already.
    pub fn verbatim(&mut self, xml: &str) {
        self.text.push_str(xml);
    }

    /// Appends one indented line of XML. Nothing in the line is escaped.
    pub fn line(&mut self, xml: &str) {
        for _ in 0..self.depth {
            self.text.push_str(INDENT);
        }
        self.text.push_str(xml);
        self.text.push('\n');
    }

    /// Writes an element that holds only text.
    pub fn leaf(&mut self, tag: &str, text: &str) {
        self.line(&format!("<{tag}>{}</{tag}>", escape(text)));
    }

    /// Writes the `<name>` and `<synopsis>` that every definition starts with.
    pub fn heading(&mut self, name: &str, synopsis: &str) {
        self.leaf("name", name);
        self.leaf("synopsis", synopsis);
    }

    /// Starts an element. Each of the `attributes` is escaped already, and follows a space.
    pub fn open(&mut self, tag: &str, attributes: &str) {
        self.line(&format!("<{tag}{attributes}>"));
        self.depth += 1;
    }

    /// Ends the element that the matching [`Self::open`] started.
    pub fn close(&mut self, tag: &str) {
        self.depth -= 1;
        self.line(&format!("</{tag}>"));
    }

    /// Writes `items` inside an element. Writes nothing if there are no items, because the schema
    /// allows no empty list.
    pub fn list<T>(
        &mut self,
        tag: &str,
        items: impl IntoIterator<Item = T>,
        mut write_item: impl FnMut(&mut Self, T),
    ) {
        let mut items = items.into_iter().peekable();
        if items.peek().is_none() {
            return;
        }

        self.open(tag, "");
        for item in items {
            write_item(self, item);
        }
        self.close(tag);
    }
}

/// Makes `text` fit to be an element's content, or an attribute's value in double quotes.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
