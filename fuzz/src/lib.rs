//! What the fuzzers run. Each function must return on any input.

#![allow(clippy::unwrap_used, reason = "a panic is how a fuzz target reports a find")]

use std::sync::LazyLock;
use std::time::Instant;

use bytes::Bytes;
use forces_proto::Id;
use forces_proto::fe::{Components, Events, Query, Store, Subscriptions, Transactions, Values};
use forces_proto::model::{Library, Value};
use forces_proto::wire::{Data, Message, MessageType};

/// The built-in classes, and one with every kind of type.
static LIBRARY: LazyLock<Library> = LazyLock::new(|| {
    let mut library = Library::builtin();
    library.load(&[("sample", include_str!("../../examples/library.xml"))]).unwrap();
    library
});

#[derive(Clone, Default)]
struct State(Values, Subscriptions);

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
    static COMPONENTS: Components<State> = {
        let mut components = Components::<State>::default();
        components.events(|state| &state.1, |state| &mut state.1);
        for class in LIBRARY.classes().values() {
            components.add_untyped(class.clone(), 1, |state| &state.0, |state| &mut state.0);
        }
        components
    };
}

/// Messages back to back. Each that decodes must survive encoding, and is then executed.
pub fn codec(mut data: &[u8]) {
    let (mut state, mut transactions, mut events, now) =
        (State::default(), Transactions::default(), Events::default(), Instant::now());
    while let Some(length) = forces_proto::wire::Header::claimed_length(data) {
        let frame = data.split_off(..length.clamp(4, data.len())).unwrap();
        let Ok(message) = Message::decode(&Bytes::copy_from_slice(frame)) else { continue };
        if let Ok(encoded) = message.encode() {
            assert_eq!(Message::decode(&encoded).unwrap(), message);
        }
        let request = (&message.header, message.body.selects);
        COMPONENTS.with(|components| match message.header.kind {
            MessageType::CONFIG => {
                transactions.handle_config(&mut state, components, request, true, now);
                events.poll(components, &state, now);
            }
            MessageType::QUERY => {
                let mut query = Query::new(state.clone(), Id(2), request, true);
                assert!(std::iter::from_fn(|| query.poll_transmit(components)).count() > 0);
            }
            _ => {}
        });
    }
}

/// A class, a component, a form, and data. A value that decodes must survive encoding.
pub fn values(data: &[u8]) {
    let [class, component, form, bytes @ ..] = data else { return };
    let class = LIBRARY.classes().values().cycle().nth(usize::from(*class)).unwrap();
    let ty = class
        .components
        .get(usize::from(*component))
        .map_or_else(|| class.as_struct(), |component| component.field.ty.clone());
    let data = [Data::Full, Data::Sparse][usize::from(form & 1)](Bytes::copy_from_slice(bytes));
    if let Ok(encoded) = Value::from_data(&ty, &data).and_then(|value| value.to_data(&ty)) {
        assert_eq!(Value::from_data(&ty, &encoded).unwrap().to_data(&ty).unwrap(), encoded);
    }
}

/// An LFB library. Whatever loads can be exported and addressed.
pub fn xml(data: &[u8]) {
    let mut library = Library::default();
    if library.load(&[("input", &String::from_utf8_lossy(data))]).is_ok() {
        library.to_xml("Export");
        for class in library.classes().values() {
            let lfb = library.resolve(&class.id.to_string()).unwrap().lfb;
            class.events.iter().for_each(|event| {
                drop(library.describe(lfb, &[class.event_base.unwrap_or(0), event.id]))
            });
        }
    }
}

/// A capture file.
pub fn capture(data: &[u8]) {
    let _ = forces_capture::read(data, |item| {
        if let forces_capture::Item::Message(captured) = item {
            let _ = Message::decode(&captured.frame);
        }
        std::ops::ControlFlow::Continue(())
    });
}
