//! Turns a [`Config`] into blocks of the arena, reusing those of the last one that it can.
//!
//! Each module is one stage. A stage's result owns its blocks, and is shared by all the
//! configurations in which the stage's inputs are the same.

mod adjacencies;
mod classifier;
mod directory;
mod exact;
mod groups;
mod host;
mod ingress;
mod interface_policy;
mod meters;
#[cfg(test)]
mod testing;

use std::rc::Rc;
use std::sync::Arc;

use fe_abi::{Family, Version};
use forces_proto::Result;
use forces_proto::lfb::RuleFamily;

use crate::heap::{Block, Heap};
use crate::interfaces::{CounterSlots, InterfaceId};
use crate::trie::{Form, TrieRoot};
use crate::{Config, Port};
use adjacencies::{Downstream, DownstreamChanges};
use classifier::CompiledClassifier;
use directory::{Directory, Previous};
use host::HostTables;
pub use ingress::Interfaces;
use ingress::{Ingresses, KnownInterface};

/// A configuration in the arena. It owns every block that its root reaches.
pub struct CompiledConfig {
    /// The block of the [`Version`].
    pub root: Block,
    /// What was compiled. Its tries own their blocks.
    pub source: Config,
    classifiers: Rc<Classifiers>,
    ingresses: Rc<Ingresses>,
    groups: Rc<Directory>,
    adjacencies: PerFamily<Rc<Directory>>,
    redirect_limits: Rc<Block>,
    host: Rc<HostTables>,
}

/// One value for each address family.
struct PerFamily<T> {
    ipv4: T,
    ipv6: T,
}

/// The classifier of each family that has a rule.
type Classifiers = PerFamily<Option<CompiledClassifier>>;

impl CompiledConfig {
    /// Whether the ports still have the network devices that this was compiled for.
    pub fn matches_devices(&self, ports: &[Port]) -> bool {
        self.ingresses.matches_devices(ports)
    }

    /// The interfaces that VlanInputTable has.
    pub fn interfaces(&self) -> &Arc<Interfaces> {
        &self.ingresses.interfaces
    }

    /// Whether any interface of a port has a station.
    pub fn has_stations(&self, port: u8) -> bool {
        self.ingresses.ports_with_stations.contains(&port)
    }

    /// The interface with this port and these tags, if VlanInputTable has a row for it.
    pub fn interface(&self, id: InterfaceId) -> Option<&KnownInterface> {
        self.ingresses.interfaces.get(&id)
    }
}

/// Stores what has changed since `config` was last compiled, and leaves the result in `config` too.
/// No packet sees the result until its root is published.
pub fn compile(
    heap: &Heap,
    ports: &[Port],
    slots: &CounterSlots,
    config: &mut Config,
) -> Result<Rc<CompiledConfig>> {
    let ipv4_trie = config.ipv4_routes.trie.compile(heap, Form::Compact)?;
    let ipv6_trie = config.ipv6_routes.trie.compile(heap, Form::Guarded)?;
    let own_sources = config.own_sources.trie.compile(heap, Form::Packed)?;

    let last = config.compiled.as_deref();
    let classifiers = compile_classifiers(heap, config, last)?;
    let ingresses = compile_ingresses(heap, ports, slots, config, last)?;
    let groups = compile_groups(heap, config, last)?;
    let adjacencies = compile_adjacencies(heap, config, &ingresses, last)?;
    let redirect_limits = compile_redirect_limits(heap, config, last)?;
    let host = compile_host(heap, config, last)?;

    let version = Version {
        hop_limit: config.ipv4_hops.capacity,
        families: [family(ipv4_trie, &adjacencies.ipv4), family(ipv6_trie, &adjacencies.ipv6)],
        classifiers: [
            classifiers.ipv4.as_ref().map_or(0, CompiledClassifier::offset),
            classifiers.ipv6.as_ref().map_or(0, CompiledClassifier::offset),
        ],
        groups: groups.offset(),
        group_count: groups.length(),
        hash_seed: config.hash_seed,
        redirect_limits: redirect_limits.offset(),
        host: host.record(own_sources),
        ..ingresses.version
    };
    let compiled = Rc::new(CompiledConfig {
        root: heap.store(&[version])?,
        // With its link to the last result, the source would keep every earlier one alive.
        source: Config { compiled: None, ..config.clone() },
        classifiers,
        ingresses,
        groups,
        adjacencies,
        redirect_limits,
        host,
    });
    config.compiled = Some(compiled.clone());
    Ok(compiled)
}

fn family(trie: TrieRoot, adjacencies: &Directory) -> Family {
    Family {
        trie: trie.entry,
        default_route: trie.default_route,
        hops: adjacencies.offset(),
        hop_pages: adjacencies.length(),
    }
}

