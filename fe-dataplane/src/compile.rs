//! Turns a [`Config`] into blocks of the arena, reusing those of the last one that it can.

mod adjacencies;
mod classifier;
mod directory;
mod exact;
mod groups;
mod ingress;
mod meters;

use std::rc::Rc;

use fe_abi::{Family, Version};
use forces_proto::Result;
use forces_proto::lfb::RuleFamily;

use crate::heap::{Block, Heap};
use crate::interfaces::{InterfaceId, Slots};
use crate::trie::Form;
use crate::{Config, Port};
use adjacencies::Changes;
use directory::Directory;
use ingress::{Ingresses, KnownInterface};

/// A configuration in the arena. It owns every block that its root reaches.
pub struct Compiled {
    pub root: Block,
    /// What was compiled. Its tries own their blocks.
    pub source: Config,
    classifiers: Rc<[Option<classifier::Compiled>; 2]>,
    ingresses: Rc<Ingresses>,
    groups: Rc<Directory>,
    adjacencies: [Rc<Directory>; 2],
    redirect_limits: Rc<Block>,
}

impl Compiled {
    /// Whether the ports still have the interfaces that this was compiled for.
    pub fn fits(&self, ports: &[Port]) -> bool {
        self.ingresses.fits(ports)
    }

    pub fn interface(&self, id: InterfaceId) -> Option<&KnownInterface> {
        self.ingresses.interfaces.get(&id)
    }
}

pub fn compile(
    heap: &Heap,
    ports: &[Port],
    slots: &Slots,
    config: &mut Config,
) -> Result<Rc<Compiled>> {
    let last = config.compiled.clone();
    let last = last.as_deref();
    let tries = [
        config.ipv4_routes.trie.compile(heap, Form::Compact)?,
        config.ipv6_routes.trie.compile(heap, Form::Guarded)?,
    ];
    let classifiers = match last {
        Some(last)
            if config.rules.same(&last.source.rules) && config.meters.same(&last.source.meters) =>
        {
            last.classifiers.clone()
        }
        _ => {
            let last = |family: usize| last.and_then(|last| last.classifiers[family].as_ref());
            Rc::new([
                classifier::compile(heap, config, RuleFamily::IPv4, last(0))?,
                classifier::compile(heap, config, RuleFamily::IPv6, last(1))?,
            ])
        }
    };
    let ingresses = match last {
        Some(last) if Ingresses::unaffected(config, &last.source) && last.fits(ports) => {
            last.ingresses.clone()
        }
        _ => Rc::new(Ingresses::compile(heap, ports, slots, config)?),
    };
    let groups = groups::compile(
        heap,
        config.groups.rows(),
        last.map(|last| (last.source.groups.rows(), &last.groups)),
    )?;
    let changes = Changes::between(last, config, &ingresses);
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
    let redirect_limits = match last {
        Some(last) if config.redirect_limits.same(&last.source.redirect_limits) => {
            last.redirect_limits.clone()
        }
        _ => {
            let rows = config.redirect_limits.rows().iter();
            let limits: Vec<_> = rows.map(|(class, row)| meters::limit(*class, row)).collect();
            Rc::new(heap.store(&limits)?)
        }
    };

    let family = |index: usize| {
        let ((trie, default_route), (hops, hop_pages)) = (tries[index], adjacencies[index].place());
        Family { trie, default_route, hops, hop_pages }
    };
    let version = Version {
        hop_limit: config.ipv4_hops.capacity,
        families: [family(0), family(1)],
        classifiers: classifiers
            .each_ref()
            .map(|classifier| classifier.as_ref().map_or(0, |classifier| classifier.root.offset())),
        groups: groups.place().0,
        group_count: groups.place().1,
        hash_seed: config.hash_seed,
        redirect_limits: redirect_limits.offset(),
        ..ingresses.version
    };
    let root = heap.store(&[version])?;
    let source = Config { compiled: None, ..config.clone() };
    let compiled =
        Compiled { root, source, classifiers, ingresses, groups, adjacencies, redirect_limits };
    Ok(config.compiled.insert(Rc::new(compiled)).clone())
}
