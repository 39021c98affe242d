//! The items of `forces_proto::ce`.

use std::fmt::{Debug, Display};
use std::iter::ExactSizeIterator;
use std::time::{Duration, Instant};

use bytes::Bytes;
use forces_proto::ce::{Association, Batch, Changes, Failure, Heartbeats, Input, Request, Step};
use forces_proto::model::{Address, Codec, Component, Event, Table, Value};
use forces_proto::wire::{
    Body, Header, LfbSelect, Message, MessageType, OpKind, PathData, TeardownReason,
};
use forces_proto::{Error, Id, Lfb, Loss, Result};

fn association() {
    implements!(Association; Debug, Send, Sync);
    let _: fn(&Association) -> Id = Association::fe;
    let _: fn(&mut Association, &Bytes, Instant) -> Input = Association::handle_frame;
    let _: fn(&mut Association, &Request, u64) = Association::send;
    let _: fn(&mut Association, TeardownReason) = Association::tear_down;
    let _: fn(&mut Association, Instant) -> Option<Bytes> = Association::poll_transmit;
    let _: fn(&Association) -> Instant = Association::poll_timeout;
    let _: fn(&mut Association, Instant) -> Option<Loss> = Association::handle_timeout;
}

fn association_accept(
    ce: Id,
    setup: &Bytes,
    admit: impl FnOnce(Id) -> Option<Id>,
    heartbeats: Heartbeats,
    now: Instant,
) -> std::result::Result<Association, (Error, Option<Bytes>)> {
    Association::accept(ce, setup, admit, heartbeats, now)
}

fn heartbeats() {
    implements!(Heartbeats; Clone, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(Heartbeats; interval: Duration, dead_interval: Duration);
}

fn input() {
    implements!(Input; Debug, Send, Sync);
    all_variants!(Input; Message, Refused, Lost);
    let _: fn(Message) -> Input = Input::Message;
    let _: fn(Error) -> Input = Input::Refused;
    let _: fn(Loss) -> Input = Input::Lost;
}

fn request() {
    implements!(Request; Clone, Debug, Send, Sync);
    some_fields!(Request; header: Header);
    let _: fn(MessageType, Body) -> Result<Request> = Request::new;
    let _: fn() -> Request = Request::commit;
    let _: fn() -> Request = Request::abort;
    let _: fn() -> Request = Request::complete;
}

fn batch() {
    implements!(Batch; Clone, Debug, Default, Send, Sync);
    let _: fn() -> Batch = Batch::new;
    let _: for<'s> fn(&'s mut Batch, &Address, &Value) -> &'s mut Batch = Batch::set_value;
    let _: for<'s> fn(&'s mut Batch, Lfb, OpKind, &PathData) -> &'s mut Batch = Batch::push;
    let _: fn(&mut Batch) -> Result<Changes> = Batch::build;
}

fn batch_set<'s, T: Codec>(
    this: &'s mut Batch,
    component: Component<T>,
    value: &T,
) -> &'s mut Batch {
    Batch::set::<T>(this, component, value)
}

fn batch_set_row<'s, T: Codec>(
    this: &'s mut Batch,
    table: Component<Table<T>>,
    index: u32,
    row: &T,
) -> &'s mut Batch {
    Batch::set_row::<T>(this, table, index, row)
}

fn batch_delete_row<T>(this: &mut Batch, table: Component<Table<T>>, index: u32) -> &mut Batch {
    Batch::delete_row::<T>(this, table, index)
}

fn batch_clear<T>(this: &mut Batch, component: Component<T>) -> &mut Batch {
    Batch::clear::<T>(this, component)
}

fn batch_subscribe<'s, T>(this: &'s mut Batch, event: &Event<T>, on: bool) -> &'s mut Batch {
    Batch::subscribe::<T>(this, event, on)
}

fn changes() {
    implements!(Changes; Clone, Debug, Send, Sync);
    let _: fn(&Changes) -> bool = Changes::is_empty;
    let _: fn(&Changes) -> Result<Request> = Changes::stand_alone;
}

fn changes_prepare(this: &Changes, first: bool) -> impl ExactSizeIterator<Item = Request> {
    Changes::prepare(this, first)
}

fn step() {
    implements!(Step; Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_variants!(Step; Prepare, Record, Commit, Unrecord, Complete, Abort);
    let _: fn(Step, bool) -> Option<Step> = Step::next;
}

fn failure() {
    implements!(Failure; Clone, Debug, Display, Eq, std::error::Error, PartialEq, Send, Sync);
    all_fields!(Failure; lfb: Lfb, path: Vec<u32>, error: Error);
    let _: fn(&[LfbSelect]) -> Option<Failure> = Failure::find;
}

fn free_items() {
    let _: fn(&Address, &[PathData]) -> Result<Value> = forces_proto::ce::assemble;
}
