//! Writes metadata and classes (RFC 5812 sections 4.6 and 4.7).

use super::types::{open_member, refer_to, write_type};
use super::writer::Writer;
use crate::model::{
    Access, Class, ComponentDef, Condition, EventDef, MetadataDef, PortDef, Step, Value,
};

/// The frame type of every port. A [`PortDef`] does not say which frames its port carries.
pub const ANY_FRAME: &str = "Arbitrary";

/// The elements that describe a port, which differ between inputs and outputs.
struct PortTags {
    port: &'static str,
    traffic: &'static str,
    frames: &'static str,
}

const INPUT: PortTags =
    PortTags { port: "inputPort", traffic: "expectation", frames: "frameExpected" };
const OUTPUT: PortTags =
    PortTags { port: "outputPort", traffic: "product", frames: "frameProduced" };

/// Writes a `<metadataDef>`.
pub fn write_metadatum<'a>(writer: &mut Writer<'a>, metadatum: &'a MetadataDef) {
    writer.open("metadataDef", "");
    writer.heading(&metadatum.name, &metadatum.synopsis);
    writer.leaf("metadataID", &metadatum.id.to_string());
    write_type(writer, &metadatum.ty);
    writer.close("metadataDef");
}

/// Writes an `<LFBClassDef>`.
pub fn write_class<'a>(writer: &mut Writer<'a>, class: &'a Class) {
    writer.open("LFBClassDef", &format!(r#" LFBClassID="{}""#, class.id));
    writer.heading(&class.name, &class.synopsis);
    writer.leaf("version", &class.version);

    writer.list("inputPorts", &class.inputs, |writer, port| write_port(writer, port, &INPUT));
    writer.list("outputPorts", &class.outputs, |writer, port| write_port(writer, port, &OUTPUT));

    let components = class.components.iter().filter(|member| member.access != Access::Capability);
    writer.list("components", components, write_component);
    let capabilities = class.components.iter().filter(|member| member.access == Access::Capability);
    writer.list("capabilities", capabilities, write_component);

    if let Some(base) = class.event_base
        && !class.events.is_empty()
    {
        writer.open("events", &format!(r#" baseID="{base}""#));
        for event in &class.events {
            write_event(writer, event);
        }
        writer.close("events");
    }
    writer.close("LFBClassDef");
}

fn write_port(writer: &mut Writer<'_>, port: &PortDef, tags: &PortTags) {
    let PortTags { traffic, frames, .. } = tags;
    writer.open(tags.port, &format!(r#" group="{}""#, port.group));
    writer.heading(&port.name, "");
    writer.line(&format!("<{traffic}><{frames}><ref>{ANY_FRAME}</ref></{frames}></{traffic}>"));
    writer.close(tags.port);
}

/// Writes a `<component>` or a `<capability>`.
fn write_component<'a>(writer: &mut Writer<'a>, component: &'a ComponentDef) {
    let field = &component.field;
    // Only a capability has no access mode in XML.
    let mode = Access::IN_XML.iter().find(|(access, _)| *access == component.access);
    let (tag, attributes) = match mode {
        Some((_, name)) => ("component", format!(r#" access="{name}""#)),
        None => ("capability", String::new()),
    };
    open_member(writer, tag, &attributes, field);

    if component.alias
        && let Some(name) = refer_to(writer, &field.ty)
    {
        writer.leaf("alias", &name);
    } else {
        write_type(writer, &field.ty);
    }
    if let Some(default) = component.default.as_ref().and_then(default_text) {
        writer.leaf("defaultValue", &default);
    }
    writer.close(tag);
}

/// The content of a `<defaultValue>`, for the values that [`Value::parse`] can read back.
fn default_text(value: &Value) -> Option<String> {
    match value {
        Value::Integer(integer) => Some(integer.to_string()),
        Value::Boolean(boolean) => Some(boolean.to_string()),
        Value::Float(float) => Some(float.to_string()),
        Value::Text(text) => Some(text.clone()),
        Value::Bytes(_) | Value::Members(_) => None,
    }
}

fn write_event(writer: &mut Writer<'_>, event: &EventDef) {
    writer.open("event", &format!(r#" eventID="{}""#, event.id));
    writer.heading(&event.name, &event.synopsis);
    writer.list("eventTarget", &event.target, write_step);
    for (condition, tag) in Condition::IN_XML {
        if condition == event.condition {
            writer.line(&format!("<{tag}/>"));
        }
    }
    writer.list("eventReports", &event.reports, |writer, report| {
        writer.list("eventReport", report, write_step);
    });
    writer.close("event");
}

fn write_step(writer: &mut Writer<'_>, step: &Step) {
    match step {
        Step::Field(name) => writer.leaf("eventField", name),
        Step::Subscript(index) => writer.leaf("eventSubscript", index),
    }
}
