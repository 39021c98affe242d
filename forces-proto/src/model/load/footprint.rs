//! Rough estimates of the memory that a copy of a type or a class takes.
//!
//! A reference copies its type, and a derived class copies its parent, so a short document could
//! describe a vast library. The loader adds up these estimates, and stops at a limit.

use crate::model::{Class, ComponentDef, EventDef, Field, Kind, Step, Type, Value};

// The bytes that each thing is taken to need, apart from its text and its parts.
const TYPE_BYTES: usize = 200;
const KEY_FIELD_BYTES: usize = 64;
const RANGE_BYTES: usize = 48;
const SPECIAL_VALUE_BYTES: usize = 48;
const PORT_BYTES: usize = 64;
const EVENT_BYTES: usize = 200;
const REPORT_BYTES: usize = 24;
const STEP_BYTES: usize = 64;

/// The bytes in a copy of `ty`.
pub fn of_type(ty: &Type) -> usize {
    let mut bytes = TYPE_BYTES + ty.synopsis.len();
    if let Some(name) = &ty.name {
        bytes += name.len();
    }

    match &ty.kind {
        Kind::Array { row, keys, .. } => {
            bytes += of_type(row);
            for path in keys.iter().flat_map(|key| &key.fields) {
                bytes += KEY_FIELD_BYTES + path.len() * size_of::<u32>();
            }
        }
        Kind::Integer { ranges, names, .. } => {
            bytes += ranges.len() * RANGE_BYTES;
            for (_, name) in names {
                bytes += SPECIAL_VALUE_BYTES + name.len();
            }
        }
        _ => bytes += ty.fields().iter().map(of_field).sum::<usize>(),
    }
    bytes
}

/// The bytes in a copy of the ports, components and events of `class`.
pub fn of_class(class: &Class) -> usize {
    let mut bytes = 0;
    for port in class.inputs.iter().chain(&class.outputs) {
        bytes += PORT_BYTES + port.name.len();
    }
    for component in &class.components {
        bytes += of_component(component);
    }
    for event in &class.events {
        bytes += of_event(event);
    }
    bytes
}

fn of_field(field: &Field) -> usize {
    of_type(&field.ty) + field.name.len() + field.synopsis.len()
}

fn of_component(component: &ComponentDef) -> usize {
    let mut bytes = of_field(&component.field);
    if let Some(Value::Text(text)) = &component.default {
        bytes += text.len();
    }
    bytes
}

fn of_event(event: &EventDef) -> usize {
    let mut bytes = EVENT_BYTES + event.name.len() + event.synopsis.len();
    bytes += of_steps(&event.target);
    for report in &event.reports {
        bytes += REPORT_BYTES + of_steps(report);
    }
    bytes
}

fn of_steps(steps: &[Step]) -> usize {
    let mut bytes = 0;
    for step in steps {
        let (Step::Field(text) | Step::Subscript(text)) = step;
        bytes += STEP_BYTES + text.len();
    }
    bytes
}
