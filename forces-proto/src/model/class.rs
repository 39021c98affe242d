//! Descriptions of LFB classes, and typed handles to their parts.

use std::marker::PhantomData;

use super::Field;
use crate::Lfb;

/// An LFB class.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Class {
    /// The class ID.
    pub id: u32,
    /// Its name.
    pub name: String,
    /// Its version.
    pub version: String,
    /// What it does.
    pub synopsis: String,
    /// Its components, then its capabilities.
    pub components: Vec<ComponentDef>,
}

impl Class {
    /// A class with no components.
    pub fn new(id: u32, name: &str, version: &str, synopsis: &str) -> Self {
        let synopsis = synopsis.trim().into();
        Self { id, name: name.into(), version: version.into(), synopsis, components: Vec::new() }
    }

    /// The component or capability with this ID.
    pub fn component(&self, id: u32) -> Option<&ComponentDef> {
        self.components.iter().find(|component| component.field.id == id)
    }
}

/// A component or capability of a class.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ComponentDef {
    /// Its ID, name and type.
    pub field: Field,
    /// What a CE may do with it.
    pub access: Access,
}

impl ComponentDef {
    /// A component with no default.
    pub fn new(field: Field, access: Access) -> Self {
        Self { field, access }
    }
}

/// What a CE may do with a component (RFC 5812 section 4.7.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Read it.
    ReadOnly,
    /// Read and write it.
    ReadWrite,
    /// Read it, and reset it by DEL or by writing zeros.
    ReadReset,
    /// Read it; it is a capability, and no part of the LFB's state.
    Capability,
}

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
