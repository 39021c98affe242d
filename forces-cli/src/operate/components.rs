//! `forces get`, `set` and `del`.

use std::io::{BufWriter, Write};

use anyhow::{Context, Result};
use forces_proto::model::{Kind, Library};
use serde_json::Value as Json;

use crate::arguments::Target;
use crate::output::{Table, inline};
use crate::values;

pub fn get(path: &str, target: &Target) -> Result<()> {
    let (address, fe) = (Library::builtin().resolve(path)?, target.element()?);
    let mut parts = fe
        .client
        .get_parts(fe.id, &address)?
        .map(|part| anyhow::Ok(values::to_json(&address.ty, &part?)));
    let mut out = BufWriter::new(std::io::stdout());
    if let Kind::Array { row, .. } = &address.ty.kind {
        let names: Vec<_> = row.fields().iter().map(|field| field.name.as_str()).collect();
        let mut table = Table::new(
            &format!("index {}", if names.is_empty() { "value".into() } else { names.join(" ") }),
            false,
        );
        let mut separator = "";
        write!(out, "{}", if fe.json { "{" } else { "" })?;
        for part in parts {
            let Json::Object(rows) = part? else { continue };
            for (index, row) in rows {
                if fe.json {
                    write!(out, "{}\"{index}\":{row}", std::mem::replace(&mut separator, ","))?;
                    continue;
                }
                let cells = if names.is_empty() {
                    vec![row]
                } else {
                    names.iter().map(|name| row[name].clone()).collect()
                };
                table.add([index.parse::<u32>()?.into()].into_iter().chain(cells).collect());
            }
        }
        if fe.json { writeln!(out, "}}") } else { table.print() }?;
        return Ok(out.flush()?);
    }
    match parts.next().context("the FE has answered with nothing")?? {
        value if fe.json => writeln!(out, "{value}")?,
        Json::Object(fields) => {
            let width = fields.keys().map(String::len).max().unwrap_or(0);
            fields
                .iter()
                .try_for_each(|(name, value)| writeln!(out, "{name:<width$}  {}", inline(value)))?;
        }
        value => writeln!(out, "{}", inline(&value))?,
    }
    Ok(out.flush()?)
}

pub fn edit(path: &str, words: Option<&[String]>, target: &Target) -> Result<()> {
    let address = Library::builtin().resolve(path)?;
    let (value, fe) =
        (words.map(|words| values::parse(&address.ty, words)).transpose()?, target.element()?);
    Ok(fe.client.edit(fe.id, &address, value.as_ref())?)
}
