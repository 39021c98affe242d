//! What an FE's components are, or should be, and the messages that lead from one such to another.

mod edit;
mod managed;

use std::collections::{BTreeMap, HashMap};
use std::sync::LazyLock;

use bytes::Bytes;
use forces_proto::Lfb;
use forces_proto::lfb::{
    BasicMetadataDispatch, EtherClassifier, ExtInterface, ExtMeter, IPv4UcastLPM, IPv6UcastLPM,
};
use forces_proto::model::{Codec, Component, Kind, Library, Table, Type};
use forces_proto::wire::{Data, OpKind, PathData};
use imbl::ordmap::DiffItem;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::Batch;

pub static LIBRARY: LazyLock<Library> = LazyLock::new(Library::builtin);

/// FULLDATA. A prefix of either family needs no allocation.
type Row = SmallVec<[u8; 24]>;

/// A component of an LFB.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Place {
    /// The LFB's class.
    pub class: u32,
    /// Its instance.
    pub instance: u32,
    /// The component's ID.
    pub id: u32,
}

impl<T> From<Component<T>> for Place {
    fn from(Component { lfb, id, .. }: Component<T>) -> Self {
        Self { class: lfb.class, instance: lfb.instance, id }
    }
}

impl Place {
    /// The LFB.
    pub fn lfb(self) -> Lfb {
        Lfb { class: self.class, instance: self.instance }
    }

    fn ty(self) -> Option<&'static Type> {
        Some(&LIBRARY.classes().get(&self.class)?.component(self.id)?.field.ty)
    }

    /// Whether it has rows. An image keeps any other value as row 0.
    pub fn is_table(self) -> bool {
        self.ty().is_some_and(|ty| matches!(ty.kind, Kind::Array { .. }))
    }

    /// How many leading bytes no two of its rows may share.
    fn key_length(self) -> usize {
        let keys = [
            (IPv4UcastLPM::IPv4PrefixTable.into(), 5),
            (IPv6UcastLPM::IPv6PrefixTable.into(), 17),
            (EtherClassifier::VlanInputTable.into(), 6),
            (EtherClassifier::EtherDispatchTable.into(), 6),
            (BasicMetadataDispatch::MetadataDispatchTable.into(), 4),
        ];
        keys.into_iter().find_map(|(place, length)| (self == place).then_some(length)).unwrap_or(0)
    }
}

/// A row, or a value, that differs between two images.
#[derive(Clone, Copy, Debug)]
pub struct Difference<'a> {
    pub index: u32,
    pub old: Option<&'a [u8]>,
    pub new: Option<&'a [u8]>,
}

/// The values of some components. A clone is cheap, and two that are alike are compared quickly.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Image(BTreeMap<Place, Table<Row>>);

static NO_ROWS: LazyLock<Table<Row>> = LazyLock::new(Table::new);

/// Every type in an image is far smaller than a TLV, so it encodes.
fn row(value: &impl Codec) -> Row {
    let mut bytes = Vec::with_capacity(32);
    let encoded = value.encode(&mut bytes);
    debug_assert!(encoded.is_ok());
    Row::from_slice(&bytes)
}

impl Image {
    pub(crate) fn set<T: Codec>(&mut self, component: Component<T>, value: &T) -> &mut Self {
        self.put(component.into(), 0, value)
    }

    pub(crate) fn set_row<T: Codec>(
        &mut self,
        table: Component<Table<T>>,
        index: u32,
        value: &T,
    ) -> &mut Self {
        self.put(table.into(), index, value)
    }

    fn put(&mut self, place: Place, index: u32, value: &impl Codec) -> &mut Self {
        self.0.entry(place).or_default().insert(index, row(value));
        self
    }

    pub(crate) fn delete_row<T>(&mut self, table: Component<Table<T>>, index: u32) -> &mut Self {
        self.0.get_mut(&table.into()).map(|rows| rows.remove(&index));
        self
    }

    /// Gives the image the table, with no rows.
    pub(crate) fn clear<T>(&mut self, table: Component<Table<T>>) -> &mut Self {
        self.0.insert(table.into(), Table::new());
        self
    }

    pub(crate) fn get<T: Codec>(&self, component: Component<T>) -> Option<T> {
        T::from_bytes(self.0.get(&component.into())?.get(&0)?).ok()
    }

    pub(crate) fn rows<T: Codec>(&self, table: Component<Table<T>>) -> impl Iterator<Item = T> {
        self.at(table.into()).values().filter_map(|row| T::from_bytes(row).ok())
    }

    pub(crate) fn indexed_rows<T: Codec>(
        &self,
        table: Component<Table<T>>,
    ) -> impl Iterator<Item = (u32, T)> {
        self.at(table.into())
            .iter()
            .filter_map(|(index, row)| Some((*index, T::from_bytes(row).ok()?)))
    }

    fn at(&self, place: Place) -> &Table<Row> {
        self.0.get(&place).unwrap_or(&NO_ROWS)
    }

