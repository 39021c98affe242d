//! The items of `forces_proto::model`.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::RangeInclusive;
use std::str::FromStr;

use forces_proto::model::{
    Access, Address, Bounded, Class, Codec, Component, ComponentDef, Condition, Event, EventDef,
    Field, Key, Kind, Library, Mac, MetadataDef, Metadatum, ModelError, PortDef, Step, Text, Type,
    Value,
};
use forces_proto::wire::{Data, Message};
use forces_proto::{Lfb, Result};
use imbl::OrdMap;

fn access() {
    implements!(Access; Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
    let _: [Access; _] = [
        Access::ReadOnly,
        Access::ReadWrite,
        Access::WriteOnly,
        Access::ReadReset,
        Access::TriggerOnly,
        Access::Capability,
    ];
}

fn class() {
    implements!(Class; Clone, Debug, PartialEq, Send, Sync);
    some_fields!(
        Class; id: u32, name: String, version: String, synopsis: String, inputs: Vec<PortDef>,
        outputs: Vec<PortDef>, components: Vec<ComponentDef>, event_base: Option<u32>,
        events: Vec<EventDef>
    );
    let _: fn(u32, &str, &str, &str) -> Class = Class::new;
    let _: fn(&Class, u32) -> Option<&ComponentDef> = Class::component;
    let _: for<'s> fn(&'s Class, &[u32]) -> Option<&'s EventDef> = Class::event;
    let _: fn(&Class) -> Type = Class::as_struct;
    let _: for<'s> fn(&'s Class, &[Step]) -> Option<(Vec<u32>, &'s Type)> = Class::locate;
    let _: fn(&Class, &EventDef) -> Option<Type> = Class::report_type;
}

fn component_def() {
    implements!(ComponentDef; Clone, Debug, PartialEq, Send, Sync);
    some_fields!(ComponentDef; field: Field, access: Access, alias: bool, default: Option<Value>);
    let _: fn(Field, Access) -> ComponentDef = ComponentDef::new;
    let _: fn(ComponentDef) -> ComponentDef = ComponentDef::optional;
    let _: fn(ComponentDef) -> ComponentDef = ComponentDef::alias;
}

fn component_def_defaulting_to<T: Codec>(this: ComponentDef, value: &T) -> ComponentDef {
    ComponentDef::defaulting_to::<T>(this, value)
}

