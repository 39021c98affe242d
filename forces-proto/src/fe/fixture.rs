//! A small FE for the unit tests.

use super::{Components, Store, Subscriptions};
use crate::model::Table;
use crate::wire::{Data, PathData, hex};
use crate::{Code, Lfb, Result};

pub const LFB: Lfb = Lfb { class: Sample::ID, instance: 1 };
/// The value of `Number` that cannot be prepared, and of a row's `key` that is refused.
pub const REFUSED: u32 = 0xff;

crate::lfb_class! {
    /// A class for tests.
    Sample = 70_000, "1.0" {
        /// A number.
        1 ReadWrite Number: u32,
        /// A table that is bound by rows.
        2 ReadWrite Large: Table<Row>,
        /// A table that is bound whole.
        3 ReadWrite Small: Table<Row>,
        /// A counter.
        4 ReadReset Counter: u32,
        events 60 {
            /// `Small` has changed.
            1 SmallChanged: Changed Small: Table<Row>,
        }
    }
}

crate::lfb_struct! {
    /// A row with a content key.
    Row = "Row" key 1 (1) {
        /// The key.
        1 "Key" key: u32,
        /// The value.
        2 "Value" value: u32,
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct State {
    pub number: u32,
    pub large: Table<Row>,
    pub small: Table<Row>,
    pub counter: u32,
    pub subscriptions: Subscriptions,
}

impl Store for State {
    type State = Self;

    fn committed(&self) -> &Self {
        self
    }

    fn prepare(&mut self, state: &mut Self) -> Result {
        if state.number == REFUSED {
            return Err(Code::MEMORY_ERROR.because("no room"));
        }
        Ok(())
    }

    fn publish(&mut self, state: Self) {
        *self = state;
    }
}

pub fn components() -> Components<State> {
    let mut components = Components::<State>::default();
    components.add(Sample::class(), 1);
    components.setting(Sample::Number, |state, _| &state.number, |state, _| &mut state.number);
    components.table(Sample::Large, |state| &state.large, put_large);
    components.setting(Sample::Small, |state, _| &state.small, |state, _| &mut state.small);
    components.setting(Sample::Counter, |state, _| &state.counter, |state, _| &mut state.counter);
    components.events(|state| &state.subscriptions, |state| &mut state.subscriptions);
    components
}

fn put_large(state: &mut State, index: u32, row: Option<Row>) -> Result {
    match row {
        Some(Row { key: REFUSED, .. }) => return Err(Code::VALUE_OUT_OF_RANGE.because("")),
        Some(row) => state.large.insert(index, row),
        None => state.large.remove(&index),
    };
    Ok(())
}

/// A state whose two tables have rows at `indices`. A row's key is its index plus 0x100.
pub fn with_rows(indices: impl IntoIterator<Item = u32>) -> State {
    let mut table = Table::new();
    for index in indices {
        table.insert(index, Row { key: index + 0x100, value: 0 });
    }
    State { large: table.clone(), small: table, ..State::default() }
}

/// FULLDATA, from hexadecimal.
pub fn full(text: &str) -> Data {
    Data::Full(hex(text))
}

/// The path that sets `Number`.
pub fn set_number(number: u32) -> PathData {
    PathData::new(&[Sample::Number.id], full(&format!("{number:08x}")))
}
