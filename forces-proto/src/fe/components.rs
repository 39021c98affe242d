//! Which LFBs an FE has, and where in its state each component lives.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::Subscriptions;
use super::binding::{Binding, Rows, Whole};
use crate::model::{Access, Class, Codec, Component, ComponentDef, Kind, Table, Type, Value};
use crate::{Code, Error, Lfb, Result};

/// The LFBs of an FE whose state is an `S`. Closures get the instance ID after the state.
pub struct Components<S> {
    classes: BTreeMap<u32, Bound<S>>,
    pub(super) subscriptions: Option<Accessors<S, Subscriptions>>,
}

type Accessors<S, T> = (fn(&S) -> &T, fn(&mut S) -> &mut T);

/// The components of classes that have no Rust types.
pub type Values = imbl::OrdMap<(Lfb, u32), Value>;

pub(super) struct Bound<S> {
    pub class: Class,
    instances: u32,
    bindings: BTreeMap<u32, Rc<Binding<S>>>,
    /// The class and component that each alias stands for.
    pub aliases: BTreeMap<u32, (u32, u32)>,
}

impl<S> Default for Components<S> {
    fn default() -> Self {
        Self { classes: BTreeMap::new(), subscriptions: None }
    }
}

impl<S: 'static> Components<S> {
    /// Adds instances 1 to `instances` of a class. Bind its components next.
    pub fn add(&mut self, class: Class, instances: u32) {
        self.classes.insert(
            class.id,
            Bound { class, instances, bindings: BTreeMap::new(), aliases: BTreeMap::new() },
        );
    }

    fn bind<T>(&mut self, component: Component<T>, binding: Binding<S>) {
        let bound = self.classes.get_mut(&component.lfb.class);
        debug_assert!(bound.is_some(), "a class is added before its components");
        bound.map(|bound| bound.bindings.insert(component.id, Rc::new(binding)));
    }

    /// Binds a component that can be written. A `write` that fails must change nothing.
    pub fn value<T: Codec>(
        &mut self,
        component: Component<T>,
        read: impl Fn(&S, u32) -> Result<T> + 'static,
        write: impl Fn(&mut S, u32, T) -> Result + 'static,
    ) {
        self.bind(component, Binding::Whole(Whole::reading(read).writing(write)));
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
        self.bind(component, Binding::Whole(Whole::reading(read)));
    }

    /// Binds an alias to a component, already bound, of the LFB with the same instance ID.
    pub fn alias<T>(&mut self, alias: Component<T>, target: Component<T>) {
        let binding = self
            .classes
            .get(&target.lfb.class)
            .and_then(|bound| bound.bindings.get(&target.id))
            .cloned();
        debug_assert!(binding.is_some(), "a target is bound before its alias");
        if let Some((bound, binding)) = self.classes.get_mut(&alias.lfb.class).zip(binding) {
            bound.bindings.insert(alias.id, binding);
            bound.aliases.insert(alias.id, (target.lfb.class, target.id));
        }
    }

    /// Adds a class that has no Rust types, as one from XML has not. Its components are kept as
    /// values, by LFB and ID, and start at their defaults.
    pub fn add_untyped(
        &mut self,
        class: Class,
        instances: u32,
        get: fn(&S) -> &Values,
        place: fn(&mut S) -> &mut Values,
    ) {
        let components = class.components.clone();
        let key = move |class, instance, id| (Lfb { class, instance }, id);
        let class_id = class.id;
        self.add(class, instances);
        for ComponentDef { field, default, .. } in components {
            let (id, start) = (field.id, default.unwrap_or_else(|| Value::blank(&field.ty)));
            let whole = Whole {
                read: Box::new(move |state, instance| {
                    Ok(get(state).get(&key(class_id, instance, id)).unwrap_or(&start).clone())
                }),
                write: Some(Box::new(move |state, instance, value| {
                    place(state).insert(key(class_id, instance, id), value);
                    Ok(())
                })),
            };
            self.bind(Component::<()>::new(class_id, id), Binding::Whole(whole));
        }
    }

    /// Says where in the state the CE's event subscriptions are kept.
    pub fn events(
        &mut self,
        get: fn(&S) -> &Subscriptions,
        place: fn(&mut S) -> &mut Subscriptions,
    ) {
        self.subscriptions = Some((get, place));
    }

    /// Binds a read-reset table of any size, whose rows are worked out when they are read.
    pub fn counters<T: Codec>(
        &mut self,
        component: Component<Table<T>>,
        indices: fn(&S, std::ops::RangeInclusive<u32>) -> Result<Vec<u32>>,
        read: impl Fn(&S, u32) -> Result<T> + 'static,
        reset: impl Fn(&mut S, u32) -> Result + 'static,
    ) {
        self.bind(component, Binding::Rows(Rows::counters(indices, read, reset)));
    }

    /// Binds a table of any size. `put` sets or removes one row, or fails and changes nothing.
    pub fn table<T: Codec>(
        &mut self,
        component: Component<Table<T>>,
        table: fn(&S) -> &Table<T>,
        put: impl Fn(&mut S, u32, Option<T>) -> Result + 'static,
    ) {
        self.bind(component, Binding::Rows(Rows::new(table, put)));
    }
}

impl<S> Components<S> {
    /// Every LFB instance.
    pub fn instances(&self) -> impl Iterator<Item = Lfb> {
        self.classes.iter().flat_map(|(&class, bound)| {
            (1..=bound.instances).map(move |instance| Lfb { class, instance })
        })
    }

