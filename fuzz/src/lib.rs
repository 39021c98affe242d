//! What the fuzzers run. Each function must return on any input.

#![allow(clippy::unwrap_used, reason = "a panic is how a fuzz target reports a find")]

use std::ops::ControlFlow;
use std::sync::LazyLock;
use std::time::Instant;

use bytes::Bytes;
use forces_capture::Item;
use forces_proto::Id;
use forces_proto::fe::{Components, Events, Query, Store, Subscriptions, Transactions, Values};
use forces_proto::model::{Library, Type, Value};
use forces_proto::wire::{Data, Header, Message, MessageType};

/// The ID of the FE that answers queries.
const FE: Id = Id(2);
/// Whether the FE's responses carry extended results.
const EXTENDED_RESULTS: bool = true;
/// The bytes of a header up to the end of its length field.
const LENGTH_END: usize = 4;

/// The built-in classes, and one with every kind of type.
static LIBRARY: LazyLock<Library> = LazyLock::new(|| {
    let mut library = Library::builtin();
    library.load(&[("sample", include_str!("../../examples/library.xml"))]).unwrap();
    library
});

/// An FE's state. The FE has no data plane, so a commit only replaces the state.
#[derive(Clone, Default)]
struct State {
    values: Values,
    subscriptions: Subscriptions,
}

impl Store for State {
    type State = Self;

    fn committed(&self) -> &Self {
        self
    }

    fn prepare(&mut self, _: &mut Self) -> forces_proto::Result {
        Ok(())
    }

    fn publish(&mut self, state: Self) {
        *self = state;
    }
}

thread_local! {
    static COMPONENTS: Components<State> = bind_components();
}

/// Binds instance 1 of every class in [`LIBRARY`] to the state.
fn bind_components() -> Components<State> {
    let mut components = Components::<State>::default();
    components.events(|state| &state.subscriptions, |state| &mut state.subscriptions);
    for class in LIBRARY.classes().values() {
        components.add_untyped(class.clone(), 1, |state| &state.values, |state| &mut state.values);
    }
    components
}

/// The part of an FE that executes Config and Query messages.
#[derive(Default)]
struct Executor {
    state: State,
    transactions: Transactions<State>,
    events: Events,
}

impl Executor {
    fn execute(&mut self, components: &Components<State>, message: Message, now: Instant) {
        let Self { state, transactions, events } = self;
        let request = (&message.header, message.body.selects);
        match message.header.kind {
            MessageType::CONFIG => {
                transactions.handle_config(state, components, request, EXTENDED_RESULTS, now);
                events.poll(components, state, now);
            }
            MessageType::QUERY => {
                let mut query = Query::new(state.clone(), FE, request, EXTENDED_RESULTS);
                let mut responses = 0;
                while query.poll_transmit(components).is_some() {
                    responses += 1;
                }
                assert!(responses > 0, "a query has no response");
            }
            _ => {}
        }
    }
}

/// Reads `data` as messages back to back. Each message that decodes must survive encoding, and is
/// then executed.
pub fn codec(mut data: &[u8]) {
    let mut executor = Executor::default();
    let now = Instant::now();
    while let Some(claimed) = Header::claimed_length(data) {
        // A length of 0 must still move on, and a length beyond the end takes what is left.
        let length = claimed.clamp(LENGTH_END, data.len());
        let frame = Bytes::copy_from_slice(data.split_off(..length).unwrap());
        let Ok(message) = Message::decode(&frame) else { continue };

        if let Ok(encoded) = message.encode() {
            assert_eq!(Message::decode(&encoded).unwrap(), message);
        }
        COMPONENTS.with(|components| executor.execute(components, message, now));
    }
}

/// Reads `data` as a value, after one byte each that chooses a class, a component, and FULLDATA or
/// SPARSEDATA. A value that decodes must survive encoding.
pub fn values(data: &[u8]) {
    let [class, component, form, bytes @ ..] = data else { return };
    let ty = choose_type(*class, *component);
    let bytes = Bytes::copy_from_slice(bytes);
    let data = if form.is_multiple_of(2) { Data::Full(bytes) } else { Data::Sparse(bytes) };

    let Ok(value) = Value::from_data(&ty, &data) else { return };
    let Ok(encoded) = value.to_data(&ty) else { return };

    // The encodings are compared, and not the values, because a NaN does not equal itself.
    let decoded = Value::from_data(&ty, &encoded).unwrap();
    assert_eq!(decoded.to_data(&ty).unwrap(), encoded);
}

/// The type of a component in [`LIBRARY`], or of the whole LFB if the class has too few components.
fn choose_type(class_position: u8, component_position: u8) -> Type {
    let classes = LIBRARY.classes();
    let class = classes.values().nth(usize::from(class_position) % classes.len()).unwrap();
    match class.components.get(usize::from(component_position)) {
        Some(component) => component.field.ty.clone(),
        None => class.as_struct(),
    }
}

/// Reads `data` as an LFB library. Whatever loads can be exported and addressed.
pub fn xml(data: &[u8]) {
    let mut library = Library::default();
    if library.load(&[("input", &String::from_utf8_lossy(data))]).is_err() {
        return;
    }

    library.to_xml("Export");
    for class in library.classes().values() {
        let address = library.resolve(&class.id.to_string()).unwrap();
        let event_base = class.event_base.unwrap_or(0);
        for event in &class.events {
            library.describe(address.lfb, &[event_base, event.id]);
        }
    }
}

/// Reads `data` as a capture file, and decodes the messages in it.
pub fn capture(data: &[u8]) {
    // Errors are expected. Only a panic is a find.
    let _ = forces_capture::read(data, |item| {
        if let Item::Message(captured) = item {
            let _ = Message::decode(&captured.frame);
        }
        ControlFlow::Continue(())
    });
}
