//! GET-PROP and SET-PROP (RFC 5812 section 4.8).
//!
//! A path names an element or an event, and then stands for all its properties. One more ID, where
//! the element has no member that it could name, picks one property.

use std::collections::BTreeMap;

use super::binding::{Binding, MAX_WHOLE};
use super::components::{AliasTarget, Components};
use super::errors::does_not_exist;
use super::occupancy::Occupancy;
use super::subscriptions::{EventKey, Subscription};
use crate::model::{Access, Codec, Condition, EventDef, Field, Kind, Step, Type, Value};
use crate::wire::Data;
use crate::{Code, Lfb, Result};

/// The ID of the one property that everything has.
const ACCESSIBILITY: u32 = 1;

// The IDs of an event's further properties.
const REGISTRATION: u32 = 2;
const THRESHOLD: u32 = 3;
const EVENT_HYSTERESIS: u32 = 4;
const EVENT_COUNT: u32 = 5;
const EVENT_INTERVAL: u32 = 6;

/// An event's path is the class's base ID for events, then the event's ID.
const EVENT_PATH_IDS: usize = 2;
/// The most bytes in an alias's `targetComponentPath`.
const MAX_ALIAS_PATH: usize = 128;

/// The values of the `accessibility` property.
#[derive(Clone, Copy)]
enum Accessibility {
    None = 0,
    ReadOnly = 1,
    WriteOnly = 2,
    ReadWrite = 3,
}

impl Accessibility {
    /// What the CE can do with a component, given what the class allows and what the FE supports.
    fn of<S>(access: Access, binding: &Binding<S>) -> Self {
        match access {
            Access::TriggerOnly => Self::None,
            Access::WriteOnly => Self::WriteOnly,
            Access::ReadWrite | Access::ReadReset if binding.is_writable() => Self::ReadWrite,
            _ => Self::ReadOnly,
        }
    }
}

/// Builds the struct of an element's properties. They get their IDs in the order in which they are
/// added, from 1 on.
struct PropertyList {
    fields: Vec<Field>,
    values: BTreeMap<u32, Value>,
}

impl PropertyList {
    fn new(accessibility: Accessibility) -> Self {
        let mut list = Self { fields: Vec::new(), values: BTreeMap::new() };
        list.add("accessibility", u8::ty(), Value::Integer(accessibility as i128));
        list
    }

    fn add(&mut self, name: &str, ty: Type, value: Value) {
        let id = self.fields.len() as u32 + 1;
        self.fields.push(Field::new(id, name, "", ty));
        self.values.insert(id, value);
    }

    fn add_number(&mut self, name: &str, number: u32) {
        self.add(name, u32::ty(), Value::Integer(number.into()));
    }

    fn add_event_properties(&mut self, subscription: Subscription) {
        self.add_number("registration", subscription.registration);
        self.add_number("threshold", subscription.threshold);
        self.add_number("eventHysteresis", subscription.hysteresis);
        self.add_number("eventCount", subscription.count);
        self.add_number("eventInterval", subscription.interval);
    }

    fn add_alias_properties(&mut self, target: AliasTarget, instance: u32) {
        self.add_number("targetLFBClass", target.class);
        self.add_number("targetLFBInstance", instance);
        let path = Value::Bytes(target.component.to_be_bytes().into());
        self.add("targetComponentPath", Kind::Octets(MAX_ALIAS_PATH).into(), path);
    }

    fn add_array_properties(&mut self, occupancy: Occupancy) {
        self.add_number("entryCount", occupancy.entry_count);
        self.add_number("highestUsedSubscript", occupancy.highest_used);
        self.add_number("firstUnusedSubscript", occupancy.first_unused);
    }

