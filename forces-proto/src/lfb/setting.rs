//! What a CE must know about a writable component in order to record and restore it.
//!
//! The XML of RFC 5812 cannot say these things, so each class states them beside its declaration.

use std::ops::RangeInclusive;

use bytes::Bytes;

use super::Interface;
use crate::Result;
use crate::model::{Codec, Component, Kind, Table};

/// What every declared class says about itself.
pub(super) trait Managed {
    /// Whether an FE has one instance for each port. Otherwise it has instance 1 alone.
    const PER_PORT: bool = false;

    /// One entry for each of the class's `ReadWrite` components.
    fn settings() -> Vec<Setting>;
}

/// Who decides the value of a component.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Owner {
    /// The operator.
    Operator,
    /// Linux, where the FE is mirrored. Otherwise the operator.
    Routing,
    /// The CE itself.
    Ce,
    /// Nobody: it is no part of the configuration. A write resets a counter, names a new master, or
    /// repeats a value that cannot change, so it is neither recorded nor restored.
    Transient,
}

/// Rows as FULLDATA, each with its index. A component that is no table has row 0 alone.
type Rows = Vec<(u32, Bytes)>;

/// Gives a component's rows in a new FE, from the FE's ports and the LFB's instance.
type DefaultRows = Box<dyn Fn(&[Interface], u32) -> Rows + Send + Sync>;

/// Checks a component's FULLDATA against its type, and passes each row on with its index.
type Splitter = fn(&[u8], &mut dyn FnMut(u32, &[u8])) -> Result;

/// A writable component of a built-in class. [`settings`](super::settings) lists them all.
pub struct Setting {
    class: u32,
    id: u32,
    owner: Owner,
    pub(super) per_port: bool,
    is_optional: bool,
    key_length: usize,
    references: Vec<(u32, u32)>,
    new_row: Option<Bytes>,
    default_rows: DefaultRows,
    split: Splitter,
}

impl Setting {
    /// The ID of the component's class.
    pub fn class(&self) -> u32 {
        self.class
    }

    /// The component's ID.
    pub fn id(&self) -> u32 {
        self.id
    }

    /// Who decides the component's value.
    pub fn owner(&self) -> Owner {
        self.owner
    }

    /// The instances of the class in an FE with this many ports.
    pub fn instances(&self, ports: u32) -> RangeInclusive<u32> {
        if self.per_port { 1..=ports } else { 1..=1 }
    }

    /// Whether an FE of an earlier release may lack the component.
    pub fn is_optional(&self) -> bool {
        self.is_optional
    }

    /// How many leading bytes no two rows may share. It is 0 for a table without a key.
    pub fn key_length(&self) -> usize {
        self.key_length
    }

    /// The class and ID of each table whose rows must exist while a row of this table names them.
    pub fn references(&self) -> &[(u32, u32)] {
        &self.references
    }

    /// The FULLDATA of a new row before any field is set, unless that is all zeros.
    pub fn new_row(&self) -> Option<&[u8]> {
        self.new_row.as_deref()
    }

    /// What one instance has in a newly associated FE with these ports: each row's index and FULLDATA.
    /// A component that is no table has row 0 alone.
    pub fn default_rows(&self, ports: &[Interface], instance: u32) -> Vec<(u32, Bytes)> {
        (self.default_rows)(ports, instance)
    }

    /// Splits the FULLDATA of the whole component into rows, and passes each on with its index.
    ///
    /// # Errors
    /// If the data does not fit the component's type.
    pub fn split(&self, data: &[u8], mut visit: impl FnMut(u32, &[u8])) -> Result {
        (self.split)(data, &mut visit)
    }
}

/// The constructors, which the classes use.
impl Setting {
    fn new<T>(component: Component<T>, owner: Owner, split: Splitter) -> Self {
        Self {
            class: component.lfb.class,
            id: component.id,
            owner,
            per_port: false,
            is_optional: false,
            key_length: 0,
            references: Vec::new(),
            new_row: None,
            default_rows: Box::new(|_, _| Vec::new()),
            split,
        }
    }

    /// A component that is no part of the configuration.
    pub(super) fn transient<T: Codec>(component: Component<T>) -> Self {
        Self::new(component, Owner::Transient, split_value::<T>)
    }

    /// A single value, which is `default` in a new FE.
    pub(super) fn value<T: Codec>(component: Component<T>, owner: Owner, default: T) -> Self {
        let default = encode(&default);
        let default_rows = Box::new(move |_: &[Interface], _| vec![(0, default.clone())]);
        Self { default_rows, ..Self::new(component, owner, split_value::<T>) }
    }

    /// A single value of a port, which a new FE takes from the port's interface.
    pub(super) fn port_value<T: Codec>(
        component: Component<T>,
        owner: Owner,
        default: fn(&Interface) -> T,
    ) -> Self {
        Self::new(component, owner, split_value::<T>).defaulting_to_port(default)
    }

    /// A table, which is empty in a new FE unless a default is added.
    pub(super) fn table<T: Codec>(table: Component<Table<T>>, owner: Owner) -> Self {
        Self::new(table, owner, split_table::<T>)
    }

    /// Gives a port's component a row 0 that comes from the port's interface.
    pub(super) fn defaulting_to_port<T: Codec>(self, default: fn(&Interface) -> T) -> Self {
        let default_rows = Box::new(move |ports: &[Interface], instance: u32| {
            let port = instance.checked_sub(1).and_then(|index| ports.get(index as usize));
            port.map(|port| vec![(0, encode(&default(port)))]).unwrap_or_default()
        });
        Self { default_rows, ..self }
    }

