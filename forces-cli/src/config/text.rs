//! Reads a text file however it was saved.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use flate2::read::MultiGzDecoder;

/// The first bytes of a gzipped file.
pub const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
/// The largest file of certificates or keys.
pub const PEM_LIMIT: Mebibytes = Mebibytes(1);

const BYTE_ORDER_MARK: char = '\u{feff}';
const NO_BREAK_SPACE: char = '\u{a0}';
/// How many bytes of a user's text a message repeats.
const MAX_QUOTED: usize = 60;

/// A limit on the size of a file.
#[derive(Clone, Copy)]
pub struct Mebibytes(pub u64);

/// Returns the file's text with `\n` line ends.
///
/// The file may be gzipped, and UTF-8 or UTF-16, with or without a byte-order mark. `limit` also
/// applies after decompression.
pub fn read(path: &Path, limit: Mebibytes) -> Result<String> {
    let text = read_bytes(path, limit)
        .and_then(decode)
        .with_context(|| format!("cannot read {}", path.display()))?;
    Ok(normalise(text))
}

fn read_bytes(path: &Path, limit: Mebibytes) -> Result<Vec<u8>> {
    let bytes = read_up_to(File::open(path)?, limit)?;
    if bytes.starts_with(&GZIP_MAGIC) {
        return read_up_to(MultiGzDecoder::new(&bytes[..]), limit).context("it is gzipped");
    }
    Ok(bytes)
}

fn read_up_to(reader: impl Read, Mebibytes(limit): Mebibytes) -> Result<Vec<u8>> {
    let max_bytes = limit << 20;
    let mut bytes = Vec::new();
    // One byte more shows whether the input goes on.
    reader.take(max_bytes + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= max_bytes, "it is over the limit of {limit} MiB");
    Ok(bytes)
}

/// Tells the encoding by a byte-order mark, or else by the zeros in a first character of ASCII.
fn decode(bytes: Vec<u8>) -> Result<String> {
    match bytes[..] {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            bail!("it is UTF-32 or not text; save it as UTF-8")
        }
        [0xff, 0xfe, ..] | [_, 0, ..] => decode_utf16(&bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => decode_utf16(&bytes, u16::from_be_bytes),
        _ => Ok(decode_utf8(bytes)),
    }
}

fn decode_utf8(bytes: Vec<u8>) -> String {
    match String::from_utf8(bytes) {
        Ok(text) => text,
        // A legacy code page does no harm in a comment, and anywhere else spoils a value that is
        // then reported.
        Err(error) => String::from_utf8_lossy(error.as_bytes()).into_owned(),
    }
}

fn decode_utf16(bytes: &[u8], to_unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (pairs, odd_byte) = bytes.as_chunks();
    let units = pairs.iter().map(|pair| to_unit(*pair));
    match char::decode_utf16(units).collect() {
        Ok(text) if odd_byte.is_empty() => Ok(text),
        _ => bail!("it is damaged UTF-16; save it as UTF-8"),
    }
}

/// Removes what editors add. Text that needs no change is not copied, since it may be huge.
fn normalise(mut text: String) -> String {
    // Joining files leaves marks in the middle, and copying from a web page leaves no-break spaces.
    if !text.is_ascii() {
        text = text.replace(BYTE_ORDER_MARK, "").replace(NO_BREAK_SPACE, " ");
    }
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    text
}

/// The start of `text`, in quotes, for a message.
pub fn quoted(text: &str) -> String {
    let end = text.floor_char_boundary(MAX_QUOTED);
    let ellipsis = if end < text.len() { "..." } else { "" };
    format!("{:?}{ellipsis}", &text[..end])
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use flate2::write::GzEncoder;

    use super::*;

    fn read_back(bytes: &[u8]) -> Result<String, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        read(file.path(), Mebibytes(1)).map_err(|error| error.root_cause().to_string())
    }

    fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    }

    #[test]
    fn every_encoding_gives_the_same_text() {
        for text in ["a\u{a0}é\r\nb\rc", "\u{feff}a é\nb\n\u{feff}c"] {
            let little: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<_> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big, &gzip(&little)] {
                assert_eq!(read_back(bytes).unwrap(), "a é\nb\nc");
            }
        }
    }

    #[test]
    fn a_legacy_code_page_spoils_only_its_own_characters() {
        assert_eq!(read_back(b"# caf\xe9\nid").unwrap(), "# caf\u{fffd}\nid");
    }

    #[test]
    fn what_is_not_text_is_refused() {
        assert!(read_back(b"a\0\0\0").unwrap_err().contains("UTF-32"));
        assert!(read_back(b"a\0b").unwrap_err().contains("damaged UTF-16"));
        assert!(read_back(b"\xff\xfe\x00\xd8").unwrap_err().contains("damaged UTF-16"));
    }

    #[test]
    fn the_limit_applies_after_decompression() {
        let mut bytes = vec![b'a'; 1 << 20];
        assert_eq!(read_back(&gzip(&bytes)).unwrap().len(), 1 << 20);

        bytes.push(b'a');
        assert_eq!(read_back(&gzip(&bytes)).unwrap_err(), "it is over the limit of 1 MiB");
    }

    #[test]
    fn a_quotation_is_short_and_escaped() {
        assert_eq!(quoted("a\x1b"), r#""a\u{1b}""#);
        assert_eq!(quoted(&format!("a{}", "é".repeat(40))), format!("\"a{}\"...", "é".repeat(29)));
    }
}
