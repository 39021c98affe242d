//! Expands the graph into the rows of FEObject's LFBTopology.

use forces_proto::lfb::{LfbLink, LfbSelector, RedirectClass};
use forces_proto::model::{Class, Text};

use super::model::{Destination, Graph, Index, Instances, Node, Output};
use crate::family::Family;

/// The links of an FE with this many ports, in the order of their rows.
pub fn rows(graph: &Graph, classes: &[Class], port_count: u32) -> Vec<LfbLink> {
    let mut rows = Vec::new();
    for edge in edges(graph) {
        for (port, family) in edge.repetitions(port_count) {
            let from = edge.from_instances.select(port, family);
            let to = edge.to_instances.select(port, family);
            for index in output_indices(edge.output, port, family) {
                let link = link(classes, from, edge.output.name, index, to);
                rows.push((edge.section(port, family), link));
            }
        }
    }

    // The sort is stable, so rows with equal keys stay in the order of the description.
    rows.sort_by_key(|(section, _)| *section);
    rows.into_iter().map(|(_, link)| link).collect()
}

/// An output that leads from one node to another. It stands for one link or for several.
struct Edge<'a> {
    from: Node,
    from_instances: Instances,
    output: &'a Output,
    to: Node,
    to_instances: Instances,
}

/// The key by which rows are sorted. A CE sees the rows' indices, so the order is kept as it was
/// released.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Section {
    /// The links that each port has.
    Port(u32, Node),
    /// The links that each family has.
    Family(Family, Node),
    /// The other links of the pipeline.
    Common(Node),
    /// The links that take exceptions to the CE.
    Exception { class: u32 },
    /// The links from Ext-RedirectControl on.
    Redirect,
}

fn edges(graph: &Graph) -> Vec<Edge<'_>> {
    let mut edges = Vec::new();
    for (from, description) in &graph.nodes {
        for output in &description.outputs {
            if let Destination::Node(to) = output.destination
                && let Some(destination) = graph.nodes.get(&to)
            {
                edges.push(Edge {
                    from: *from,
                    from_instances: description.instances,
                    output,
                    to,
                    to_instances: destination.instances,
                });
            }
        }
    }
    edges
}

impl Edge<'_> {
    fn is_per_port(&self) -> bool {
        self.from_instances.is_per_port() || self.to_instances.is_per_port()
    }

    fn is_per_family(&self) -> bool {
        self.from_instances.is_per_family() || self.to_instances.is_per_family()
    }

    /// The ports and families for which the edge has links. Where the port or the family makes no
    /// difference, the first one stands for all.
    fn repetitions(&self, port_count: u32) -> Vec<(u32, Family)> {
        let last_port = if self.is_per_port() { port_count } else { 1 };
        let families: &[Family] = if self.is_per_family() { &Family::ALL } else { &[Family::V4] };

        let mut repetitions = Vec::new();
        for port in 1..=last_port {
            for &family in families {
                if self.output.is_in(family) {
                    repetitions.push((port, family));
                }
            }
        }
        repetitions
    }

    fn section(&self, port: u32, family: Family) -> Section {
        // A link from RedirectIn is listed with the stage that it enters.
        let node = if self.from == Node::RedirectIn { self.to } else { self.from };

        if self.from >= Node::RedirectControl {
            Section::Redirect
        } else if self.output.name == "ExceptionOut" && self.to == Node::RedirectControl {
            Section::Exception { class: self.from_instances.class(family) }
        } else if self.is_per_port() {
            Section::Port(port, node)
        } else if self.is_per_family() {
            Section::Family(family, node)
        } else {
            Section::Common(node)
        }
    }
}

/// The members of an output that packets of `family` on `port` take. An output that is no group
/// counts as member 0.
fn output_indices(output: &Output, port: u32, family: Family) -> Vec<u32> {
    match output.index {
        None => vec![0],
        Some(Index::Fixed(index)) => vec![index],
        Some(Index::EachFamily) => match family {
            Family::V4 => vec![0],
            Family::V6 => vec![1],
        },
        Some(Index::EachPort(member_for)) => vec![member_for(port)],
        Some(Index::EachRedirectClass) => RedirectClass::ALL.map(|class| class as u32).to_vec(),
    }
}

/// A link to the one input that the class of `to` has. If that input is a group, the link enters
/// the member with the output's index.
fn link(
    classes: &[Class],
    from: LfbSelector,
    output: &str,
    output_index: u32,
    to: LfbSelector,
) -> LfbLink {
    let class = classes.iter().find(|class| class.id == to.class);
    let input = class.and_then(|class| class.inputs.first());
    let input_index = if input.is_some_and(|input| input.group) { output_index } else { 0 };
    let input = Text(input.map(|input| input.name.clone()).unwrap_or_default());
    LfbLink { from, output: output.into(), output_index, to, input, input_index }
}
