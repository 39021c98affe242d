//! Turns a [`Config`] into blocks of the arena, reusing those of the last one that it can.

mod adjacencies;
mod exact;
mod ingress;

use std::rc::Rc;

use fe_abi::{Family, Version};
use forces_proto::Result;

use crate::heap::{Block, Heap};
use crate::{Config, Port};
use adjacencies::{Adjacencies, Changes};
use ingress::Ingresses;

/// A configuration in the arena. It owns every block that its root reaches.
pub struct Compiled {
    pub root: Block,
    /// What was compiled. Its tries own their blocks.
    pub source: Config,
    ingresses: Rc<Ingresses>,
    adjacencies: [Rc<Adjacencies>; 2],
}

pub fn compile(heap: &Heap, ports: &[Port], config: &mut Config) -> Result<Rc<Compiled>> {
    let last = config.compiled.clone();
    let last = last.as_deref();
    let tries = [
        config.ipv4_routes.trie.compile(heap, false)?,
        config.ipv6_routes.trie.compile(heap, true)?,
    ];
    let ingresses = match last {
        Some(last) if Ingresses::unaffected(config, &last.source) => last.ingresses.clone(),
        _ => Rc::new(Ingresses::compile(heap, ports, config)?),
    };
    let changes = Changes::between(last.map(|last| &last.source), config);
    let adjacencies = [
        changes.apply(
            heap,
            config.ipv4_hops.rows(),
            last.map(|last| (last.source.ipv4_hops.rows(), &last.adjacencies[0])),
        )?,
        changes.apply(
            heap,
            config.ipv6_hops.rows(),
            last.map(|last| (last.source.ipv6_hops.rows(), &last.adjacencies[1])),
        )?,
    ];
    let family = |index: usize| {
        let ((trie, default_route), (hops, hop_pages)) =
            (tries[index], adjacencies[index].directory());
        Family { trie, default_route, hops, hop_pages }
    };
    let version = Version {
        hop_limit: config.ipv4_hops.capacity,
        families: [family(0), family(1)],
        ..ingresses.version
    };
    let root = heap.store(&[version])?;
    let source = Config { compiled: None, ..config.clone() };
    Ok(config.compiled.insert(Rc::new(Compiled { root, source, ingresses, adjacencies })).clone())
}
