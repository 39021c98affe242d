//! Which LFBs an FE has, and where in its state each component lives.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::rc::Rc;

use super::binding::{Binding, RowsBinding, WholeBinding};
use super::subscriptions::Subscriptions;
use crate::model::{Access, Class, Codec, Component, ComponentDef, Table, Value};
use crate::{Code, Lfb, Result};

/// The LFBs of an FE whose state is an `S`.
///
/// To *bind* a component is to say how it is read from the state and written to the state. Unless a
/// method says otherwise, the `u32` that its closures get after the state is the instance ID.
pub struct Components<S> {
    /// The classes, by ID.
    classes: BTreeMap<u32, BoundClass<S>>,
    /// `None` if the FE has no events.
    subscriptions: Option<SubscriptionsAccess<S>>,
}

/// Where in the state the event subscriptions are.
struct SubscriptionsAccess<S> {
    get: fn(&S) -> &Subscriptions,
    get_mut: fn(&mut S) -> &mut Subscriptions,
}

/// The components of classes that have no Rust types, by LFB and component ID.
pub type Values = imbl::OrdMap<(Lfb, u32), Value>;

/// A class, and the bindings that all its instances share.
pub(super) struct BoundClass<S> {
    pub class: Class,
    /// The instances have the IDs from 1 to this.
    instances: u32,
    /// The bindings, by component ID. A component without one is not supported. An alias shares
    /// the binding of its target.
    bindings: BTreeMap<u32, Rc<Binding<S>>>,
    /// What each alias stands for, by the alias's component ID.
    aliases: BTreeMap<u32, AliasTarget>,
}

/// The component that an alias stands for, in the LFB with the same instance ID.
#[derive(Clone, Copy)]
pub(super) struct AliasTarget {
    pub class: u32,
    pub component: u32,
}

impl<S> Default for Components<S> {
    fn default() -> Self {
        Self { classes: BTreeMap::new(), subscriptions: None }
    }
}

impl<S: 'static> Components<S> {
    /// Adds instances 1 to `instances` of a class. Bind its components next.
    pub fn add(&mut self, class: Class, instances: u32) {
        let bound =
            BoundClass { class, instances, bindings: BTreeMap::new(), aliases: BTreeMap::new() };
        self.classes.insert(bound.class.id, bound);
    }

    fn bind<T>(&mut self, component: Component<T>, binding: Binding<S>) {
        let bound = self.classes.get_mut(&component.lfb.class);
        debug_assert!(bound.is_some(), "a class is added before its components");
        if let Some(bound) = bound {
            bound.bindings.insert(component.id, Rc::new(binding));
        }
    }

    /// Binds a component that can be written. A `write` that fails must change nothing.
    pub fn value<T: Codec>(
        &mut self,
        component: Component<T>,
        read: impl Fn(&S, u32) -> Result<T> + 'static,
        write: impl Fn(&mut S, u32, T) -> Result + 'static,
    ) {
        self.bind(component, Binding::Whole(WholeBinding::writable(read, write)));
    }

    /// Binds a component that is a place in the state, and takes any value of its type.
    pub fn setting<T: Codec>(
        &mut self,
        component: Component<T>,
        get: fn(&S, u32) -> &T,
        place: fn(&mut S, u32) -> &mut T,
    ) {
        self.value(
            component,
            move |state, instance| Ok(get(state, instance).clone()),
            move |state, instance, value| {
                *place(state, instance) = value;
                Ok(())
            },
        );
    }

    /// Binds a component that the CE cannot change. Where the class allows writing, the present
    /// value is accepted and any other gets `E_NOT_SUPPORTED`.
    pub fn fixed<T: Codec>(
        &mut self,
        component: Component<T>,
        read: impl Fn(&S, u32) -> Result<T> + 'static,
    ) {
        self.bind(component, Binding::Whole(WholeBinding::fixed(read)));
    }

    /// Binds an alias to a component, already bound, of the LFB with the same instance ID.
    pub fn alias<T>(&mut self, alias: Component<T>, target: Component<T>) {
        let target_class = self.classes.get(&target.lfb.class);
        let binding = target_class.and_then(|bound| bound.bindings.get(&target.id)).cloned();
        debug_assert!(binding.is_some(), "a target is bound before its alias");

        if let Some(binding) = binding
            && let Some(bound) = self.classes.get_mut(&alias.lfb.class)
        {
            bound.bindings.insert(alias.id, binding);
            let target = AliasTarget { class: target.lfb.class, component: target.id };
            bound.aliases.insert(alias.id, target);
        }
    }

    /// Adds a class that has no Rust types, such as one from XML. Its components are kept in
    /// [`Values`], and start at their defaults.
    pub fn add_untyped(
        &mut self,
        class: Class,
        instances: u32,
        get: fn(&S) -> &Values,
        place: fn(&mut S) -> &mut Values,
    ) {
        let class_id = class.id;
        let definitions = class.components.clone();
        self.add(class, instances);

        for ComponentDef { field, default, .. } in definitions {
            let id = field.id;
            let initial = default.unwrap_or_else(|| Value::blank(&field.ty));
            let binding = WholeBinding::untyped(
                move |state, instance| {
                    let lfb = Lfb { class: class_id, instance };
                    let value = get(state).get(&(lfb, id)).unwrap_or(&initial);
                    Ok(value.clone())
                },
                move |state, instance, value| {
                    let lfb = Lfb { class: class_id, instance };
                    place(state).insert((lfb, id), value);
                    Ok(())
                },
            );
            self.bind(Component::<()>::new(class_id, id), Binding::Whole(binding));
        }
    }

    /// Says where in the state the CE's event subscriptions are kept.
    pub fn events(
        &mut self,
        get: fn(&S) -> &Subscriptions,
        place: fn(&mut S) -> &mut Subscriptions,
    ) {
        self.subscriptions = Some(SubscriptionsAccess { get, get_mut: place });
    }

    /// Binds a read-reset table of any size, whose rows are worked out when they are read.
    ///
    /// `indices` lists the rows in a range, in ascending order. `read` and `reset` get a row's index.
    pub fn counters<T: Codec>(
        &mut self,
        component: Component<Table<T>>,
        indices: fn(&S, RangeInclusive<u32>) -> Result<Vec<u32>>,
        read: impl Fn(&S, u32) -> Result<T> + 'static,
        reset: impl Fn(&mut S, u32) -> Result + 'static,
    ) {
        self.bind(component, Binding::Rows(RowsBinding::counters(indices, read, reset)));
    }

    /// Binds a table of any size.
    ///
    /// `put` gets a row's index. It sets or removes that row, or fails and changes nothing.
    pub fn table<T: Codec>(
        &mut self,
        component: Component<Table<T>>,
        table: fn(&S) -> &Table<T>,
        put: impl Fn(&mut S, u32, Option<T>) -> Result + 'static,
    ) {
        self.bind(component, Binding::Rows(RowsBinding::table(table, put)));
    }
}

