//! The items of `forces_tml`.

use std::fmt::{Debug, Display};
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Instant;

use bytes::Bytes;
use forces_proto::Id;
use forces_proto::wire::MessageType;
use forces_tml::{Channel, Credentials, Dialer, Link, Listener, Waker};

fn channel() {
    implements!(Channel; Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
    all_variants!(Channel; High, Medium, Low);
    let _: [Channel; 3] = Channel::ALL;
    let _: fn(Channel) -> u16 = Channel::port;
    let _: fn(Channel) -> u32 = Channel::ppid;
    let _: fn(MessageType) -> Channel = Channel::of;
}

fn dialer() {
    implements!(Dialer; Clone, Debug, Display, Send, Sync);
    let _: fn(IpAddr) -> Dialer = Dialer::tcp;
    let _: fn(IpAddr, Credentials, Id) -> Dialer = Dialer::tls;
    let _: fn(&Dialer) -> &[IpAddr] = Dialer::addresses;
    let _: fn(&[IpAddr], &[IpAddr]) -> Dialer = Dialer::sctp;
    let _: fn(Dialer, bool) -> Dialer = Dialer::strict;
    let _: fn(&Dialer) -> std::io::Result<()> = Dialer::check;
    let _: fn(&Dialer) -> std::io::Result<Link> = Dialer::dial;
}

fn link() {
    implements!(Link; AsFd, Send, Sync);
    let _: fn(&Link, Id) -> bool = Link::may_be;
    let _: fn(&Link) -> &str = Link::peer;
    let _: fn(&Link, Channel) -> bool = Link::is_congested;
    let _: fn(&Link, Channel) -> bool = Link::is_idle;
    let _: fn(&mut Link, Bytes) -> bool = Link::send;
    let _: fn(&mut Link) -> std::io::Result<()> = Link::flush;
    let _: fn(&mut Link, &[Channel]) -> std::io::Result<Option<Bytes>> = Link::receive;
    let _: fn(
        &mut [(&mut Link, &[Channel])],
        &[BorrowedFd<'_>],
        Option<Instant>,
    ) -> std::io::Result<Vec<bool>> = Link::wait_all;
    let _: fn(Link) = Link::close;
}

fn link_wait<const N: usize>(
    this: &mut Link,
    channels: &[Channel],
    others: [BorrowedFd<'_>; N],
    deadline: Option<Instant>,
) -> std::io::Result<[bool; N]> {
    Link::wait::<N>(this, channels, others, deadline)
}

fn listener() {
    implements!(Listener; Send, Sync);
    let _: fn(IpAddr) -> std::io::Result<Listener> = Listener::tcp;
    let _: fn(IpAddr, Credentials) -> std::io::Result<Listener> = Listener::tls;
    let _: fn(&[IpAddr]) -> std::io::Result<Listener> = Listener::sctp;
    let _: fn(Listener, bool) -> Listener = Listener::strict;
    let _: fn() -> std::io::Result<(Listener, Dialer)> = Listener::in_process;
    let _: fn(&Listener) -> Vec<BorrowedFd<'_>> = Listener::fds;
    let _: fn(&mut Listener) -> std::io::Result<Option<Link>> = Listener::accept;
}

fn credentials() {
    implements!(Credentials; Clone, Debug, Send, Sync);
    let _: fn(&[u8], &[u8], &[u8]) -> std::io::Result<Credentials> = Credentials::from_pem;
    let _: fn(&Credentials, Id) -> bool = Credentials::are_for;
}

fn waker() {
    implements!(Waker; AsFd, Clone, Debug, Send, Sync);
    let _: fn() -> std::io::Result<Waker> = Waker::new;
    let _: fn(&Waker) = Waker::wake;
    let _: fn(&Waker) = Waker::reset;
}

fn free_items() {
    let _: fn(Id) -> String = forces_tml::certificate_name;
    let _: fn(&[BorrowedFd<'_>], Option<Instant>) -> std::io::Result<Vec<bool>> = forces_tml::wait;
}
