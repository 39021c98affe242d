//! Turns the XDP program's note on a traced frame into a step for each LFB that the frame met.

use std::net::IpAddr;

use fe_abi::tags::Tags;
use fe_abi::{Class, Punt, Reason, Stage, ecmp, trie};
use forces_proto::lfb::{RedirectClass, ReversePathMode, Rule, RuleAction};
use forces_proto::model::{Mac, Text};
use forces_proto::wire::TraceStep;

use crate::config::Config;
use crate::family::Family;
use crate::ids::PortId;
use crate::punted::host_class;
use crate::topology::{self, Node};

/// The last stage that an IP packet meets if an earlier stage has raised an exception for it.
const LAST_STAGE_OF_EARLY_EXCEPTION: Stage = Stage::Meter;

/// No packet passes this LFB, so it is no node of the topology.
const EXT_HOST: &str = "Ext-Host.1";

pub fn step(lfb: impl Into<String>, action: impl Into<String>) -> TraceStep {
    TraceStep { lfb: Text(lfb.into()), action: Text(action.into()) }
}

/// A traced frame, and all that is needed to say what became of it.
pub struct Explanation<'a> {
    /// The configuration that the program ran with.
    pub config: &'a Config,
    pub ingress: PortId,
    /// Whether the frame belongs to a logical interface.
    pub has_interface: bool,
    /// The frame as it arrived.
    pub frame: &'a [u8],
    /// What the program found.
    pub note: Punt,
}

/// The prefix that the LPM has matched.
struct MatchedRoute {
    network: IpAddr,
    length: u8,
    /// The ECMP group, if the route leads to one.
    group: Option<u32>,
}

