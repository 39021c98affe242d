//! The graph of LFBs that packets follow. `describe` is its one description.
//!
//! The rows of FEObject's LFBTopology and the names in a trace are both made from it. The XDP
//! program does not read the description, which must be kept to what the program does.
//!
//! This module is for `fe_control`, and is no interface for other programs.

mod lfb_links;
mod model;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use fe_abi::Stage;
use forces_proto::lfb::{
    self, BasicMetadataDispatch, EtherClassifier, EtherEncap, EtherMACIn, EtherMACOut, EtherPHYCop,
    ExtClassifier, ExtEcmp, ExtMeter, ExtRedirectControl, ExtRpf, GenericScheduler, IPv4NextHop,
    IPv4UcastLPM, IPv4Validator, IPv6NextHop, IPv6UcastLPM, IPv6Validator, LfbLink, RedirectIn,
    RedirectOut, hop_output,
};
use forces_proto::model::Class;

use crate::family::Family;
pub(crate) use model::Node;
use model::{Description, Destination, Graph, Index, Instances, Output};

/// Says which LFBs a node stands for, and where each of their outputs leads.
fn describe(node: Node) -> Description {
    match node {
        Node::RedirectIn => Description {
            instances: Instances::One(RedirectIn::ID),
            outputs: vec![
                Output::group("PktsOut", Index::EachFamily, Stage::Validator),
                Output::group("PktsOut", Index::Fixed(RedirectIn::TO_ENCAP), Stage::Encap),
                Output::group("PktsOut", Index::EachPort(RedirectIn::to_port), Stage::MacOut),
            ],
        },
        Node::Stage(stage) => describe_stage(stage),
        Node::RedirectControl => Description {
            instances: Instances::One(ExtRedirectControl::ID),
            outputs: vec![Output::group("PktsOut", Index::EachRedirectClass, Node::Scheduler)],
        },
        Node::Scheduler => Description {
            instances: Instances::One(GenericScheduler::ID),
            outputs: vec![Output::single("PktsOut", Node::RedirectOut)],
        },
        Node::RedirectOut => {
            Description { instances: Instances::One(RedirectOut::ID), outputs: Vec::new() }
        }
    }
}

