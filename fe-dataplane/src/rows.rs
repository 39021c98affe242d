//! The tables other than the prefix tables, and what makes a row of each legal.

use std::ops::RangeInclusive;

use fe_abi::tags::Tags;
use fe_abi::trie::MAX_SELECTOR;
use fe_abi::{MAX_PORTS, exact};
use forces_proto::lfb::{
    Dispatch, Encap, EtherClassifier, EtherDispatch, Group, Ipv4Hop, Ipv6Hop, Meter, OuterVlan,
    RedirectLimit, ReversePathCheck, Rule, VlanInput, hop_output,
};
use forces_proto::model::Table;
use forces_proto::{Code, Error, Result};
use imbl::OrdMap;

/// A row that the data path can check.
pub trait Row: Clone {
    /// The lowest index.
    const FIRST: u32 = 0;
    /// Whether the capacity limits only the number of rows, and not their indices.
    const SPARSE: bool = false;
    /// Whether a row can be removed.
    const REMOVABLE: bool = true;

    /// Checks the row, in an FE with this many ports.
    fn check(&self, ports: u32) -> Result;

    /// What packets find the row by, and the result. `None` if they find it by its index.
    fn entry(&self) -> Option<(u64, u32)> {
        None
    }
}

/// A table whose rows have been checked.
#[derive(Clone)]
pub struct Rows<T> {
    rows: Table<T>,
    /// Each row's [`Row::entry`].
    pub(crate) entries: OrdMap<u64, u32>,
    pub(crate) capacity: u32,
    ports: u32,
}

pub fn full(capacity: u32) -> Error {
    Code::MEMORY_ERROR.because(format!("the table is full at {capacity} rows"))
}

impl<T: Row> Rows<T> {
    pub(crate) fn new(capacity: u32, ports: u32) -> Self {
        Self { rows: Table::new(), entries: OrdMap::new(), capacity, ports }
    }

    /// The rows.
    pub fn rows(&self) -> &Table<T> {
        &self.rows
    }

    /// Sets or removes a row.
    ///
    /// # Errors
    /// If the row is impossible, another has its key, or the table is full. Nothing changes then.
    pub fn put(&mut self, index: u32, row: Option<T>) -> Result {
        let old = self.rows.get(&index);
        let old_key = old.and_then(Row::entry).map(|(key, _)| key);
        if let Some(row) = &row {
            row.check(self.ports)?;
            if old.is_none() && self.rows.len() >= self.capacity as usize {
                return Err(full(self.capacity));
            }
            let last = if T::SPARSE { u32::MAX } else { T::FIRST + self.capacity - 1 };
            if !(T::FIRST..=last).contains(&index) {
                let cause = format!("indices are from {} to {last}", T::FIRST);
                return Err(Code::INVALID_ARRAY_CREATION.because(cause));
            }
            if let Some((key, _)) = row.entry()
                && Some(key) != old_key
                && self.entries.contains_key(&key)
            {
                return Err(Code::EXISTS.because("another row matches the same packets"));
            }
        }
        if row.is_none() && !T::REMOVABLE {
            return Err(Code::INVALID_OP.because("these rows can only be replaced, one by one"));
        }
        old_key.map(|key| self.entries.remove(&key));
        self.entries.extend(row.as_ref().and_then(Row::entry));
        match row {
            Some(row) => self.rows.insert(index, row),
            None => self.rows.remove(&index),
        };
        Ok(())
    }

    /// Whether the table is certainly unchanged since `earlier` was cloned from it.
    pub(crate) fn same(&self, earlier: &Self) -> bool {
        self.rows.ptr_eq(&earlier.rows)
    }
}

fn exists(what: &str, value: u32, range: RangeInclusive<u32>) -> Result {
    if range.contains(&value) {
        Ok(())
    } else {
        Err(Code::VALUE_OUT_OF_RANGE.because(format!("there is no {what} {value}")))
    }
}

pub fn check_selector(selector: u32) -> Result {
    if selector <= MAX_SELECTOR {
        Ok(())
    } else {
        Err(Code::VALUE_OUT_OF_RANGE.because(format!("HopSelector exceeds {MAX_SELECTOR}")))
    }
}

impl Row for Rule {
    fn check(&self, ports: u32) -> Result {
        Self::check(self)
            .and(exists("port", self.port, 0..=ports))
            .and(check_selector(self.hop_selector))
    }
}

impl Row for Meter {
    const FIRST: u32 = 1;

    fn check(&self, _: u32) -> Result {
        Self::check(self)
    }
}

impl Row for Group {
    fn check(&self, _: u32) -> Result {
        Self::check(self).and_then(|()| {
            self.members.values().try_for_each(|member| check_selector(member.hop_selector))
        })
    }
}

impl Row for RedirectLimit {
    const REMOVABLE: bool = false;

    fn check(&self, _: u32) -> Result {
        Self::check(self)
    }
}

impl Row for VlanInput {
    const SPARSE: bool = true;

    fn check(&self, ports: u32) -> Result {
        // The port of an outer VLAN is looked for when the tables are compiled.
        if self.port >= OuterVlan::FIRST { Ok(()) } else { exists("port", self.port, 1..=ports) }
    }

    fn entry(&self) -> Option<(u64, u32)> {
        Some((u64::from(self.port) << 16 | u64::from(self.vlan.get()), self.logical_port))
    }
}

impl Row for OuterVlan {
    const FIRST: u32 = MAX_PORTS as u32 + 1;
    const SPARSE: bool = true;

    fn check(&self, ports: u32) -> Result {
        Self::check(self).and(exists("port", self.port, 1..=ports))
    }

    fn entry(&self) -> Option<(u64, u32)> {
        let tags = Tags::NONE.push(self.tpid, self.vlan.get());
        Some((exact::interface_key(self.port as u8, tags), 0))
    }
}

impl Row for ReversePathCheck {
    const SPARSE: bool = true;

    fn check(&self, _: u32) -> Result {
        Ok(())
    }
}

impl Row for EtherDispatch {
    const SPARSE: bool = true;

    fn check(&self, _: u32) -> Result {
        exists("output", self.output, 0..=EtherClassifier::TO_CE)
    }

    fn entry(&self) -> Option<(u64, u32)> {
        Some((exact::dispatch_key(self.logical_port, self.ether_type), self.output))
    }
}

impl Row for Ipv4Hop {
    fn check(&self, _: u32) -> Result {
        exists("output", self.output, 0..=hop_output::DISCARD)
    }
}

impl Row for Ipv6Hop {
    fn check(&self, _: u32) -> Result {
        exists("output", self.output, 0..=hop_output::DISCARD)
    }
}

impl Row for Encap {
    fn check(&self, _: u32) -> Result {
        Ok(())
    }
}

impl Row for Dispatch {
    const SPARSE: bool = true;

    fn check(&self, ports: u32) -> Result {
        exists("output", self.output, 1..=ports)
    }

    fn entry(&self) -> Option<(u64, u32)> {
        Some((self.value.into(), self.output))
    }
}
