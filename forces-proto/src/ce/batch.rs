//! Changes to an FE, encoded as they are listed.

use bytes::Bytes;

use super::Request;
use crate::model::{Address, Codec, Component, Event, Table, Value};
use crate::wire::{Body, Data, LfbSelect, MessageType, OpKind, Packer, PathData, Phase};
use crate::{Code, Error, Lfb, Result};

/// Room in each response for the cause of a failure and for a different split into LFBselects.
const RESPONSE_RESERVE: usize = 1024;

/// A list of SET and DEL operations, of any length.
#[derive(Clone, Debug)]
pub struct Batch {
    packer: Packer,
    error: Option<Error>,
}

impl Default for Batch {
    fn default() -> Self {
        Self { packer: Packer::new(RESPONSE_RESERVE), error: None }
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
        const REGISTRATION: u32 = 2;
        let ([base, id], value) =
            (event.path, Bytes::copy_from_slice(&u32::from(on).to_be_bytes()));
        self.push(
            event.lfb,
            OpKind::SET_PROP,
            &PathData::new(&[base, id, REGISTRATION], Data::Full(value)),
        )
    }

    fn set_path<T: Codec>(&mut self, lfb: Lfb, ids: &[u32], value: &T) -> &mut Self {
        match value.to_bytes() {
            Ok(bytes) => self.push(lfb, OpKind::SET, &PathData::new(ids, Data::Full(bytes))),
            Err(error) => self.fail(error),
        }
    }

    /// Adds an operation on any path.
    pub fn push(&mut self, lfb: Lfb, kind: OpKind, path: &PathData) -> &mut Self {
        // Each message gets one response, where a result stands for each leaf.
        let size = path.size().max(path.size_with(&|_| 8));
        match self.packer.push_as(lfb, kind, path, size) {
            Ok(()) => self,
            Err(error) => self.fail(error),
        }
    }

    fn fail(&mut self, error: Error) -> &mut Self {
        self.error.get_or_insert(error);
        self
    }

    /// Takes the operations out, ready to be sent any number of times.
    ///
    /// # Errors
    /// `E_CONTENTS_TOO_LONG` if one value exceeded a TLV; write such a table row by row.
    pub fn build(&mut self) -> Result<Changes> {
        let Self { packer, error } = std::mem::take(self);
        error.map_or_else(
            || Ok(Changes(packer.finish().into_iter().map(Bytes::from).collect())),
            Err,
        )
    }
}

/// The messages that carry a [`Batch`].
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
    /// `E_CONTENTS_TOO_LONG` unless they take exactly one message.
    pub fn stand_alone(&self) -> Result<Request> {
        match &self.0[..] {
            [body] => Ok(Request::config(body.clone(), None)),
            _ => Err(Code::CONTENTS_TOO_LONG.because("the changes need a transaction")),
        }
    }

    /// The messages of the prepare phase; with `first`, they start the transaction.
    pub fn prepare(&self, first: bool) -> impl ExactSizeIterator<Item = Request> {
        self.0.iter().enumerate().map(move |(index, body)| {
            Request::config(
                body.clone(),
                Some(if first && index == 0 { Phase::Start } else { Phase::Middle }),
            )
        })
    }
}

impl Request {
    /// COMMIT in an EOT message.
    pub fn commit() -> Self {
        Self::control(OpKind::COMMIT, Phase::End)
    }

    /// COMMIT in an ABT message: discards an open transaction, or undoes a committed one.
    pub fn abort() -> Self {
        Self::control(OpKind::COMMIT, Phase::Abort)
    }

    /// TRCOMP, which gets no response.
    pub fn complete() -> Self {
        Self::control(OpKind::TRCOMP, Phase::End)
    }

    fn control(kind: OpKind, phase: Phase) -> Self {
        let selects = vec![LfbSelect::new(Lfb::FEPO, kind, Vec::new())];
        let request = Self::new(MessageType::CONFIG, Body { selects, ..Body::default() });
        Self::config(request.map(|request| request.body).unwrap_or_default(), Some(phase))
    }
}
