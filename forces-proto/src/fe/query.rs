//! GET, with answers of any size (RFC 5810 section 7.7, RFC 7391 sections 3.1 and 3.3).

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use bytes::Bytes;

use super::components::Components;
use super::errors::{empty_range, range_needs_table};
use super::table_dump::TableDump;
use crate::model::{Kind, Value};
use crate::wire::{Data, Header, LfbSelect, MessageType, OpKind, Outcome, Packer, PathData, Phase};
use crate::{Code, Id, Lfb, Result};

/// A Query being answered, one message at a time, from the state that it found.
///
/// An answer that fits one message has no AT flag. A longer answer is an SOT message, any number of
/// MOT messages, and an EOT message that holds only a result.
pub struct Query<S> {
    state: S,
    /// The header of each message of the response, apart from the phase.
    response: Header,
    extended_results: bool,
    /// What is left to do, in order.
    tasks: VecDeque<Task>,
    packer: Packer,
    /// The last path that was answered, with a result of success, for the EOT message.
    closing: Option<ClosingPath>,
    /// Whether the SOT message has been sent.
    is_multi_part: bool,
}

/// One step in answering a Query.
enum Task {
    /// Answer a path of a GET or GET-PROP.
    Path { lfb: Lfb, kind: OpKind, path: PathData },
    /// Return the next rows of a table that is too large for one path.
    Dump(TableDump),
    /// End the response's operation, where the request's ended.
    EndOperation,
    /// End the response's LFBselect, where the request's ended.
    EndSelect,
}

/// The one path in the EOT message of a multi-part response.
struct ClosingPath {
    lfb: Lfb,
    /// GET-RESPONSE or GET-PROP-RESPONSE.
    kind: OpKind,
    path: PathData,
}

/// An answer does not fit one PATH-DATA TLV.
struct TooLarge;

/// The bytes that are still free in one PATH-DATA TLV.
struct Room(usize);

impl Room {
    fn take(&mut self, size: usize) -> std::result::Result<(), TooLarge> {
        self.0 = self.0.checked_sub(size).ok_or(TooLarge)?;
        Ok(())
    }
}

impl<S> Query<S> {
    /// Starts to answer the Query that has this header and body, as the FE `fe`. With `extended`,
    /// the results in the response have causes.
    pub fn new(
        state: S,
        fe: Id,
        (header, selects): (&Header, Vec<LfbSelect>),
        extended: bool,
    ) -> Self {
        let mut tasks = VecDeque::new();
        for LfbSelect { lfb, operations } in selects {
            for operation in operations {
                for path in operation.paths {
                    tasks.push_back(Task::Path { lfb, kind: operation.kind, path });
                }
                tasks.push_back(Task::EndOperation);
            }
            tasks.push_back(Task::EndSelect);
        }

        Self {
            state,
            response: Header { phase: None, ..header.response(MessageType::QUERY_RESPONSE, fe) },
            extended_results: extended,
            tasks,
            packer: Packer::new(0),
            closing: None,
            is_multi_part: false,
        }
    }

    /// The next message of the response, or `None` once the response is complete.
    pub fn poll_transmit(&mut self, components: &Components<S>) -> Option<Bytes> {
        loop {
            // The packer ends a body only when more follows, so this body is one part of several.
            if let Some(body) = self.packer.pop() {
                return Some(self.frame_part(&body));
            }
            match self.tasks.pop_front() {
                Some(Task::Path { lfb, kind, path }) => {
                    self.answer_path(components, lfb, kind, path)
                }
                Some(Task::Dump(dump)) => self.continue_dump(components, &dump),
                Some(Task::EndOperation) => self.packer.end_operation(),
                Some(Task::EndSelect) => self.packer.end_select(),
                None => return self.finish(),
            }
        }
    }

    /// Makes the SOT message, or an MOT message, of a multi-part response.
    fn frame_part(&mut self, body: &[u8]) -> Bytes {
        let phase = if self.is_multi_part { Phase::Middle } else { Phase::Start };
        self.is_multi_part = true;
        Header { phase: Some(phase), ..self.response }.frame(body)
    }

