//! The items of `forces_ce`.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::net::IpAddr;
use std::time::Duration;

use forces_ce::{
    Ce, Committed, Error, Fe, GroupId, Link, PlanError, Responder, Result, Router, Size, Target,
    Transaction,
};
use forces_proto::ce::{Batch, Changes, Failure, Heartbeats, Request};
use forces_proto::lfb::{Meter, RedirectClass, RedirectLimit, Rule, Steering};
use forces_proto::model::{Address, Codec, Component, Mac, Table, Value};
use forces_proto::wire::{Message, Redirect};
use forces_proto::{Code, Id};
use forces_tml::Listener;
use ipnet::IpNet;

fn ce() {
    implements!(Ce; Send, Sync);
    let _: fn(Id, Listener) -> Ce = Ce::new;
    let _: fn(Ce, Duration) -> Ce = Ce::with_timeout;
    let _: fn(Ce, Heartbeats) -> Ce = Ce::with_heartbeats;
}

fn ce_accept(this: &mut Ce, admit: impl Fn(Id) -> Option<Id>, timeout: Duration) -> Result<Fe> {
    Ce::accept(this, admit, timeout)
}

fn error() {
    implements!(
        Error; Debug, Display, std::error::Error, From<forces_proto::Error>, From<std::io::Error>,
        Send, Sync
    );
    let _: fn(Failure) -> Error = Error::Refused;
    let _: fn(forces_proto::Error) -> Error = Error::Data;
    let _: fn(String) -> Error = Error::Lost;
    let _: fn(std::io::Error) -> Error = Error::Io;
    let _: [Error; _] = [Error::Timeout];
    let _: fn(&Error) -> Option<Code> = Error::code;
}

fn fe() {
    implements!(Fe; Send, Sync);
    let _: fn(&Fe) -> Id = Fe::id;
    let _: fn(&Fe) -> Result<bool> = Fe::explain_errors;
    let _: fn(&Fe, &mut Batch) -> Result = Fe::apply;
    let _: fn(&Fe, &mut Batch) -> Result = Fe::commit;
    let _: fn(&Fe) -> Transaction<'_> = Fe::transaction;
    let _: fn(&Fe, &Address) -> Result<Value> = Fe::get_value;
    let _: fn(&Fe, Request) -> Result<Vec<Message>> = Fe::exchange;
    let _: fn(&Fe) -> Result<Duration> = Fe::ping;
    let _: fn(&Fe, Redirect) -> Result = Fe::send_packet;
    let _: fn(&Fe, Duration) -> Result<Option<Redirect>> = Fe::receive_packet;
    let _: fn(&Fe, Duration) -> Result<Option<Message>> = Fe::receive_notice;
    let _: fn(&Fe, Request) -> Result = Fe::notify;
    let _: fn(&Fe) -> u64 = Fe::dropped_packets;
}

fn fe_get<T: Codec>(this: &Fe, component: Component<T>) -> Result<T> {
    Fe::get::<T>(this, component)
}

fn fe_get_row<T: Codec>(this: &Fe, table: Component<Table<T>>, index: u32) -> Result<T> {
    Fe::get_row::<T>(this, table, index)
}

fn responder() {
    implements!(Responder; Clone, Debug, Send, Sync);
    let _: fn(&Responder, &Redirect) -> Option<Redirect> = Responder::answer;
}

fn group_id() {
    implements!(GroupId; Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
}

fn link() {
    implements!(
        Link; Clone, Copy, Debug, Eq, From<u32>, Hash, Ord, PartialEq, PartialOrd, Send, Sync
    );
    all_fields!(Link; port: u32, vlan: u16);
}

fn plan_error() {
    implements!(PlanError; Debug, Display, std::error::Error, Send, Sync);
}

fn router() {
    implements!(Router; Clone, Debug, Default, Send, Sync);
    let _: fn(&mut Router, &[(IpAddr, u32)]) -> std::result::Result<GroupId, PlanError> =
        Router::add_group;
    let _: fn(&mut Router, u32) = Router::set_hash_seed;
    let _: fn(&mut Router, Meter) -> std::result::Result<u32, PlanError> = Router::add_meter;
    let _: fn(&mut Router, Rule, Option<IpAddr>) -> std::result::Result<(), PlanError> =
        Router::add_rule;
    let _: fn(&mut Router, RedirectClass, Steering) = Router::steer;
    let _: fn(&mut Router, RedirectClass, RedirectLimit) -> std::result::Result<(), PlanError> =
        Router::set_limit;
    let _: fn(&Router, &Fe) -> Result<Responder> = Router::program;
    let _: fn(u32) -> Router = Router::new;
    let _: fn(&Router) -> Size = Router::size;
    let _: fn(&mut Router, u32, u32) -> std::result::Result<(), PlanError> = Router::set_mtu;
    let _: fn(&mut Router, u32) -> std::result::Result<(), PlanError> = Router::set_promiscuous;
    let _: fn(&mut Router, Link) -> std::result::Result<(), PlanError> = Router::add_vlan;
    let _: fn(&mut Router, Link, IpNet) -> std::result::Result<(), PlanError> = Router::add_address;
    let _: fn(&mut Router, IpAddr, Mac, Option<Link>) -> std::result::Result<(), PlanError> =
        Router::add_neighbour;
    let _: fn(&mut Router, IpNet, Target) -> std::result::Result<(), PlanError> = Router::add_route;
}

fn size() {
    implements!(Size; Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
    some_fields!(
        Size; ipv4_prefixes: usize, ipv6_prefixes: usize, next_hops: usize, rules: usize,
        meters: usize, ecmp_groups: usize
    );
}

fn target() {
    implements!(Target; Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
    let _: fn(IpAddr) -> Target = Target::Via;
    let _: fn(GroupId) -> Target = Target::Group;
    let _: [Target; _] = [Target::Discard];
}

fn committed<'a>() {
    implements!(Committed<'static>; Send, Sync);
    let _: fn(Committed<'a>) -> Result = <Committed<'a>>::complete;
    let _: fn(Committed<'a>) -> Result = <Committed<'a>>::roll_back;
}

fn transaction<'a>() {
    implements!(Transaction<'static>; Send, Sync);
    let _: fn(Transaction<'a>, &Changes) -> Result<Transaction<'a>> = <Transaction<'a>>::prepare;
    let _: fn(Transaction<'a>) -> Result<Committed<'a>> = <Transaction<'a>>::commit;
    let _: fn(Transaction<'a>) -> Result = <Transaction<'a>>::abort;
}

fn free_items() {
    same_type!(forces_ce::Result<u32>, std::result::Result<u32, Error>);
    same_type!(forces_ce::Batch, forces_proto::ce::Batch);
    same_type!(forces_ce::Changes, forces_proto::ce::Changes);
    same_type!(forces_ce::Failure, forces_proto::ce::Failure);
    same_type!(forces_ce::Heartbeats, forces_proto::ce::Heartbeats);
    same_type!(forces_ce::Listener, forces_tml::Listener);
}
