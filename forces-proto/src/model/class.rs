//! Descriptions of LFB classes (RFC 5812 section 4.7).

use super::{Codec, Field, Type, Value};

/// An LFB class.
#[derive(Clone, Debug, PartialEq)]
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
    /// Where packets come in.
    pub inputs: Vec<PortDef>,
    /// Where they go out.
    pub outputs: Vec<PortDef>,
    /// Its components, then its capabilities.
    pub components: Vec<ComponentDef>,
    /// The first ID in the path of each event.
    pub event_base: Option<u32>,
    /// Its events.
    pub events: Vec<EventDef>,
}

impl Class {
    /// A class with nothing in it.
    pub fn new(id: u32, name: &str, version: &str, synopsis: &str) -> Self {
        Self {
            id,
            name: name.into(),
            version: version.into(),
            synopsis: synopsis.trim().into(),
            inputs: Vec::new(),
            outputs: Vec::new(),
            components: Vec::new(),
            event_base: None,
            events: Vec::new(),
        }
    }

    /// The component or capability with this ID.
    pub fn component(&self, id: u32) -> Option<&ComponentDef> {
        self.components.iter().find(|component| component.field.id == id)
    }

    /// The event whose path `ids` starts with.
    pub fn event(&self, ids: &[u32]) -> Option<&EventDef> {
        let [base, id, ..] = *ids else { return None };
        self.events.iter().find(|event| Some(base) == self.event_base && event.id == id)
    }

    /// The type of the path with no IDs: the whole LFB, less its capabilities.
    pub fn as_struct(&self) -> Type {
        let components =
            self.components.iter().filter(|component| component.access != Access::Capability);
        super::Kind::Struct(components.map(|component| component.field.clone()).collect()).into()
    }

    /// The IDs and type of an event's target or report. A named subscript stands as row 0.
    pub fn locate(&self, steps: &[Step]) -> Option<(Vec<u32>, &Type)> {
        let (Step::Field(first), rest) = steps.split_first()? else { return None };
        let field = &self.components.iter().find(|component| component.field.name == *first)?.field;
        let mut ids = vec![field.id];
        let mut ty = &field.ty;
        for step in rest {
            let id = match step {
                Step::Field(name) => ty.fields().iter().find(|field| field.name == *name)?.id,
                Step::Subscript(index) => index.parse().unwrap_or(0),
            };
            ids.push(id);
            ty = ty.at(&[id]).ok()?;
        }
        Some((ids, ty))
    }

    /// The type of an event's report: that of its one part, or a struct of them.
    pub fn report_type(&self, event: &EventDef) -> Option<Type> {
        let mut parts = Vec::new();
        for (id, steps) in (1..).zip(&event.reports) {
            let (_, ty) = self.locate(steps)?;
            parts.push(Field::new(id, last_field_name(steps)?, "", ty.clone()));
        }
        Some(if parts.len() == 1 { parts.remove(0).ty } else { super::Kind::Struct(parts).into() })
    }
}

fn last_field_name(steps: &[Step]) -> Option<&str> {
    steps.iter().rev().find_map(|step| match step {
        Step::Field(name) => Some(name.as_str()),
        Step::Subscript(_) => None,
    })
}

/// An input or output of a class.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortDef {
    /// Its name.
    pub name: String,
    /// Whether it is a group of numbered ports.
    pub group: bool,
}

impl From<&str> for PortDef {
    /// A name that ends in `[]` is a group's.
    fn from(name: &str) -> Self {
        Self { name: name.trim_end_matches("[]").into(), group: name.ends_with("[]") }
    }
}

/// A component or capability of a class.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ComponentDef {
    /// Its ID, name and type.
    pub field: Field,
    /// What a CE may do with it.
    pub access: Access,
    /// Whether it stands for another component.
    pub alias: bool,
    /// Its value in a new LFB, if the class gives one.
    pub default: Option<Value>,
}

impl ComponentDef {
    /// A mandatory component with no default.
    pub fn new(field: Field, access: Access) -> Self {
        Self { field, access, alias: false, default: None }
    }

    /// Marks the component as one that an FE may leave out.
    #[must_use]
    pub fn optional(self) -> Self {
        Self { field: self.field.optional(), ..self }
    }

    /// Marks the component as standing for another.
    #[must_use]
    pub fn alias(self) -> Self {
        Self { alias: true, ..self }
    }

    /// Gives the component its value in a new LFB.
    #[must_use]
    pub fn defaulting_to<T: Codec>(self, value: &T) -> Self {
        let default =
            value.to_bytes().and_then(|bytes| Value::from_full(&self.field.ty, &bytes)).ok();
        Self { default, ..self }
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
    /// Write it.
    WriteOnly,
    /// Read it, and reset it by DEL or by writing zeros.
    ReadReset,
    /// Nothing; only events look at it.
    TriggerOnly,
    /// Read it; it is a capability, and no part of the LFB's state.
    Capability,
}

impl Access {
    pub(super) const IN_XML: [(Self, &str); 5] = [
        (Self::ReadWrite, "read-write"),
        (Self::ReadReset, "read-reset"),
        (Self::ReadOnly, "read-only"),
        (Self::WriteOnly, "write-only"),
        (Self::TriggerOnly, "trigger-only"),
    ];
}

/// An event of a class.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EventDef {
    /// The second ID in its path.
    pub id: u32,
    /// Its name.
    pub name: String,
    /// What it means.
    pub synopsis: String,
    /// What is watched.
    pub target: Vec<Step>,
    /// What it is watched for.
    pub condition: Condition,
    /// What the notification carries.
    pub reports: Vec<Vec<Step>>,
}

impl EventDef {
    /// An event that watches one component and reports it.
    pub fn new(id: u32, name: &str, synopsis: &str, condition: Condition, component: &str) -> Self {
        let target = vec![Step::Field(component.into())];
        Self {
            id,
            name: name.into(),
            synopsis: synopsis.trim().into(),
            reports: vec![target.clone()],
            target,
            condition,
        }
    }
}

/// One step of the way to an event's target or report.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// A component or field, by name.
    Field(String),
    /// A row: a number, or a name that stands for any.
    Subscript(String),
}

/// What raises an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Condition {
    /// A row is created.
    Created,
    /// A row is deleted.
    Deleted,
    /// The value changes.
    Changed,
    /// It rises above the threshold.
    GreaterThan,
    /// It falls below the threshold.
    LessThan,
    /// It reaches the threshold.
    BecomesEqualTo,
}

impl Condition {
    pub(super) const IN_XML: [(Self, &str); 6] = [
        (Self::Created, "eventCreated"),
        (Self::Deleted, "eventDeleted"),
        (Self::Changed, "eventChanged"),
        (Self::GreaterThan, "eventGreaterThan"),
        (Self::LessThan, "eventLessThan"),
        (Self::BecomesEqualTo, "eventBecomesEqualTo"),
    ];
}

/// A kind of packet metadata: its ID, name and type.
pub type MetadataDef = Field;
