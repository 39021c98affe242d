//! The difference between two images, and the operations that lead from one to the other.

use std::cmp::Reverse;
use std::collections::HashMap;

use bytes::Bytes;
use forces_proto::ce::Batch;
use forces_proto::model::Table;
use forces_proto::wire::{Data, OpKind, PathData};
use imbl::ordmap::DiffItem;

use crate::image::{Image, Row};
use crate::place::Place;

/// A row, or a value, that differs between two images.
#[derive(Clone, Copy, Debug)]
pub struct Difference<'a> {
    /// The row's index.
    pub index: u32,
    /// The FULLDATA in the old image, unless the row is added.
    pub old: Option<&'a [u8]>,
    /// The FULLDATA in the new image, unless the row is removed.
    pub new: Option<&'a [u8]>,
}

impl Difference<'_> {
    /// Whether the old row must be deleted. A row whose key changes must be, since another row may be
    /// about to take that key.
    fn needs_deletion(&self, key_length: usize) -> bool {
        match (self.old, self.new) {
            (Some(old), Some(new)) => old.get(..key_length) != new.get(..key_length),
            (Some(_), None) => true,
            (None, _) => false,
        }
    }
}

impl Image {
    /// How one component differs in `new`.
    pub fn differences<'a>(
        &'a self,
        new: &'a Self,
        place: Place,
    ) -> impl Iterator<Item = Difference<'a>> {
        self.rows_at(place).diff(new.rows_at(place)).map(|item| match item {
            DiffItem::Add(index, new) => Difference { index: *index, old: None, new: Some(new) },
            DiffItem::Remove(index, old) => Difference { index: *index, old: Some(old), new: None },
            DiffItem::Update { old: (index, old), new: (_, new) } => {
                Difference { index: *index, old: Some(old), new: Some(new) }
            }
        })
    }

    /// The operations that give an FE with this image the components of `new`.
    ///
    /// The FE checks each operation as it comes, so every step is legal: a key is free before it is
    /// used again, and a row exists for as long as another row refers to it.
    pub fn changes(&self, new: &Self) -> Batch {
        // The tables that others refer to come first.
        let mut places: Vec<_> = new.places().map(|one| (one, one.reference_depth())).collect();
        places.sort_by_key(|(_, depth)| Reverse(*depth));
        let (referenced, others) = places.split_at(places.partition_point(|(_, depth)| *depth > 0));

        let mut batch = Batch::new();
        for (place, _) in others {
            self.push_deletions(&mut batch, new, *place);
        }
        for (place, _) in &places {
            self.push_writes(&mut batch, new, *place);
        }
        for (place, _) in referenced.iter().rev() {
            self.push_deletions(&mut batch, new, *place);
        }
        batch
    }

    fn push_deletions(&self, batch: &mut Batch, new: &Self, place: Place) {
        // This spares a first load a pass over all of its rows.
        if self.rows_at(place).is_empty() {
            return;
        }
        let key_length = place.key_length();
        for row in self.differences(new, place) {
            if row.needs_deletion(key_length) {
                let path = PathData::new(&[place.id, row.index], Data::None);
                batch.push(place.lfb(), OpKind::DEL, &path);
            }
        }
    }

    fn push_writes(&self, batch: &mut Batch, new: &Self, place: Place) {
        let is_table = place.is_table();
        for row in self.differences(new, place) {
            let Some(data) = row.new else { continue };
            let ids: &[u32] = if is_table { &[place.id, row.index] } else { &[place.id] };
            let path = PathData::new(ids, Data::Full(Bytes::copy_from_slice(data)));
            batch.push(place.lfb(), OpKind::SET, &path);
        }
    }

    /// This image, in which each row that has a key is at the index which that key has in `earlier`.
    /// Adding one prefix to a list then changes one row.
    #[must_use]
    pub fn aligned_with(mut self, earlier: &Self) -> Self {
        for (place, rows) in &mut self.components {
            let key_length = place.key_length();
            let earlier_rows = earlier.rows_at(*place);
            if key_length > 0 && !earlier_rows.is_empty() {
                *rows = align(rows, earlier_rows, key_length);
            }
        }
        self
    }
}