impl<S> Components<S> {
    /// Every LFB instance.
    pub fn instances(&self) -> impl Iterator<Item = Lfb> {
        self.classes.iter().flat_map(|(&class, bound)| {
            (1..=bound.instances).map(move |instance| Lfb { class, instance })
        })
    }

    /// The class of `lfb`, if the FE has that instance.
    pub(super) fn class_of(&self, lfb: Lfb) -> Result<&BoundClass<S>> {
        let Some(bound) = self.classes.get(&lfb.class) else {
            return Err(Code::LFB_UNKNOWN.because(format!("no LFB class {}", lfb.class)));
        };

        let name = &bound.class.name;
        if bound.instances == 0 {
            return Err(Code::LFB_NOT_FOUND.because(format!("{name} is not in use")));
        }
        if !(1..=bound.instances).contains(&lfb.instance) {
            let cause = format!("no {name}.{}", lfb.instance);
            return Err(Code::LFB_INSTANCE_ID_NOT_FOUND.because(cause));
        }
        Ok(bound)
    }

    /// The event subscriptions in `state`, or `None` if the FE has no events.
    pub(super) fn subscriptions<'s>(&self, state: &'s S) -> Option<&'s Subscriptions> {
        let access = self.subscriptions.as_ref()?;
        Some((access.get)(state))
    }

    /// The event subscriptions in `state`, for changing, or `None` if the FE has no events.
    pub(super) fn subscriptions_mut<'s>(&self, state: &'s mut S) -> Option<&'s mut Subscriptions> {
        let access = self.subscriptions.as_ref()?;
        Some((access.get_mut)(state))
    }
}

impl<S> BoundClass<S> {
    /// The class's definition of a component, whether or not this FE supports the component.
    pub fn definition(&self, id: u32) -> Result<&ComponentDef> {
        let name = &self.class.name;
        self.class
            .component(id)
            .ok_or_else(|| Code::INVALID_PATH.because(format!("{name} has no component {id}")))
    }

    /// The definition and binding of a component that this FE supports.
    pub fn component(&self, id: u32) -> Result<(&ComponentDef, &Binding<S>)> {
        let definition = self.definition(id)?;
        let Some(binding) = self.bindings.get(&id) else {
            let cause = format!("this FE has no {}", definition.field.name);
            return Err(Code::NOT_SUPPORTED.because(cause));
        };
        Ok((definition, binding))
    }

    /// The IDs of the components that this FE supports, in ascending order.
    pub fn supported_ids(&self) -> impl Iterator<Item = u32> {
        self.bindings.keys().copied()
    }

    /// Whether the class has this component, and forbids the CE to read it.
    pub fn forbids_reading(&self, id: u32) -> bool {
        self.class.component(id).is_some_and(|definition| {
            matches!(definition.access, Access::WriteOnly | Access::TriggerOnly)
        })
    }

    /// What a component stands for, if the component is an alias.
    pub fn alias_target(&self, id: u32) -> Option<AliasTarget> {
        self.aliases.get(&id).copied()
    }
}
