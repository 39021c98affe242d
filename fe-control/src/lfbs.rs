//! Binds each LFB's components to the FE's state.
//!
//! Every class in [`forces_proto::lfb::classes`] is part of the FE. To add a class, bind each of its
//! components in one of the child modules. A test fails for any component that is left unbound.
//!
//! A binding's closures get the state, and then the LFB's instance ID.

mod counters;
mod ext_element;
mod ext_host;
mod fe_object;
mod fepo;
mod ports;
mod redirect_control;
mod tables;
#[cfg(test)]
mod tests;
mod topology;

use forces_proto::fe::Components;
use forces_proto::model::Table;

use crate::state::State;

type Bindings = Components<State>;

/// The LFBs of an FE that has `port_count` ports.
pub fn bind(port_count: u32) -> Bindings {
    let mut bindings = Bindings::default();

    let classes = forces_proto::lfb::classes();
    for class in &classes {
        let instances = if fe_dataplane::topology::is_per_port(class.id) { port_count } else { 1 };
        bindings.add(class.clone(), instances);
    }
    bindings.events(|state| &state.subscriptions, |state| &mut state.subscriptions);

    fe_object::bind(&mut bindings, &classes, port_count);
    fepo::bind(&mut bindings);
    ext_element::bind(&mut bindings);
    ext_host::bind(&mut bindings);
    ports::bind(&mut bindings);
    tables::bind(&mut bindings);
    redirect_control::bind(&mut bindings);
    counters::bind(&mut bindings);
    bindings
}

/// A table of `rows`, from index 0.
fn table<T: Clone>(rows: impl IntoIterator<Item = T>) -> Table<T> {
    (0_u32..).zip(rows).collect()
}
