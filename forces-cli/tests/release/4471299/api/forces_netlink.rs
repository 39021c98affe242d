//! The items of `forces_netlink`.

use std::fmt::Debug;
use std::hash::Hash;
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};

use forces_netlink::{
    Change, Item, Link, Listener, Neighbour, NextHop, Path, Request, Route, RouteKind, Rule, Socket,
};
use ipnet::IpNet;
use smallvec::SmallVec;

fn request() {
    implements!(Request; Clone, Debug, Hash, Send, Sync);
    let _: fn() -> Request = Request::links;
    let _: fn() -> Request = Request::addresses;
    let _: fn() -> Request = Request::neighbours;
    let _: fn() -> Request = Request::next_hops;
    let _: fn() -> Request = Request::rules;
    let _: fn(bool) -> Request = Request::routes;
    let _: fn(IpAddr) -> Request = Request::route_to;
    let _: fn(BorrowedFd<'_>) -> Request = Request::namespace_number;
    let _: fn(u32) -> Request = Request::set_up;
    let _: fn(u32, [u8; 6]) -> Request = Request::set_mac;
    let _: fn(u32, u32) -> Request = Request::set_mtu;
    let _: fn(u32, bool) -> Request = Request::set_carrier;
    let _: fn(u32, IpNet) -> Request = Request::add_address;
    let _: fn(u32, IpAddr, [u8; 6]) -> Request = Request::add_neighbour;
    let _: fn(u32, IpAddr) -> Request = Request::use_neighbour;
    let _: fn(IpNet, u8, &[Path]) -> Request = Request::add_route;
    let _: fn(IpNet, u8) -> Request = Request::delete_blackhole;
}

fn change() {
    implements!(Change; Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_variants!(Change; Created, Appended, Added, Replaced, Deleted);
}

fn item() {
    implements!(Item; Clone, Debug, Eq, PartialEq, Send, Sync);
    all_variants!(Item; Link, Address, Route, Neighbour, NextHop, Rule, Namespace);
    let _: fn(Link) -> Item = Item::Link;
    let _: fn(u32, IpAddr) -> Item = Item::Address;
    let _: fn(Route) -> Item = Item::Route;
    let _: fn(Neighbour) -> Item = Item::Neighbour;
    let _: fn(u32, NextHop) -> Item = Item::NextHop;
    let _: fn(Rule) -> Item = Item::Rule;
    let _: fn(i32) -> Item = Item::Namespace;
}

fn link() {
    implements!(Link; Clone, Debug, Default, Eq, PartialEq, Send, Sync);
    all_fields!(
        Link; index: u32, name: String, kind: String, up: bool, carrier: bool, running: bool,
        mtu: u32, mac: [u8; 6], enslaved: bool, parent: u32, parent_namespace: Option<i32>,
        vlan: Option<u16>, xdp: Option<u32>
    );
}

fn neighbour() {
    implements!(Neighbour; Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(Neighbour; device: u32, address: IpAddr, mac: Option<[u8; 6]>, stale: bool);
}

fn next_hop() {
    implements!(NextHop; Clone, Debug, Eq, PartialEq, Send, Sync);
    all_variants!(NextHop; Path, Group, Blackhole);
    let _: fn(Path) -> NextHop = NextHop::Path;
    let _: fn(Vec<(u32, u16)>) -> NextHop = NextHop::Group;
    let _: [NextHop; _] = [NextHop::Blackhole];
}

fn rule() {
    implements!(Rule; Clone, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(
        Rule; v6: bool, priority: u32, only_table: Option<u32>, input: Option<String>,
        special: bool
    );
}

fn call_within<T: Send>(
    namespace: BorrowedFd<'_>,
    work: impl FnOnce() -> std::io::Result<T> + Send,
) -> std::io::Result<T> {
    forces_netlink::within::<T>(namespace, work)
}

fn path() {
    implements!(Path; Clone, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_fields!(
        Path; device: u32, gateway: Option<IpAddr>, weight: u16, dead: bool, encapsulates: bool
    );
    let _: fn(u32, Option<IpAddr>) -> Path = Path::new;
}

fn route() {
    implements!(Route; Clone, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(
        Route; prefix: IpNet, table: u32, metric: u32, protocol: u8, kind: RouteKind,
        selector: Option<(u8, Option<IpNet>)>, mtu: u32, object: u32, paths: SmallVec<[Path; 1]>
    );
    let _: u32 = Route::MAIN;
    let _: u32 = Route::LOCAL;
}

fn route_kind() {
    implements!(RouteKind; Clone, Copy, Debug, Eq, Hash, PartialEq, Send, Sync);
    all_variants!(RouteKind; Unicast, Local, Blackhole, Other);
}

fn listener() {
    implements!(Listener; AsFd, Send, Sync);
    let _: fn(usize) -> std::io::Result<Listener> = Listener::open;
}

fn listener_receive(this: &mut Listener, visit: impl FnMut(Change, Item)) -> std::io::Result<bool> {
    Listener::receive(this, visit)
}

fn socket() {
    implements!(Socket; Send, Sync);
    let _: fn() -> std::io::Result<Socket> = Socket::open;
    let _: fn(&mut Socket, &Request) -> std::io::Result<()> = Socket::change;
    let _: fn(&mut Socket, &Request) -> std::io::Result<Vec<Item>> = Socket::list;
    let _: fn(&mut Socket) -> std::io::Result<Vec<Link>> = Socket::links;
}

fn socket_visit(
    this: &mut Socket,
    request: &Request,
    visit: impl FnMut(Item),
) -> std::io::Result<()> {
    Socket::visit(this, request, visit)
}
