//! What each LFB does to one frame. The XDP program decides; this puts its verdict into words.

use std::net::{IpAddr, Ipv6Addr};

use fe_abi::{Class, Punt, Reason, ecmp, trie};
use forces_proto::lfb::{RedirectClass, RuleAction};
use forces_proto::model::{Mac, Text};
use forces_proto::wire::TraceStep;

use crate::{Config, Dataplane, Punted};

/// The LFBs, in the order that a frame meets them.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Stage {
    Phy,
    MacIn,
    Classifier,
    Validator,
    Rules,
    Meter,
    Lpm,
    Ecmp,
    NextHop,
    Encap,
    Dispatch,
    MacOut,
}

fn stopped_at(reason: Reason) -> Stage {
    use Reason as R;
    match reason {
        R::FeDisabled | R::PhyDown => Stage::Phy,
        R::MacInDown | R::NotLocal | R::Runt => Stage::MacIn,
        R::ClassifyNoMatching | R::Classified => Stage::Classifier,
        R::Unclassifiable | R::RuleDrop => Stage::Rules,
        R::MeterDrop | R::RuleRedirect => Stage::Meter,
        R::NoRoute => Stage::Lpm,
        R::NoGroup => Stage::Ecmp,
        R::Discard | R::HopSelectorInvalid | R::NoNextHop | R::FragRequired | R::Local => {
            Stage::NextHop
        }
        R::EncapIndexInvalid | R::NoEncap | R::NoHeadroom => Stage::Encap,
        R::NoDispatch => Stage::Dispatch,
        R::EgressDown | R::EgressTooLong | R::EgressGone => Stage::MacOut,
        _ => Stage::Validator,
    }
}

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
                Story { config: self.committed(), port, frame, note }.tell()
            }
            None => {
                vec![step("FEObject.1", format!("cannot run a frame of {} bytes", frame.len()))]
            }
        }
    }
}

struct Story<'a> {
    config: &'a Config,
    port: u32,
    frame: &'a [u8],
    note: Punt,
}

impl Story<'_> {
    fn tell(&self) -> Vec<TraceStep> {
        use Stage as S;
        let reason = Reason::from_u8(self.note.reason);
        let last = reason.map_or(S::MacOut, stopped_at);
        let all = [
            S::Phy,
            S::MacIn,
            S::Classifier,
            S::Validator,
            S::Rules,
            S::Meter,
            S::Lpm,
            S::Ecmp,
            S::NextHop,
            S::Encap,
            S::Dispatch,
            S::MacOut,
        ];
        let passed = all.into_iter().filter(|stage| {
            *stage < last
                || reason.is_none()
                || (*stage, reason) == (S::Rules, Some(Reason::RuleDrop))
        });
        let mut steps: Vec<_> =
            passed.filter_map(|stage| Some(step(self.name(stage), self.action(stage)?))).collect();
        match (reason, RedirectClass::ALL.get(self.note.queue as usize)) {
            (Some(reason), Some(class)) if reason as u8 >= Reason::FIRST_PUNT => steps.extend([
                step(self.name(last), format!("takes it off the fast path: {reason:?}")),
                step(
                    "Ext-RedirectControl.1",
                    format!("sends it to the CE, within the limit of class {class:?}"),
                ),
            ]),
            (Some(reason), _) => steps.push(step(self.name(last), format!("drops it: {reason:?}"))),
            (None, _) => {}
        }
        steps
    }

    fn is_v4(&self) -> bool {
        self.note.class == Class::V4 as u8
    }

    fn egress(&self) -> u32 {
        self.config.egress(self.note.encap_index).map_or(0, |(_, port)| port)
    }

    fn name(&self, stage: Stage) -> String {
        let family = if self.is_v4() { "IPv4" } else { "IPv6" };
        match stage {
            Stage::Phy => format!("EtherPHYCop.{}", self.port),
            Stage::MacIn => format!("EtherMACIn.{}", self.port),
            Stage::Classifier => "EtherClassifier.1".into(),
            Stage::Validator => format!("{family}Validator.1"),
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
        Some((format!("{}/{length}", self.address(network.to_be_bytes())), trie::selector(leaf)))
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
            Stage::Classifier => format!("gives it logical port {logical_port}"),
            Stage::Validator => "finds it to be valid unicast".into(),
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
                let row = self.config.encap.rows().get(&encap_index)?;
                let tag = if row.vlan.get() == 0 {
                    String::new()
                } else {
                    format!(", in VLAN {}", row.vlan.get())
                };
                format!("addresses it to {} from {}{tag}", row.destination, row.source)
            }
            Stage::Dispatch => format!("sends L2 port {l2_port} to port {}", self.egress()),
            Stage::MacOut => "sends it".into(),
        })
    }
}
