//! Typed handles to components, events and metadata.

use std::marker::PhantomData;

use super::Codec;
use crate::Lfb;
use crate::wire::{Data, Message, OpKind, Operation};

/// The instance that a new handle refers to.
const FIRST_INSTANCE: u32 = 1;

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
    /// Component `id` of instance 1 of `class`.
    pub const fn new(class: u32, id: u32) -> Self {
        Self { lfb: Lfb { class, instance: FIRST_INSTANCE }, id, value: PhantomData }
    }

    /// This component in another instance of its class.
    #[must_use]
    pub const fn of(mut self, instance: u32) -> Self {
        self.lfb.instance = instance;
        self
    }
}

// Deriving `Clone` and `Copy` would require them of `T`, although a handle holds no `T`.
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
    /// Event `id` of instance 1 of `class`, whose base ID for events is `base`.
    pub const fn new(class: u32, base: u32, id: u32) -> Self {
        Self { lfb: Lfb { class, instance: FIRST_INSTANCE }, path: [base, id], report: PhantomData }
    }

    /// This event in another instance of its class.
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
        for select in &message.body.selects {
            if select.lfb != self.lfb {
                continue;
            }
            for operation in &select.operations {
                if let Some(report) = self.report_in(operation) {
                    return Some(report);
                }
            }
        }
        None
    }

    /// The first well-formed report of this event in an operation on the event's LFB.
    fn report_in(&self, operation: &Operation) -> Option<T>
    where
        T: Codec,
    {
        if operation.kind != OpKind::REPORT {
            return None;
        }
        operation.paths.iter().find_map(|path| match &path.data {
            Data::Full(bytes) if path.ids[..] == self.path => T::from_bytes(bytes).ok(),
            _ => None,
        })
    }
}
