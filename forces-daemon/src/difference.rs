//! What a change does to one FE, as the operator is shown it.

use forces_image::Image;
use forces_proto::Id;
use forces_proto::lfb::ExtElement;

use crate::protocol::{FeDifference, RowDifference};

/// The most rows of one component that a difference lists.
const MAX_LISTED_ROWS: usize = 200;

/// How the components of `new` differ from those of `old`.
pub fn difference(fe: Id, old: &Image, new: &Image) -> FeDifference {
    let mut added = 0;
    let mut changed = 0;
    let mut removed = 0;
    let mut rows = Vec::new();

    for place in new.places() {
        // Every change has a new revision, even one that changes nothing else.
        if place == ExtElement::Revision.into() {
            continue;
        }
        for (position, row) in old.differences(new, place).enumerate() {
            match (row.old, row.new) {
                (None, _) => added += 1,
                (_, None) => removed += 1,
                _ => changed += 1,
            }
            if position < MAX_LISTED_ROWS {
                let data = [row.old.map(Vec::from), row.new.map(Vec::from)];
                rows.push(RowDifference { place, index: row.index, data });
            }
        }
    }
    FeDifference { id: fe.0, counts: [added, changed, removed], rows, linux: None }
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::ExtEcmp;

    use super::*;
    use crate::testing::{routes, seed};

    #[test]
    fn rows_are_counted_as_added_changed_or_removed() {
        assert_eq!(difference(Id(2), &routes(1), &routes(4)).counts, [3, 0, 0]);
        assert_eq!(difference(Id(2), &seed(1), &seed(2)).counts, [0, 1, 0]);
        assert_eq!(difference(Id(2), &routes(3), &routes(1)).counts, [0, 0, 2]);
    }

    #[test]
    fn all_rows_are_counted_but_only_the_first_of_each_component_are_listed() {
        let found = difference(Id(2), &seed(1), &routes(250).overridden_by(&seed(2)));
        assert_eq!(found.counts, [250, 1, 0]);
        assert_eq!(found.rows.len(), MAX_LISTED_ROWS + 1);

        let last = found.rows.last().unwrap();
        assert_eq!(last.place, ExtEcmp::HashSeed.into());
        assert_eq!(last.data, [Some(vec![0, 0, 0, 1]), Some(vec![0, 0, 0, 2])]);
    }

    #[test]
    fn a_new_revision_is_no_difference() {
        let mut new = seed(1);
        new.set(ExtElement::Revision, &9);
        let found = difference(Id(2), &seed(1), &new);
        assert_eq!(found.counts, [0, 0, 0]);
        assert!(found.rows.is_empty());
    }
}