fn condition() {
    implements!(Condition; Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
    let _: [Condition; _] = [
        Condition::Created,
        Condition::Deleted,
        Condition::Changed,
        Condition::GreaterThan,
        Condition::LessThan,
        Condition::BecomesEqualTo,
    ];
}

fn event_def() {
    implements!(EventDef; Clone, Debug, Eq, PartialEq, Send, Sync);
    some_fields!(
        EventDef; id: u32, name: String, synopsis: String, target: Vec<Step>, condition: Condition,
        reports: Vec<Vec<Step>>
    );
    let _: fn(u32, &str, &str, Condition, &str) -> EventDef = EventDef::new;
}

fn port_def() {
    implements!(PortDef; Clone, Debug, Eq, From<&'static str>, PartialEq, Send, Sync);
    some_fields!(PortDef; name: String, group: bool);
}

fn step() {
    implements!(Step; Clone, Debug, Eq, PartialEq, Send, Sync);
    all_variants!(Step; Field, Subscript);
    let _: fn(String) -> Step = Step::Field;
    let _: fn(String) -> Step = Step::Subscript;
}

fn component<T>() {
    implements!(Component<u32>; Clone, Copy, Debug, Send, Sync);
    some_fields!(Component<T>; lfb: Lfb, id: u32);
}

const fn component_new<T>(class: u32, id: u32) -> Component<T> {
    <Component<T>>::new(class, id)
}

const fn component_of<T>(this: Component<T>, instance: u32) -> Component<T> {
    <Component<T>>::of(this, instance)
}

fn event<T>() {
    implements!(Event<u32>; Debug, Send, Sync);
    some_fields!(Event<T>; lfb: Lfb, path: [u32; 2]);
}

const fn event_new<T>(class: u32, base: u32, id: u32) -> Event<T> {
    <Event<T>>::new(class, base, id)
}

const fn event_of<T>(this: Event<T>, instance: u32) -> Event<T> {
    <Event<T>>::of(this, instance)
}

fn event_report<T: Codec>(this: &Event<T>, message: &Message) -> Option<T> {
    <Event<T>>::report(this, message)
}

fn metadatum() {
    implements!(Metadatum<u32>; Debug, Send, Sync);
}

const fn metadatum_id<T>(this: &Metadatum<T>) -> u32 {
    <Metadatum<T>>::id(this)
}

fn address() {
    implements!(Address; Clone, Debug, PartialEq, Send, Sync);
    some_fields!(Address; lfb: Lfb, ids: Vec<u32>, ty: Type);
    let _: fn(Lfb, &[u32], Type) -> Address = Address::new;
}

fn library() {
    implements!(Library; Clone, Debug, Default, Send, Sync);
    let _: fn(&Library, &str) -> String = Library::to_xml;
    let _: fn() -> Library = Library::builtin;
    let _: fn(&Library) -> &BTreeMap<u32, Class> = Library::classes;
    let _: fn(&Library) -> &BTreeMap<u32, MetadataDef> = Library::metadata;
    let _: fn(&Library, &str) -> std::result::Result<Address, ModelError> = Library::resolve;
    let _: fn(&Library, Lfb, &[u32]) -> (String, Option<Type>) = Library::describe;
    let _: fn(&mut Library, &[(&str, &str)]) -> std::result::Result<(), ModelError> = Library::load;
}

fn model_error() {
    implements!(ModelError; Clone, Debug, Display, Eq, std::error::Error, PartialEq, Send, Sync);
}

fn bounded() {
    implements!(
        Bounded<u8, 7>; Clone, Codec, Copy, Debug, Default, Eq, Hash, Ord, PartialEq, PartialOrd,
        Send, Sync
    );
}

fn bounded_2<T: Copy + Into<u32>, const MAX: u32>() {
    let _: fn(T) -> Result<Bounded<T, MAX>> = <Bounded<T, MAX>>::new;
    let _: fn(Bounded<T, MAX>) -> T = <Bounded<T, MAX>>::get;
}

fn bounded_3<const MAX: u32>() {
    let _: Bounded<u8, MAX> = <Bounded<u8, MAX>>::MAX;
    let _: Bounded<u16, MAX> = <Bounded<u16, MAX>>::MAX;
}

fn mac() {
    implements!(
        Mac; Clone, Codec, Copy, Debug, Default, Display, Eq, FromStr<Err = &'static str>, Hash,
        Ord, PartialEq, PartialOrd, Send, Sync
    );
    let _: fn([u8; 6]) -> Mac = Mac;
}

fn text<const MAX: usize>() {
    implements!(
        Text<7>; Clone, Codec, Debug, Default, Eq, From<&'static str>, PartialEq, Send, Sync
    );
    let _: fn(String) -> Text<MAX> = Text;
}

fn field() {
    implements!(Field; Clone, Debug, Eq, PartialEq, Send, Sync);
    some_fields!(Field; id: u32, name: String, synopsis: String, ty: Type, optional: bool);
    let _: fn(u32, &str, &str, Type) -> Field = Field::new;
    let _: fn(Field) -> Field = Field::optional;
}

fn key() {
    implements!(Key; Clone, Debug, Eq, PartialEq, Send, Sync);
    all_fields!(Key; id: u32, fields: Vec<Vec<u32>>);
}

fn kind() {
    implements!(Kind; Clone, Debug, Eq, PartialEq, Send, Sync);
    implements!(Type; From<Kind>);
    all_fields!(
        Kind::Integer; bytes: usize, signed: bool, ranges: Vec<RangeInclusive<i128>>,
        names: Vec<(i128, String)>
    );
    let _: fn(usize) -> Kind = Kind::Float;
    let _: fn(usize) -> Kind = Kind::Bytes;
    let _: fn(usize) -> Kind = Kind::Octets;
    let _: fn(Option<usize>) -> Kind = Kind::Text;
    let _: fn(Vec<Field>) -> Kind = Kind::Struct;
    let _: fn(Vec<Field>) -> Kind = Kind::Union;
    all_fields!(Kind::Array; row: Box<Type>, keys: Vec<Key>, length: Option<u32>, fixed: bool);
    let _: [Kind; _] = [Kind::Boolean];
}

fn model_type() {
    implements!(Type; Clone, Debug, Eq, From<Kind>, PartialEq, Send, Sync);
    some_fields!(Type; name: Option<String>, synopsis: String, kind: Kind);
    let _: fn(Type, &str, &str) -> Type = Type::named;
    let _: fn(&Type) -> &[Field] = Type::fields;
    let _: for<'s> fn(&'s Type, &[u32]) -> Result<&'s Type> = Type::at;
}

fn value() {
    implements!(Value; Clone, Debug, PartialEq, Send, Sync);
    let _: fn(i128) -> Value = Value::Integer;
    let _: fn(f64) -> Value = Value::Float;
    let _: fn(bool) -> Value = Value::Boolean;
    let _: fn(Vec<u8>) -> Value = Value::Bytes;
    let _: fn(String) -> Value = Value::Text;
    let _: fn(BTreeMap<u32, Value>) -> Value = Value::Members;
    let _: fn(&Type, &str) -> Option<Value> = Value::parse;
    let _: fn(&Type, &Data) -> Result<Value> = Value::from_data;
    let _: fn(&Value, &Type) -> Result<Data> = Value::to_data;
    let _: for<'s> fn(&'s Value, &[u32]) -> Option<&'s Value> = Value::at;
    let _: fn(&Value) -> Option<&BTreeMap<u32, Value>> = Value::members;
}

fn value_to_typed<T: Codec>(this: &Value) -> Result<T> {
    Value::to_typed::<T>(this)
}

fn free_items() {
    same_type!(forces_proto::model::MetadataDef, Field);
    same_type!(forces_proto::model::Table<u32>, OrdMap<u32, u32>);
}
