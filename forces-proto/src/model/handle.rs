//! Typed handles to components, events and metadata.

use std::marker::PhantomData;

use super::Codec;
use crate::Lfb;
use crate::wire::{Data, Message, OpKind};

/// A component, whose value is a `T`, of one LFB instance.
#[derive(Debug)]
pub struct Component<T> {
    /// The LFB.
    pub lfb: Lfb,
    /// The component's ID.
    pub id: u32,
    value: PhantomData<fn() -> T>,
}

impl<T> Component<T> {
    /// The component of instance 1.
    pub const fn new(class: u32, id: u32) -> Self {
        Self { lfb: Lfb { class, instance: 1 }, id, value: PhantomData }
    }

    /// The same component of another instance.
    #[must_use]
    pub const fn of(mut self, instance: u32) -> Self {
        self.lfb.instance = instance;
        self
    }
}

impl<T> Clone for Component<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Component<T> {}

/// A kind of packet metadata, whose value is a `T`.
#[derive(Debug)]
pub struct Metadatum<T>(u32, PhantomData<fn() -> T>);

impl<T> Metadatum<T> {
    pub(crate) const fn new(id: u32) -> Self {
        Self(id, PhantomData)
    }

    /// The metadata ID.
    pub const fn id(&self) -> u32 {
        self.0
    }
}

/// An event, whose report is a `T`, of one LFB instance.
#[derive(Debug)]
pub struct Event<T> {
    /// The LFB.
    pub lfb: Lfb,
    /// The class's base ID for events, then the event's ID.
    pub path: [u32; 2],
    report: PhantomData<fn() -> T>,
}

impl<T> Event<T> {
    /// The event of instance 1.
    pub const fn new(class: u32, base: u32, id: u32) -> Self {
        Self { lfb: Lfb { class, instance: 1 }, path: [base, id], report: PhantomData }
    }

    /// The same event of another instance.
    #[must_use]
    pub const fn of(mut self, instance: u32) -> Self {
        self.lfb.instance = instance;
        self
    }

    /// What `message` reports, if it is a notification of this event.
    pub fn report(&self, message: &Message) -> Option<T>
    where
        T: Codec,
    {
        let selects = message.body.selects.iter().filter(|select| select.lfb == self.lfb);
        let reports = selects
            .flat_map(|select| &select.operations)
            .filter(|operation| operation.kind == OpKind::REPORT);
        reports.flat_map(|operation| &operation.paths).find_map(|path| match &path.data {
            Data::Full(bytes) if path.ids[..] == self.path => T::from_bytes(bytes).ok(),
            _ => None,
        })
    }
}
