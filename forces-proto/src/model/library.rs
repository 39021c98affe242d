//! A set of classes, and paths into them by name.

use std::collections::{BTreeMap, BTreeSet};

use super::{Class, Field, Kind, MetadataDef, ModelError, Type};
use crate::{Lfb, lfb};

/// The instance that is meant when a path names only a class.
const DEFAULT_INSTANCE: u32 = 1;

/// The number of IDs that name an event: the class's base ID for events, and the event's ID.
const EVENT_IDS: usize = 2;

/// Classes, with the types and metadata that they use.
#[derive(Clone, Debug, Default)]
pub struct Library {
    /// The `provides` names of the loaded documents, which later documents may `<load>`.
    pub(super) provided: BTreeSet<String>,
    /// The types that the loaded documents define, by name.
    pub(super) types: BTreeMap<String, Type>,
    pub(super) classes: BTreeMap<u32, Class>,
    pub(super) metadata: BTreeMap<u32, MetadataDef>,
}

/// A place in an FE, and the type of what is there.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Address {
    /// The LFB.
    pub lfb: Lfb,
    /// The path within the LFB.
    pub ids: Vec<u32>,
    /// The type of the data at the path.
    pub ty: Type,
}

impl Address {
    /// A place that is known by its numbers.
    pub fn new(lfb: Lfb, ids: &[u32], ty: Type) -> Self {
        Self { lfb, ids: ids.into(), ty }
    }
}

impl Library {
    /// The classes and metadata of [`lfb`].
    pub fn builtin() -> Self {
        let mut library = Self::default();
        for class in lfb::classes() {
            library.classes.insert(class.id, class);
        }
        for metadatum in lfb::metadata::all() {
            library.metadata.insert(metadatum.id, metadatum);
        }
        library
    }

    /// The classes, by ID.
    pub fn classes(&self) -> &BTreeMap<u32, Class> {
        &self.classes
    }

    /// The metadata, by ID.
    pub fn metadata(&self) -> &BTreeMap<u32, MetadataDef> {
        &self.metadata
    }

    /// Finds a place such as `IPv4UcastLPM.1/IPv4PrefixTable/7/HopSelector`. The instance defaults
    /// to 1, and any name may be given as its number.
    ///
    /// # Errors
    /// Says which part is unknown, and what would do instead.
    pub fn resolve(&self, text: &str) -> Result<Address, ModelError> {
        let mut parts = text.split('/').map(str::trim);
        let first = parts.next().unwrap_or_default();
        let (class_name, instance) = split_instance(first);
        let class = find_class(&self.classes, class_name)?;
        let lfb = Lfb { class: class.id, instance };

        let Some(component_name) = parts.next() else {
            return Ok(Address { lfb, ids: Vec::new(), ty: class.as_struct() });
        };
        let components = class.components.iter().map(|component| &component.field);
        let component = find_field(components, component_name)?;

        let mut ids = vec![component.id];
        let mut ty = &component.ty;
        for part in parts {
            if let Kind::Array { row, .. } = &ty.kind {
                ids.push(parse_row_index(part)?);
                ty = row;
            } else {
                let field = find_field(ty.fields(), part)?;
                ids.push(field.id);
                ty = &field.ty;
            }
        }
        Ok(Address { lfb, ids, ty: ty.clone() })
    }

    /// Writes a path in the form that [`Self::resolve`] reads, with numbers for the parts that the
    /// library lacks. Also returns the type at the path, if that is known. The type of an event's
    /// path is the type of the event's report.
    pub fn describe(&self, lfb: Lfb, ids: &[u32]) -> (String, Option<Type>) {
        let Some(class) = self.classes.get(&lfb.class) else {
            let mut text = format!("{}.{}", lfb.class, lfb.instance);
            push_numbers(&mut text, ids);
            return (text, None);
        };

        let mut text = format!("{}.{}", class.name, lfb.instance);
        let ty = match class.event(ids) {
            Some(event) => {
                push_part(&mut text, &event.name);
                push_numbers(&mut text, &ids[EVENT_IDS..]);
                class.report_type(event)
            }
            None => push_component_path(&mut text, class, ids),
        };
        (text, ty)
    }
}

/// Splits `Class.instance`. A dot that no number follows is part of the class's name.
fn split_instance(text: &str) -> (&str, u32) {
    if let Some((name, instance)) = text.rsplit_once('.')
        && let Ok(instance) = instance.parse()
    {
        return (name, instance);
    }
    (text, DEFAULT_INSTANCE)
}

fn parse_row_index(part: &str) -> Result<u32, ModelError> {
    part.parse().map_err(|_| ModelError(format!("{part:?} is not a row index")))
}

/// The class whose name or ID is `wanted`.
fn find_class<'a>(
    classes: &'a BTreeMap<u32, Class>,
    wanted: &str,
) -> Result<&'a Class, ModelError> {
    let mut names = Vec::new();
    for class in classes.values() {
        if class.name == wanted || wanted.parse() == Ok(class.id) {
            return Ok(class);
        }
        names.push(class.name.as_str());
    }
    Err(unknown_name(wanted, &names))
}

/// The field whose name or ID is `wanted`.
fn find_field<'a>(
    fields: impl IntoIterator<Item = &'a Field>,
    wanted: &str,
) -> Result<&'a Field, ModelError> {
    let mut names = Vec::new();
    for field in fields {
        if field.name == wanted || wanted.parse() == Ok(field.id) {
            return Ok(field);
        }
        names.push(field.name.as_str());
    }
    Err(unknown_name(wanted, &names))
}

fn unknown_name(wanted: &str, choices: &[&str]) -> ModelError {
    let advice = if choices.is_empty() {
        "the path ends before it".into()
    } else {
        format!("use one of: {}", choices.join(", "))
    };
    ModelError(format!("there is no {wanted:?}; {advice}"))
}

/// Appends the names along a path within `class`, and returns the type at the end of the path.
fn push_component_path(text: &mut String, class: &Class, ids: &[u32]) -> Option<Type> {
    let Some((&first, rest)) = ids.split_first() else {
        return Some(class.as_struct());
    };
    let Some(component) = class.component(first) else {
        push_numbers(text, ids);
        return None;
    };
    push_part(text, &component.field.name);

    // The type is `None` once the path has left what the class describes.
    let mut ty = Some(&component.field.ty);
    for &id in rest {
        match ty.and_then(|ty| ty.field_with_id(id)) {
            Some(field) => push_part(text, &field.name),
            None => push_part(text, &id.to_string()),
        }
        ty = ty.and_then(|ty| ty.member(id));
    }
    ty.cloned()
}

fn push_numbers(text: &mut String, ids: &[u32]) {
    for id in ids {
        push_part(text, &id.to_string());
    }
}

fn push_part(text: &mut String, part: &str) {
    text.push('/');
    text.push_str(part);
}

#[cfg(test)]
mod tests;
