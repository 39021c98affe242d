//! A TOML file, kept so that mistakes in its values can be placed.

use std::fmt::Display;
use std::path::Path;

use anyhow::{Error, Result, anyhow};
use serde::de::DeserializeOwned;
use toml::{Spanned, Value};

use super::text;

const LIMIT_MIB: u64 = 64;

/// A string, whose case does not matter, or a whole number.
pub type Word = Spanned<Value>;

pub struct Document<'a> {
    pub path: &'a Path,
    text: String,
}

/// Whether a file has `[[name]]`, which tells the kinds of file apart.
pub fn has_table(path: &Path, name: &str) -> Result<bool> {
    Ok(Document::load::<toml::Table>(path)?.1.contains_key(name))
}

/// serde names an unknown key, and then those that it expected, each in backticks.
fn suggestion(message: &str) -> Option<String> {
    let mut names = message.strip_prefix("unknown field ")?.split('`').skip(1).step_by(2);
    super::words::suggestion(names.next()?, names)
}

impl<'a> Document<'a> {
    pub fn load<T: DeserializeOwned>(path: &'a Path) -> Result<(Self, T)> {
        let document = Self { path, text: text::read(path, LIMIT_MIB)? };
        match toml::from_str(&document.text) {
            Ok(value) => Ok((document, value)),
            Err(error) => {
                let offset = error.span().map_or(0, |span| span.start);
                let line =
                    document.text.lines().nth(text::line_of(document.text.as_bytes(), offset) - 1);
                let line = line
                    .map(str::trim)
                    .filter(|line| !line.is_empty() && error.span() != Some(0..0));
                let place =
                    line.map(|line| format!(", in {}", text::quoted(line))).unwrap_or_default();
                Err(document.error_at(
                    offset,
                    format!(
                        "{}{place}{}",
                        error.message().trim().replace('\n', ": "),
                        suggestion(error.message()).unwrap_or_default()
                    ),
                ))
            }
        }
    }

    fn error_at(&self, offset: usize, message: impl Display) -> Error {
        anyhow!(
            "{}:{}: {message}",
            self.path.display(),
            text::line_of(self.text.as_bytes(), offset)
        )
    }

    /// A mistake in `item`.
    pub fn error<T>(&self, item: &Spanned<T>, message: impl Display) -> Error {
        self.error_at(item.span().start, message)
    }

    /// A mistake in no one place.
    pub fn general_error(&self, message: impl Display) -> Error {
        anyhow!("{}: {message}", self.path.display())
    }

    /// Parses a value that may be written as a string or as a number, if it is there.
    pub fn word<T>(
        &self,
        item: &Option<Word>,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Option<T>> {
        let parse = |item: &Word| {
            let parsed = match item.get_ref() {
                Value::String(text) => parse(&text.trim().to_ascii_lowercase()),
                Value::Integer(number) => parse(&number.to_string()),
                other => {
                    Err(format!("write one string or whole number, not this {}", other.type_str()))
                }
            };
            parsed.map_err(|message| self.error(item, message))
        };
        item.as_ref().map(parse).transpose()
    }

    /// The path that a value names, relative to this file.
    pub fn relative(&self, item: &Spanned<String>) -> std::path::PathBuf {
        self.path.with_file_name("").join(item.get_ref().trim())
    }

    /// Parses a string, without the spaces around it.
    pub fn parse<T>(
        &self,
        item: &Spanned<String>,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<T> {
        parse(item.get_ref().trim()).map_err(|message| self.error(item, message))
    }
}
