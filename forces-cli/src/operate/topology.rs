//! `forces topology`.

use std::io::{self, Write};

use anyhow::Result;
use forces_proto::lfb::{FEObject, LfbSelector};
use forces_proto::model::Library;
use forces_proto::{Id, Lfb};
use serde_json::json;

use super::remote::{RemoteCe, RemoteFe};
use crate::output::{Format, Table};

/// A link from an output of one LFB to another LFB, by their names.
struct Edge {
    from: String,
    output: String,
    to: String,
}

/// Prints the links between the FE's LFBs: as a table, or with `dot` as a graph for Graphviz.
pub fn run(ce: &RemoteCe, dot: bool, format: Format) -> Result<()> {
    let fe = ce.fe()?;
    let edges = read_edges(&fe)?;
    if dot {
        return Ok(write_graph(&mut io::stdout(), fe.id, &edges)?);
    }

    let mut table = Table::new(&["from", "output", "to"], format);
    for edge in edges {
        table.add([json!(edge.from), json!(edge.output), json!(edge.to)]);
    }
    Ok(table.print()?)
}

fn read_edges(fe: &RemoteFe<'_>) -> Result<Vec<Edge>> {
    let library = Library::builtin();
    let mut edges = Vec::new();
    for (_, link) in fe.get(FEObject::LFBTopology)? {
        let mut output = link.output.0;
        if is_output_group(&library, link.from, &output) {
            output = format!("{output}[{}]", link.output_index);
        }

        let from = lfb_name(&library, link.from);
        let to = lfb_name(&library, link.to);
        edges.push(Edge { from, output, to });
    }
    Ok(edges)
}

/// Whether the LFB's output `name` is a group, whose members have indices.
fn is_output_group(library: &Library, lfb: LfbSelector, name: &str) -> bool {
    let Some(class) = library.classes().get(&lfb.class) else { return false };
    class.outputs.iter().any(|output| output.group && output.name == name)
}

fn lfb_name(library: &Library, LfbSelector { class, instance }: LfbSelector) -> String {
    let (name, _) = library.describe(Lfb { class, instance }, &[]);
    name
}

fn write_graph(out: &mut impl Write, fe: Id, edges: &[Edge]) -> io::Result<()> {
    writeln!(out, "digraph \"FE {fe}\" {{")?;
    writeln!(out, "  node [shape=box]")?;
    for Edge { from, output, to } in edges {
        writeln!(out, "  {from:?} -> {to:?} [label={output:?}]")?;
    }
    writeln!(out, "}}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_graph_quotes_its_names() {
        let edge = Edge { from: "A.1".into(), output: "Out\"[1]".into(), to: "B.2".into() };
        let mut text = Vec::new();
        write_graph(&mut text, Id(2), &[edge]).unwrap();

        let expected = r#"digraph "FE 2" {
  node [shape=box]
  "A.1" -> "B.2" [label="Out\"[1]"]
}
"#;
        assert_eq!(String::from_utf8(text).unwrap(), expected);
    }
}
