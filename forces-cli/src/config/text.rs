//! Reads a text file however it was saved.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use flate2::read::MultiGzDecoder;

/// The file's text with `\n` line ends. It may be gzipped, and UTF-8 or UTF-16, with or without a
/// byte-order mark. `limit_mib` applies after decompression.
pub fn read(path: &Path, limit_mib: u64) -> Result<String> {
    let read = || {
        let mut bytes = bounded(File::open(path)?, limit_mib)?;
        if bytes.starts_with(&[0x1f, 0x8b]) {
            bytes = bounded(MultiGzDecoder::new(&bytes[..]), limit_mib).context("it is gzipped")?;
        }
        decode(bytes)
    };
    let text = read().with_context(|| format!("cannot read {}", path.display()))?;
    // Joining files leaves marks in the middle, and copying from a web page leaves no-break spaces.
    let text =
        if text.is_ascii() { text } else { text.replace('\u{feff}', "").replace('\u{a0}', " ") };
    Ok(if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text })
}

fn bounded(reader: impl Read, limit_mib: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take((limit_mib << 20) + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= limit_mib << 20, "it is over the limit of {limit_mib} MiB");
    Ok(bytes)
}

fn decode(bytes: Vec<u8>) -> Result<String> {
    let unit = match bytes[..] {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            bail!("it is UTF-32 or not text; save it as UTF-8")
        }
        [0xff, 0xfe, ..] | [_, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, _, ..] => u16::from_be_bytes,
        // A legacy code page does no harm in a comment, and anywhere else spoils a value that is
        // then reported.
        _ => {
            return Ok(String::from_utf8(bytes)
                .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into()));
        }
    };
    let (pairs, rest) = bytes.as_chunks();
    let text =
        char::decode_utf16(pairs.iter().map(|pair| unit(*pair))).collect::<Result<String, _>>();
    text.ok().filter(|_| rest.is_empty()).context("it is damaged UTF-16; save it as UTF-8")
}

/// The line, from 1, that holds byte `offset`.
pub fn line_of(text: &[u8], offset: usize) -> usize {
    text.iter().take(offset).filter(|byte| **byte == b'\n').count() + 1
}

/// The start of `text`, in quotes, for a message.
pub fn quoted(text: &str) -> String {
    let end = text.floor_char_boundary(60);
    format!("{:?}{}", &text[..end], if end < text.len() { "..." } else { "" })
}