    /// Adds the properties that an array, a string or an octetstring has. Other types have none.
    fn add_value_properties(&mut self, ty: &Type, value: &Value) {
        match (&ty.kind, value) {
            (Kind::Array { .. }, Value::Members(rows)) => {
                let highest = rows.keys().next_back().copied();
                self.add_array_properties(Occupancy::new(rows.len(), highest, rows.keys()));
            }
            (Kind::Text(max), Value::Text(text)) => {
                self.add_number("stringLength", text.len() as u32);
                self.add_number("maxStringLength", max.unwrap_or(MAX_WHOLE) as u32);
            }
            (Kind::Octets(max), Value::Bytes(bytes)) => {
                self.add_number("octetstringLength", bytes.len() as u32);
                self.add_number("maxOctetstringLength", *max as u32);
            }
            _ => {}
        }
    }

    fn finish(self, picked: &[u32]) -> Properties<'_> {
        let ty = Kind::Struct(self.fields).into();
        Properties { ty, value: Value::Members(self.values), picked }
    }
}

/// All properties of the element or event that a path names, as one struct.
struct Properties<'p> {
    ty: Type,
    value: Value,
    /// The rest of the path: the ID of one property, or nothing for all of them.
    picked: &'p [u32],
}

impl<S> Components<S> {
    /// Answers GET-PROP.
    pub(super) fn get_property(&self, state: &S, lfb: Lfb, path: &[u32]) -> Result<Data> {
        let Properties { ty, value, picked } = self.properties(state, lfb, path)?;
        let ty = ty.at(picked)?;
        let value = value.at(picked).ok_or_else(does_not_exist)?;
        value.to_data(ty)
    }

    /// Obeys SET-PROP. Only an event's subscription can change. Any other property accepts just its
    /// present value.
    pub(super) fn set_property(
        &self,
        state: &mut S,
        lfb: Lfb,
        path: &[u32],
        data: &Data,
    ) -> Result {
        let Properties { ty, value: old, mut picked } = self.properties(state, lfb, path)?;
        let event = self.class_of(lfb)?.class.event(path);

        // Deployed CEs subscribe with a lone number on the event's own path.
        let is_number = matches!(data, Data::Full(bytes) if bytes.len() == size_of::<u32>());
        if event.is_some() && picked.is_empty() && is_number {
            picked = &[REGISTRATION];
        }

        let mut update = Value::from_data(ty.at(picked)?, data)?;
        if let [id] = picked {
            update = Value::Members([(*id, update)].into());
        }
        let mut new = old.clone();
        new.merge(update);

        if let Some(event) = event
            && new.at(&[ACCESSIBILITY]) == old.at(&[ACCESSIBILITY])
        {
            return self.subscribe(state, lfb, event, subscription_from(&new));
        }
        if new != old {
            return Err(Code::READ_ONLY.because("that property cannot be written"));
        }
        Ok(())
    }

    fn subscribe(
        &self,
        state: &mut S,
        lfb: Lfb,
        event: &EventDef,
        subscription: Subscription,
    ) -> Result {
        if !is_about_rows(event)
            && let Some(subscriptions) = self.subscriptions_mut(state)
        {
            subscriptions.set(EventKey { lfb, id: event.id }, subscription);
            return Ok(());
        }
        Err(Code::NOT_SUPPORTED.because("this FE has no events on the rows of tables"))
    }