    pub(crate) fn places(&self) -> impl Iterator<Item = Place> {
        self.0.keys().copied()
    }

    /// The same, but for the components that `other` has.
    pub(crate) fn under(mut self, other: &Self) -> Self {
        self.0.extend(other.0.iter().map(|(place, rows)| (*place, rows.clone())));
        self
    }

    pub(crate) fn only(mut self, wanted: impl Fn(Place) -> bool) -> Self {
        self.0.retain(|place, _| wanted(*place));
        self
    }

    /// The components that are otherwise in `base`.
    pub(crate) fn beyond(mut self, base: &Self) -> Self {
        self.0.retain(|place, rows| {
            base.0.get(place).is_none_or(|old| old.len() != rows.len() || old != rows)
        });
        self
    }

    /// Gives each row that has a key the index which that key has in `earlier`, so that adding one
    /// prefix to a list changes one row.
    pub(crate) fn aligned(mut self, earlier: &Self) -> Self {
        for (place, rows) in &mut self.0 {
            let (length, old) = (place.key_length(), earlier.at(*place));
            if length == 0 || old.is_empty() {
                continue;
            }
            let key = |row: &Row| Row::from_slice(row.get(..length).unwrap_or(row));
            let mut indices: HashMap<_, _> =
                old.iter().map(|(index, row)| (key(row), *index)).collect();
            let mut free = (0..=u32::MAX).filter(|index| !old.contains_key(index));
            let mut index = |row: &Row| indices.remove(&key(row)).or_else(|| free.next());
            *rows = rows.values().filter_map(|row| Some((index(row)?, row.clone()))).collect();
        }
        self
    }

    /// How one component differs in `new`.
    pub(crate) fn differences<'a>(
        &'a self,
        new: &'a Self,
        place: Place,
    ) -> impl Iterator<Item = Difference<'a>> {
        self.at(place).diff(new.at(place)).map(|item| match item {
            DiffItem::Add(index, new) => Difference { index: *index, old: None, new: Some(new) },
            DiffItem::Remove(index, old) => Difference { index: *index, old: Some(old), new: None },
            DiffItem::Update { old: (index, old), new: (_, new) } => {
                Difference { index: *index, old: Some(old), new: Some(new) }
            }
        })
    }

    /// What gives an FE that has this image the components of `new`. Every step on the way is legal:
    /// a key is free before it is used again, and a meter or an outer VLAN exists while a row has it.
    pub(crate) fn changes(&self, new: &Self) -> Batch {
        let mut batch = Batch::new();
        let referenced: [Place; 2] =
            [ExtMeter::MeterTable.into(), ExtInterface::OuterVlanTable.into()];
        let others = || new.places().filter(|place| !referenced.contains(place));
        let delete = |batch: &mut Batch, place: Place| {
            let length = place.key_length();
            for Difference { index, old, new } in self.differences(new, place) {
                if old
                    .is_some_and(|old| new.is_none_or(|new| old.get(..length) != new.get(..length)))
                {
                    batch.push(
                        place.lfb(),
                        OpKind::DEL,
                        &PathData::new(&[place.id, index], Data::None),
                    );
                }
            }
        };
        others()
            .filter(|place| !self.at(*place).is_empty())
            .for_each(|place| delete(&mut batch, place));
        let referenced = referenced.into_iter().filter(|place| new.0.contains_key(place));
        for place in referenced.clone().chain(others()) {
            let depth = 1 + usize::from(place.is_table());
            for (index, row) in
                self.differences(new, place).filter_map(|one| Some((one.index, one.new?)))
            {
                let data = Data::Full(Bytes::copy_from_slice(row));
                batch.push(
                    place.lfb(),
                    OpKind::SET,
                    &PathData::new(&[place.id, index][..depth], data),
                );
            }
        }
        for place in referenced {
            delete(&mut batch, place);
        }
        batch
    }

    /// For each component: its class, instance, ID and number of rows; and for each row: its index,
    /// its length and its FULLDATA. Numbers have 32 bits, in network order.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        for (place, rows) in &self.0 {
            out.extend(
                [place.class, place.instance, place.id, rows.len() as u32]
                    .map(u32::to_be_bytes)
                    .as_flattened(),
            );
            for (index, row) in rows {
                out.extend([*index, row.len() as u32].map(u32::to_be_bytes).as_flattened());
                out.extend_from_slice(row);
            }
        }
        out
    }

    /// The inverse of [`Self::to_bytes`].
    pub fn from_bytes(mut input: &[u8]) -> Option<Self> {
        let (mut image, input) = (Self::default(), &mut input);
        let number = |input: &mut &[u8]| u32::decode(input).ok();
        while !input.is_empty() {
            let place =
                Place { class: number(input)?, instance: number(input)?, id: number(input)? };
            let rows = image.0.entry(place).or_default();
            for _ in 0..number(input)? {
                let (index, length) = (number(input)?, number(input)?);
                rows.insert(index, Row::from_slice(input.split_off(..length as usize)?));
            }
        }
        Some(image)
    }
}
