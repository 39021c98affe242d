//! What each LFB does to one frame. The XDP program decides; this puts its verdict into words.

use std::net::{IpAddr, Ipv6Addr};

use fe_abi::tags::Tags;
use fe_abi::{Class, Punt, Reason, Stage, ecmp, trie};
use forces_proto::lfb::{RedirectClass, ReversePathMode, RuleAction};
use forces_proto::model::{Mac, Text};
use forces_proto::wire::TraceStep;

use crate::compile::Compiled;
use crate::interfaces::InterfaceId;
use crate::{Config, Dataplane, Punted};

fn step(lfb: impl Into<String>, action: impl Into<String>) -> TraceStep {
    TraceStep { lfb: Text(lfb.into()), action: Text(action.into()) }
}

impl Dataplane {
    /// What would become of a frame that arrived on `port` now.
    pub fn trace(&mut self, port: u32, frame: &[u8]) -> Vec<TraceStep> {
        let Some(ifindex) =
            self.ports().get((port as usize).wrapping_sub(1)).map(crate::Port::ifindex)
        else {
            return vec![step("FEObject.1", format!("has no port {port}"))];
        };
        let outcome = self.kernel.as_mut().and_then(|kernel| kernel.program.trace(ifindex, frame));
        match outcome.as_deref().and_then(Punted::parse) {
            Some(Punted { note, .. }) => {
                Story { config: self.committed(), compiled: &self.live, port, frame, note }.tell()
            }
            None => {
                vec![step("FEObject.1", format!("cannot run a frame of {} bytes", frame.len()))]
            }
        }
    }
}

struct Story<'a> {
    config: &'a Config,
    compiled: &'a Compiled,
    port: u32,
    frame: &'a [u8],
    note: Punt,
}