    fn properties<'p>(&self, state: &S, lfb: Lfb, path: &'p [u32]) -> Result<Properties<'p>> {
        let Some(event) = self.class_of(lfb)?.class.event(path) else {
            return self.element_properties(state, lfb, path);
        };
        let Some(subscriptions) = self.subscriptions(state) else {
            return Err(Code::NOT_SUPPORTED.because("this FE has no events"));
        };

        let mut list = PropertyList::new(Accessibility::ReadWrite);
        list.add_event_properties(subscriptions.get(EventKey { lfb, id: event.id }));
        Ok(list.finish(&path[EVENT_PATH_IDS..]))
    }

    /// The properties of a component, or of a part of one.
    fn element_properties<'p>(
        &self,
        state: &S,
        lfb: Lfb,
        path: &'p [u32],
    ) -> Result<Properties<'p>> {
        let bound = self.class_of(lfb)?;
        let Some((&id, inner_path)) = path.split_first() else {
            return Err(Code::INVALID_PATH.because("an LFB has no properties"));
        };
        let definition = bound.definition(id)?;
        let component_type = &definition.field.ty;

        // If the whole path names no element, its last ID picks a property. The element's path
        // still has the component's ID, because an empty `inner_path` always names an element.
        let names_element = component_type.at(inner_path).is_ok();
        let element_ids = if names_element { path.len() } else { path.len() - 1 };
        let (element, picked) = path.split_at(element_ids);
        let path_in_component = &element[1..];
        let element_type = component_type.at(path_in_component)?;

        // This is how a CE learns that the FE does not support a component.
        let Ok((_, binding)) = bound.component(id) else {
            return Ok(PropertyList::new(Accessibility::None).finish(picked));
        };

        let mut list = PropertyList::new(Accessibility::of(definition.access, binding));
        let is_component = path_in_component.is_empty();
        if is_component && let Some(target) = bound.alias_target(id) {
            list.add_alias_properties(target, lfb.instance);
        } else if is_component && let Binding::Rows(rows) = binding {
            list.add_array_properties(rows.occupancy(state)?);
        } else {
            let (_, value) = self.read(state, lfb, element)?;
            list.add_value_properties(element_type, &value);
        }
        Ok(list.finish(picked))
    }
}

/// The subscription that the struct of an event's properties describes.
fn subscription_from(properties: &Value) -> Subscription {
    Subscription {
        registration: number_at(properties, REGISTRATION),
        threshold: number_at(properties, THRESHOLD),
        hysteresis: number_at(properties, EVENT_HYSTERESIS),
        count: number_at(properties, EVENT_COUNT),
        interval: number_at(properties, EVENT_INTERVAL),
    }
}

fn number_at(properties: &Value, id: u32) -> u32 {
    match properties.at(&[id]) {
        Some(Value::Integer(number)) => *number as u32,
        _ => 0,
    }
}

/// Whether an event watches rows come and go, or watches every row of a table.
fn is_about_rows(event: &EventDef) -> bool {
    matches!(event.condition, Condition::Created | Condition::Deleted)
        || event.target.iter().any(stands_for_any_row)
}

/// Whether a step is a subscript that is a name, and not the number of one row.
fn stands_for_any_row(step: &Step) -> bool {
    matches!(step, Step::Subscript(index) if index.parse::<u32>().is_err())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fe::fixture::{LFB, Sample, State, components, full, with_rows};

    #[test]
    fn a_table_reports_its_occupancy() {
        let state = with_rows([0, 1, 9]);
        for table in [Sample::Large.id, Sample::Small.id] {
            let properties = components().get_property(&state, LFB, &[table]);
            assert_eq!(properties, Ok(full("03 00000003 00000009 00000002")));
        }
    }

    #[test]
    fn an_events_properties_are_set_together_or_one_by_one() {
        let components = components();
        let mut state = State::default();
        let [base, id] = Sample::SmallChanged.path;

        let all = full("03 00000001 00000002 00000003 00000004 00000005");
        components.set_property(&mut state, LFB, &[base, id], &all).unwrap();
        let one = full("00000009");
        components.set_property(&mut state, LFB, &[base, id, EVENT_COUNT], &one).unwrap();

        assert_eq!(
            state.subscriptions.get(EventKey { lfb: LFB, id }),
            Subscription { registration: 1, threshold: 2, hysteresis: 3, count: 9, interval: 5 }
        );
        assert_eq!(
            components.get_property(&state, LFB, &[base, id]),
            Ok(full("03 00000001 00000002 00000003 00000009 00000005"))
        );
    }

    #[test]
    fn accessibility_accepts_only_its_present_value() {
        let mut state = State::default();
        let path = [Sample::Number.id, ACCESSIBILITY];
        assert_eq!(components().set_property(&mut state, LFB, &path, &full("03")), Ok(()));

        let error = components().set_property(&mut state, LFB, &path, &full("01")).unwrap_err();
        assert_eq!(error.code, Code::READ_ONLY);
    }
}
