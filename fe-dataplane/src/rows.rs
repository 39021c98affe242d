//! The tables other than the prefix tables.

mod row;

use forces_proto::model::Table;
use forces_proto::{Code, Error, Result};
use imbl::OrdMap;

pub use row::{Row, check_selector, vlan_key};

/// A table whose rows have been checked.
///
/// Each row is legal and has a legal index, no two rows match the same packets, and there are no
/// more rows than the table's capacity.
#[derive(Clone)]
pub struct Rows<T> {
    rows: Table<T>,
    /// The key and the value of each row's [`Row::entry`].
    pub(crate) entries: OrdMap<u128, u32>,
    /// The most rows that the table may have; at least 1.
    pub(crate) capacity: u32,
    /// The lowest index.
    first: u32,
    /// How many ports the FE has.
    port_count: u32,
}

/// The error for a table that has no room for another row.
pub fn full(capacity: u32) -> Error {
    Code::MEMORY_ERROR.because(format!("the table is full at {capacity} rows"))
}

impl<T: Row> Rows<T> {
    pub(crate) fn new(capacity: u32, port_count: u32) -> Self {
        Self { rows: Table::new(), entries: OrdMap::new(), capacity, first: T::FIRST, port_count }
    }

    /// An empty table like this one, whose lowest index is `first`.
    pub(crate) fn starting_at(self, first: u32) -> Self {
        Self { first, ..self }
    }

    /// The rows.
    pub fn rows(&self) -> &Table<T> {
        &self.rows
    }

    /// Sets the row at `index`, or removes it if `row` is `None`.
    ///
    /// # Errors
    /// If the row is impossible, another has its key, or the table is full. Nothing changes then.
    pub fn put(&mut self, index: u32, row: Option<T>) -> Result {
        match row {
            Some(row) => self.set(index, row),
            None => self.remove(index),
        }
    }

    fn set(&mut self, index: u32, row: T) -> Result {
        row.check(self.port_count)?;
        let old = self.rows.get(&index);
        if old.is_none() && self.rows.len() >= self.capacity as usize {
            return Err(full(self.capacity));
        }
        self.check_index(index)?;

        let old_key = old.and_then(Row::entry).map(|entry| entry.key);
        let entry = row.entry();
        if let Some(entry) = &entry
            && Some(entry.key) != old_key
            && self.entries.contains_key(&entry.key)
        {
            return Err(Code::EXISTS.because("another row matches the same packets"));
        }

        if let Some(key) = old_key {
            self.entries.remove(&key);
        }
        if let Some(entry) = entry {
            self.entries.insert(entry.key, entry.value);
        }
        self.rows.insert(index, row);
        Ok(())
    }

    fn remove(&mut self, index: u32) -> Result {
        if !T::REMOVABLE {
            return Err(Code::INVALID_OP.because("these rows can only be replaced, one by one"));
        }
        if let Some(old) = self.rows.remove(&index)
            && let Some(entry) = old.entry()
        {
            self.entries.remove(&entry.key);
        }
        Ok(())
    }

    fn check_index(&self, index: u32) -> Result {
        let first = self.first;
        let last = if T::SPARSE { u32::MAX } else { first + self.capacity - 1 };
        if !(first..=last).contains(&index) {
            let cause = format!("indices are from {first} to {last}");
            return Err(Code::INVALID_ARRAY_CREATION.because(cause));
        }
        Ok(())
    }

    /// Whether the table is certainly unchanged since `earlier` was cloned from it.
    pub(crate) fn is_unchanged_since(&self, earlier: &Self) -> bool {
        self.rows.ptr_eq(&earlier.rows)
    }
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::{Dispatch, Meter, RedirectClass};

    use super::*;

    fn dispatch(value: u32, output: u32) -> Option<Dispatch> {
        Some(Dispatch { value, output })
    }

    fn entries(rows: &Rows<Dispatch>) -> Vec<(u128, u32)> {
        rows.entries.clone().into_iter().collect()
    }

    #[test]
    fn the_entries_follow_the_rows() {
        let mut rows = Rows::new(2, 2);
        rows.put(1000, dispatch(7, 1)).unwrap();
        rows.put(1000, dispatch(7, 2)).unwrap();
        assert_eq!(entries(&rows), [(7, 2)]);

        rows.put(1000, dispatch(8, 2)).unwrap();
        assert_eq!(entries(&rows), [(8, 2)]);

        rows.put(1000, None).unwrap();
        assert!(rows.rows().is_empty() && rows.entries.is_empty());
    }

    #[test]
    fn a_refused_row_changes_nothing() {
        let mut rows = Rows::new(2, 2);
        rows.put(0, dispatch(7, 1)).unwrap();
        rows.put(1, dispatch(8, 1)).unwrap();
        let before = rows.clone();

        assert_eq!(rows.put(1, dispatch(8, 3)).unwrap_err().code, Code::VALUE_OUT_OF_RANGE);
        assert_eq!(rows.put(1, dispatch(7, 2)).unwrap_err().code, Code::EXISTS);
        assert_eq!(rows.put(2, dispatch(9, 1)).unwrap_err().code, Code::MEMORY_ERROR);
        assert!(rows.is_unchanged_since(&before));
        assert_eq!(entries(&rows), [(7, 1), (8, 1)]);
    }

    #[test]
    fn the_capacity_of_a_dense_table_limits_its_indices() {
        let meter = Meter::policer(1_000_000, 10_000);
        let mut rows = Rows::new(4, 1);
        rows.put(4, Some(meter)).unwrap();
        for index in [0, 5] {
            assert_eq!(rows.put(index, Some(meter)).unwrap_err().cause, "indices are from 1 to 4");
        }
    }

    #[test]
    fn a_redirect_limit_cannot_be_removed() {
        let mut rows = Rows::new(1, 1);
        rows.put(0, Some(RedirectClass::Neighbour.default_limit())).unwrap();
        assert_eq!(rows.put(0, None).unwrap_err().code, Code::INVALID_OP);
    }
}
