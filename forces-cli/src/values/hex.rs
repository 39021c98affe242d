//! Bytes as hexadecimal digits.

use crate::config::text::quoted;
use crate::config::words::Parsed;

/// Two lower-case digits for each byte.
pub fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Reads two digits for each byte. Spaces and colons may stand between the digits.
pub fn from_hex(text: &str) -> Parsed<Vec<u8>> {
    decode(text).ok_or_else(|| format!("{} is not pairs of hexadecimal digits", quoted(text)))
}

fn decode(text: &str) -> Option<Vec<u8>> {
    let mut digits = text.chars().filter(|c| !c.is_whitespace() && *c != ':');
    let mut bytes = Vec::new();
    while let Some(first) = digits.next() {
        let high = first.to_digit(16)?;
        let low = digits.next()?.to_digit(16)?;
        bytes.push((high << 4 | low) as u8);
    }
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_are_pairs_of_digits() {
        assert_eq!(to_hex(&[0, 0x0a, 0xff]), "000aff");
        assert_eq!(from_hex("00:0A f f"), Ok(vec![0, 0x0a, 0xff]));
        assert_eq!(from_hex(""), Ok(Vec::new()));
    }

    #[test]
    fn odd_or_foreign_digits_are_refused() {
        for text in ["abc", "0g", "0x00", "éé"] {
            assert_eq!(from_hex(text), Err(format!("{text:?} is not pairs of hexadecimal digits")));
        }
    }
}