fn align(rows: &Table<Row>, earlier: &Table<Row>, key_length: usize) -> Table<Row> {
    let mut index_of_key: HashMap<&[u8], u32> =
        earlier.iter().map(|(index, row)| (key(row, key_length), *index)).collect();
    let mut unused = (0..=u32::MAX).filter(|index| !earlier.contains_key(index));

    let mut aligned = Table::new();
    for row in rows.values() {
        if let Some(index) = index_of_key.remove(key(row, key_length)).or_else(|| unused.next()) {
            aligned.insert(index, row.clone());
        }
    }
    aligned
}

fn key(row: &[u8], key_length: usize) -> &[u8] {
    row.get(..key_length).unwrap_or(row)
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use forces_proto::Id;
    use forces_proto::ce::{Association, Heartbeats};
    use forces_proto::lfb::{ExtClassifier, ExtMeter, IPv4UcastLPM, Ipv4Prefix, Meter, Rule};
    use forces_proto::wire::{Body, Header, Message, MessageType};

    use super::*;

    const PREFIXES: u32 = IPv4UcastLPM::ID;

    /// An image with the route to 10.N.0.0/16 for each N, from index 0.
    fn routes(networks: &[u8]) -> Image {
        let mut image = Image::default();
        for (index, network) in (0..).zip(networks) {
            let route = Ipv4Prefix::new([10, *network, 0, 0].into(), 16, 1).unwrap();
            image.set_row(IPv4UcastLPM::IPv4PrefixTable, index, &route);
        }
        image
    }

    /// The kind, class and row of each operation that an FE would receive.
    fn operations(old: &Image, new: &Image) -> Vec<(OpKind, u32, u32)> {
        let ce = Id(0x4000_0001);
        let now = Instant::now();
        let setup =
            Message { header: Header::new(MessageType::SETUP, Id(2), ce), body: Body::default() };
        let setup = setup.encode().unwrap();
        let mut association =
            Association::accept(ce, &setup, Some, Heartbeats::default(), now).unwrap();
        association.send(&old.changes(new).build().unwrap().stand_alone().unwrap(), 1);
        let frame = std::iter::from_fn(|| association.poll_transmit(now)).last().unwrap();

        let mut found = Vec::new();
        for select in Message::decode(&frame).unwrap().body.selects {
            for operation in &select.operations {
                for path in &operation.paths {
                    path.leaves(&mut |ids, _| {
                        found.push((operation.kind, select.lfb.class, ids[1]))
                    });
                }
            }
        }
        found
    }

    #[test]
    fn keys_that_swap_their_rows_are_freed_first() {
        let expected = [
            (OpKind::DEL, PREFIXES, 0),
            (OpKind::DEL, PREFIXES, 1),
            (OpKind::SET, PREFIXES, 0),
            (OpKind::SET, PREFIXES, 1),
        ];
        assert_eq!(operations(&routes(&[1, 2]), &routes(&[2, 1])), expected);
    }

    #[test]
    fn a_meter_exists_for_as_long_as_a_rule_names_it() {
        let [old, new] = [1, 2].map(|meter| {
            let mut image = Image::default();
            image.set_row(ExtMeter::MeterTable, meter, &Meter::policer(1, 1));
            image.set_row(ExtClassifier::RuleTable, 0, &Rule { meter, ..Rule::default() });
            image
        });
        let expected = [
            (OpKind::SET, ExtMeter::ID, 2),
            (OpKind::SET, ExtClassifier::ID, 0),
            (OpKind::DEL, ExtMeter::ID, 1),
        ];
        assert_eq!(operations(&old, &new), expected);
    }

    #[test]
    fn one_more_prefix_at_the_front_of_a_list_is_one_operation() {
        let old = routes(&[2, 3, 4]);
        let new = routes(&[1, 2, 3, 4]).aligned_with(&old);
        assert_eq!(operations(&old, &new), [(OpKind::SET, PREFIXES, 3)]);
    }
}