impl Story<'_> {
    fn tell(&self) -> Vec<TraceStep> {
        let reason = Reason::from_u8(self.note.reason);
        let mut steps = Vec::new();
        for stage in Stage::ALL {
            match reason {
                Some(reason) if reason.stage() == stage => {
                    steps.extend(self.objection(reason));
                    // An IP packet with an early exception goes on to its rules.
                    if reason.is_drop() || self.note.class == Class::Other as u8 {
                        break;
                    }
                }
                Some(reason) if stage > reason.stage().max(Stage::Meter) => break,
                _ => steps.extend(self.action(stage).map(|action| step(self.name(stage), action))),
            }
        }
        if reason.is_some_and(|reason| !reason.is_drop())
            && let Some(class) = RedirectClass::ALL.get(self.note.queue as usize)
        {
            let action = format!("sends it to the CE, within the limit of class {class:?}");
            steps.push(step("Ext-RedirectControl.1", action));
        }
        steps
    }

    /// What the LFB that stops the frame does.
    fn objection(&self, reason: Reason) -> Vec<TraceStep> {
        let name = self.name(reason.stage());
        let verdict = if reason.is_drop() { "drops it" } else { "takes it off the fast path" };
        let mut steps = Vec::new();
        if reason == Reason::RuleDrop {
            steps.extend(self.action(Stage::Rules).map(|action| step(&name, action)));
        }
        steps.push(step(name, format!("{verdict}: {reason:?}")));
        steps
    }

    /// How the packet's interface checks its source, if it does.
    fn reverse_path(&self) -> Option<ReversePathMode> {
        self.interface()?;
        let check = self.config.reverse_path.rows().get(&self.note.logical_port)?;
        Some(if self.is_v4() { check.ipv4 } else { check.ipv6 })
            .filter(|mode| *mode != ReversePathMode::Off)
    }

    fn interface(&self) -> Option<InterfaceId> {
        let (tags, _) = Tags::of_frame(self.frame)?;
        let id = InterfaceId { port: self.port as u8, tags };
        self.compiled.interface(id).map(|_| id)
    }

    fn is_v4(&self) -> bool {
        self.note.class == Class::V4 as u8
    }

    fn egress(&self) -> u32 {
        self.config.egress(self.note.encap_index).map_or(0, |(_, interface)| interface.port.into())
    }

    fn name(&self, stage: Stage) -> String {
        let family = if self.is_v4() { "IPv4" } else { "IPv6" };
        match stage {
            Stage::Phy => format!("EtherPHYCop.{}", self.port),
            Stage::MacIn => format!("EtherMACIn.{}", self.port),
            Stage::Classifier => "EtherClassifier.1".into(),
            Stage::Validator => format!("{family}Validator.1"),
            Stage::ReversePath => "Ext-RPF.1".into(),
            Stage::Rules => "Ext-Classifier.1".into(),
            Stage::Meter => "Ext-Meter.1".into(),
            Stage::Lpm => format!("{family}UcastLPM.1"),
            Stage::Ecmp => "Ext-ECMP.1".into(),
            Stage::NextHop => format!("{family}NextHop.1"),
            Stage::Encap => "EtherEncap.1".into(),
            Stage::Dispatch => "BasicMetadataDispatch.1".into(),
            Stage::MacOut => format!("EtherMACOut.{}", self.egress()),
        }
    }

    /// The prefix that the LPM has matched, and its leaf's selector. `None` if a rule has steered.
    fn route(&self) -> Option<(String, u32)> {
        let rule = self.config.rules.rows().get(&self.note.rule);
        if rule.is_some_and(|rule| rule.action == RuleAction::NextHop) {
            return None;
        }
        let packet = self.frame.get(self.note.network_offset.into()..)?;
        let (trie, address) = match self.is_v4() {
            true => (&self.config.ipv4_routes.trie, packet.get(16..20)?),
            false => (&self.config.ipv6_routes.trie, packet.get(24..40)?),
        };
        let (length, leaf) = trie.longest(address)?;
        let bits = address.iter().rev().fold(0, |bits, byte| bits >> 8 | u128::from(*byte) << 120);
        let network = bits & !u128::MAX.checked_shr(length.into()).unwrap_or(0);
        let selector = trie::selector(leaf) & !trie::NO_REVERSE_PATH;
        Some((format!("{}/{length}", self.address(network.to_be_bytes())), selector))
    }

    /// An IPv4 address takes the first four bytes.
    fn address(&self, bytes @ [a, b, c, d, ..]: [u8; 16]) -> IpAddr {
        if self.is_v4() { [a, b, c, d].into() } else { Ipv6Addr::from(bytes).into() }
    }

    /// What an LFB that passes the frame on does. `None` if the frame does not meet it.
    fn action(&self, stage: Stage) -> Option<String> {
        let Punt { logical_port, rule: index, hop_selector, encap_index, l2_port, .. } = self.note;
        let rule = self.config.rules.rows().get(&index);
        Some(match stage {
            Stage::Phy => "receives it".into(),
            Stage::MacIn => format!("accepts it for {}", Mac(*self.frame.first_chunk()?)),
            Stage::Classifier if self.interface().is_none() => "finds no interface for it".into(),
            Stage::Classifier => format!("gives it logical port {logical_port}"),
            Stage::Validator => "finds it to be valid".into(),
            Stage::ReversePath => format!("passes its source: {:?}", self.reverse_path()?),
            Stage::Rules => match rule {
                Some(rule) if rule.set_dscp.get() < 64 => format!(
                    "matches rule {index}: {:?}, with DSCP {}",
                    rule.action,
                    rule.set_dscp.get()
                ),
                Some(rule) => format!("matches rule {index}: {:?}", rule.action),
                None => "matches no rule".into(),
            },
            Stage::Meter => format!(
                "passes it, if meter {} has tokens",
                rule.map(|rule| rule.meter).filter(|meter| *meter != 0)?
            ),
            Stage::Lpm => format!("matches {}", self.route()?.0),
            Stage::Ecmp => {
                let group = self.route().filter(|(_, selector)| selector & ecmp::GROUP != 0)?.1
                    & !ecmp::GROUP;
                format!("picks next hop {hop_selector} of group {group}")
            }
            Stage::NextHop => format!(
                "ages it, for next hop {hop_selector} at {}",
                self.address(bytemuck::cast(self.note.next_hop))
            ),
            Stage::Encap => {
                let (row, interface) = self.config.egress(encap_index).ok().or_else(|| {
                    let row = self.config.encap.rows().get(&encap_index)?;
                    Some((row, InterfaceId { port: 0, tags: Tags::NONE }))
                })?;
                let vlans: Vec<_> =
                    interface.tags.iter().map(|(_, vlan)| vlan.to_string()).collect();
                let tag = if vlans.is_empty() {
                    String::new()
                } else {
                    format!(", in VLAN {}", vlans.join("."))
                };
                format!("addresses it to {} from {}{tag}", row.destination, row.source)
            }
            Stage::Dispatch => format!("sends L2 port {l2_port} to port {}", self.egress()),
            Stage::MacOut => "sends it".into(),
        })
    }
}
