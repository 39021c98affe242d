//! A TOML file, kept so that mistakes in its values can be placed.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use anyhow::{Error, Result, anyhow};
use serde::de::DeserializeOwned;
use toml::{Spanned, Value};

use super::text::{self, Mebibytes, quoted};
use super::words::{self, Parsed};

const LIMIT: Mebibytes = Mebibytes(64);

/// A value that is written as a string, whose case does not matter, or as a whole number.
pub type Word = Spanned<Value>;

/// The path and the text of a TOML file. The spans of the file's values are offsets in this text.
pub struct Document<'a> {
    path: &'a Path,
    text: String,
}

/// Whether a file has `[[name]]`, which tells the kinds of file apart.
pub fn has_table(path: &Path, name: &str) -> Result<bool> {
    let (_, keys) = Document::load::<toml::Table>(path)?;
    Ok(keys.contains_key(name))
}

impl<'a> Document<'a> {
    /// Reads a file. Returns its document and its content.
    pub fn load<T: DeserializeOwned>(path: &'a Path) -> Result<(Self, T)> {
        let document = Self { path, text: text::read(path, LIMIT)? };
        let content = toml::from_str(&document.text).map_err(|error| document.explain(&error))?;
        Ok((document, content))
    }

    /// Parses a string, without the spaces around it.
    pub fn parse<T>(&self, item: &Spanned<String>, parse: impl Fn(&str) -> Parsed<T>) -> Result<T> {
        parse(item.get_ref().trim()).map_err(|message| self.error(item, message))
    }

    /// Parses a [`Word`], if it is there. `parse` gets trimmed, lower-case text.
    pub fn word<T>(
        &self,
        item: &Option<Word>,
        parse: impl Fn(&str) -> Parsed<T>,
    ) -> Result<Option<T>> {
        let Some(item) = item else { return Ok(None) };
        let parsed = match item.get_ref() {
            Value::String(text) => parse(&text.trim().to_ascii_lowercase()),
            Value::Integer(number) => parse(&number.to_string()),
            other => {
                Err(format!("write one string or whole number, not this {}", other.type_str()))
            }
        };
        parsed.map(Some).map_err(|message| self.error(item, message))
    }

    /// The value among `choices` that a [`Word`] names, if the word is there.
    pub fn choice<T: Copy>(&self, item: &Option<Word>, choices: &[(&str, T)]) -> Result<Option<T>> {
        self.word(item, |word| words::choice(word, choices))
    }

    /// The path that a value names. A relative one starts from this file's folder.
    pub fn path(&self, item: &Spanned<String>) -> PathBuf {
        self.path.with_file_name("").join(item.get_ref().trim())
    }

    /// A mistake in `item`.
    pub fn error<T>(&self, item: &Spanned<T>, message: impl Display) -> Error {
        self.error_at(item.span().start, message)
    }

    /// A mistake that is in no one line.
    pub fn general_error(&self, message: impl Display) -> Error {
        anyhow!("{}: {message}", self.path.display())
    }

    fn error_at(&self, offset: usize, message: impl Display) -> Error {
        let line_number = self.line_index(offset) + 1;
        anyhow!("{}:{line_number}: {message}", self.path.display())
    }

    /// The line, counted from 0, that holds the byte at `offset`.
    fn line_index(&self, offset: usize) -> usize {
        self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count()
    }

    /// Puts an error of the TOML parser on one line, with the text at fault and a suggestion.
    fn explain(&self, error: &toml::de::Error) -> Error {
        let offset = error.span().map_or(0, |span| span.start);
        let mut message = error.message().trim().replace('\n', ": ");

        // Such a span is not about the first line. A missing top-level key has one, for example.
        let is_about_whole_file = error.span() == Some(0..0);
        let line = self.text.lines().nth(self.line_index(offset)).unwrap_or_default().trim();
        if !is_about_whole_file && !line.is_empty() {
            message += &format!(", in {}", quoted(line));
        }

        if let Some(suggestion) = suggest_key(error.message()) {
            message += &suggestion;
        }
        self.error_at(offset, message)
    }
}

/// Suggests a key, if `message` is serde's about an unknown key that is much like a known one.
fn suggest_key(message: &str) -> Option<String> {
    // serde names the unknown key, and then those that it expected, each in backticks.
    let mut keys = message.strip_prefix("unknown field ")?.split('`').skip(1).step_by(2);
    let unknown = keys.next()?;
    words::suggestion(unknown, keys)
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::*;
    use crate::config::testing::{assert_refused, load_text};

    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct SampleFile {
        name: Spanned<String>,
        colour: Option<Word>,
    }

    fn colour(text: &str) -> Result<Option<u8>, String> {
        load_text(text, |path| {
            let (document, file) = Document::load::<SampleFile>(path)?;
            document.choice(&file.colour, &[("red", 1), ("7", 2)])
        })
    }

    #[test]
    fn a_word_is_a_string_of_any_case_or_a_number() {
        assert_eq!(colour("name = ''"), Ok(None));
        assert_eq!(colour("name = ''\ncolour = ' RED '"), Ok(Some(1)));
        assert_eq!(colour("name = ''\ncolour = 7"), Ok(Some(2)));
        assert_refused(
            colour("name = ''\ncolour = 1.5"),
            "file:2: write one string or whole number, not this float",
        );
    }

    #[test]
    fn a_mistake_has_its_line() {
        assert_refused(
            colour("name = ''\r\n\r\ncolour = 'blue'"),
            "file:3: \"blue\" is unknown; use one of: red, 7",
        );
    }

    #[test]
    fn a_misspelt_key_is_quoted_and_corrected() {
        let message = colour("name = ''\n  color = 1").unwrap_err();
        assert!(message.starts_with("file:2: unknown field `color`"), "{message}");
        assert!(message.ends_with(", in \"color = 1\"; did you mean colour?"), "{message}");
    }

    #[test]
    fn a_missing_key_blames_no_text() {
        assert_eq!(colour("colour = 7").unwrap_err(), "file:1: missing field `name`");
    }

    #[test]
    fn a_path_starts_from_the_folder_of_the_file() {
        let document = Document { path: Path::new("/etc/forces/ce.toml"), text: String::new() };
        for (name, path) in [(" a/b ", "/etc/forces/a/b"), ("/a", "/a")] {
            let file: SampleFile = toml::from_str(&format!("name = '{name}'")).unwrap();
            assert_eq!(document.path(&file.name), Path::new(path));
        }
    }

    #[test]
    fn tables_tell_files_apart() {
        assert_eq!(load_text("[[ce]]", |path| has_table(path, "ce")), Ok(true));
        assert_eq!(load_text("[[port]]\nce = 1", |path| has_table(path, "ce")), Ok(false));
    }
}