    /// The next message once every path has been answered: the last data, and then any EOT message.
    fn finish(&mut self) -> Option<Bytes> {
        self.packer.end_message();
        let last_data = self.packer.pop();
        if !self.is_multi_part {
            return last_data.map(|body| self.response.frame(&body));
        }
        if let Some(body) = last_data {
            return Some(self.frame_part(&body));
        }

        let ClosingPath { lfb, kind, path } = self.closing.take()?;
        self.packer.push(lfb, kind, &path).ok()?;
        self.packer.end_message();
        let body = self.packer.pop()?;
        Some(Header { phase: Some(Phase::End), ..self.response }.frame(&body))
    }

    /// Adds an answered path to the response. `kind` is the request's operation.
    fn emit(&mut self, lfb: Lfb, kind: OpKind, mut path: PathData) {
        let kind = kind.response().unwrap_or(kind);
        if let Err(error) = self.packer.push(lfb, kind, &path) {
            path.data = self.result_data(Err(error));
            let pushed = self.packer.push(lfb, kind, &path);
            debug_assert!(pushed.is_ok(), "the decoder bounds the length of a path");
        }

        path.data = self.result_data(Ok(()));
        self.closing = Some(ClosingPath { lfb, kind, path });
    }

    fn result_data(&self, result: Result) -> Data {
        Data::Result(Outcome::new(result, self.extended_results))
    }

    /// Answers in the shape of the request if that fits one TLV, and otherwise piece by piece.
    fn answer_path(&mut self, components: &Components<S>, lfb: Lfb, kind: OpKind, path: PathData) {
        let mut answer = path.clone();
        let mut room = Room(Packer::MAX_PATH);
        match self.fill_in(components, lfb, kind, &[], &mut answer, &mut room) {
            Ok(()) => self.emit(lfb, kind, answer),
            Err(TooLarge) => self.split_path(components, lfb, kind, path),
        }
    }

    /// Replaces a path whose answer is too large with tasks for its nested paths or for its rows.
    fn split_path(
        &mut self,
        components: &Components<S>,
        lfb: Lfb,
        kind: OpKind,
        mut path: PathData,
    ) {
        // A bad selector has a small answer, so the selector is known to be good.
        let range = components.resolve_selector(&self.state, lfb, &[], &mut path).ok().flatten();

        if let Data::Nested(children) = path.data {
            // Each goes to the front of the queue, so the last goes first.
            for mut child in children.into_iter().rev() {
                child.ids = child.full_ids(&path.ids);
                self.tasks.push_front(Task::Path { lfb, kind, path: child });
            }
        } else if let Some(dump) = TableDump::new(components, lfb, &path.ids, range) {
            self.tasks.push_front(Task::Dump(dump));
        } else {
            let error = Code::CONTENTS_TOO_LONG.because("the value exceeds one TLV");
            path.data = self.result_data(Err(error));
            self.emit(lfb, kind, path);
        }
    }

    /// Puts a value or an error at each leaf of `path`, which is nested under the IDs `parent`.
    /// Gives up once the answer exceeds `room`.
    fn fill_in(
        &self,
        components: &Components<S>,
        lfb: Lfb,
        kind: OpKind,
        parent: &[u32],
        path: &mut PathData,
        room: &mut Room,
    ) -> std::result::Result<(), TooLarge> {
        let range = components.resolve_selector(&self.state, lfb, parent, path);
        let ids = path.full_ids(parent);
        let own_size = path.size_without_data();

        let data = match (range, &mut path.data) {
            (Err(error), _) => Err(error),
            (Ok(_), Data::Nested(children)) => {
                room.take(own_size)?;
                for child in children {
                    self.fill_in(components, lfb, kind, &ids, child, room)?;
                }
                return Ok(());
            }
            (Ok(_), _) if kind == OpKind::GET_PROP => {
                components.get_property(&self.state, lfb, &ids)
            }
            (Ok(_), _) if forbids_reading(components, lfb, &ids) => {
                Err(Code::PERM.because("the component cannot be read"))
            }
            (Ok(range), _) => match TableDump::new(components, lfb, &ids, range.clone()) {
                Some(dump) => match dump.first_chunk(components, &self.state) {
                    Ok(chunk) if chunk.rest.is_some() => return Err(TooLarge),
                    Ok(chunk) => Ok(chunk.data),
                    Err(error) => Err(error),
                },
                None => self.get_value(components, lfb, &ids, range),
            },
        };

        path.data = data.unwrap_or_else(|error| self.result_data(Err(error)));
        room.take(path.size())
    }

