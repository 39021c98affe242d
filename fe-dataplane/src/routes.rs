//! A prefix table: its rows, and the trie that follows them.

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
    ecmp: bool,
    selector: u32,
    /// DefaultRouteFlag.
    no_reverse_path: bool,
}

impl From<&Ipv4Prefix> for Route {
    fn from(row: &Ipv4Prefix) -> Self {
        let address = u128::from(row.address.to_bits()) << 96;
        Self {
            address,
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
        if self.address.checked_shl(self.length.into()).unwrap_or(0) != 0 {
            Err(Code::INVALID_PARAMETERS.because("the prefix has host bits set"))
        } else {
            check_selector(self.selector)
        }
    }

    fn leaf(&self) -> u32 {
        let group = if self.ecmp { ecmp::GROUP } else { 0 };
        let no_reverse_path = if self.no_reverse_path { trie::NO_REVERSE_PATH } else { 0 };
        trie::leaf(self.selector | group | no_reverse_path)
    }

    /// Returns the leaf that the prefix had.
    fn set(&self, trie: &mut Trie, leaf: u32) -> u32 {
        trie.replace(&self.address.to_be_bytes(), self.length, leaf)
    }
}

/// An IPv4PrefixTable or IPv6PrefixTable.
#[derive(Clone)]
pub struct Routes<T> {
    rows: Table<T>,
    capacity: u32,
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
        let route = |row: &T| -> Route { row.into() };
        let Some(row) = row else {
            self.rows.remove(&index).map(|old| route(&old).set(&mut self.trie, NO_ROUTE));
            return Ok(());
        };
        let new = route(&row);
        new.check()?;
        // To look first would search the rows twice, which is a tenth of a load's time.
        let old = self.rows.insert(index, row);
        self.reroute(old.as_ref().map(route), &new).inspect_err(|_| match old {
            Some(old) => drop(self.rows.insert(index, old)),
            None => drop(self.rows.remove(&index)),
        })
    }

    /// Has the trie follow a row that has been set, or leaves it as it is.
    fn reroute(&mut self, old: Option<Route>, new: &Route) -> Result {
        if self.rows.len() > self.capacity as usize {
            return Err(full(self.capacity));
        }
        let displaced = new.set(&mut self.trie, new.leaf());
        if old.as_ref().is_none_or(|old| (old.address, old.length) != (new.address, new.length)) {
            if displaced != NO_ROUTE {
                new.set(&mut self.trie, displaced);
                return Err(Code::EXISTS.because("another row has this prefix"));
            }
            old.map(|old| old.set(&mut self.trie, NO_ROUTE));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_that_is_refused_leaves_the_rows_and_the_trie_as_they_were() {
        let row = |net: u8, hop| Some(Ipv4Prefix::new([net, 0, 0, 0].into(), 8, hop).unwrap());
        let mut routes = Routes::new(2);
        routes.put(1, row(10, 1)).unwrap();
        assert_eq!(routes.put(2, row(10, 2)).unwrap_err().code, Code::EXISTS);
        routes.put(2, row(11, 2)).unwrap();
        assert_eq!(routes.put(2, row(10, 3)).unwrap_err().code, Code::EXISTS);
        assert_eq!(routes.put(3, row(12, 3)).unwrap_err().code, Code::MEMORY_ERROR);
        routes.put(1, row(10, 4)).expect("a full table can be changed");
        assert!(routes.rows().values().cloned().eq([row(10, 4), row(11, 2)].into_iter().flatten()));
        assert_eq!(
            [10, 11, 12].map(|net| routes.trie.longest(&[net, 0, 0, 1])),
            [Some((8, trie::leaf(4))), Some((8, trie::leaf(2))), None]
        );
    }
}
