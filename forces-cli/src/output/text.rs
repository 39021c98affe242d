//! Values as one line of text.

use std::fmt::Debug;

use serde_json::Value as Json;

/// Replaces control characters, so that text from a peer or a file cannot steer a terminal.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

/// The name of an enum's variant in lower case, which is how files and tables write it.
pub fn lowercase_name(variant: impl Debug) -> String {
    format!("{variant:?}").to_lowercase()
}

/// A value on one line, with fields as `forces set` takes them. The line has no control character.
pub fn inline(value: &Json) -> String {
    match value {
        Json::Null => "-".into(),
        Json::String(text) => printable(text),
        Json::Array(items) => {
            let items: Vec<_> = items.iter().map(inline).collect();
            items.join(", ")
        }
        Json::Object(fields) => {
            let fields: Vec<_> =
                fields.iter().map(|(name, value)| inline_field(name, value)).collect();
            fields.join(" ")
        }
        Json::Bool(_) | Json::Number(_) => value.to_string(),
    }
}

fn inline_field(name: &str, value: &Json) -> String {
    let name = printable(name);
    let text = inline(value);
    if value.is_object() { format!("{name}={{{text}}}") } else { format!("{name}={text}") }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn values_fit_on_one_line() {
        assert_eq!(inline(&json!(null)), "-");
        assert_eq!(inline(&json!(["a", 1, true])), "a, 1, true");

        let rule = json!({ "Action": "Drop", "Ports": { "First": 1, "Last": 80 } });
        assert_eq!(inline(&rule), "Action=Drop Ports={First=1 Last=80}");
    }

    #[test]
    fn control_characters_are_replaced() {
        assert_eq!(printable("é\x1b[2J\u{9b}"), "é\u{fffd}[2J\u{fffd}");
        assert_eq!(inline(&json!({ "a\tb": ["c\nd"] })), "a\u{fffd}b=c\u{fffd}d");
    }
}
