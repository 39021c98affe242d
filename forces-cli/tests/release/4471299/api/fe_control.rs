//! The items of `fe_control`.

use std::fmt::Debug;
use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use fe_control::{CeAddress, Fe, Monitor, Options, Stop};
use fe_dataplane::{Attachment, Capacity, Finding, StartError};
use forces_proto::Id;
use forces_proto::lfb::Interface;
use forces_proto::wire::{Body, Message, MessageType};
use forces_tml::Dialer;

fn ce_address() {
    implements!(CeAddress; Clone, Debug, Send, Sync);
    all_fields!(CeAddress; id: Id, dialer: Dialer);
}

fn fe() {
    let _: fn(Options) -> std::result::Result<Fe, StartError> = Fe::start;
    let _: fn(Options) -> std::result::Result<Fe, StartError> = Fe::in_memory;
    let _: fn(&Fe) -> Vec<Interface> = Fe::interfaces;
    let _: fn(&Fe) -> Monitor = Fe::monitor;
    let _: fn(Fe, &Stop) = Fe::run;
}

fn fe_on_vendor_message(
    this: &mut Fe,
    handler: impl FnMut(&Message) -> Option<(MessageType, Body)> + 'static,
) {
    Fe::on_vendor_message(this, handler)
}

fn options() {
    implements!(Options; Clone, Debug, Send, Sync);
    some_fields!(
        Options; id: Id, interfaces: Vec<String>, ces: Vec<CeAddress>, capacity: Capacity,
        attachment: Attachment
    );
    let _: fn(Id, Vec<String>, Vec<CeAddress>) -> Options = Options::new;
}

fn stop() {
    implements!(Stop; Clone, Debug, Send, Sync);
    let _: fn() -> std::io::Result<Stop> = Stop::new;
    let _: fn(&Stop) = Stop::stop;
    let _: fn(&Stop, Duration) -> bool = Stop::wait;
}

fn monitor() {
    implements!(Monitor; Clone, Send, Sync);
    let _: fn(&Monitor) -> Option<String> = Monitor::metrics;
}

fn free_items() {
    same_type!(fe_control::Attachment, fe_dataplane::Attachment);
    same_type!(fe_control::Capacity, fe_dataplane::Capacity);
    same_type!(fe_control::Finding, fe_dataplane::Finding);
    let _: usize = fe_control::MAX_PORTS;
    same_type!(fe_control::Severity, fe_dataplane::Severity);
    same_type!(fe_control::StartError, fe_dataplane::StartError);
    let _: fn(&Path) -> std::result::Result<Vec<String>, StartError> = fe_control::detach;
    let _: fn(&[String], &Attachment) -> Vec<Finding> = fe_control::diagnose;
    let _: fn(&[String], IpAddr) -> Option<Finding> = fe_control::diagnose_route;
    let _: fn() -> std::io::Result<()> = fe_control::prefault_heap;
    let _: fn(&Capacity) -> std::result::Result<(), StartError> = fe_control::rehearse;
    let _: fn() -> std::result::Result<(), StartError> = fe_control::shed_privileges;
}