    /// Gives a table the rows that it has in a new FE. `default` gets the number of ports.
    pub(super) fn defaulting_to<T: Codec>(self, default: fn(u32) -> Table<T>) -> Self {
        let default_rows = Box::new(move |ports: &[Interface], _| {
            let rows = default(ports.len() as u32);
            rows.iter().map(|(index, row)| (*index, encode(row))).collect()
        });
        Self { default_rows, ..self }
    }

    /// Says that no two rows, of type `T`, agree in these fields, which must be the first ones.
    pub(super) fn keyed_by<T: Codec>(self, names: &[&str]) -> Self {
        let row = T::ty();
        let mut key_length = 0;
        for (field, name) in row.fields().iter().zip(names) {
            debug_assert_eq!(field.name, *name, "a key is made of a row's first fields");
            key_length += match field.ty.kind {
                Kind::Integer { bytes, .. } | Kind::Bytes(bytes) => bytes,
                _ => {
                    debug_assert!(false, "{name} has no fixed size");
                    0
                }
            };
        }
        Self { key_length, ..self }
    }

    /// Says that the FE refuses a row which names a missing row of `table`.
    pub(super) fn referring_to<T>(mut self, table: Component<Table<T>>) -> Self {
        self.references.push((table.lfb.class, table.id));
        self
    }

    /// Gives the row that an operator's new row starts from, where zeros would surprise.
    pub(super) fn with_new_row(self, row: &impl Codec) -> Self {
        Self { new_row: Some(encode(row)), ..self }
    }

    /// Marks a component that the first release lacks.
    pub(super) fn optional(self) -> Self {
        Self { is_optional: true, ..self }
    }
}

/// A default is far smaller than a TLV, so it always encodes.
fn encode(value: &impl Codec) -> Bytes {
    value.to_bytes().unwrap_or_default()
}

fn split_value<T: Codec>(data: &[u8], visit: &mut dyn FnMut(u32, &[u8])) -> Result {
    visit(0, &T::from_bytes(data)?.to_bytes()?);
    Ok(())
}

fn split_table<T: Codec>(mut data: &[u8], visit: &mut dyn FnMut(u32, &[u8])) -> Result {
    let mut row = Vec::new();
    while !data.is_empty() {
        let index = u32::decode(&mut data)?;
        row.clear();
        T::decode_member(&mut data)?.encode(&mut row)?;
        visit(index, &row);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lfb::*;
    use crate::model::{Access, Mac, Value};

    fn setting<T>(component: Component<T>) -> &'static Setting {
        let is_it = |one: &&Setting| one.class == component.lfb.class && one.id == component.id;
        settings().iter().find(is_it).unwrap()
    }

    fn ports() -> Vec<Interface> {
        let port = |n| Interface { name: "p".into(), mac: Mac([n; 6]), mtu: 1500, queues: 1 };
        vec![port(2), port(4)]
    }

    #[test]
    fn each_writable_component_has_one_setting() {
        for class in classes() {
            for component in &class.components {
                let id = component.field.id;
                let found = settings().iter().filter(|one| one.class == class.id && one.id == id);
                let wanted = usize::from(component.access == Access::ReadWrite);
                let name = &component.field.name;
                assert_eq!(found.count(), wanted, "see `Managed` for {}/{name}", class.name);
            }
        }
    }

    #[test]
    fn defaults_fit_their_types_and_agree_with_the_declarations() {
        for class in classes() {
            for setting in settings().iter().filter(|one| one.class == class.id) {
                let component = class.component(setting.id).unwrap();
                let ty = match &component.field.ty.kind {
                    Kind::Array { row, .. } => row,
                    _ => &component.field.ty,
                };
                for (_, row) in setting.default_rows(&ports(), 1) {
                    let value = Value::from_full(ty, &row).unwrap();
                    assert_eq!(component.default.as_ref().unwrap_or(&value), &value);
                }
                if let Some(row) = setting.new_row() {
                    Value::from_full(ty, row).unwrap();
                }
            }
        }
    }

    #[test]
    fn a_key_is_as_long_as_its_fields() {
        assert_eq!(setting(IPv4UcastLPM::IPv4PrefixTable).key_length(), 5);
        assert_eq!(setting(IPv6UcastLPM::IPv6PrefixTable).key_length(), 17);
        assert_eq!(setting(EtherClassifier::VlanInputTable).key_length(), 6);
        assert_eq!(setting(EtherClassifier::EtherDispatchTable).key_length(), 6);
        assert_eq!(setting(BasicMetadataDispatch::MetadataDispatchTable).key_length(), 4);
        assert_eq!(setting(ExtClassifier::RuleTable).key_length(), 0);
    }

    #[test]
    fn a_port_starts_with_the_address_of_its_interface() {
        let addresses = setting(EtherMACIn::LocalMACAddresses);
        assert_eq!(addresses.instances(2), 1..=2);
        assert_eq!(addresses.default_rows(&ports(), 2), [(0, Bytes::from(vec![4; 6]))]);
    }

    #[test]
    fn a_table_splits_into_its_rows() {
        let member = Member { hop_selector: 3, weight: 1 };
        let group = Group { members: Table::unit(0, member) };
        let data = Table::unit(7, group.clone()).to_bytes().unwrap();
        let groups = setting(ExtEcmp::GroupTable);

        let mut rows = Vec::new();
        groups.split(&data, |index, row| rows.push((index, row.to_vec()))).unwrap();
        assert_eq!(rows, [(7, group.to_bytes().unwrap().to_vec())]);
        assert!(groups.split(&data[..data.len() - 1], |_, _| {}).is_err());
    }
}
