//! The terms in which the topology is described.

use std::collections::BTreeMap;

use fe_abi::Stage;
use forces_proto::lfb::LfbSelector;

use crate::family::Family;

/// A place in the graph: a stage of the XDP program, or an LFB between the program and the CE.
/// Nodes are ordered as packets meet them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Node {
    RedirectIn,
    Stage(Stage),
    RedirectControl,
    Scheduler,
    RedirectOut,
}

/// The LFBs of a node, and their outputs.
pub struct Description {
    pub instances: Instances,
    /// Every output that the LFBs' classes declare. A group has an entry for each destination.
    pub outputs: Vec<Output>,
}

/// The LFB instances that a node stands for. The numbers are class IDs.
#[derive(Clone, Copy)]
pub enum Instances {
    /// Instance 1 of a class.
    One(u32),
    /// An instance for each port, whose ID is the port's number.
    PerPort(u32),
    /// Instance 1 of a class for each family.
    PerFamily { ipv4: u32, ipv6: u32 },
}

impl Instances {
    /// The instance that a packet of `family` on `port` meets.
    pub fn select(self, port: u32, family: Family) -> LfbSelector {
        let class = self.class(family);
        let instance = if self.is_per_port() { port } else { 1 };
        LfbSelector { class, instance }
    }

    /// The ID of the class that a packet of `family` meets.
    pub fn class(self, family: Family) -> u32 {
        match (self, family) {
            (Self::One(class) | Self::PerPort(class), _) => class,
            (Self::PerFamily { ipv4, .. }, Family::V4) => ipv4,
            (Self::PerFamily { ipv6, .. }, Family::V6) => ipv6,
        }
    }

    pub fn is_per_port(self) -> bool {
        matches!(self, Self::PerPort(_))
    }

    pub fn is_per_family(self) -> bool {
        matches!(self, Self::PerFamily { .. })
    }
}

/// An output of an LFB, or those members of a group of outputs that lead to one node.
pub struct Output {
    /// The name in the class's declaration.
    pub name: &'static str,
    /// `None` if the output is no group.
    pub index: Option<Index>,
    /// Set if only the class of one family has the output.
    pub family: Option<Family>,
    pub destination: Destination,
}

impl Output {
    /// An output that is no group.
    pub fn single(name: &'static str, destination: impl Into<Destination>) -> Self {
        Self { name, index: None, family: None, destination: destination.into() }
    }

    /// The members `index` of a group of outputs.
    pub fn group(name: &'static str, index: Index, destination: impl Into<Destination>) -> Self {
        Self { index: Some(index), ..Self::single(name, destination) }
    }

    /// Limits the output to the class of one family.
    pub fn only_in(self, family: Family) -> Self {
        Self { family: Some(family), ..self }
    }

    /// Whether the class of `family` has the output.
    pub fn is_in(&self, family: Family) -> bool {
        self.family.is_none_or(|only| only == family)
    }
}

/// Which members of a group of outputs are meant.
#[derive(Clone, Copy)]
pub enum Index {
    Fixed(u32),
    /// Member 0 leads to the destination's IPv4 class, and member 1 to its IPv6 class.
    EachFamily,
    /// A member leads to each port's instance. The function maps a port's number to the member.
    EachPort(fn(u32) -> u32),
    /// A member for each class of redirect, under the class's number.
    EachRedirectClass,
}

/// Where an output leads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    Node(Node),
    /// The output has no link, so any packet that takes it is dropped.
    Drop,
}

impl From<Node> for Destination {
    fn from(node: Node) -> Self {
        Self::Node(node)
    }
}

impl From<Stage> for Destination {
    fn from(stage: Stage) -> Self {
        Self::Node(Node::Stage(stage))
    }
}

/// Every node that a packet from a port or from the CE can reach, with its description.
pub struct Graph {
    pub nodes: BTreeMap<Node, Description>,
}

impl Graph {
    /// Follows every output from the two places where packets enter.
    pub fn new(describe: fn(Node) -> Description) -> Self {
        let mut nodes = BTreeMap::new();
        let mut pending = vec![Node::Stage(Stage::Phy), Node::RedirectIn];
        while let Some(node) = pending.pop() {
            if nodes.contains_key(&node) {
                continue;
            }
            let description = describe(node);
            for output in &description.outputs {
                if let Destination::Node(next) = output.destination {
                    pending.push(next);
                }
            }
            nodes.insert(node, description);
        }
        Self { nodes }
    }

    /// The description of the node that has the class with this ID.
    pub fn find_class(&self, class: u32) -> Option<&Description> {
        self.nodes.values().find(|description| {
            Family::ALL.iter().any(|family| description.instances.class(*family) == class)
        })
    }
}