    pub(super) fn lfb(&self, lfb: Lfb) -> Result<&Bound<S>> {
        match self.classes.get(&lfb.class) {
            None => Err(Code::LFB_UNKNOWN.because(format!("no LFB class {}", lfb.class))),
            Some(bound) if bound.instances == 0 => {
                Err(Code::LFB_NOT_FOUND.because(format!("{} is not in use", bound.class.name)))
            }
            Some(bound) if (1..=bound.instances).contains(&lfb.instance) => Ok(bound),
            Some(bound) => Err(Code::LFB_INSTANCE_ID_NOT_FOUND
                .because(format!("no {}.{}", bound.class.name, lfb.instance))),
        }
    }

    /// The type and value at `path`. A table that is bound by rows must be small if read whole.
    pub(super) fn read(&self, state: &S, lfb: Lfb, path: &[u32]) -> Result<(Type, Value)> {
        let bound = self.lfb(lfb)?;
        let Some((id, rest)) = path.split_first() else {
            let ty = bound.class.as_struct();
            let read = |id: &u32| Ok((*id, self.read(state, lfb, &[*id])?.1));
            let members = bound
                .bindings
                .keys()
                .filter(|id| ty.at(&[**id]).is_ok() && bound.is_readable(**id))
                .map(read);
            let value = Value::Members(members.collect::<Result<_>>()?);
            return Ok((ty, value));
        };
        let (definition, binding) = bound.component(*id)?;
        let whole = &definition.field.ty;
        let ty = whole.at(rest)?.clone();
        let value = match (binding, rest.split_first()) {
            (Binding::Whole(binding), _) => (binding.read)(state, lfb.instance)?.at(rest).cloned(),
            (Binding::Rows(rows), Some((index, rest))) => {
                rows.row(state, *index, whole.at(&[*index])?)?.and_then(|row| row.at(rest).cloned())
            }
            (Binding::Rows(rows), None) => {
                let (mut members, mut size) = (BTreeMap::new(), 0);
                (rows.scan)(state, 0..=u32::MAX, &mut |index, bytes| {
                    size += 4 + bytes.len();
                    if size > usize::from(u16::MAX) {
                        return Err(
                            Code::CONTENTS_TOO_LONG.because("read this table by its own path")
                        );
                    }
                    members.insert(index, Value::from_full(whole.at(&[index])?, bytes)?);
                    Ok(std::ops::ControlFlow::Continue(()))
                })?;
                Some(Value::Members(members))
            }
        };
        Ok((ty, value.ok_or_else(absent)?))
    }

    /// The index of the row, of the table at `path`, that has this value for content key `key`.
    pub(super) fn find(
        &self,
        state: &S,
        lfb: Lfb,
        path: &[u32],
        key: u32,
        mut wanted: &[u8],
    ) -> Result<u32> {
        let not_a_table = || Code::COMPONENT_NOT_A_TABLE.because("a key needs a table");
        let (id, rest) = path.split_first().ok_or_else(not_a_table)?;
        let (definition, binding) = self.lfb(lfb)?.component(*id)?;
        let Kind::Array { row, keys, .. } = &definition.field.ty.at(rest)?.kind else {
            return Err(not_a_table());
        };
        let key = keys
            .iter()
            .find(|known| known.id == key)
            .ok_or_else(|| Code::INVALID_PATH.because(format!("the table has no key {key}")))?;
        let values = key
            .fields
            .iter()
            .map(|field| Value::take_member(row.at(field)?, &mut wanted))
            .collect::<Result<Vec<_>>>()?;
        if !wanted.is_empty() {
            return Err(Code::INVALID_PARAMETERS.because("the key is too long"));
        }
        let matches = |row: &Value| {
            key.fields.iter().zip(&values).all(|(field, value)| row.at(field) == Some(value))
        };
        let index = match binding {
            Binding::Rows(rows) if rest.is_empty() => {
                rows.find(state, 0..=u32::MAX, row, matches)?.map(|(index, _)| index)
            }
            _ => self
                .read(state, lfb, path)?
                .1
                .members()
                .into_iter()
                .flatten()
                .find(|(_, row)| matches(row))
                .map(|(index, _)| *index),
        };
        index.ok_or_else(|| Code::NOT_FOUND.because("no row has that key"))
    }
}

impl<S> Bound<S> {
    pub fn definition(&self, id: u32) -> Result<&ComponentDef> {
        let name = &self.class.name;
        self.class
            .component(id)
            .ok_or_else(|| Code::INVALID_PATH.because(format!("{name} has no component {id}")))
    }

    pub fn is_readable(&self, id: u32) -> bool {
        self.class.component(id).is_none_or(|component| {
            !matches!(component.access, Access::WriteOnly | Access::TriggerOnly)
        })
    }

    pub fn component(&self, id: u32) -> Result<(&ComponentDef, &Binding<S>)> {
        let definition = self.definition(id)?;
        let binding = self.bindings.get(&id).ok_or_else(|| {
            Code::NOT_SUPPORTED.because(format!("this FE has no {}", definition.field.name))
        })?;
        Ok((definition, binding))
    }
}

pub(super) fn absent() -> Error {
    Code::COMPONENT_DOES_NOT_EXIST.because("no such row")
}
