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
}

impl From<&Ipv4Prefix> for Route {
    fn from(row: &Ipv4Prefix) -> Self {
        let address = u128::from(row.address.to_bits()) << 96;
        Self { address, length: row.length.get(), ecmp: row.ecmp, selector: row.hop_selector }
    }
}

impl From<&Ipv6Prefix> for Route {
    fn from(row: &Ipv6Prefix) -> Self {
        Self {
            address: row.address.to_bits(),
            length: row.length.get(),
            ecmp: row.ecmp,
            selector: row.hop_selector,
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
        let old: Option<Route> = self.rows.get(&index).map(Into::into);
        let Some(row) = row else {
            old.map(|old| old.set(&mut self.trie, NO_ROUTE));
            self.rows.remove(&index);
            return Ok(());
        };
        let new: Route = (&row).into();
        new.check()?;
        if old.is_none() && self.rows.len() >= self.capacity as usize {
            return Err(full(self.capacity));
        }
        let displaced = new
            .set(&mut self.trie, trie::leaf(new.selector | if new.ecmp { ecmp::GROUP } else { 0 }));
        if old.as_ref().is_none_or(|old| (old.address, old.length) != (new.address, new.length)) {
            if displaced != NO_ROUTE {
                new.set(&mut self.trie, displaced);
                return Err(Code::EXISTS.because("another row has this prefix"));
            }
            old.map(|old| old.set(&mut self.trie, NO_ROUTE));
        }
        self.rows.insert(index, row);
        Ok(())
    }
}
