//! The part of a configuration that packets from the CE meet in user space.

use std::sync::Arc;

use forces_proto::lfb::{Dispatch, Encap, OuterVlan};

use crate::compile::{CompiledConfig, Interfaces};
use crate::config::EncapTables;
use crate::rows::Rows;

/// A cheap copy of what EtherEncap and EtherMACOut need. Unlike a [`Config`](crate::Config), it owns
/// no block of the arena, so any thread can read it.
pub struct Egress {
    pub is_enabled: bool,
    /// Indexed by [`PortId::index`](crate::ids::PortId::index).
    pub ports: Vec<EgressPort>,
    pub interfaces: Arc<Interfaces>,
    encap: Rows<Encap>,
    outer_vlans: Rows<OuterVlan>,
    dispatch: Rows<Dispatch>,
}

pub struct EgressPort {
    pub is_open: bool,
    pub mtu: u32,
}

impl Egress {
    pub fn of(compiled: &CompiledConfig) -> Self {
        let config = &compiled.source;
        let ports = (1..).zip(config.ports.iter()).map(|(number, port)| EgressPort {
            is_open: config.closed(number).is_none(),
            mtu: port.mtu,
        });
        Self {
            is_enabled: config.enabled,
            ports: ports.collect(),
            interfaces: compiled.interfaces().clone(),
            encap: config.encap.clone(),
            outer_vlans: config.outer_vlans.clone(),
            dispatch: config.dispatch.clone(),
        }
    }

    pub fn tables(&self) -> EncapTables<'_> {
        EncapTables { encap: &self.encap, outer_vlans: &self.outer_vlans, dispatch: &self.dispatch }
    }
}
