//! Shares a namespace's blackholes between the mirrors of one process.
//!
//! Every other part of a plan is on one FE's devices. A blackhole has no device, and its mark does not say
//! which FE it is for. So it stays for as long as the plan of any mirror in its namespace has it.

use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;
use std::sync::{Arc, Weak};
use std::{fs, io};

use forces_image::HostPlan;
use ipnet::IpNet;
use parking_lot::Mutex;

static CLAIMS: Mutex<Vec<Weak<Claim>>> = Mutex::new(Vec::new());

struct Claim {
    /// The namespace's inode.
    namespace: u64,
    plan: Mutex<Arc<HostPlan>>,
}

/// One mirror's claim to the blackholes of its plan. It ends when it is dropped.
pub struct BlackholeClaim(Arc<Claim>);

impl BlackholeClaim {
    /// A claim in the calling thread's namespace.
    pub fn new(plan: Arc<HostPlan>) -> io::Result<Self> {
        Ok(Self::within(fs::metadata("/proc/thread-self/ns/net")?.ino(), plan))
    }

    fn within(namespace: u64, plan: Arc<HostPlan>) -> Self {
        let claim = Arc::new(Claim { namespace, plan: Mutex::new(plan) });
        let mut claims = CLAIMS.lock();
        claims.retain(|claim| claim.strong_count() > 0);
        claims.push(Arc::downgrade(&claim));
        Self(claim)
    }

    pub fn set(&self, plan: Arc<HostPlan>) {
        *self.0.plan.lock() = plan;
    }

    /// The blackholes that other mirrors want in this namespace.
    pub fn of_others(&self) -> HashSet<IpNet> {
        let mut prefixes = HashSet::new();
        for claim in CLAIMS.lock().iter().filter_map(Weak::upgrade) {
            if claim.namespace == self.0.namespace && !Arc::ptr_eq(&claim, &self.0) {
                prefixes.extend(claim.plan.lock().blackholes());
            }
        }
        prefixes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_live_claims_in_the_same_namespace_count() {
        let prefixes = ["198.19.1.0/24", "198.19.2.0/24", "198.19.3.0/24"];
        let prefixes: [IpNet; 3] = prefixes.map(|prefix| prefix.parse().unwrap());
        let [ours, near, far] = prefixes.map(|prefix| {
            Arc::new(HostPlan { routes: [(vec![], vec![prefix])].into(), ..HostPlan::default() })
        });
        let ours = BlackholeClaim::within(1, ours);
        let near = BlackholeClaim::within(1, near);
        let _far = BlackholeClaim::within(2, far);
        assert_eq!(ours.of_others(), [prefixes[1]].into());
        drop(near);
        assert!(ours.of_others().is_empty());
    }
}
