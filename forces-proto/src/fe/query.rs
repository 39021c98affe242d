//! GET, with answers of any size (RFC 5810 section 7.7, RFC 7391 sections 3.1 and 3.3).

use std::collections::VecDeque;
use std::ops::{ControlFlow, RangeInclusive};

use bytes::Bytes;

use super::binding::Binding;
use super::components::Components;
use super::edit::{empty_range, no_range};
use crate::model::{Kind, Value};
use crate::wire::{
    Data, Header, LfbSelect, MessageType, OpKind, Outcome, Packer, PathData, Phase, Selector, tlv,
};
use crate::{Code, Id, Lfb, Result};

/// Rows are added to one path until it has this many bytes.
const CHUNK: usize = 64_000;

enum Work {
    EndSelect,
    EndOperation,
    Path(Lfb, OpKind, PathData),
    /// The rest of a table; `true` if a range asked for it.
    Rows(Lfb, u32, RangeInclusive<u32>, bool),
}

/// A Query being answered, one message at a time, from the state that it found.
pub struct Query<S> {
    state: S,
    response: Header,
    extended: bool,
    work: VecDeque<Work>,
    packer: Packer,
    /// The last path that was answered, for the closing message of a multi-part response.
    last: Option<(Lfb, OpKind, PathData)>,
    parts: usize,
}

impl<S> Query<S> {
    /// Starts to answer the Query that has this header and body, as the FE `fe`.
    pub fn new(
        state: S,
        fe: Id,
        (header, selects): (&Header, Vec<LfbSelect>),
        extended: bool,
    ) -> Self {
        let mut work = VecDeque::new();
        for select in selects {
            for operation in select.operations {
                work.extend(
                    operation
                        .paths
                        .into_iter()
                        .map(|path| Work::Path(select.lfb, operation.kind, path)),
                );
                work.push_back(Work::EndOperation);
            }
            work.push_back(Work::EndSelect);
        }

        let response = Header { phase: None, ..header.response(MessageType::QUERY_RESPONSE, fe) };
        Self { state, response, extended, work, packer: Packer::new(0), last: None, parts: 0 }
    }

    /// The next message of the response.
    pub fn poll_transmit(&mut self, components: &Components<S>) -> Option<Bytes> {
        loop {
            if let Some(body) = self.packer.pop() {
                return Some(self.part(&body));
            }
            match self.work.pop_front() {
                Some(Work::EndSelect) => self.packer.end_select(),
                Some(Work::EndOperation) => self.packer.end_operation(),
                Some(Work::Path(lfb, kind, path)) => self.path(components, lfb, kind, path),
                Some(Work::Rows(lfb, id, range, sparse)) => {
                    self.rows(components, lfb, id, range, sparse)
                }
                None => return self.finish(),
            }
        }
    }

    fn part(&mut self, body: &[u8]) -> Bytes {
        self.parts += 1;
        let phase = if self.parts == 1 { Phase::Start } else { Phase::Middle };
        Header { phase: Some(phase), ..self.response }.frame(body)
    }

    fn finish(&mut self) -> Option<Bytes> {
        self.packer.end_message();
        match self.packer.pop() {
            Some(body) if self.parts == 0 => Some(self.response.frame(&body)),
            Some(body) => Some(self.part(&body)),
            None => {
                let (lfb, kind, path) = self.last.take().filter(|_| self.parts > 0)?;
                self.packer.push(lfb, kind, &path).ok()?;
                self.packer.end_message();
                Some(Header { phase: Some(Phase::End), ..self.response }.frame(&self.packer.pop()?))
            }
        }
    }

    fn emit(&mut self, lfb: Lfb, kind: OpKind, mut path: PathData) {
        let kind = kind.response().unwrap_or(kind);
        if let Err(error) = self.packer.push(lfb, kind, &path) {
            path.data = self.outcome(Err(error));
            let pushed = self.packer.push(lfb, kind, &path);
            debug_assert!(pushed.is_ok(), "the decoder bounds the length of a path");
        }
        path.data = self.outcome(Ok(()));
        self.last = Some((lfb, kind, path));
    }

    fn outcome(&self, result: Result) -> Data {
        Data::Result(Outcome::new(result, self.extended))
    }

    /// Answers in the shape of the request if that fits one TLV, and otherwise piece by piece.
    fn path(&mut self, components: &Components<S>, lfb: Lfb, kind: OpKind, mut path: PathData) {
        let mut answer = path.clone();
        let mut room = Packer::MAX_PATH;
        if self.answer(components, (lfb, kind), &[], &mut answer, &mut room).is_some() {
            return self.emit(lfb, kind, answer);
        }
        let ranged = matches!(path.selector.as_deref(), Some(Selector::Range(..)));
        let range = components.select(&self.state, lfb, &[], &mut path).ok().flatten();
        match (std::mem::replace(&mut path.data, Data::None), &path.ids[..]) {
            (Data::Nested(paths), ids) => {
                for child in paths.into_iter().rev() {
                    self.work.push_front(Work::Path(
                        lfb,
                        kind,
                        PathData { ids: child.under(ids), ..child },
                    ));
                }
            }
            (_, [id]) if by_rows(components, lfb, *id) => {
                self.work.push_front(Work::Rows(lfb, *id, range.unwrap_or(0..=u32::MAX), ranged));
            }
            _ => {
                path.data =
                    self.outcome(Err(Code::CONTENTS_TOO_LONG.because("the value exceeds one TLV")));
                self.emit(lfb, kind, path);
            }
        }
    }

