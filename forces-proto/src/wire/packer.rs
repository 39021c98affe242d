//! Spreads operations over as many LFBselects and messages as their length fields require.

use std::collections::VecDeque;

use super::op_kind::OpKind;
use super::operation::{LfbSelect, Operation};
use super::path::{Data, PathData};
use super::{HEADER_SIZE, MAX_MESSAGE, tlv};
use crate::{Code, Lfb, Result};

/// The largest LFBselect: the most whole words that a TLV's length field can count.
const MAX_SELECT: usize = 0xfffc;

/// Builds message bodies from a stream of paths.
///
/// Paths in a row share an LFBselect and an OPER TLV while their LFB and operation stay the same,
/// and while they fit. An operation is open only inside an open LFBselect.
///
/// What fits is decided by the bytes *charged*, which may be more than the bytes written: see
/// [`Self::push_with_size`].
#[derive(Clone, Debug)]
pub(crate) struct Packer {
    /// Bodies that have ended, oldest first.
    ended: VecDeque<Vec<u8>>,
    /// The body that is being written.
    body: Vec<u8>,
    select: Option<OpenSelect>,
    operation: Option<OpenOperation>,
    /// Bytes charged to the open LFBselect.
    select_charged: usize,
    /// Bytes charged to `body`.
    body_charged: usize,
    /// The most bytes that may be charged to one body.
    body_limit: usize,
}

/// An LFBselect TLV whose length is not yet filled in.
#[derive(Clone, Copy, Debug)]
struct OpenSelect {
    lfb: Lfb,
    /// The TLV's position in the body.
    start: usize,
}

/// An OPER TLV whose length is not yet filled in.
#[derive(Clone, Copy, Debug)]
struct OpenOperation {
    kind: OpKind,
    /// The TLV's position in the body.
    start: usize,
}

impl Packer {
    /// The largest PATH-DATA TLV that fits an LFBselect.
    pub const MAX_PATH: usize = MAX_SELECT - LfbSelect::HEADER_SIZE - tlv::TLV_HEADER;

    /// A packer that leaves `reserve` bytes of each message unused.
    pub fn new(reserve: usize) -> Self {
        Self {
            ended: VecDeque::new(),
            body: Vec::new(),
            select: None,
            operation: None,
            select_charged: 0,
            body_charged: 0,
            body_limit: MAX_MESSAGE - HEADER_SIZE - reserve,
        }
    }

    /// Adds a path. If the path is too large and has nested paths, adds those one by one.
    pub fn push(&mut self, lfb: Lfb, kind: OpKind, path: &PathData) -> Result {
        let size = path.size();
        match &path.data {
            Data::Nested(children) if size > Self::MAX_PATH => {
                for child in children {
                    self.push_child(lfb, kind, path, child)?;
                }
                Ok(())
            }
            _ => self.push_with_size(lfb, kind, path, size),
        }
    }

    /// Adds one nested path of `parent`, without the others.
    fn push_child(
        &mut self,
        lfb: Lfb,
        kind: OpKind,
        parent: &PathData,
        child: &PathData,
    ) -> Result {
        let nested = PathData {
            ids: parent.ids.clone(),
            selector: parent.selector.clone(),
            data: Data::Nested(vec![child.clone()]),
        };
        let size = nested.size();
        if size <= Self::MAX_PATH {
            return self.push_with_size(lfb, kind, &nested, size);
        }

        // The child is too large even by itself. With one level less, it can be split in turn.
        let flattened = PathData { ids: child.full_ids(&parent.ids), ..child.clone() };
        self.push(lfb, kind, &flattened)
    }

    /// Adds a path and charges `size` bytes for it, so that a request can leave room for its
    /// response. `size` must be at least the path's own size.
    pub fn push_with_size(
        &mut self,
        lfb: Lfb,
        kind: OpKind,
        path: &PathData,
        size: usize,
    ) -> Result {
        self.make_room(lfb, kind, size)?;
        path.encode(&mut self.body)
    }

    /// Adds an operation, which does not share a TLV with the operation before it.
    pub fn push_operation(&mut self, lfb: Lfb, operation: &Operation) -> Result {
        self.end_operation();
        for path in &operation.paths {
            self.push(lfb, operation.kind, path)?;
        }
        if let Some(result) = &operation.result {
            self.make_room(lfb, operation.kind, result.size())?;
            result.encode(&mut self.body)?;
        }
        Ok(())
    }

    /// Charges `size` bytes, and leaves an operation of this kind on `lfb` open to take them.
    fn make_room(&mut self, lfb: Lfb, kind: OpKind, size: usize) -> Result {
        if size > Self::MAX_PATH {
            return Err(Code::CONTENTS_TOO_LONG.because("a path's data exceeds one TLV"));
        }

        // Work outwards, because each TLV that ends adds the header of its successor to the cost.
        if self.operation.is_some_and(|open| open.kind != kind) {
            self.end_operation();
        }
        let is_other_lfb = self.select.is_some_and(|open| open.lfb != lfb);
        if is_other_lfb || self.select_charged + self.cost(size) > MAX_SELECT {
            self.end_select();
        }
        if self.body_charged + self.cost(size) > self.body_limit {
            self.end_message();
        }

        let cost = self.cost(size);
        self.select_charged += cost;
        self.body_charged += cost;

        if self.select.is_none() {
            let start = LfbSelect::open(&mut self.body, lfb);
            self.select = Some(OpenSelect { lfb, start });
        }
        if self.operation.is_none() {
            let start = tlv::open(&mut self.body, kind.0);
            self.operation = Some(OpenOperation { kind, start });
        }
        Ok(())
    }

