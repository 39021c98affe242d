//! The names of the built-in atomic types in LFB XML (RFC 5812 section 4.5).

use super::Kind;

/// The built-in type with this name, such as `uint32` or `string[16]`.
pub fn parse(name: &str) -> Option<Kind> {
    match name {
        "char" => Some(Kind::plain_integer(1, true)),
        "uchar" => Some(Kind::plain_integer(1, false)),
        "int16" => Some(Kind::plain_integer(2, true)),
        "uint16" => Some(Kind::plain_integer(2, false)),
        "int32" => Some(Kind::plain_integer(4, true)),
        "uint32" => Some(Kind::plain_integer(4, false)),
        "int64" => Some(Kind::plain_integer(8, true)),
        "uint64" => Some(Kind::plain_integer(8, false)),
        "float32" => Some(Kind::Float(4)),
        "float64" => Some(Kind::Float(8)),
        "boolean" => Some(Kind::Boolean),
        "string" => Some(Kind::Text(None)),
        _ => parse_with_length(name),
    }
}

/// Reads a name of the form `base[length]`.
fn parse_with_length(name: &str) -> Option<Kind> {
    let (base, length) = name.strip_suffix(']')?.split_once('[')?;
    let length = length.parse::<u32>().ok()? as usize;
    if length == 0 {
        return None;
    }
    match base {
        "byte" => Some(Kind::Bytes(length)),
        "string" => Some(Kind::Text(Some(length))),
        "octetstring" => Some(Kind::Octets(length)),
        _ => None,
    }
}

/// The name of the built-in type that an atomic type is based on. A compound type has none.
pub fn name(kind: &Kind) -> Option<String> {
    let name = match kind {
        Kind::Integer { bytes: 1, signed: true, .. } => "char".into(),
        Kind::Integer { bytes: 1, signed: false, .. } => "uchar".into(),
        Kind::Integer { bytes, signed: true, .. } => format!("int{}", bytes * 8),
        Kind::Integer { bytes, signed: false, .. } => format!("uint{}", bytes * 8),
        Kind::Float(bytes) => format!("float{}", bytes * 8),
        Kind::Boolean => "boolean".into(),
        Kind::Bytes(length) => format!("byte[{length}]"),
        Kind::Octets(length) => format!("octetstring[{length}]"),
        Kind::Text(Some(length)) => format!("string[{length}]"),
        Kind::Text(None) => "string".into(),
        Kind::Struct(_) | Kind::Union(_) | Kind::Array { .. } => return None,
    };
    Some(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_is_written_as_it_is_read() {
        let names = "char uchar int16 uint16 int32 uint32 int64 uint64 float32 float64 boolean \
                     string string[16] byte[6] octetstring[8]";
        for text in names.split_whitespace() {
            assert_eq!(name(&parse(text).unwrap()).unwrap(), text);
        }
    }

    #[test]
    fn other_names_are_not_built_in() {
        for text in ["uint8", "byte", "byte[0]", "byte[4294967296]", "byte[6", "uint32[2]"] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
