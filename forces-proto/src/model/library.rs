//! A set of classes, and paths into them by name.

use std::collections::{BTreeMap, BTreeSet};

use super::{Class, Kind, MetadataDef, Type};
use crate::{Lfb, lfb};

/// Why a library could not be loaded, or a name not found in it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ModelError(pub(super) String);

/// Classes, with the types and metadata that they use.
#[derive(Clone, Debug, Default)]
pub struct Library {
    pub(super) provided: BTreeSet<String>,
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
    /// The path within it.
    pub ids: Vec<u32>,
    /// The type.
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
        Self {
            classes: lfb::classes().into_iter().map(|class| (class.id, class)).collect(),
            metadata: lfb::metadata::all()
                .into_iter()
                .map(|metadatum| (metadatum.id, metadatum))
                .collect(),
            ..Self::default()
        }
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
        let (name, instance) = first
            .rsplit_once('.')
            .and_then(|(name, instance)| Some((name, instance.parse().ok()?)))
            .unwrap_or((first, 1));
        let class = pick(name, self.classes.values().map(|class| (class.id, &class.name, class)))?;
        let (mut ids, mut ty) = (Vec::new(), None::<&Type>);
        for part in parts {
            let (id, next) = match ty.map(|ty| (ty, &ty.kind)) {
                Some((_, Kind::Array { row, .. })) => (
                    part.parse().map_err(|_| ModelError(format!("{part:?} is not a row index")))?,
                    &**row,
                ),
                Some((ty, _)) => pick(
                    part,
                    ty.fields().iter().map(|field| (field.id, &field.name, (field.id, &field.ty))),
                )?,
                None => pick(
                    part,
                    class
                        .components
                        .iter()
                        .map(|component| &component.field)
                        .map(|field| (field.id, &field.name, (field.id, &field.ty))),
                )?,
            };
            ids.push(id);
            ty = Some(next);
        }
        Ok(Address {
            lfb: Lfb { class: class.id, instance },
            ids,
            ty: ty.cloned().unwrap_or_else(|| class.as_struct()),
        })
    }

    /// The inverse of [`Self::resolve`], with numbers for what the library lacks, and the type if it
    /// is known. The type of an event's path is that of its report.
    pub fn describe(&self, lfb: Lfb, ids: &[u32]) -> (String, Option<Type>) {
        let class = self.classes.get(&lfb.class);
        let mut text = format!(
            "{}.{}",
            class.map_or_else(|| lfb.class.to_string(), |class| class.name.clone()),
            lfb.instance
        );
        if let Some((class, event)) = class.and_then(|class| Some((class, class.event(ids)?))) {
            text = ids[2..]
                .iter()
                .fold(format!("{text}/{}", event.name), |text, id| format!("{text}/{id}"));
            return (text, class.report_type(event));
        }
        let mut ty = None::<&Type>;
        for (depth, id) in ids.iter().enumerate() {
            let field = match depth {
                0 => class.and_then(|class| class.component(*id)).map(|component| &component.field),
                _ => ty.and_then(|ty| ty.fields().iter().find(|field| field.id == *id)),
            };
            text = format!(
                "{text}/{}",
                field.map_or_else(|| id.to_string(), |field| field.name.clone())
            );
            ty = field.map(|field| &field.ty).or_else(|| ty?.at(&[*id]).ok());
        }
        (text, if ids.is_empty() { class.map(Class::as_struct) } else { ty.cloned() })
    }
}

fn pick<'a, T>(
    wanted: &str,
    choices: impl Iterator<Item = (u32, &'a String, T)>,
) -> Result<T, ModelError> {
    let mut names = Vec::new();
    for (id, name, choice) in choices {
        if name == wanted || wanted.parse() == Ok(id) {
            return Ok(choice);
        }
        names.push(name.as_str());
    }
    let advice = if names.is_empty() {
        "the path ends before it".into()
    } else {
        format!("use one of: {}", names.join(", "))
    };
    Err(ModelError(format!("there is no {wanted:?}; {advice}")))
}