    /// Answers a GET of anything that is read in one piece.
    fn get_value(
        &self,
        components: &Components<S>,
        lfb: Lfb,
        ids: &[u32],
        range: Option<RangeInclusive<u32>>,
    ) -> Result<Data> {
        let (ty, value) = components.read(&self.state, lfb, ids)?;
        let Some(range) = range else {
            return value.to_data(&ty);
        };

        let (Kind::Array { .. }, Value::Members(mut rows)) = (&ty.kind, value) else {
            return Err(range_needs_table());
        };
        rows.retain(|index, _| range.contains(index));
        if rows.is_empty() {
            return Err(empty_range());
        }

        let mut out = Vec::new();
        Value::Members(rows).put_sparse(&ty, &mut out)?;
        Ok(Data::Sparse(out.into()))
    }

    /// Adds one chunk of a table to the response, and makes the rest of the table the next task.
    fn continue_dump(&mut self, components: &Components<S>, dump: &TableDump) {
        let data = match dump.first_chunk(components, &self.state) {
            Ok(chunk) => {
                if let Some(rest) = chunk.rest {
                    self.tasks.push_front(Task::Dump(rest));
                }
                chunk.data
            }
            Err(error) => self.result_data(Err(error)),
        };
        self.emit(dump.lfb, OpKind::GET, PathData::new(&[dump.id], data));
    }
}

/// Whether `path` lies in a component that the class forbids the CE to read.
fn forbids_reading<S>(components: &Components<S>, lfb: Lfb, path: &[u32]) -> bool {
    let Some(&id) = path.first() else {
        return false;
    };
    components.class_of(lfb).is_ok_and(|bound| bound.forbids_reading(id))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fe::fixture::{LFB, Row, Sample, State, components, full, with_rows};
    use crate::model::{Codec, Table};
    use crate::wire::Message;

    fn get(state: &State, path: PathData) -> Vec<Message> {
        let header = Header::new(MessageType::QUERY, Id(1), Id(2));
        let selects = vec![LfbSelect::new(LFB, OpKind::GET, vec![path])];
        let mut query = Query::new(state.clone(), Id(2), (&header, selects), false);

        let mut messages = Vec::new();
        while let Some(frame) = query.poll_transmit(&components()) {
            messages.push(Message::decode(&frame).unwrap());
        }
        messages
    }

    fn paths(messages: &[Message]) -> Vec<PathData> {
        let mut paths = Vec::new();
        for select in messages.iter().flat_map(|message| &message.body.selects) {
            for operation in &select.operations {
                paths.extend_from_slice(&operation.paths);
            }
        }
        paths
    }

    /// A path to row 5 of the large table, with one nested path to the row's key.
    fn key_of_row(data: Data) -> PathData {
        PathData::new(&[Sample::Large.id, 5], Data::Nested(vec![PathData::new(&[1], data)]))
    }

    #[test]
    fn a_small_answer_is_one_message_in_the_shape_of_the_request() {
        let messages = get(&with_rows([5]), key_of_row(Data::None));
        assert_eq!(paths(&messages), [key_of_row(full("00000105"))]);
        assert_eq!(messages[0].header.phase, None);
    }

    #[test]
    fn a_large_table_comes_in_parts_and_ends_with_a_result() {
        let state = with_rows(0..25_000);
        let messages = get(&state, PathData::new(&[Sample::Large.id], Data::None));
        let phases: Vec<_> = messages.iter().map(|message| message.header.phase.unwrap()).collect();
        assert_eq!(phases, [Phase::Start, Phase::Middle, Phase::End]);

        let mut paths = paths(&messages);
        assert_eq!(paths.pop().unwrap().data, Data::Result(Outcome::new(Ok(()), false)));
        let mut table = Table::<Row>::new();
        for path in paths {
            let Data::Full(rows) = path.data else { panic!("{path:?} has no rows") };
            table.extend(Table::<Row>::from_bytes(&rows).unwrap());
        }
        assert_eq!(table, state.large);
    }
}
