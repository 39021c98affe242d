//! Hands out the indices of a table's rows.

use std::rc::Rc;

/// The free indices of one table. The FE's capacity limits them, so a new one is taken only when none
/// has been given back.
#[derive(Default)]
pub struct Indices {
    /// This and all above it have never been used.
    next: u32,
    freed: Vec<u32>,
}

impl Indices {
    pub fn starting_at(first: u32) -> Self {
        Self { next: first, freed: Vec::new() }
    }

    pub fn take(&mut self) -> u32 {
        if let Some(index) = self.freed.pop() {
            return index;
        }
        let index = self.next;
        self.next += 1;
        index
    }

    pub fn give_back(&mut self, index: u32) {
        self.freed.push(index);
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

    /// Whether anything but the table's own lease holds the row.
    pub fn is_in_use(&self) -> bool {
        Rc::strong_count(&self.0) > 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_freed_index_is_used_before_a_new_one() {
        let mut indices = Indices::starting_at(6);
        assert_eq!([indices.take(), indices.take()], [6, 7]);
        indices.give_back(6);
        assert_eq!([indices.take(), indices.take()], [6, 8]);
    }

    #[test]
    fn a_row_is_in_use_while_it_has_a_second_lease() {
        let own = Lease::new(3);
        let other = own.clone();
        assert!(own.is_in_use());
        drop(other);
        assert!(!own.is_in_use());
    }
}
