//! FEObject's two views of the graph of LFBs: LFBTopology and SupportedLFBs.
//!
//! The graph itself is described in `fe_dataplane::topology`.

use std::collections::{BTreeMap, BTreeSet};

use fe_dataplane::topology;
use forces_proto::lfb::{AdjacencyLimit, LfbLink, PortGroupLimit, SupportedLfb};
use forces_proto::model::{Class, Table, Text};

use super::table;

/// Every link of an FE with this many ports. `classes` supplies the names of the inputs.
pub fn links(classes: &[Class], ports: u32) -> Vec<LfbLink> {
    topology::links(classes, ports)
}

/// A class's row in SupportedLFBs.
///
/// The row says which links the class can have. The topology is fixed, so those are the links
/// that the class has.
pub fn supported(class: &Class, instances: u32, links: &[LfbLink]) -> SupportedLfb {
    let mut predecessors = Neighbours::default();
    let mut successors = Neighbours::default();
    for link in links {
        if link.to.class == class.id {
            predecessors.add(link.from.class, &link.input.0);
        }
        if link.from.class == class.id {
            successors.add(link.to.class, &link.output.0);
        }
    }

    let groups = class.inputs.iter().chain(&class.outputs).filter(|port| port.group);
    SupportedLfb {
        name: class.name.as_str().into(),
        class: class.id,
        version: class.version.as_str().into(),
        instances,
        groups: table(groups.map(|group| group_limit(class.id, &group.name, links))),
        after: predecessors.into_table(),
        before: successors.into_table(),
        parents: Table::new(),
    }
}

/// How many members a class's group of inputs or outputs has.
fn group_limit(class: u32, group: &str, links: &[LfbLink]) -> PortGroupLimit {
    // An output that drops, such as a next hop's discarding output, is a member without a link.
    let mut count = topology::dropping_outputs(class, group);
    for link in links {
        let leaves_group = link.from.class == class && link.output.0 == group;
        let enters_group = link.to.class == class && link.input.0 == group;
        if leaves_group || enters_group {
            count += 1;
        }
    }
    PortGroupLimit { name: group.into(), least: count, most: count }
}

/// The classes on one side of a class. Each has the names of the class's own inputs or outputs
/// that are linked to it.
#[derive(Default)]
struct Neighbours<'a>(BTreeMap<u32, BTreeSet<&'a str>>);

impl<'a> Neighbours<'a> {
    fn add(&mut self, neighbour: u32, port: &'a str) {
        self.0.entry(neighbour).or_default().insert(port);
    }

    fn into_table(self) -> Table<AdjacencyLimit> {
        let mut limits = Vec::new();
        for (class, ports) in self.0 {
            let ports = table(ports.into_iter().map(Text::from));
            limits.push(AdjacencyLimit { class, ports });
        }
        table(limits)
    }
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::{
        self, BasicMetadataDispatch, ExtEcmp, ExtMeter, ExtRedirectControl, GenericScheduler,
        IPv4NextHop, IPv4UcastLPM,
    };

    use super::*;

    /// A class's row in an FE with four ports.
    fn row(class: &Class) -> SupportedLfb {
        supported(class, 1, &links(&lfb::classes(), 4))
    }

    fn neighbour(class: u32, port: &str) -> AdjacencyLimit {
        AdjacencyLimit { class, ports: table([Text::from(port)]) }
    }

    #[test]
    fn a_group_counts_its_links_and_its_dropping_outputs() {
        assert_eq!(row(&BasicMetadataDispatch::class()).groups[&0].most, 4);
        assert_eq!(row(&GenericScheduler::class()).groups[&0].most, 12);
        assert_eq!(row(&IPv4NextHop::class()).groups[&0].most, 3);
    }

    #[test]
    fn neighbours_are_listed_with_the_ports_that_lead_to_them() {
        let lpm = row(&IPv4UcastLPM::class());
        assert_eq!(lpm.after, table([neighbour(ExtMeter::ID, "PktsIn")]));
        assert_eq!(
            lpm.before,
            table([
                neighbour(IPv4NextHop::ID, "NormalOut"),
                neighbour(ExtEcmp::ID, "ECMPOut"),
                neighbour(ExtRedirectControl::ID, "ExceptionOut"),
            ])
        );
    }
}
