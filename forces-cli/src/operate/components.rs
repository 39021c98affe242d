//! `forces get`, `set` and `del`.

use std::io::{self, BufWriter, Write};

use anyhow::{Context, Result};
use forces_proto::model::{Kind, Library, Type};
use serde_json::Value as Json;

use super::remote::RemoteCe;
use crate::output::{Format, Table, inline};
use crate::values;

/// Prints whatever is at `path`.
pub fn get(ce: &RemoteCe, path: &str, format: Format) -> Result<()> {
    let address = Library::builtin().resolve(path)?;
    let fe = ce.fe()?;

    // A large table comes in many parts, and only one of them is JSON at a time.
    let parts = fe.client.get_parts(fe.id, &address)?;
    let mut parts = parts.map(|part| Ok(values::to_json(&address.ty, &part?)));

    let mut out = BufWriter::new(io::stdout());
    if let Kind::Array { row, .. } = &address.ty.kind {
        match format {
            Format::Text => table_of_rows(row, parts)?.write(&mut out)?,
            Format::Json => write_rows_as_json(&mut out, parts)?,
        }
    } else {
        let value = parts.next().context("the FE has answered with nothing")??;
        match format {
            Format::Text => write_value(&mut out, &value)?,
            Format::Json => writeln!(out, "{value}")?,
        }
    }
    Ok(out.flush()?)
}

/// Writes the value that `words` describe to `path`.
pub fn set(ce: &RemoteCe, path: &str, words: &[String]) -> Result<()> {
    let address = Library::builtin().resolve(path)?;
    let value = values::parse(&address.ty, words)?;
    let fe = ce.fe()?;
    Ok(fe.client.edit(fe.id, &address, Some(&value))?)
}

/// Deletes whatever is at `path`.
pub fn delete(ce: &RemoteCe, path: &str) -> Result<()> {
    let address = Library::builtin().resolve(path)?;
    let fe = ce.fe()?;
    Ok(fe.client.edit(fe.id, &address, None)?)
}

/// A table with a column for the index, and one for each field of `row_type`.
fn table_of_rows(row_type: &Type, parts: impl Iterator<Item = Result<Json>>) -> Result<Table> {
    let fields = row_type.fields();
    let mut columns = vec!["index"];
    if fields.is_empty() {
        columns.push("value");
    } else {
        columns.extend(fields.iter().map(|field| field.name.as_str()));
    }

    let mut table = Table::new(&columns, Format::Text);
    for part in parts {
        let Json::Object(rows) = part? else { continue };
        for (index, row) in rows {
            let mut cells = Vec::with_capacity(columns.len());
            cells.push(Json::from(index.parse::<u32>()?));
            if fields.is_empty() {
                cells.push(row);
            } else {
                cells.extend(fields.iter().map(|field| row[&field.name].clone()));
            }
            table.add(cells);
        }
    }
    Ok(table)
}

/// Writes the rows of all parts as one object, keyed by index.
fn write_rows_as_json(
    out: &mut impl Write,
    parts: impl Iterator<Item = Result<Json>>,
) -> Result<()> {
    write!(out, "{{")?;
    let mut separator = "";
    for part in parts {
        let Json::Object(rows) = part? else { continue };
        for (index, row) in rows {
            write!(out, "{separator}\"{index}\":{row}")?;
            separator = ",";
        }
    }
    Ok(writeln!(out, "}}")?)
}

/// Writes a struct with a line for each field, and any other value on one line.
fn write_value(out: &mut impl Write, value: &Json) -> io::Result<()> {
    let Json::Object(fields) = value else { return writeln!(out, "{}", inline(value)) };

    let width = fields.keys().map(String::len).max().unwrap_or(0);
    for (name, value) in fields {
        writeln!(out, "{name:<width$}  {}", inline(value))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn table_at(row_path: &str, rows: Json) -> String {
        let row_type = Library::builtin().resolve(row_path).unwrap().ty;
        table_of_rows(&row_type, std::iter::once(Ok(rows))).unwrap().to_string()
    }

    #[test]
    fn a_table_has_a_column_for_each_field() {
        assert_eq!(
            table_at("Ext-Interface/PortStats/1", json!({ "12": { "Trimmed": 3 } })),
            "index  Trimmed  UnknownVlan\n   12        3            -\n"
        );
        assert_eq!(
            table_at("EtherMACIn/LocalMACAddresses/0", json!({ "0": "02:00:00:00:00:01" })),
            "index  value\n    0  02:00:00:00:00:01\n"
        );
    }

    #[test]
    fn parts_are_joined_into_one_object() {
        let parts = [json!({ "1": 10, "2": 20 }), json!({}), json!({ "7": { "A": 1 } })];
        let mut text = Vec::new();
        write_rows_as_json(&mut text, parts.into_iter().map(Ok)).unwrap();
        assert_eq!(text, b"{\"1\":10,\"2\":20,\"7\":{\"A\":1}}\n");
    }

    #[test]
    fn a_struct_has_a_line_for_each_field() {
        let mut text = Vec::new();
        write_value(&mut text, &json!({ "A": 1, "Long": { "B": true } })).unwrap();
        assert_eq!(text, b"A     1\nLong  B=true\n");
    }
}