/// Describes a stage of the XDP program. The `match` has no wildcard, so that a new stage does not
/// compile until it is described.
fn describe_stage(stage: Stage) -> Description {
    const TO_CE: Node = Node::RedirectControl;

    match stage {
        Stage::Phy => Description {
            instances: Instances::PerPort(EtherPHYCop::ID),
            outputs: vec![Output::single("EtherPHYOut", Stage::MacIn)],
        },
        Stage::MacIn => Description {
            instances: Instances::PerPort(EtherMACIn::ID),
            outputs: vec![
                Output::single("NormalPathOut", Stage::Classifier),
                // The FE does not bridge.
                Output::single("L2BridgingPathOut", Destination::Drop),
            ],
        },
        Stage::Classifier => Description {
            instances: Instances::One(EtherClassifier::ID),
            outputs: vec![
                Output::group("ClassifyOut", Index::EachFamily, Stage::Validator),
                Output::group("ClassifyOut", Index::Fixed(EtherClassifier::TO_CE), TO_CE),
                Output::single("ExceptionOut", TO_CE),
            ],
        },
        Stage::Validator => Description {
            instances: Instances::PerFamily { ipv4: IPv4Validator::ID, ipv6: IPv6Validator::ID },
            outputs: vec![
                Output::single("IPv4UnicastOut", Stage::ReversePath).only_in(Family::V4),
                Output::single("IPv4MulticastOut", Stage::ReversePath).only_in(Family::V4),
                Output::single("IPv6UnicastOut", Stage::ReversePath).only_in(Family::V6),
                Output::single("IPv6MulticastOut", Stage::ReversePath).only_in(Family::V6),
                // The rules apply to an exception too. It leaves for the CE at the meter.
                Output::single("ExceptionOut", Stage::ReversePath),
                Output::single("FailOut", Destination::Drop),
            ],
        },
        Stage::ReversePath => Description {
            instances: Instances::One(ExtRpf::ID),
            outputs: vec![Output::single("PassOut", Stage::Rules)],
        },
        Stage::Rules => Description {
            instances: Instances::One(ExtClassifier::ID),
            outputs: vec![
                Output::single("PassOut", Stage::Meter),
                Output::single("SampleOut", TO_CE),
            ],
        },
        Stage::Meter => Description {
            instances: Instances::One(ExtMeter::ID),
            outputs: vec![
                Output::group("PassOut", Index::EachFamily, Stage::Lpm),
                Output::group("SteeredOut", Index::EachFamily, Stage::NextHop),
                Output::single("RedirectOut", TO_CE),
            ],
        },
        Stage::Lpm => Description {
            instances: Instances::PerFamily { ipv4: IPv4UcastLPM::ID, ipv6: IPv6UcastLPM::ID },
            outputs: vec![
                Output::single("NormalOut", Stage::NextHop),
                Output::single("ECMPOut", Stage::Ecmp),
                Output::single("ExceptionOut", TO_CE),
            ],
        },
        Stage::Ecmp => Description {
            instances: Instances::One(ExtEcmp::ID),
            outputs: vec![
                Output::group("SuccessOut", Index::EachFamily, Stage::NextHop),
                Output::single("ExceptionOut", TO_CE),
            ],
        },
        Stage::NextHop => Description {
            instances: Instances::PerFamily { ipv4: IPv4NextHop::ID, ipv6: IPv6NextHop::ID },
            outputs: vec![
                Output::group("SuccessOut", Index::Fixed(hop_output::FORWARD), Stage::Encap),
                Output::group("SuccessOut", Index::Fixed(hop_output::LOCAL), TO_CE),
                Output::group("SuccessOut", Index::Fixed(hop_output::DISCARD), Destination::Drop),
                Output::single("ExceptionOut", TO_CE),
            ],
        },
        Stage::Encap => Description {
            instances: Instances::One(EtherEncap::ID),
            outputs: vec![
                Output::single("SuccessOut", Stage::Dispatch),
                Output::single("ExceptionOut", TO_CE),
            ],
        },
        Stage::Dispatch => Description {
            instances: Instances::One(BasicMetadataDispatch::ID),
            outputs: vec![
                Output::group("PktsOut", Index::EachPort(|port| port), Stage::MacOut),
                Output::single("ExceptionOut", TO_CE),
            ],
        },
        Stage::MacOut => Description {
            instances: Instances::PerPort(EtherMACOut::ID),
            outputs: vec![Output::single("EtherPktsOut", Stage::Phy)],
        },
    }
}

static GRAPH: LazyLock<Graph> = LazyLock::new(|| Graph::new(describe));

/// The name of each declared class, by its ID.
static CLASS_NAMES: LazyLock<BTreeMap<u32, String>> =
    LazyLock::new(|| lfb::classes().into_iter().map(|class| (class.id, class.name)).collect());

/// The rows of LFBTopology in an FE with this many ports. `classes` supplies the names of the inputs.
pub fn links(classes: &[Class], port_count: u32) -> Vec<LfbLink> {
    lfb_links::rows(&GRAPH, classes, port_count)
}

/// Whether a class has an instance for each port. Any other class has one instance.
pub fn is_per_port(class: u32) -> bool {
    GRAPH.find_class(class).is_some_and(|description| description.instances.is_per_port())
}

/// How many of a class's outputs with this name drop their packets, and so have no link.
pub fn dropping_outputs(class: u32, name: &str) -> u32 {
    let Some(description) = GRAPH.find_class(class) else { return 0 };
    let named = description.outputs.iter().filter(|output| output.name == name);
    named.filter(|output| output.destination == Destination::Drop).count() as u32
}

/// The name of the LFB that a packet of `family` on `port` meets at a node, such as `EtherMACIn.2`.
pub(crate) fn lfb_name(node: Node, port: u32, family: Family) -> String {
    let lfb = describe(node).instances.select(port, family);
    let class = CLASS_NAMES.get(&lfb.class).map_or("", String::as_str);
    format!("{class}.{}", lfb.instance)
}
