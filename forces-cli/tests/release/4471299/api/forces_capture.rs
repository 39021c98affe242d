//! The items of `forces_capture`.

use std::fmt::{Debug, Display};
use std::io::Read;
use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::time::Duration;

use bytes::Bytes;
use forces_capture::{CaptureError, Captured, Item, Origin};

fn captured() {
    implements!(Captured; Clone, Debug, Eq, PartialEq, Send, Sync);
    some_fields!(Captured; origin: Origin, ppid: Option<u32>, frame: Bytes);
}

fn origin() {
    implements!(Origin; Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
    some_fields!(Origin; number: u64, time: Duration, source: SocketAddr, destination: SocketAddr);
}

fn item() {
    implements!(Item; Clone, Debug, Eq, PartialEq, Send, Sync);
    all_variants!(Item; Message, Gap);
    let _: fn(Captured) -> Item = Item::Message;
    let _: fn(u64, &'static str) -> Item = Item::Gap;
}

fn capture_error() {
    implements!(CaptureError; Debug, Display, std::error::Error, Send, Sync);
}

fn call_read(
    input: impl Read,
    visit: impl FnMut(Item) -> ControlFlow<()>,
) -> std::result::Result<(), CaptureError> {
    forces_capture::read(input, visit)
}
