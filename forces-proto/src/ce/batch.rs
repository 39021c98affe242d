//! Changes to an FE, encoded as they are listed.

use bytes::Bytes;

use super::request::Request;
use crate::model::{Address, Codec, Component, Event, Table, Value};
use crate::wire::{Data, OpKind, Packer, PathData, Phase};
use crate::{Code, Error, Lfb, Result};

/// Room in each response for the cause of a failure and for a different split into LFBselects.
const RESPONSE_RESERVE: usize = 1024;
/// The ID of an event's `registration` property (RFC 5812 section 4.8.5).
const REGISTRATION: u32 = 2;

/// A list of SET and DEL operations, of any length.
///
/// Adding an operation never fails. If one cannot be encoded, [`Self::build`] returns the error.
#[derive(Clone, Debug)]
pub struct Batch {
    packer: Packer,
    first_error: Option<Error>,
}

impl Default for Batch {
    fn default() -> Self {
        Self { packer: Packer::new(RESPONSE_RESERVE), first_error: None }
    }
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets a component.
    pub fn set<T: Codec>(&mut self, component: Component<T>, value: &T) -> &mut Self {
        self.set_path(component.lfb, &[component.id], value)
    }

    /// Creates or replaces a row.
    pub fn set_row<T: Codec>(
        &mut self,
        table: Component<Table<T>>,
        index: u32,
        row: &T,
    ) -> &mut Self {
        self.set_path(table.lfb, &[table.id, index], row)
    }

    /// Deletes a row.
    pub fn delete_row<T>(&mut self, table: Component<Table<T>>, index: u32) -> &mut Self {
        self.push(table.lfb, OpKind::DEL, &PathData::new(&[table.id, index], Data::None))
    }

    /// Empties a table, or resets a counter.
    pub fn clear<T>(&mut self, component: Component<T>) -> &mut Self {
        self.push(component.lfb, OpKind::DEL, &PathData::new(&[component.id], Data::None))
    }

    /// Sets whatever is at a place that was found by name. Fields that `value` lacks are kept.
    pub fn set_value(&mut self, address: &Address, value: &Value) -> &mut Self {
        match value.to_data(&address.ty) {
            Ok(data) => self.push(address.lfb, OpKind::SET, &PathData::new(&address.ids, data)),
            Err(error) => self.fail(error),
        }
    }

    /// Registers for an event, or ends the registration.
    pub fn subscribe<T>(&mut self, event: &Event<T>, on: bool) -> &mut Self {
        let [base, id] = event.path;
        let registration = Bytes::copy_from_slice(&u32::from(on).to_be_bytes());
        let path = PathData::new(&[base, id, REGISTRATION], Data::Full(registration));
        self.push(event.lfb, OpKind::SET_PROP, &path)
    }

    fn set_path<T: Codec>(&mut self, lfb: Lfb, ids: &[u32], value: &T) -> &mut Self {
        match value.to_bytes() {
            Ok(bytes) => self.push(lfb, OpKind::SET, &PathData::new(ids, Data::Full(bytes))),
            Err(error) => self.fail(error),
        }
    }

    /// Adds an operation on any path.
    pub fn push(&mut self, lfb: Lfb, kind: OpKind, path: &PathData) -> &mut Self {
        // Each message gets one response, which has a result at each leaf and must also fit.
        let size = path.size().max(path.size_with_results());
        match self.packer.push_with_size(lfb, kind, path, size) {
            Ok(()) => self,
            Err(error) => self.fail(error),
        }
    }

    fn fail(&mut self, error: Error) -> &mut Self {
        self.first_error.get_or_insert(error);
        self
    }

    /// Takes the operations out, ready to be sent any number of times.
    ///
    /// # Errors
    /// `E_CONTENTS_TOO_LONG` if one value exceeded a TLV; write such a table row by row.
    pub fn build(&mut self) -> Result<Changes> {
        let Self { packer, first_error } = std::mem::take(self);
        if let Some(error) = first_error {
            return Err(error);
        }
        let bodies = packer.finish().into_iter().map(Bytes::from).collect();
        Ok(Changes(bodies))
    }
}

/// The bodies of the messages that carry a [`Batch`].
#[derive(Clone, Debug)]
pub struct Changes(Vec<Bytes>);

impl Changes {
    /// Whether there is no operation.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The stand-alone, all-or-none Config that makes the changes.
    ///
    /// # Errors
    /// `E_CONTENTS_TOO_LONG` unless the changes take exactly one message.
    pub fn stand_alone(&self) -> Result<Request> {
        match &self.0[..] {
            [body] => Ok(Request::config(body.clone(), None)),
            _ => Err(Code::CONTENTS_TOO_LONG.because("the changes need a transaction")),
        }
    }

    /// The messages of the prepare phase. With `first`, the first message starts the transaction.
    pub fn prepare(&self, first: bool) -> impl ExactSizeIterator<Item = Request> {
        self.0.iter().enumerate().map(move |(index, body)| {
            let phase = if first && index == 0 { Phase::Start } else { Phase::Middle };
            Request::config(body.clone(), Some(phase))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TABLE: Component<Table<u32>> = Component::new(9, 1);

    fn phases(changes: &Changes, first: bool) -> Vec<Phase> {
        changes.prepare(first).map(|request| request.header.phase.unwrap()).collect()
    }

    #[test]
    fn deletions_leave_room_for_their_results() {
        // A deletion takes 16 bytes and its result 24, so only the results exceed one message.
        let mut batch = Batch::new();
        for index in 0..12_000 {
            batch.delete_row(TABLE, index);
        }
        let changes = batch.build().unwrap();

        assert_eq!(phases(&changes, true), [Phase::Start, Phase::Middle]);
        assert_eq!(phases(&changes, false), [Phase::Middle, Phase::Middle]);
        assert_eq!(changes.stand_alone().unwrap_err().code, Code::CONTENTS_TOO_LONG);
    }

    #[test]
    fn build_reports_an_earlier_failure_and_empties_the_batch() {
        let too_large: Table<u32> = (0..10_000_u32).map(|index| (index, index)).collect();
        let mut batch = Batch::new();
        batch.set(TABLE, &too_large).set_row(TABLE, 0, &1);

        assert_eq!(batch.build().unwrap_err().code, Code::CONTENTS_TOO_LONG);
        assert!(batch.build().unwrap().is_empty());
    }
}
