//! What other threads do with a mirror's devices.

use std::sync::Arc;

use forces_proto::wire::Redirect;
use parking_lot::{Mutex, RwLock};

use super::carriers::Carriers;
use super::pump::Gate;
use super::set::TapSet;

/// Reaches the devices from any thread and namespace. It never waits for the follower, which a large
/// commit can keep busy for seconds.
#[derive(Clone)]
pub struct TapHandle {
    pub(super) taps: Arc<RwLock<TapSet>>,
    pub(super) carriers: Arc<Mutex<Carriers>>,
    pub(super) gate: Arc<Gate>,
}

impl TapHandle {
    /// Gives Linux a packet from the FE.
    pub fn deliver(&self, packet: &Redirect) {
        self.taps.read().deliver(packet);
    }

    /// Sets the carrier of each port's devices. Ports beyond the list have none.
    pub fn set_carriers(&self, ports: Vec<bool>) {
        self.carriers.lock().set_ports(ports);
    }

    /// Says whether Linux's frames go to the FE, or wait in the devices.
    pub fn set_sending(&self, is_sending: bool) {
        self.gate.set_open(is_sending);
    }
}
