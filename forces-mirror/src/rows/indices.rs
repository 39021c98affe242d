//! Hands out the indices of a table's rows.

use std::collections::BTreeSet;
use std::ops::Range;
use std::rc::Rc;

/// The free indices of one table. The lowest is taken first, which keeps the FE's directories short.
pub struct Indices {
    never_used: Range<u32>,
    freed: BTreeSet<u32>,
}

impl Indices {
    pub fn new(range: Range<u32>) -> Self {
        Self { never_used: range, freed: BTreeSet::new() }
    }

    /// How many indices are free.
    pub fn free(&self) -> usize {
        self.never_used.len() + self.freed.len()
    }

    pub fn take(&mut self) -> Option<u32> {
        self.freed.pop_first().or_else(|| self.never_used.next())
    }

    pub fn give_back(&mut self, index: u32) {
        self.freed.insert(index);
    }
}

/// Keeps a row alive. The row's table holds one lease, and sweeps the row once no other is left.
#[derive(Clone, Debug)]
pub struct Lease<Index>(Rc<Index>);

impl<Index: Copy> Lease<Index> {
    pub fn new(index: Index) -> Self {
        Self(Rc::new(index))
    }

    pub fn index(&self) -> Index {
        *self.0
    }

    /// How many leases there are besides the table's own.
    pub fn users(&self) -> usize {
        Rc::strong_count(&self.0) - 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_free_index_is_taken_until_none_is_left() {
        let mut indices = Indices::new(6..9);
        assert_eq!([indices.take(), indices.take()], [Some(6), Some(7)]);
        indices.give_back(6);
        indices.give_back(7);
        assert_eq!(indices.free(), 3);
        let rest: Vec<_> = std::iter::from_fn(|| indices.take()).collect();
        assert_eq!(rest, [6, 7, 8]);
    }

    #[test]
    fn a_row_is_in_use_while_it_has_a_second_lease() {
        let own = Lease::new(3);
        let other = own.clone();
        assert_eq!(own.users(), 1);
        drop(other);
        assert_eq!(own.users(), 0);
    }
}
