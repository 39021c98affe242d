//! The properties of an array (RFC 5812 section 4.8.2).

/// Which indices of a table are in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Occupancy {
    pub entry_count: u32,
    /// The highest index in use, or 0 if the table is empty.
    pub highest_used: u32,
    pub first_unused: u32,
}

impl Occupancy {
    /// The occupancy of a table with `count` ascending `indices`, of which `highest` is the last.
    pub fn new<'a>(
        count: usize,
        highest: Option<u32>,
        indices: impl Iterator<Item = &'a u32>,
    ) -> Self {
        let entry_count = count as u32;
        // A table without gaps, which may be large, is not walked.
        let has_gap = highest.is_some_and(|highest| highest != entry_count - 1);
        let first_unused = if has_gap { first_unused(indices) } else { entry_count };
        Self { entry_count, highest_used: highest.unwrap_or(0), first_unused }
    }
}

/// The lowest number that is not among the ascending `indices`.
fn first_unused<'a>(indices: impl Iterator<Item = &'a u32>) -> u32 {
    let mut expected = 0;
    for &index in indices {
        if index != expected {
            break;
        }
        expected += 1;
    }
    expected
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(indices: &[u32]) -> Occupancy {
        Occupancy::new(indices.len(), indices.last().copied(), indices.iter())
    }

    #[test]
    fn the_first_unused_index_is_the_first_gap_or_else_the_end() {
        assert_eq!(of(&[]), Occupancy { entry_count: 0, highest_used: 0, first_unused: 0 });
        assert_eq!(of(&[0, 1]), Occupancy { entry_count: 2, highest_used: 1, first_unused: 2 });
        assert_eq!(of(&[0, 7]), Occupancy { entry_count: 2, highest_used: 7, first_unused: 1 });
        assert_eq!(of(&[3]), Occupancy { entry_count: 1, highest_used: 3, first_unused: 0 });
    }
}