fn compile_classifiers(
    heap: &Heap,
    config: &Config,
    last: Option<&CompiledConfig>,
) -> Result<Rc<Classifiers>> {
    if let Some(last) = last
        && config.rules.is_unchanged_since(&last.source.rules)
        && config.meters.is_unchanged_since(&last.source.meters)
    {
        return Ok(last.classifiers.clone());
    }

    let last_ipv4 = last.and_then(|last| last.classifiers.ipv4.as_ref());
    let last_ipv6 = last.and_then(|last| last.classifiers.ipv6.as_ref());
    Ok(Rc::new(PerFamily {
        ipv4: classifier::compile(heap, config, RuleFamily::IPv4, last_ipv4)?,
        ipv6: classifier::compile(heap, config, RuleFamily::IPv6, last_ipv6)?,
    }))
}

fn compile_ingresses(
    heap: &Heap,
    ports: &[Port],
    slots: &CounterSlots,
    config: &Config,
    last: Option<&CompiledConfig>,
) -> Result<Rc<Ingresses>> {
    if let Some(last) = last
        && ingress::has_same_inputs(config, &last.source)
        && last.matches_devices(ports)
    {
        return Ok(last.ingresses.clone());
    }
    Ingresses::compile(heap, ports, slots, config).map(Rc::new)
}

fn compile_groups(
    heap: &Heap,
    config: &Config,
    last: Option<&CompiledConfig>,
) -> Result<Rc<Directory>> {
    let previous =
        last.map(|last| Previous { rows: last.source.groups.rows(), directory: &last.groups });
    groups::compile(heap, config.groups.rows(), previous)
}

fn compile_adjacencies(
    heap: &Heap,
    config: &Config,
    ingresses: &Ingresses,
    last: Option<&CompiledConfig>,
) -> Result<PerFamily<Rc<Directory>>> {
    let old = last.map(|last| Downstream { config: &last.source, ingresses: &last.ingresses });
    let new = Downstream { config, ingresses };
    let changes = DownstreamChanges::between(old, new);

    let previous_ipv4 = last.map(|last| Previous {
        rows: last.source.ipv4_hops.rows(),
        directory: &last.adjacencies.ipv4,
    });
    let previous_ipv6 = last.map(|last| Previous {
        rows: last.source.ipv6_hops.rows(),
        directory: &last.adjacencies.ipv6,
    });
    Ok(PerFamily {
        ipv4: adjacencies::compile(heap, config.ipv4_hops.rows(), previous_ipv4, new, &changes)?,
        ipv6: adjacencies::compile(heap, config.ipv6_hops.rows(), previous_ipv6, new, &changes)?,
    })
}

fn compile_redirect_limits(
    heap: &Heap,
    config: &Config,
    last: Option<&CompiledConfig>,
) -> Result<Rc<Block>> {
    if let Some(last) = last
        && config.redirect_limits.is_unchanged_since(&last.source.redirect_limits)
        && config.host_limits.is_unchanged_since(&last.source.host_limits)
    {
        return Ok(last.redirect_limits.clone());
    }
    let rows = config.redirect_limits.rows().iter().chain(config.host_limits.rows());
    meters::store_limits(heap, rows).map(Rc::new)
}

fn compile_host(
    heap: &Heap,
    config: &Config,
    last: Option<&CompiledConfig>,
) -> Result<Rc<HostTables>> {
    if let Some(last) = last
        && host::has_same_inputs(config, &last.source)
    {
        return Ok(last.host.clone());
    }
    HostTables::compile(heap, config).map(Rc::new)
}

#[cfg(test)]
mod tests {
    use fe_abi::trie;
    use forces_proto::lfb::{Ipv4Prefix, Rule};

    use super::testing::Fixture;

    #[test]
    fn a_new_route_leaves_the_other_stages_and_the_old_version_alone() {
        let mut fixture = Fixture::new();
        fixture.config.rules.put(0, Some(Rule::default())).unwrap();
        let old = fixture.compile();
        let _old_blocks = fixture.config.clone();

        let route = Ipv4Prefix::new([10, 0, 0, 0].into(), 8, 5).unwrap();
        fixture.config.ipv4_routes.put(0, Some(route)).unwrap();
        let mut new = fixture.compile();

        let [old_leaf, new_leaf] = [old, new].map(|version| {
            let root = version.families[0].trie;
            fixture.heap.inspect(|view| trie::lookup_v4(view, root, |at| [10, 1, 2, 3][at]))
        });
        assert_eq!(old_leaf, trie::NO_ROUTE);
        assert_eq!(new_leaf, trie::leaf(5));

        new.families[0].trie = old.families[0].trie;
        assert_eq!(bytemuck::bytes_of(&new), bytemuck::bytes_of(&old));
    }

    #[test]
    fn earlier_results_are_not_kept_alive() {
        let mut fixture = Fixture::new();
        fixture.compile();
        let used = fixture.heap.used();

        for rule in [Some(Rule::default()), None] {
            fixture.config.rules.put(0, rule).unwrap();
            fixture.compile();
        }
        assert_eq!(fixture.heap.used(), used);
    }
}
