//! Spreads operations over as many LFBselects and messages as their length fields require.

use std::collections::VecDeque;

use super::{Data, HEADER_SIZE, LfbSelect, MAX_MESSAGE, OpKind, Operation, PathData, tlv};
use crate::{Code, Lfb, Result};

const MAX_SELECT: usize = 0xfffc;
const SELECT_HEADER: usize = 12;
const OPERATION_HEADER: usize = 4;

/// Builds message bodies.
#[derive(Clone, Debug)]
pub(crate) struct Packer {
    full: VecDeque<Vec<u8>>,
    body: Vec<u8>,
    /// The open LFBselect and operation, and where they start in `body`.
    select: Option<(Lfb, usize)>,
    operation: Option<(OpKind, usize)>,
    /// Bytes charged to the open LFBselect and to the message: see [`Self::push_as`].
    select_used: usize,
    body_used: usize,
    body_limit: usize,
}

impl Packer {
    /// The largest PATH-DATA TLV that fits an LFBselect.
    pub const MAX_PATH: usize = MAX_SELECT - SELECT_HEADER - OPERATION_HEADER;

    /// A packer that leaves `reserve` bytes of each message unused.
    pub fn new(reserve: usize) -> Self {
        Self {
            full: VecDeque::new(),
            body: Vec::new(),
            select: None,
            operation: None,
            select_used: 0,
            body_used: 0,
            body_limit: MAX_MESSAGE - HEADER_SIZE - reserve,
        }
    }

    /// Adds a path to the open operation if it is the same, and otherwise to a new one.
    pub fn push(&mut self, lfb: Lfb, kind: OpKind, path: &PathData) -> Result {
        match (path.size(), &path.data) {
            (size, Data::Nested(paths)) if size > Self::MAX_PATH => {
                paths.iter().try_for_each(|child| {
                    let data = Data::Nested(vec![child.clone()]);
                    let alone =
                        PathData { ids: path.ids.clone(), selector: path.selector.clone(), data };
                    match alone.size() {
                        size if size <= Self::MAX_PATH => self.push_as(lfb, kind, &alone, size),
                        _ => self.push(
                            lfb,
                            kind,
                            &PathData { ids: child.under(&path.ids), ..child.clone() },
                        ),
                    }
                })
            }
            (size, _) => self.push_as(lfb, kind, path, size),
        }
    }

    /// Adds a path as if it took `size` bytes, so that a request leaves room for its response.
    pub fn push_as(&mut self, lfb: Lfb, kind: OpKind, path: &PathData, size: usize) -> Result {
        self.make_room(lfb, kind, size)?;
        path.encode(&mut self.body)
    }

    /// Adds an operation, as a TLV of its own.
    pub fn push_operation(&mut self, lfb: Lfb, operation: &Operation) -> Result {
        self.end_operation();
        operation.paths.iter().try_for_each(|path| self.push(lfb, operation.kind, path))?;
        operation.result.iter().try_for_each(|result| {
            self.make_room(lfb, operation.kind, result.size())?;
            result.encode(&mut self.body)
        })
    }

    fn make_room(&mut self, lfb: Lfb, kind: OpKind, size: usize) -> Result {
        if size > Self::MAX_PATH {
            return Err(Code::CONTENTS_TOO_LONG.because("a path's data exceeds one TLV"));
        }
        if self.operation.is_some_and(|(open, _)| open != kind) {
            self.end_operation();
        }
        let needed = |packer: &Self| {
            size + usize::from(packer.operation.is_none()) * OPERATION_HEADER
                + usize::from(packer.select.is_none()) * SELECT_HEADER
        };
        if self.select.is_some_and(|(open, _)| open != lfb)
            || self.select_used + needed(self) > MAX_SELECT
        {
            self.end_select();
        }
        if self.body_used + needed(self) > self.body_limit {
            self.end_message();
        }
        let needed = needed(self);
        self.select_used += needed;
        self.body_used += needed;
        self.select.get_or_insert_with(|| (lfb, LfbSelect::open(&mut self.body, lfb)));
        self.operation.get_or_insert_with(|| (kind, tlv::open(&mut self.body, kind.0)));
        Ok(())
    }

    fn close(&mut self, start: Option<usize>) {
        let closed = start.map_or(Ok(()), |start| tlv::close(&mut self.body, start));
        debug_assert!(closed.is_ok(), "make_room keeps TLVs within their length field");
    }

    pub fn end_operation(&mut self) {
        let open = self.operation.take();
        self.close(open.map(|(_, start)| start));
    }

    pub fn end_select(&mut self) {
        self.end_operation();
        let open = self.select.take();
        self.close(open.map(|(_, start)| start));
        self.select_used = 0;
    }

    pub fn end_message(&mut self) {
        self.end_select();
        if !self.body.is_empty() {
            self.body.shrink_to_fit();
            self.full.push_back(std::mem::take(&mut self.body));
        }
        self.body_used = 0;
    }

    /// The oldest body that has ended.
    pub fn pop(&mut self) -> Option<Vec<u8>> {
        self.full.pop_front()
    }

    /// Every remaining body.
    pub fn finish(mut self) -> VecDeque<Vec<u8>> {
        self.end_message();
        self.full
    }
}
