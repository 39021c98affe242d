//! Holds the description of the graph to the declarations of the classes.

use std::collections::BTreeSet;

use super::*;

fn declaration(id: u32) -> Class {
    let class = lfb::classes().into_iter().find(|class| class.id == id);
    class.unwrap_or_else(|| panic!("class {id} is not listed in lfb::classes"))
}

/// Each class in the graph, with the outputs that are described for it.
fn described_classes() -> Vec<(Class, Vec<&'static Output>)> {
    let mut classes = Vec::new();
    for description in GRAPH.nodes.values() {
        for family in Family::ALL {
            let outputs = description.outputs.iter().filter(|output| output.is_in(family));
            classes.push((declaration(description.instances.class(family)), outputs.collect()));
        }
    }
    classes
}

/// The links of an FE, each as a line of text.
fn lines(port_count: u32) -> Vec<String> {
    let mut lines = Vec::new();
    for link in links(&lfb::classes(), port_count) {
        let from = format!("{}.{}", CLASS_NAMES[&link.from.class], link.from.instance);
        let to = format!("{}.{}", CLASS_NAMES[&link.to.class], link.to.instance);
        let output = format!("{}[{}]", link.output.0, link.output_index);
        let input = format!("{}[{}]", link.input.0, link.input_index);
        lines.push(format!("{from} {output} > {to} {input}"));
    }
    lines
}

#[test]
fn packets_can_reach_every_stage() {
    for stage in Stage::ALL {
        assert!(GRAPH.nodes.contains_key(&Node::Stage(stage)), "no output leads to {stage:?}");
    }
}

#[test]
fn each_described_output_is_declared_by_its_class() {
    for (class, outputs) in described_classes() {
        for output in outputs {
            let context = format!("{} of {}", output.name, class.name);
            let declared = class.outputs.iter().find(|declared| declared.name == output.name);
            let declared = declared.unwrap_or_else(|| panic!("{context} is not declared"));
            assert_eq!(declared.group, output.index.is_some(), "whether {context} is a group");
        }
    }
}

#[test]
fn each_declared_output_is_linked_or_drops() {
    let links = links(&lfb::classes(), 1);
    for class in lfb::classes() {
        for output in &class.outputs {
            let is_linked = links
                .iter()
                .any(|link| link.from.class == class.id && link.output.0 == output.name);
            let drops = dropping_outputs(class.id, &output.name) > 0;
            assert!(is_linked || drops, "{} of {} leads nowhere", output.name, class.name);
        }
    }
}

#[test]
fn a_class_is_in_the_graph_if_it_has_inputs_or_outputs() {
    for class in lfb::classes() {
        let meets_packets = !class.inputs.is_empty() || !class.outputs.is_empty();
        assert_eq!(GRAPH.find_class(class.id).is_some(), meets_packets, "{}", class.name);
    }
}

/// The description names no inputs, so it cannot choose between two.
#[test]
fn each_link_enters_a_class_with_one_input() {
    for link in links(&lfb::classes(), 1) {
        let class = declaration(link.to.class);
        assert_eq!(class.inputs.len(), 1, "{}", class.name);
    }
}

#[test]
fn links_go_forward_but_for_the_way_out_of_a_port() {
    let mut backward = Vec::new();
    for (from, description) in &GRAPH.nodes {
        for output in &description.outputs {
            if let Destination::Node(to) = output.destination
                && to <= *from
            {
                backward.push((*from, to));
            }
        }
    }
    assert_eq!(backward, [(Node::Stage(Stage::MacOut), Node::Stage(Stage::Phy))]);
}

#[test]
fn no_output_has_two_links() {
    let mut outputs = BTreeSet::new();
    for line in lines(3) {
        let (output, _) = line.split_once('>').unwrap();
        assert!(outputs.insert(output.to_owned()), "{line}");
    }
}

#[test]
fn the_rows_start_with_the_ports_and_end_with_the_way_to_the_ce() {
    let lines = lines(2);
    assert_eq!(
        lines[5..12],
        [
            "EtherPHYCop.2 EtherPHYOut[0] > EtherMACIn.2 EtherPktsIn[0]",
            "EtherMACIn.2 NormalPathOut[0] > EtherClassifier.1 EtherPktsIn[0]",
            "BasicMetadataDispatch.1 PktsOut[2] > EtherMACOut.2 EtherPktsIn[0]",
            "RedirectIn.1 PktsOut[4] > EtherMACOut.2 EtherPktsIn[0]",
            "EtherMACOut.2 EtherPktsOut[0] > EtherPHYCop.2 EtherPHYIn[0]",
            "EtherClassifier.1 ClassifyOut[0] > IPv4Validator.1 ValidatePktsIn[0]",
            "RedirectIn.1 PktsOut[0] > IPv4Validator.1 ValidatePktsIn[0]",
        ]
    );
    assert_eq!(
        lines[lines.len() - 2..],
        [
            "Ext-RedirectControl.1 PktsOut[11] > GenericScheduler.1 PktsIn[11]",
            "GenericScheduler.1 PktsOut[0] > RedirectOut.1 PktsIn[0]",
        ]
    );
}

#[test]
fn an_lfbs_name_depends_on_the_port_or_on_the_family() {
    assert_eq!(lfb_name(Node::Stage(Stage::MacIn), 3, Family::V6), "EtherMACIn.3");
    assert_eq!(lfb_name(Node::Stage(Stage::Lpm), 3, Family::V6), "IPv6UcastLPM.1");
    assert_eq!(lfb_name(Node::Stage(Stage::Ecmp), 3, Family::V6), "Ext-ECMP.1");
    assert!(is_per_port(EtherMACOut::ID));
    assert!(!is_per_port(EtherEncap::ID));
}

#[test]
fn a_ce_expects_the_instances_that_the_graph_has() {
    for setting in lfb::settings() {
        let instances = if is_per_port(setting.class()) { 1..=3 } else { 1..=1 };
        assert_eq!(setting.instances(3), instances, "see `PER_PORT` of class {}", setting.class());
    }
}
