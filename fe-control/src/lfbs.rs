//! Binds each LFB's components to the FE's state.

mod counters;
mod ext_element;
mod fe_object;
mod fepo;
mod ports;
mod tables;
mod topology;

use forces_proto::fe::Components;

use crate::state::State;
pub use counters::Baselines;
pub use fepo::Protocol;

type Bindings = Components<State>;

pub fn bind(ports: u32) -> Bindings {
    let mut bindings = Bindings::default();
    let classes = forces_proto::lfb::classes();
    for class in &classes {
        let instances = if ports::CLASSES.contains(&class.id) { ports } else { 1 };
        bindings.add(class.clone(), instances);
    }
    bindings.events(|state| &state.subscriptions, |state| &mut state.subscriptions);
    fe_object::bind(&mut bindings, &classes, ports);
    fepo::bind(&mut bindings);
    ext_element::bind(&mut bindings);
    ports::bind(&mut bindings);
    tables::bind(&mut bindings);
    counters::bind(&mut bindings);
    bindings
}

/// A table of `rows`, from index 0.
fn table<T: Clone>(rows: impl IntoIterator<Item = T>) -> forces_proto::model::Table<T> {
    (0_u32..).zip(rows).collect()
}
