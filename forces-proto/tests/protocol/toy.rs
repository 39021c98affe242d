//! An FE with no data path, joined to a CE on virtual time.

use std::time::Instant;

use bytes::Bytes;
use forces_proto::ce::{self, Heartbeats, Request};
use forces_proto::fe::{self, Components, Query, Store, Transactions};
use forces_proto::model::{Class, Table, Text};
use forces_proto::wire::{Body, Data, LfbSelect, Message, MessageType, OpKind, PathData};
use forces_proto::{Code, Id, Lfb, Result, lfb_class, lfb_struct};

pub const FE: Id = Id(2);
pub const CE: Id = Id(0x4000_0001);
pub const LFB: Lfb = Lfb { class: Toy::ID, instance: 1 };

lfb_class! {
    /// A class for tests.
    Toy = 70000, "1.0" {
        /// A number; 13 cannot be prepared.
        1 ReadWrite Number: u32,
        /// A table that is bound by rows; none may have `a` = 13.
        2 ReadWrite Large: Table<Pair>,
        /// The same, bound whole.
        3 ReadWrite Small: Table<Pair>,
        /// A table of tables.
        4 ReadWrite Nested: Table<Named>,
    }
}

lfb_struct! {
    /// Two numbers.
    Pair = "Pair" key 1 (1) {
        /// The first.
        1 "a" a: u32,
        /// The second.
        2 "b" b: u16,
    }

    /// A row of variable size.
    Named = "Named" {
        /// A string.
        1 "name" name: Text<8>,
        /// A table.
        2 "pairs" pairs: Table<Pair>,
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    pub number: u32,
    pub large: Table<Pair>,
    pub small: Table<Pair>,
    pub nested: Table<Named>,
    pub values: fe::Values,
    pub subscriptions: fe::Subscriptions,
}

impl Store for State {
    type State = Self;

    fn committed(&self) -> &Self {
        self
    }

    fn prepare(&mut self, state: &mut Self) -> Result {
        if state.number == 13 { Err(Code::MEMORY_ERROR.because("no room")) } else { Ok(()) }
    }

    fn publish(&mut self, state: Self) {
        *self = state;
    }
}

pub struct Pairing {
    pub state: State,
    pub now: Instant,
    pub fe: fe::Association,
    pub ce: ce::Association,
    pub transactions: Transactions<State>,
    pub components: Components<State>,
}

impl Pairing {
    pub fn new() -> Self {
        let now = Instant::now();
        let mut fe = fe::Association::new(FE, CE, now);
        let mut ce = ce::Association::accept(
            CE,
            &fe.poll_transmit(now).unwrap(),
            Some,
            Heartbeats::default(),
            now,
        )
        .unwrap();
        assert!(matches!(
            fe.handle_frame(&ce.poll_transmit(now).unwrap(), now),
            Some(fe::Input::Established)
        ));
        let mut components = Components::<State>::default();
        components.add(Toy::class(), 1);
        components.events(|state| &state.subscriptions, |state| &mut state.subscriptions);
        components.setting(Toy::Number, |state, _| &state.number, |state, _| &mut state.number);
        components.setting(Toy::Small, |state, _| &state.small, |state, _| &mut state.small);
        components.setting(Toy::Nested, |state, _| &state.nested, |state, _| &mut state.nested);
        components.table(
            Toy::Large,
            |state| &state.large,
            |state, index, row| {
                match row {
                    Some(Pair { a: 13, .. }) => {
                        return Err(Code::VALUE_OUT_OF_RANGE.because("unlucky"));
                    }
                    Some(row) => state.large.insert(index, row),
                    None => state.large.remove(&index),
                };
                Ok(())
            },
        );
        Self {
            state: State::default(),
            now,
            fe,
            ce,
            transactions: Transactions::default(),
            components,
        }
    }

    /// The same, with one more class.
    pub fn with(class: Class) -> Self {
        let mut pairing = Self::new();
        pairing.components.add_untyped(class, 1, |state| &state.values, |state| &mut state.values);
        pairing
    }

    /// Gives the FE a message, and returns what it sends.
    pub fn deliver(&mut self, frame: &Bytes) -> Vec<Bytes> {
        if let Some(fe::Input::Request(Message { header, body })) =
            self.fe.handle_frame(frame, self.now)
        {
            if header.kind == MessageType::QUERY {
                let mut query = Query::new(self.state.clone(), FE, (&header, body.selects), false);
                return std::iter::from_fn(|| query.poll_transmit(&self.components)).collect();
            }
            let response = self.transactions.handle_config(
                &mut self.state,
                &self.components,
                (&header, body.selects),
                false,
                self.now,
            );
            response.inspect(|selects| self.fe.respond(&header, selects).unwrap());
        }
        std::iter::from_fn(|| self.fe.poll_transmit(self.now)).collect()
    }

    pub fn send(&mut self, request: &Request) -> Vec<Message> {
        self.ce.send(request, 7);
        let frame = self.ce.poll_transmit(self.now).unwrap();
        self.deliver(&frame).iter().map(|frame| Message::decode(frame).unwrap()).collect()
    }

    /// Every result code in the responses, in order.
    pub fn codes(&mut self, request: &Request) -> Vec<Code> {
        let mut codes = Vec::new();
        for operation in self
            .send(request)
            .into_iter()
            .flat_map(|message| message.body.selects)
            .flat_map(|select| select.operations)
        {
            for path in &operation.paths {
                path.leaves(&mut |_, data| {
                    codes.extend(if let Data::Result(outcome) = data {
                        Some(outcome.code)
                    } else {
                        None
                    })
                });
            }
            codes.extend(operation.result.map(|outcome| outcome.code));
        }
        codes
    }

    /// The answer to a GET.
    pub fn get(&mut self, path: PathData) -> PathData {
        self.ask(LFB, OpKind::GET, path)
    }

    /// The path in the response to any operation.
    pub fn ask(&mut self, lfb: Lfb, kind: OpKind, path: PathData) -> PathData {
        self.send(&request_to(lfb, kind, vec![path]))
            .remove(0)
            .body
            .selects
            .remove(0)
            .operations
            .remove(0)
            .paths
            .remove(0)
    }
}

pub fn request(kind: OpKind, paths: Vec<PathData>) -> Request {
    request_to(LFB, kind, paths)
}

pub fn request_to(lfb: Lfb, kind: OpKind, paths: Vec<PathData>) -> Request {
    let message = if matches!(kind, OpKind::GET | OpKind::GET_PROP) {
        MessageType::QUERY
    } else {
        MessageType::CONFIG
    };
    Request::new(
        message,
        Body { selects: vec![LfbSelect::new(lfb, kind, paths)], ..Body::default() },
    )
    .unwrap()
}

pub fn full(ids: &[u32], data: &str) -> PathData {
    PathData::new(ids, Data::Full(crate::hex(data)))
}

pub fn bare(ids: &[u32]) -> PathData {
    PathData::new(ids, Data::None)
}
