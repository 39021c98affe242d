//! `forces topology`.

use std::io::Write;

use anyhow::Result;
use forces_proto::Lfb;
use forces_proto::lfb::{FEObject, LfbSelector};
use forces_proto::model::Library;
use serde_json::json;

use super::Element;
use crate::output::Table;

pub fn run(dot: bool, fe: &Element) -> Result<()> {
    let (library, mut table) = (Library::builtin(), Table::new("from output to", fe.json));
    let name = |LfbSelector { class, instance }| library.describe(Lfb { class, instance }, &[]).0;
    let mut graph = format!("digraph \"FE {}\" {{\n  node [shape=box]\n", fe.id);
    for (_, link) in fe.get(FEObject::LFBTopology)? {
        let outputs =
            library.classes().get(&link.from.class).map_or(&[][..], |class| &class.outputs);
        let grouped = outputs.iter().any(|output| output.group && output.name == link.output.0);
        let output = if grouped {
            format!("{}[{}]", link.output.0, link.output_index)
        } else {
            link.output.0
        };
        graph += &format!("  {:?} -> {:?} [label={output:?}]\n", name(link.from), name(link.to));
        table.add(json!([name(link.from), output, name(link.to)]));
    }
    Ok(if dot { writeln!(std::io::stdout(), "{graph}}}") } else { table.print() }?)
}
