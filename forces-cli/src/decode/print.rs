//! A message as text for people, made from its JSON for scripts.

use std::io::{self, Write};

use serde_json::Value as Json;

use crate::output::printable;

/// The keys that follow the message's type on its second line, in this order.
const SUMMARY_KEYS: [&str; 11] = [
    "from",
    "to",
    "correlator",
    "priority",
    "ack",
    "mode",
    "phase",
    "ppid",
    "result",
    "reason",
    "error",
];

/// Writes what `describe::message` has returned.
pub fn message(out: &mut impl Write, message: &Json) -> io::Result<()> {
    write_origin(out, message)?;
    write_summary(out, message)?;

    for operation in items(&message["operations"]) {
        write_operation(out, operation)?;
    }
    for key in ["redirects", "other"] {
        for item in items(&message[key]) {
            writeln!(out, "    {}", plain(item))?;
        }
    }
    Ok(())
}

fn write_origin(out: &mut impl Write, message: &Json) -> io::Result<()> {
    let packet = plain(&message["packet"]);
    let time = plain(&message["time"]);
    let source = plain(&message["source"]);
    let destination = plain(&message["destination"]);
    let transport = plain(&message["transport"]);
    writeln!(out, "#{packet} {time} {source} > {destination} {transport}")
}

fn write_summary(out: &mut impl Write, message: &Json) -> io::Result<()> {
    let mut fields = Vec::new();
    for key in SUMMARY_KEYS {
        if let Some(value) = message.get(key) {
            fields.push(format!("{key} {}", plain(value)));
        }
    }

    // A message whose header cannot be read has no type.
    let kind = message.get("type").map_or("?".into(), plain);
    writeln!(out, "  {kind}: {}", fields.join(", "))
}

fn write_operation(out: &mut impl Write, operation: &Json) -> io::Result<()> {
    write!(out, "    {} {}", plain(&operation["operation"]), plain(&operation["path"]))?;
    if let Json::Object(fields) = operation {
        for (key, value) in fields {
            match key.as_str() {
                "operation" | "path" => {}
                "value" => write!(out, " = {}", plain(value))?,
                _ => write!(out, " {key} {}", plain(value))?,
            }
        }
    }
    writeln!(out)
}

/// The items of a list, which the JSON leaves out if there are none.
fn items(list: &Json) -> &[Json] {
    match list {
        Json::Array(items) => items,
        _ => &[],
    }
}

/// A value much like JSON, but without quotes around strings.
fn plain(value: &Json) -> String {
    match value {
        Json::String(text) if text.is_empty() => "\"\"".into(),
        Json::String(text) => printable(text),
        Json::Object(members) => {
            let members: Vec<_> = members
                .iter()
                .map(|(name, value)| format!("{}: {}", printable(name), plain(value)))
                .collect();
            format!("{{{}}}", members.join(", "))
        }
        other => other.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_message_has_a_line_for_each_operation() {
        let json = json!({
            "packet": 7, "time": "1.000002", "source": "a", "destination": "b", "transport": "sctp",
            "ppid": 21, "type": "Config", "from": "0x40000001", "to": "2",
            "operations": [
                { "operation": "SET", "path": "X.1/Row", "value": { "Name": "", "Size": 3 } },
                { "operation": "DEL", "path": "X.1/Table", "range": [1, 5] },
            ],
            "other": [{ "tlv": "0x0099", "data": "\x1b" }],
        });
        let mut text = Vec::new();
        message(&mut text, &json).unwrap();

        let expected = "\
#7 1.000002 a > b sctp
  Config: from 0x40000001, to 2, ppid 21
    SET X.1/Row = {Name: \"\", Size: 3}
    DEL X.1/Table range [1,5]
    {tlv: 0x0099, data: \u{fffd}}
";
        assert_eq!(String::from_utf8(text).unwrap(), expected);
    }
}
