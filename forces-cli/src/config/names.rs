//! The names by which one table of ROUTER.toml refers to another.

use anyhow::Result;
use toml::Spanned;

use super::document::Document;
use super::text::quoted;
use super::words;

/// What the names of one kind stand for: those of the ports, for example, or of the meters.
///
/// The names keep the order of the file, in which messages list them.
pub struct Names<T>(Vec<(String, T)>);

impl<T: Copy> Names<T> {
    /// No names yet.
    pub fn new() -> Self {
        Self(Vec::new())
    }

    /// Adds the name in `item`, which must be new.
    pub fn define(
        &mut self,
        document: &Document<'_>,
        item: &Spanned<String>,
        value: T,
    ) -> Result<()> {
        let name = item.get_ref().trim();
        if self.names().any(|known| known == name) {
            let message = format!("{} is defined twice; rename one", quoted(name));
            return Err(document.error(item, message));
        }
        self.push(name.into(), value);
        Ok(())
    }

    /// Adds a name without a check. A name that is there already keeps its first meaning.
    pub fn push(&mut self, name: String, value: T) {
        self.0.push((name, value));
    }

    /// The names, in the order in which they were added.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| name.as_str())
    }

    /// What the name in `item` stands for.
    pub fn get(&self, document: &Document<'_>, item: &Spanned<String>) -> Result<T> {
        document.parse(item, |name| words::choice(name, &self.0))
    }

    /// What the name in an optional key stands for, if the key is there.
    pub fn get_optional(
        &self,
        document: &Document<'_>,
        item: &Option<Spanned<String>>,
    ) -> Result<Option<T>> {
        item.as_ref().map(|item| self.get(document, item)).transpose()
    }
}
