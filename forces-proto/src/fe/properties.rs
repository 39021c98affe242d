//! GET-PROP and SET-PROP (RFC 5812 section 4.8).
//!
//! A path names an element or an event, and then stands for all its properties. One more ID, where
//! the element has no member that it could name, picks one property.

use std::collections::BTreeMap;

use super::binding::Binding;
use super::components::{Components, absent};
use super::events::Subscription;
use crate::model::{Access, Codec, Field, Kind, Type, Value};
use crate::wire::Data;
use crate::{Code, Lfb, Result};

const ACCESSIBILITY: u32 = 1;
const REGISTRATION: u32 = 2;
const READ: i128 = 1;
const WRITE: i128 = 2;
const MAX_ALIAS_PATH: usize = 128;

/// Properties with their types, from ID 1 on.
struct Properties(Vec<Field>, BTreeMap<u32, Value>);

impl Properties {
    fn new(accessibility: i128) -> Self {
        let mut properties = Self(Vec::new(), BTreeMap::new());
        properties.push("accessibility", u8::ty(), Value::Integer(accessibility));
        properties
    }

    fn push(&mut self, name: &str, ty: Type, value: Value) {
        let id = self.0.len() as u32 + 1;
        self.0.push(Field::new(id, name, "", ty));
        self.1.insert(id, value);
    }

    fn numbers<const N: usize>(mut self, numbers: [(&str, u32); N]) -> Self {
        numbers
            .into_iter()
            .for_each(|(name, number)| self.push(name, u32::ty(), Value::Integer(number.into())));
        self
    }

    fn finish(self) -> (Type, Value) {
        (Kind::Struct(self.0).into(), Value::Members(self.1))
    }
}

/// The entryCount, highestUsedSubscript and firstUnusedSubscript of ascending indices.
pub(super) fn occupancy<'a>(
    count: usize,
    highest: Option<u32>,
    indices: impl Iterator<Item = &'a u32>,
) -> [u32; 3] {
    let count = count as u32;
    let dense = highest.is_none_or(|highest| highest == count - 1);
    let unused = if dense {
        count
    } else {
        (0..)
            .zip(indices)
            .find(|(expected, index)| expected != *index)
            .map_or(count, |(gap, _)| gap)
    };
    [count, highest.unwrap_or(0), unused]
}

impl<S> Components<S> {
    /// All properties of what `path` names, and the ID of the one that it picks.
    fn properties<'p>(
        &self,
        state: &S,
        lfb: Lfb,
        path: &'p [u32],
    ) -> Result<((Type, Value), &'p [u32])> {
        let bound = self.lfb(lfb)?;
        if bound.class.event(path).is_some() {
            let Subscription { registration, threshold, hysteresis, count, interval } =
                self.subscription(state, lfb, path[1])?;
            let numbers = [
                ("registration", registration),
                ("threshold", threshold),
                ("eventHysteresis", hysteresis),
                ("eventCount", count),
                ("eventInterval", interval),
            ];
            return Ok((Properties::new(READ | WRITE).numbers(numbers).finish(), &path[2..]));
        }
        let (id, rest) = path
            .split_first()
            .ok_or_else(|| Code::INVALID_PATH.because("an LFB has no properties"))?;
        let definition = bound.definition(*id)?;
        let whole = &definition.field.ty;
        let (rest, picked) =
            rest.split_at(if whole.at(rest).is_ok() { rest.len() } else { rest.len() - 1 });
        let (element, ty) = (&path[..=rest.len()], whole.at(rest)?);
        let Ok((_, binding)) = bound.component(*id) else {
            return Ok((Properties::new(0).finish(), picked));
        };
        let mut properties = Properties::new(match definition.access {
            Access::TriggerOnly => 0,
            Access::WriteOnly => WRITE,
            Access::ReadWrite | Access::ReadReset if binding.is_writable() => READ | WRITE,
            _ => READ,
        });
        let array = |properties: Properties, [count, highest, unused]: [u32; 3]| {
            properties.numbers([
                ("entryCount", count),
                ("highestUsedSubscript", highest),
                ("firstUnusedSubscript", unused),
            ])
        };
        if let Some((class, component)) = bound.aliases.get(id).filter(|_| rest.is_empty()) {
            properties = properties
                .numbers([("targetLFBClass", *class), ("targetLFBInstance", lfb.instance)]);
            properties.push(
                "targetComponentPath",
                Kind::Octets(MAX_ALIAS_PATH).into(),
                Value::Bytes(component.to_be_bytes().into()),
            );
        } else if let (Binding::Rows(rows), []) = (binding, rest) {
            properties = array(properties, (rows.occupancy)(state)?);
        } else {
            properties = match (&ty.kind, self.read(state, lfb, element)?.1) {
                (Kind::Array { .. }, Value::Members(rows)) => array(
                    properties,
                    occupancy(rows.len(), rows.keys().next_back().copied(), rows.keys()),
                ),
                (Kind::Text(max), Value::Text(text)) => properties.numbers([
                    ("stringLength", text.len() as u32),
                    ("maxStringLength", max.unwrap_or(super::binding::MAX_WHOLE) as u32),
                ]),
                (Kind::Octets(max), Value::Bytes(bytes)) => properties.numbers([
                    ("octetstringLength", bytes.len() as u32),
                    ("maxOctetstringLength", *max as u32),
                ]),
                _ => properties,
            };
        }
        Ok((properties.finish(), picked))
    }

    pub(super) fn get_property(&self, state: &S, lfb: Lfb, path: &[u32]) -> Result<Data> {
        let ((ty, value), picked) = self.properties(state, lfb, path)?;
        let ty = ty.at(picked)?;
        value.at(picked).ok_or_else(absent)?.to_data(ty)
    }

    pub(super) fn set_property(
        &self,
        state: &mut S,
        lfb: Lfb,
        path: &[u32],
        data: &Data,
    ) -> Result {
        let ((ty, old), picked) = self.properties(state, lfb, path)?;
        let event = self.lfb(lfb)?.class.event(path);
        // Deployed CEs subscribe with a lone number on the event's own path.
        let lone = event.is_some()
            && picked.is_empty()
            && matches!(data, Data::Full(bytes) if bytes.len() == 4);
        let picked = if lone { &[REGISTRATION] } else { picked };
        let mut update = Value::from_data(ty.at(picked)?, data)?;
        if let [id] = picked {
            update = Value::Members([(*id, update)].into());
        }
        let mut new = old.clone();
        new.merge(update);
        let number =
            |id| if let Some(Value::Integer(number)) = new.at(&[id]) { *number as u32 } else { 0 };
        match event {
            Some(event) if new.at(&[ACCESSIBILITY]) == old.at(&[ACCESSIBILITY]) => {
                let [registration, threshold, hysteresis, count, interval] =
                    [2, 3, 4, 5, 6].map(number);
                self.subscribe(
                    state,
                    lfb,
                    event,
                    Subscription { registration, threshold, hysteresis, count, interval },
                )
            }
            _ if new == old => Ok(()),
            _ => Err(Code::READ_ONLY.because("that property cannot be written")),
        }
    }
}
