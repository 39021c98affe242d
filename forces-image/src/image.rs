//! The values of some of an FE's components.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use forces_proto::lfb::Interface;
use forces_proto::model::{Codec, Component, Table};
use forces_proto::{Code, Result};
use smallvec::SmallVec;

use crate::place::Place;

/// A row's FULLDATA. A prefix of either family fits without an allocation.
pub(crate) type Row = SmallVec<[u8; 24]>;

static NO_ROWS: LazyLock<Table<Row>> = LazyLock::new(Table::new);

/// The values of some components, as encoded rows.
///
/// An image either has a component whole or says nothing about it: an empty table differs from an
/// absent one. A clone is cheap, and two images with a common origin are compared quickly.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Image {
    pub(crate) components: BTreeMap<Place, Table<Row>>,
}

fn encode(value: &impl Codec) -> Row {
    let mut bytes = Vec::with_capacity(32);
    let encoded = value.encode(&mut bytes);
    debug_assert!(encoded.is_ok(), "every row in an image is far smaller than a TLV");
    Row::from_slice(&bytes)
}

impl Image {
    /// The whole configuration of a newly associated FE with these ports.
    pub fn defaults(ports: &[Interface]) -> Self {
        let mut image = Self::default();
        for (place, setting) in Place::configured(ports.len() as u32) {
            let rows = image.components.entry(place).or_default();
            for (index, row) in setting.default_rows(ports, place.instance) {
                rows.insert(index, Row::from_slice(&row));
            }
        }
        image
    }

    /// Sets a component that is no table.
    pub fn set<T: Codec>(&mut self, component: Component<T>, value: &T) {
        self.components.entry(component.into()).or_default().insert(0, encode(value));
    }

    /// Sets a row of a table.
    pub fn set_row<T: Codec>(&mut self, table: Component<Table<T>>, index: u32, row: &T) {
        self.components.entry(table.into()).or_default().insert(index, encode(row));
    }

    /// Sets a whole component from its FULLDATA, as an FE reports it.
    ///
    /// # Errors
    /// If the component cannot be written, or the data does not fit its type.
    pub fn set_full_data(&mut self, place: Place, data: &[u8]) -> Result {
        let Some(setting) = place.setting() else {
            return Err(Code::READ_ONLY.because("the component is no part of a configuration"));
        };
        let mut rows = Table::new();
        setting.split(data, |index, row| {
            rows.insert(index, Row::from_slice(row));
        })?;
        self.components.insert(place, rows);
        Ok(())
    }

    /// Removes a row, if the image has it.
    pub fn delete_row<T>(&mut self, table: Component<Table<T>>, index: u32) {
        if let Some(rows) = self.components.get_mut(&table.into()) {
            rows.remove(&index);
        }
    }

    /// Gives the image the table, with no rows.
    pub fn clear<T>(&mut self, table: Component<Table<T>>) {
        self.components.insert(table.into(), Table::new());
    }

    /// The value of a component that is no table.
    pub fn get<T: Codec>(&self, component: Component<T>) -> Option<T> {
        T::from_bytes(self.rows_at(component.into()).get(&0)?).ok()
    }

    /// The rows of a table, by ascending index.
    pub fn rows<T: Codec>(&self, table: Component<Table<T>>) -> impl Iterator<Item = T> {
        self.indexed_rows(table).map(|(_, row)| row)
    }

    /// The rows of a table, each with its index.
    pub fn indexed_rows<T: Codec>(
        &self,
        table: Component<Table<T>>,
    ) -> impl Iterator<Item = (u32, T)> {
        let rows = self.rows_at(table.into());
        rows.iter().filter_map(|(index, row)| Some((*index, T::from_bytes(row).ok()?)))
    }

    pub(crate) fn rows_at(&self, place: Place) -> &Table<Row> {
        self.components.get(&place).unwrap_or(&NO_ROWS)
    }

    /// Whether the image has this component.
    pub fn contains(&self, place: Place) -> bool {
        self.components.contains_key(&place)
    }

    /// The components that the image has.
    pub fn places(&self) -> impl Iterator<Item = Place> {
        self.components.keys().copied()
    }

    /// This image, in which every component that `other` has is replaced whole by `other`'s.
    #[must_use]
    pub fn overridden_by(mut self, other: &Self) -> Self {
        for (place, rows) in &other.components {
            self.components.insert(*place, rows.clone());
        }
        self
    }

    /// The components of this image that are `wanted`.
    #[must_use]
    pub fn only(mut self, wanted: impl Fn(Place) -> bool) -> Self {
        self.components.retain(|place, _| wanted(*place));
        self
    }

    /// The components of this image that `base` lacks, or has with other rows.
    #[must_use]
    pub fn differing_from(mut self, base: &Self) -> Self {
        self.components.retain(|place, rows| match base.components.get(place) {
            // The lengths settle most cases without a look at a million rows.
            Some(base_rows) => base_rows.len() != rows.len() || base_rows != rows,
            None => true,
        });
        self
    }
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::{ExtEcmp, ExtMeter, FEPO, Meter};

    use super::*;

    #[test]
    fn an_override_replaces_whole_components() {
        let mut base = Image::default();
        base.set(ExtEcmp::HashSeed, &7);
        base.set_row(ExtMeter::MeterTable, 1, &Meter::policer(1, 1));
        let mut other = Image::default();
        other.set_row(ExtMeter::MeterTable, 2, &Meter::policer(2, 2));

        let both = base.clone().overridden_by(&other);
        assert_eq!(both.get(ExtEcmp::HashSeed), Some(7));
        let meters: Vec<_> = both.indexed_rows(ExtMeter::MeterTable).collect();
        assert_eq!(meters, [(2, Meter::policer(2, 2))]);
        assert_eq!(both.differing_from(&base), other);
    }

    #[test]
    fn the_defaults_have_empty_tables_too() {
        let defaults = Image::defaults(&[]);
        assert!(defaults.contains(ExtMeter::MeterTable.into()));
        assert_eq!(defaults.get(FEPO::CEHDI), Some(30_000));
    }

    #[test]
    fn data_of_another_type_is_refused() {
        let mut image = Image::default();
        assert!(image.set_full_data(ExtEcmp::HashSeed.into(), &[0, 7]).is_err());
        image.set_full_data(ExtEcmp::HashSeed.into(), &[0, 0, 0, 7]).unwrap();
        assert_eq!(image.get(ExtEcmp::HashSeed), Some(7));
    }
}
