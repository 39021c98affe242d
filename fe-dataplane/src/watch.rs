//! Ext-Host's WatchTable, and the flags by which the XDP program notes the use of its next hops.

use std::sync::atomic::{AtomicU64, Ordering};

use forces_proto::Result;
use forces_proto::model::Table;
use imbl::ordmap::DiffItem;

use crate::rows::Rows;
use crate::sys::mapping::SharedWords;

/// The next hops whose use is noted.
#[derive(Clone)]
pub struct WatchedHops {
    pub rows: Rows<bool>,
    /// For each row, how many had been made before it. A row that is removed and made again within
    /// one commit differs in this.
    serials: Table<u64>,
    made: u64,
}

impl WatchedHops {
    pub fn new(capacity: u32, port_count: u32) -> Self {
        Self { rows: Rows::new(capacity, port_count), serials: Table::new(), made: 0 }
    }

    /// Sets or removes a row.
    pub fn put(&mut self, selector: u32, row: Option<bool>) -> Result {
        self.rows.put(selector, row)?;
        if row.is_none() {
            self.serials.remove(&selector);
        } else if !self.serials.contains_key(&selector) {
            self.serials.insert(selector, self.made);
            self.made += 1;
        }
        Ok(())
    }

    /// The hop selectors of the rows that `earlier` does not have.
    pub fn made_since(&self, earlier: &Self) -> impl Iterator<Item = u32> {
        earlier.serials.diff(&self.serials).filter_map(|difference| match difference {
            DiffItem::Add(selector, _) | DiffItem::Update { new: (selector, _), .. } => {
                Some(*selector)
            }
            DiffItem::Remove(..) => None,
        })
    }
}

/// A flag for each hop selector. `None` in a data plane that meets no packet.
pub struct UseFlags(pub Option<SharedWords>);

impl UseFlags {
    fn flag(&self, selector: u32) -> Option<&AtomicU64> {
        self.0.as_ref()?.words().get(selector as usize)
    }

    pub fn is_set(&self, selector: u32) -> bool {
        self.flag(selector).is_some_and(|flag| flag.load(Ordering::Relaxed) != 0)
    }

    pub fn clear(&self, selector: u32) {
        if let Some(flag) = self.flag(selector) {
            flag.store(0, Ordering::Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_is_new_if_it_is_made_but_not_if_its_value_changes() {
        let mut earlier = WatchedHops::new(10, 1);
        for selector in [1, 2, 3] {
            earlier.put(selector, Some(true)).unwrap();
        }
        let mut later = earlier.clone();
        for (selector, row) in
            [(1, Some(false)), (2, None), (2, Some(true)), (3, None), (4, Some(true))]
        {
            later.put(selector, row).unwrap();
        }
        assert_eq!(later.made_since(&earlier).collect::<Vec<_>>(), [2, 4]);
    }
}
