//! The items of `forces_proto::fe`.

use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use bytes::Bytes;
use forces_proto::fe::{
    Action, Association, Availability, Components, Events, Input, Peers, Query, Settings, Store,
    Subscriptions, Transactions, Values,
};
use forces_proto::lfb::{CeRow, CeStatistics};
use forces_proto::model::{Class, Codec, Component, Event, Table, Value};
use forces_proto::wire::{
    Body, Header, LfbSelect, Message, MessageType, Redirects, TeardownReason,
};
use forces_proto::{Error, Id, Lfb, Loss, Result};
use imbl::OrdMap;

fn association() {
    implements!(Association; Debug, Send, Sync);
    let _: fn(Id, Id, Instant) -> Association = Association::new;
    let _: fn(&Association) -> Id = Association::fe;
    let _: fn(&Association) -> bool = Association::is_established;
    let _: fn(&mut Association, Settings) = Association::configure;
    let _: fn(&mut Association, &Bytes, Instant) -> Option<Input> = Association::handle_frame;
    let _: fn(&mut Association, &Header, &Error) = Association::refuse;
    let _: fn(&mut Association, &Header, &[LfbSelect]) -> Result = Association::respond;
    let _: fn(&mut Association, MessageType, Body) -> Result = Association::send;
    let _: fn(&mut Association, &mut Redirects) = Association::send_packets;
    let _: fn(&mut Association, Bytes) = Association::send_frame;
    let _: fn(&mut Association, TeardownReason) = Association::tear_down;
    let _: fn(&mut Association, Instant) -> Option<Bytes> = Association::poll_transmit;
    let _: fn(&Association) -> Option<Instant> = Association::poll_timeout;
    let _: fn(&mut Association, Instant) -> Option<Input> = Association::handle_timeout;
}

fn input() {
    implements!(Input; Debug, Send, Sync);
    all_variants!(Input; Established, Request, Refused, Lost);
    let _: fn(Message) -> Input = Input::Request;
    let _: fn(Option<Header>, Error) -> Input = Input::Refused;
    let _: fn(Loss) -> Input = Input::Lost;
    let _: [Input; _] = [Input::Established];
}

fn settings() {
    implements!(Settings; Clone, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(
        Settings; dead_interval: Option<Duration>, heartbeat_interval: Option<Duration>,
        multicast: Vec<Id>, extended_results: bool
    );
}

fn components() {
    implements!(Components<u32>; Default);
}

fn components_2<S: 'static>() {
    let _: fn(&mut Components<S>, Class, u32) = <Components<S>>::add;
    let _: fn(&mut Components<S>, Class, u32, fn(&S) -> &Values, fn(&mut S) -> &mut Values) =
        <Components<S>>::add_untyped;
    let _: fn(&mut Components<S>, fn(&S) -> &Subscriptions, fn(&mut S) -> &mut Subscriptions) =
        <Components<S>>::events;
}

fn components_value<S: 'static, T: Codec>(
    this: &mut Components<S>,
    component: Component<T>,
    read: impl Fn(&S, u32) -> Result<T> + 'static,
    write: impl Fn(&mut S, u32, T) -> Result + 'static,
) {
    <Components<S>>::value::<T>(this, component, read, write)
}

fn components_setting<S: 'static, T: Codec>(
    this: &mut Components<S>,
    component: Component<T>,
    get: fn(&S, u32) -> &T,
    place: fn(&mut S, u32) -> &mut T,
) {
    <Components<S>>::setting::<T>(this, component, get, place)
}

fn components_fixed<S: 'static, T: Codec>(
    this: &mut Components<S>,
    component: Component<T>,
    read: impl Fn(&S, u32) -> Result<T> + 'static,
) {
    <Components<S>>::fixed::<T>(this, component, read)
}

fn components_alias<S: 'static, T>(
    this: &mut Components<S>,
    alias: Component<T>,
    target: Component<T>,
) {
    <Components<S>>::alias::<T>(this, alias, target)
}

fn components_counters<S: 'static, T: Codec>(
    this: &mut Components<S>,
    component: Component<Table<T>>,
    indices: fn(&S, RangeInclusive<u32>) -> Result<Vec<u32>>,
    read: impl Fn(&S, u32) -> Result<T> + 'static,
    reset: impl Fn(&mut S, u32) -> Result + 'static,
) {
    <Components<S>>::counters::<T>(this, component, indices, read, reset)
}

