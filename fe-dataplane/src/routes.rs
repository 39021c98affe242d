//! A prefix table: its rows, and the trie that follows them.

use std::net::{Ipv4Addr, Ipv6Addr};

use fe_abi::ecmp;
use fe_abi::trie::{self, NO_ROUTE};
use forces_proto::lfb::{Ipv4Prefix, Ipv6Prefix};
use forces_proto::model::Table;
use forces_proto::{Code, Result};

use crate::rows::{check_selector, full};
use crate::trie::Trie;

/// The parts of a prefix row of either family.
pub struct Route {
    /// The address, from the top bit down.
    address: u128,
    length: u8,
    /// ECMPFlag: whether `selector` is the index of a group.
    ecmp: bool,
    /// HopSelector.
    selector: u32,
    /// DefaultRouteFlag, which forbids the route for reverse-path checks.
    no_reverse_path: bool,
}

impl From<&Ipv4Prefix> for Route {
    fn from(row: &Ipv4Prefix) -> Self {
        Self {
            address: u128::from(row.address.to_bits()) << (Ipv6Addr::BITS - Ipv4Addr::BITS),
            length: row.length.get(),
            ecmp: row.ecmp,
            selector: row.hop_selector,
            no_reverse_path: row.default_route,
        }
    }
}

impl From<&Ipv6Prefix> for Route {
    fn from(row: &Ipv6Prefix) -> Self {
        Self {
            address: row.address.to_bits(),
            length: row.length.get(),
            ecmp: row.ecmp,
            selector: row.hop_selector,
            no_reverse_path: row.default_route,
        }
    }
}

impl Route {
    fn check(&self) -> Result {
        let host_bits = self.address.checked_shl(self.length.into()).unwrap_or(0);
        if host_bits != 0 {
            return Err(Code::INVALID_PARAMETERS.because("the prefix has host bits set"));
        }
        check_selector(self.selector)
    }

    fn has_prefix_of(&self, other: &Self) -> bool {
        self.address == other.address && self.length == other.length
    }

    /// The leaf that stands for the route in the trie.
    fn leaf(&self) -> u32 {
        let mut selector = self.selector;
        if self.ecmp {
            selector |= ecmp::GROUP;
        }
        if self.no_reverse_path {
            selector |= trie::NO_REVERSE_PATH;
        }
        trie::leaf(selector)
    }

    /// Gives the route's prefix a leaf in `trie`. Returns the leaf that the prefix had.
    fn set_leaf(&self, trie: &mut Trie, leaf: u32) -> u32 {
        trie.replace(&self.address.to_be_bytes(), self.length, leaf)
    }
}

/// An IPv4PrefixTable or IPv6PrefixTable.
///
/// No two rows have the same prefix, and the trie has exactly the rows' prefixes.
#[derive(Clone)]
pub struct Routes<T> {
    rows: Table<T>,
    pub(crate) capacity: u32,
    pub(crate) trie: Trie,
}

impl<T: Clone> Routes<T>
where
    for<'a> &'a T: Into<Route>,
{
    pub(crate) fn new(capacity: u32) -> Self {
        Self { rows: Table::new(), capacity, trie: Trie::default() }
    }

    /// The rows.
    pub fn rows(&self) -> &Table<T> {
        &self.rows
    }

    /// Sets or removes a row.
    ///
    /// # Errors
    /// If the row is impossible, another has its prefix, or the table is full. Nothing changes then.
    pub fn put(&mut self, index: u32, row: Option<T>) -> Result {
        match row {
            Some(row) => self.insert(index, row),
            None => {
                self.remove(index);
                Ok(())
            }
        }
    }

    fn remove(&mut self, index: u32) {
        if let Some(row) = self.rows.remove(&index) {
            let route: Route = (&row).into();
            route.set_leaf(&mut self.trie, NO_ROUTE);
        }
    }

    fn insert(&mut self, index: u32, row: T) -> Result {
        let route: Route = (&row).into();
        route.check()?;

        // The row is set first, and taken back if it is refused. To look first would search the
        // rows twice, which is a tenth of a load's time.
        let old_row = self.rows.insert(index, row);
        let result = self.update_trie(old_row.as_ref().map(Into::into), &route);
        if result.is_err() {
            match old_row {
                Some(old_row) => self.rows.insert(index, old_row),
                None => self.rows.remove(&index),
            };
        }
        result
    }

    /// Has the trie follow a row that has been set. After an error the trie has the same prefixes
    /// and leaves as before.
    fn update_trie(&mut self, old: Option<Route>, new: &Route) -> Result {
        if self.rows.len() > self.capacity as usize {
            return Err(full(self.capacity));
        }

        let displaced = new.set_leaf(&mut self.trie, new.leaf());
        if old.as_ref().is_some_and(|old| old.has_prefix_of(new)) {
            return Ok(());
        }
        if displaced != NO_ROUTE {
            new.set_leaf(&mut self.trie, displaced);
            return Err(Code::EXISTS.because("another row has this prefix"));
        }
        if let Some(old) = old {
            old.set_leaf(&mut self.trie, NO_ROUTE);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A row for `net`.0.0.0/8.
    fn row(net: u8, hop_selector: u32) -> Ipv4Prefix {
        Ipv4Prefix::new([net, 0, 0, 0].into(), 8, hop_selector).unwrap()
    }

    fn selector(routes: &Routes<Ipv4Prefix>, net: u8) -> Option<u32> {
        let (_, leaf) = routes.trie.longest(&[net, 0, 0, 1])?;
        Some(trie::selector(leaf))
    }

    #[test]
    fn a_row_that_is_refused_leaves_the_rows_and_the_trie_as_they_were() {
        let mut routes = Routes::new(2);
        routes.put(1, Some(row(10, 1))).unwrap();
        assert_eq!(routes.put(2, Some(row(10, 2))).unwrap_err().code, Code::EXISTS);
        routes.put(2, Some(row(11, 2))).unwrap();
        assert_eq!(routes.put(2, Some(row(10, 3))).unwrap_err().code, Code::EXISTS);
        assert_eq!(routes.put(3, Some(row(12, 3))).unwrap_err().code, Code::MEMORY_ERROR);
        routes.put(1, Some(row(10, 4))).expect("a full table can be changed");

        assert!(routes.rows().values().eq(&[row(10, 4), row(11, 2)]));
        assert_eq!([10, 11, 12].map(|net| selector(&routes, net)), [Some(4), Some(2), None]);
    }

    #[test]
    fn a_prefix_leaves_the_trie_when_its_row_changes_or_goes() {
        let mut routes = Routes::new(2);
        routes.put(1, Some(row(10, 1))).unwrap();
        routes.put(1, Some(row(11, 1))).unwrap();
        assert_eq!(selector(&routes, 10), None);
        assert_eq!(selector(&routes, 11), Some(1));

        routes.put(1, None).unwrap();
        assert_eq!(selector(&routes, 11), None);
    }

    #[test]
    fn a_rows_flags_are_in_its_leaf() {
        let mut routes = Routes::new(2);
        routes.put(1, Some(Ipv4Prefix { ecmp: true, ..row(10, 5) })).unwrap();
        routes.put(2, Some(Ipv4Prefix { default_route: true, ..row(11, 5) })).unwrap();
        assert_eq!(selector(&routes, 10), Some(5 | ecmp::GROUP));
        assert_eq!(selector(&routes, 11), Some(5 | trie::NO_REVERSE_PATH));
    }
}