    /// `size`, plus the headers of the TLVs that must be opened before anything can be added.
    fn cost(&self, size: usize) -> usize {
        let mut cost = size;
        if self.select.is_none() {
            cost += LfbSelect::HEADER_SIZE;
        }
        if self.operation.is_none() {
            cost += tlv::TLV_HEADER;
        }
        cost
    }

    fn close_tlv(&mut self, start: usize) {
        let closed = tlv::close(&mut self.body, start);
        debug_assert!(closed.is_ok(), "make_room keeps TLVs within their length field");
    }

    /// Makes the next path start a new operation.
    pub fn end_operation(&mut self) {
        if let Some(operation) = self.operation.take() {
            self.close_tlv(operation.start);
        }
    }

    /// Makes the next path start a new LFBselect.
    pub fn end_select(&mut self) {
        self.end_operation();
        if let Some(select) = self.select.take() {
            self.close_tlv(select.start);
        }
        self.select_charged = 0;
    }

    /// Makes the next path start a new message.
    pub fn end_message(&mut self) {
        self.end_select();
        if !self.body.is_empty() {
            self.body.shrink_to_fit();
            self.ended.push_back(std::mem::take(&mut self.body));
        }
        self.body_charged = 0;
    }

    /// Takes the oldest body that has ended.
    pub fn pop(&mut self) -> Option<Vec<u8>> {
        self.ended.pop_front()
    }

    /// Ends the last message, and returns every body that has not been taken.
    pub fn finish(mut self) -> VecDeque<Vec<u8>> {
        self.end_message();
        self.ended
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Id;
    use crate::wire::{Header, Message, MessageType};

    const LFB: Lfb = Lfb { class: 9, instance: 1 };

    fn path(ids: &[u32], data_length: usize) -> PathData {
        PathData::new(ids, Data::Full(vec![0; data_length].into()))
    }

    /// The LFBselects of each message.
    fn messages(packer: Packer) -> Vec<Vec<LfbSelect>> {
        let header = Header::new(MessageType::CONFIG, Id(1), Id(2));
        let frames = packer.finish().into_iter().map(|body| header.frame(&body));
        frames.map(|frame| Message::decode(&frame).unwrap().body.selects).collect()
    }

    #[test]
    fn paths_share_tlvs_until_the_operation_or_the_lfb_changes() {
        let small = path(&[1], 4);
        let mut packer = Packer::new(0);
        packer.push(LFB, OpKind::SET, &small).unwrap();
        packer.push(LFB, OpKind::SET, &small).unwrap();
        packer.push(LFB, OpKind::DEL, &small).unwrap();
        packer.push(Lfb::FEPO, OpKind::DEL, &small).unwrap();

        let mut first = LfbSelect::new(LFB, OpKind::SET, vec![small.clone(); 2]);
        let delete = Operation { kind: OpKind::DEL, paths: vec![small], result: None };
        first.operations.push(delete.clone());
        let second = LfbSelect { lfb: Lfb::FEPO, operations: vec![delete] };
        assert_eq!(messages(packer), [[first, second]]);
    }

    #[test]
    fn the_charged_size_decides_what_fits() {
        let mut packer = Packer::new(0);
        for _ in 0..5 {
            packer.push_with_size(LFB, OpKind::SET, &path(&[1], 4), 60_000).unwrap();
        }
        let selects: Vec<usize> = messages(packer).iter().map(Vec::len).collect();
        assert_eq!(selects, [4, 1]);
    }

    #[test]
    fn the_largest_path_fits_and_a_larger_one_is_refused() {
        let data_length = Packer::MAX_PATH - path(&[1], 0).size();
        let mut packer = Packer::new(0);
        packer.push(LFB, OpKind::SET, &path(&[1], data_length)).unwrap();

        let error = packer.push(LFB, OpKind::SET, &path(&[1], data_length + 1)).unwrap_err();
        assert_eq!(error.code, Code::CONTENTS_TOO_LONG);
        assert_eq!(packer.finish()[0].len(), MAX_SELECT);
    }

    #[test]
    fn a_large_tree_is_split_into_its_leaves() {
        let leaves = vec![path(&[3], 40_000), path(&[4], 40_000)];
        let child = PathData::new(&[2], Data::Nested(leaves.clone()));
        let mut packer = Packer::new(0);
        packer.push(LFB, OpKind::SET, &PathData::new(&[1], Data::Nested(vec![child]))).unwrap();

        let mut expected = Vec::new();
        for leaf in leaves {
            let path = PathData::new(&[1, 2], Data::Nested(vec![leaf]));
            expected.push(LfbSelect::new(LFB, OpKind::SET, vec![path]));
        }
        assert_eq!(messages(packer), [expected]);
    }
}