fn components_table<S: 'static, T: Codec>(
    this: &mut Components<S>,
    component: Component<Table<T>>,
    table: fn(&S) -> &Table<T>,
    put: impl Fn(&mut S, u32, Option<T>) -> Result + 'static,
) {
    <Components<S>>::table::<T>(this, component, table, put)
}

fn components_instances<S>(this: &Components<S>) -> impl Iterator<Item = Lfb> {
    <Components<S>>::instances(this)
}

fn events() {
    implements!(Events; Default, Send, Sync);
    let _: fn(&Events) -> bool = Events::is_watching;
}

fn events_raise<T>(this: &mut Events, event: &Event<T>) {
    Events::raise::<T>(this, event)
}

fn events_poll<S>(
    this: &mut Events,
    components: &Components<S>,
    state: &S,
    now: Instant,
) -> Vec<LfbSelect> {
    Events::poll::<S>(this, components, state, now)
}

fn subscriptions() {
    implements!(Subscriptions; Clone, Debug, Default, Eq, PartialEq, Send, Sync);
}

fn action() {
    implements!(Action; Debug, Eq, PartialEq, Send, Sync);
    let _: fn(usize) -> Action = Action::Dial;
    all_fields!(Action::Close; ce: usize, last: Vec<Bytes>, cause: String);
    all_fields!(Action::Lead; ce: usize, inherits: bool);
    let _: [Action; _] = [Action::Orphaned, Action::Reset];
}

fn availability() {
    implements!(Availability; Clone, Copy, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(Availability; patience: Option<Duration>, hot: bool);
}

fn peers() {
    implements!(Peers; Send, Sync);
    let _: fn(&Peers) -> Option<usize> = Peers::master;
    let _: fn(&Peers) -> Option<usize> = Peers::last_master;
    let _: fn(&mut Peers, usize) -> &mut CeStatistics = Peers::statistics;
    let _: fn(&mut Peers, usize) -> Option<&mut Association> = Peers::association;
    let _: fn(&mut Peers, usize, Instant) -> Option<Bytes> = Peers::poll_transmit;
    let _: fn(&mut Peers, Settings, Availability, Instant) = Peers::configure;
    let _: fn(&mut Peers, Id, Instant) = Peers::hand_over;
    let _: fn(&mut Peers, usize, Instant) = Peers::handle_connected;
    let _: fn(&mut Peers, usize, String, Instant) = Peers::handle_failure;
    let _: fn(&mut Peers, usize, &Bytes, Instant) -> Option<Input> = Peers::handle_frame;
    let _: fn(&Peers) -> Option<Instant> = Peers::poll_timeout;
    let _: fn(&mut Peers, Instant) = Peers::handle_timeout;
    let _: fn(&mut Peers, Instant) = Peers::shut_down;
    let _: fn(&mut Peers) -> Option<Action> = Peers::poll_action;
}

fn peers_new(fe: Id, ces: impl IntoIterator<Item = Id>, now: Instant) -> Peers {
    Peers::new(fe, ces, now)
}

fn peers_rows(this: &Peers) -> impl Iterator<Item = CeRow> {
    Peers::rows(this)
}

fn query<S>() {
    implements!(Query<u32>; Send, Sync);
    let _: fn(S, Id, (&Header, Vec<LfbSelect>), bool) -> Query<S> = <Query<S>>::new;
    let _: fn(&mut Query<S>, &Components<S>) -> Option<Bytes> = <Query<S>>::poll_transmit;
}

fn transactions() {
    implements!(Transactions<u32>; Default, Send, Sync);
}

fn transactions_2<S: Clone>() {
    let _: fn(&mut Transactions<S>, &Error) = <Transactions<S>>::fail;
    let _: fn(&Transactions<S>) -> Option<Instant> = <Transactions<S>>::poll_timeout;
    let _: fn(&mut Transactions<S>, Instant) = <Transactions<S>>::handle_timeout;
}

fn transactions_handle_config<S: Clone>(
    this: &mut Transactions<S>,
    store: &mut impl Store<State = S>,
    components: &Components<S>,
    argument3: (&Header, Vec<LfbSelect>),
    extended: bool,
    now: Instant,
) -> Option<Vec<LfbSelect>> {
    <Transactions<S>>::handle_config(this, store, components, argument3, extended, now)
}

fn free_items() {
    same_type!(forces_proto::fe::Values, OrdMap<(Lfb, u32), Value>);
    let _: Duration = forces_proto::fe::TRANSACTION_TIMEOUT;
}