impl Explanation<'_> {
    pub fn steps(&self) -> Vec<TraceStep> {
        // A frame that is forwarded has no reason.
        let reason = Reason::from_u8(self.note.reason);

        let mut steps = Vec::new();
        for stage in Stage::ALL {
            match reason {
                Some(reason) if stage > self.last_stage(reason) => break,
                Some(reason) if stage == reason.stage() => steps.extend(self.stop_steps(reason)),
                _ => steps.extend(self.pass_step(stage)),
            }
        }

        if reason.is_some_and(|reason| !reason.is_drop()) {
            steps.extend(self.redirect_step());
        }
        steps
    }

    /// The last stage that the frame meets if it leaves the fast path for `reason`.
    fn last_stage(&self, reason: Reason) -> Stage {
        let is_ip = self.note.class != Class::Other as u8;
        if is_ip && !reason.is_drop() {
            // An IP packet with an early exception goes on to its rules.
            reason.stage().max(LAST_STAGE_OF_EARLY_EXCEPTION)
        } else {
            reason.stage()
        }
    }

    /// The step of a stage that passes the frame on. `None` if the frame does not meet the stage.
    fn pass_step(&self, stage: Stage) -> Option<TraceStep> {
        let action = self.action(stage)?;
        Some(step(self.lfb_name(Node::Stage(stage)), action))
    }

    /// The steps of the stage that drops the frame or takes it off the fast path.
    fn stop_steps(&self, reason: Reason) -> Vec<TraceStep> {
        let mut steps = Vec::new();
        if reason == Reason::RuleDrop {
            // The reason alone would not say which rule.
            steps.extend(self.pass_step(Stage::Rules));
        }

        let mut lfb = self.lfb_name(Node::Stage(reason.stage()));
        if matches!(reason, Reason::LeftToHost | Reason::ProxyDiscovery) {
            steps.extend(self.pass_step(reason.stage()));
            lfb = EXT_HOST.into();
        }
        let verdict = if reason.is_drop() { "drops it" } else { "takes it off the fast path" };
        steps.push(step(lfb, format!("{verdict}: {reason:?}")));
        steps
    }

    fn redirect_step(&self) -> Option<TraceStep> {
        let class = match host_class(self.note.queue) {
            Some(class) => format!("{class:?}"),
            None => format!("{:?}", RedirectClass::ALL.get(self.note.queue as usize)?),
        };
        let action = format!("sends it to the CE, within the limit of class {class}");
        Some(step(self.lfb_name(Node::RedirectControl), action))
    }

    fn lfb_name(&self, node: Node) -> String {
        // BasicMetadataDispatch chooses the egress port.
        let is_egress = node > Node::Stage(Stage::Dispatch);
        let port = if is_egress { self.egress_port() } else { self.ingress.get() };
        topology::lfb_name(node, port, self.family())
    }

    /// What a stage does to a frame that it passes on. `None` if the frame does not meet the stage.
    fn action(&self, stage: Stage) -> Option<String> {
        let Punt { logical_port, hop_selector, l2_port, .. } = self.note;
        let action = match stage {
            Stage::Phy => "receives it".into(),
            Stage::MacIn => {
                let destination = Mac(*self.frame.first_chunk()?);
                format!("accepts it for {destination}")
            }
            Stage::Classifier if !self.has_interface => "finds no interface for it".into(),
            Stage::Classifier => format!("gives it logical port {logical_port}"),
            Stage::Validator => "finds it to be valid".into(),
            Stage::ReversePath => format!("passes its source: {:?}", self.reverse_path_mode()?),
            Stage::Rules => self.rule_action(),
            Stage::Meter => format!("passes it, if meter {} has tokens", self.meter()?),
            Stage::Lpm => {
                let MatchedRoute { network, length, .. } = self.route()?;
                format!("matches {network}/{length}")
            }
            Stage::Ecmp => {
                let group = self.route()?.group?;
                format!("picks next hop {hop_selector} of group {group}")
            }
            Stage::NextHop => {
                let address = self.family().address(bytemuck::cast(self.note.next_hop));
                format!("ages it, for next hop {hop_selector} at {address}")
            }
            Stage::Encap => self.encap_action()?,
            Stage::Dispatch => format!("sends L2 port {l2_port} to port {}", self.egress_port()),
            Stage::MacOut => "sends it".into(),
        };
        Some(action)
    }

    fn rule_action(&self) -> String {
        let Some(rule) = self.rule() else { return "matches no rule".into() };
        let matches = format!("matches rule {}: {:?}", self.note.rule, rule.action);
        if rule.set_dscp == Rule::NO_DSCP {
            matches
        } else {
            format!("{matches}, with DSCP {}", rule.set_dscp.get())
        }
    }

    fn encap_action(&self) -> Option<String> {
        let index = self.note.encap_index;
        let row = self.config.encap.rows().get(&index)?;
        let addresses = format!("addresses it to {} from {}", row.destination, row.source);

        // Without a dispatch row there is no egress interface, and so there are no tags.
        let tags = self.config.egress(index).map_or(Tags::NONE, |(_, interface)| interface.tags);
        let vlans: Vec<_> = tags.iter().map(|(_tpid, vlan)| vlan.to_string()).collect();
        if vlans.is_empty() {
            Some(addresses)
        } else {
            Some(format!("{addresses}, in VLAN {}", vlans.join(".")))
        }
    }

    fn family(&self) -> Family {
        Family::of_class_number(self.note.class)
    }

    /// The number of the port that the frame leaves by, or 0 if there is none.
    fn egress_port(&self) -> u32 {
        match self.config.egress(self.note.encap_index) {
            Ok((_, interface)) => interface.port.into(),
            Err(_) => 0,
        }
    }

    /// How the packet's interface checks its source, if it does.
    fn reverse_path_mode(&self) -> Option<ReversePathMode> {
        let host = self.config.host_interfaces.rows().get(&self.note.logical_port);
        if !self.has_interface || host.is_some_and(|host| host.bridged) {
            return None;
        }
        let check = self.config.reverse_path.rows().get(&self.note.logical_port)?;
        let mode = match self.family() {
            Family::V4 => check.ipv4,
            Family::V6 => check.ipv6,
        };
        (mode != ReversePathMode::Off).then_some(mode)
    }

    /// The rule that the packet has matched.
    fn rule(&self) -> Option<&Rule> {
        self.config.rules.rows().get(&self.note.rule)
    }

    /// The meter of the packet's rule, if the rule has one.
    fn meter(&self) -> Option<u32> {
        let meter = self.rule()?.meter;
        (meter != 0).then_some(meter)
    }

    /// Repeats the LPM's lookup, since the note does not say which prefix matched. Returns `None`
    /// if no prefix does, or if a rule has steered the packet past the LPM.
    fn route(&self) -> Option<MatchedRoute> {
        if self.rule().is_some_and(|rule| rule.action == RuleAction::NextHop) {
            return None;
        }

        let family = self.family();
        let packet = self.frame.get(self.note.network_offset.into()..)?;
        let destination = packet.get(family.destination_field())?;
        let (length, leaf) = match family {
            Family::V4 => self.config.ipv4_routes.trie.longest(destination)?,
            Family::V6 => self.config.ipv6_routes.trie.longest(destination)?,
        };

        let selector = trie::selector(leaf) & !trie::NO_REVERSE_PATH;
        let is_group = selector & ecmp::GROUP != 0;
        Some(MatchedRoute {
            network: family.address(network_bytes(destination, length)),
            length,
            group: is_group.then_some(selector & !ecmp::GROUP),
        })
    }
}

/// The first `length` bits of an address of either family, followed by zeros.
fn network_bytes(address: &[u8], length: u8) -> [u8; 16] {
    let mut bytes = [0; 16];
    bytes[..address.len()].copy_from_slice(address);
    let host_bits = u128::MAX.checked_shr(length.into()).unwrap_or(0);
    (u128::from_be_bytes(bytes) & !host_bits).to_be_bytes()
}