    /// Fills in `path`'s data, or gives up once that takes more than `room` bytes.
    fn answer(
        &self,
        components: &Components<S>,
        (lfb, kind): (Lfb, OpKind),
        parent: &[u32],
        path: &mut PathData,
        room: &mut usize,
    ) -> Option<()> {
        let range = components.select(&self.state, lfb, parent, path);
        let ids = path.under(parent);
        let data = match (range, &mut path.data, &ids[..]) {
            (Err(error), ..) => Err(error),
            (_, Data::Nested(paths), _) => {
                *room = room.checked_sub(8 + 4 * path.ids.len())?;
                return paths
                    .iter_mut()
                    .try_for_each(|path| self.answer(components, (lfb, kind), &ids, path, room));
            }

            _ if kind == OpKind::GET_PROP => components.get_property(&self.state, lfb, &ids),
            (_, _, [id, ..]) if components.lfb(lfb).is_ok_and(|bound| !bound.is_readable(*id)) => {
                Err(Code::PERM.because("the component cannot be read"))
            }
            (Ok(range), _, [id]) if by_rows(components, lfb, *id) => {
                let sparse = range.is_some();
                match self.chunk(components, lfb, *id, range.unwrap_or(0..=u32::MAX), sparse) {
                    Ok((_, Some(_))) => return None,
                    other => other.map(|(data, _)| data),
                }
            }
            (Ok(range), ..) => self.value(components, lfb, &ids, range),
        };
        path.data = data.unwrap_or_else(|error| self.outcome(Err(error)));
        *room = room.checked_sub(path.size())?;
        Some(())
    }

    fn value(
        &self,
        components: &Components<S>,
        lfb: Lfb,
        ids: &[u32],
        range: Option<RangeInclusive<u32>>,
    ) -> Result<Data> {
        match (components.read(&self.state, lfb, ids)?, range) {
            ((ty, value), None) => value.to_data(&ty),
            ((ty, Value::Members(mut rows)), Some(range))
                if matches!(ty.kind, Kind::Array { .. }) =>
            {
                rows.retain(|index, _| range.contains(index));
                let mut out = Vec::new();
                Value::Members(rows).put_sparse(&ty, &mut out)?;
                if out.is_empty() { Err(empty_range()) } else { Ok(Data::Sparse(out.into())) }
            }
            _ => Err(no_range()),
        }
    }

    fn rows(
        &mut self,
        components: &Components<S>,
        lfb: Lfb,
        id: u32,
        range: RangeInclusive<u32>,
        sparse: bool,
    ) {
        let last = *range.end();
        let (data, next) = self
            .chunk(components, lfb, id, range, sparse)
            .unwrap_or_else(|error| (self.outcome(Err(error)), None));
        self.emit(lfb, OpKind::GET, PathData::new(&[id], data));
        if let Some(next) = next {
            self.work.push_front(Work::Rows(lfb, id, next..=last, sparse));
        }
    }

    /// As many rows as fit one path, and the index of the first that did not.
    fn chunk(
        &self,
        components: &Components<S>,
        lfb: Lfb,
        id: u32,
        range: RangeInclusive<u32>,
        sparse: bool,
    ) -> Result<(Data, Option<u32>)> {
        let (definition, Binding::Rows(rows)) = components.lfb(lfb)?.component(id)? else {
            return Err(no_range());
        };
        let ty = definition.field.ty.at(&[0])?;
        let (mut out, mut next) = (Vec::new(), None);
        (rows.scan)(&self.state, range, &mut |index, row| {
            let before = out.len();
            if sparse {
                tlv::put_ilv(&mut out, index, |out| {
                    Value::from_full(ty, row)?.put_sparse(ty, out)
                })?;
            } else {
                out.extend_from_slice(&index.to_be_bytes());
                if ty.is_variable() {
                    tlv::put(&mut out, tlv::FULL_DATA, row)?
                } else {
                    out.extend_from_slice(row)
                }
            }
            if out.len() <= CHUNK || before == 0 {
                return Ok(ControlFlow::Continue(()));
            }
            out.truncate(before);
            next = Some(index);
            Ok(ControlFlow::Break(()))
        })?;
        match sparse {
            true if out.is_empty() => Err(empty_range()),
            true => Ok((Data::Sparse(out.into()), next)),
            false => Ok((Data::Full(out.into()), next)),
        }
    }
}

fn by_rows<S>(components: &Components<S>, lfb: Lfb, id: u32) -> bool {
    matches!(components.lfb(lfb).and_then(|bound| bound.component(id)), Ok((_, Binding::Rows(_))))
}
