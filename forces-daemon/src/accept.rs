//! The thread that accepts FEs, and starts a thread for each association.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use forces_ce::{Ce, Error, Result};
use forces_proto::Id;

use crate::association;
use crate::context::{Context, TICK};

/// Accepts FEs until the daemon stops, and then ends their associations.
pub fn serve(context: &Arc<Context>, mut ce: Ce) {
    // The thread of each FE's latest association.
    let mut threads = BTreeMap::new();
    while !context.is_stopping() {
        match accept_one(context, &mut ce, &mut threads) {
            Ok(()) | Err(Error::Timeout) => {}
            Err(error) => {
                tracing::warn!("cannot accept an FE: {error}");
                thread::sleep(TICK);
            }
        }
    }

    for managed in context.fleet.fes() {
        managed.replace_association(None, "the CE is stopping");
    }
    for thread in threads.into_values() {
        let _ = thread.join();
    }
}

fn accept_one(
    context: &Arc<Context>,
    ce: &mut Ce,
    threads: &mut BTreeMap<Id, JoinHandle<()>>,
) -> Result {
    let fe = Arc::new(ce.accept(|id| context.fleet.admit(id), TICK)?);
    let id = fe.id();
    // Only an FE of the fleet is admitted.
    let Ok(managed) = context.fleet.fe(id).cloned() else { return Ok(()) };

    if let Some(mirror) = context.mirrors.get(&id) {
        // The FE may have restarted, and then its ports are closed.
        mirror.set_sending(false);
    }
    // An FE that notices a partition before the CE does comes again while it still seems associated.
    managed.replace_association(Some(fe.clone()), "the FE has associated again");
    let earlier_thread = threads.remove(&id);
    let thread = context.spawn("forces-attend", move |context| {
        // The earlier thread ends the mastership and sets the role as it finishes.
        if let Some(earlier_thread) = earlier_thread {
            let _ = earlier_thread.join();
        }
        association::serve(context, &managed, &fe);
    })?;
    threads.insert(id, thread);
    Ok(())
}
