//! Reads class definitions (RFC 5812 section 4.7).

use std::collections::{BTreeMap, BTreeSet};

use roxmltree::Node;

use super::element::{
    child, content, fault, list_items, number_attribute, parse_number, required_text, synopsis,
    tag_of,
};
use super::types::TypeReader;
use super::{Result, footprint};
use crate::model::{Access, Class, ComponentDef, Condition, EventDef, PortDef, Step, Value};

/// The most classes in one document.
const MAX_CLASSES: usize = 1024;

/// An `<LFBClassDef>` that has not been read yet.
struct Definition<'a, 'x> {
    node: Node<'a, 'x>,
    /// The name of the class that this class is derived from.
    parent: Option<&'a str>,
}

impl Definition<'_, '_> {
    /// Whether the class needs no parent that `classes` lacks.
    fn is_ready(&self, classes: &BTreeMap<u32, Class>) -> bool {
        self.parent.is_none_or(|name| class_named(classes, name).is_some())
    }
}

/// Adds the document's classes to `classes`. A parent may be defined after its child.
pub fn add_all<'a, 'x>(
    classes: &mut BTreeMap<u32, Class>,
    types: &mut TypeReader<'_, 'a, 'x>,
    root: Node<'a, 'x>,
) -> Result<()> {
    let mut pending = Vec::new();
    for node in list_items(root, "LFBClassDefs") {
        pending.push(Definition { node, parent: child(node, "derivedFrom").map(content) });
    }
    if pending.len() > MAX_CLASSES {
        return Err(fault(root, format!("there are over {MAX_CLASSES} classes")));
    }

    while !pending.is_empty() {
        let ready = pending.iter().position(|definition| definition.is_ready(classes));
        // If no class is ready, reading the first one reports the parent that it needs.
        let definition = pending.remove(ready.unwrap_or(0));
        let class = read_class(classes, types, definition)?;
        classes.insert(class.id, class);
    }
    Ok(())
}

fn class_named<'c>(classes: &'c BTreeMap<u32, Class>, name: &str) -> Option<&'c Class> {
    classes.values().find(|class| class.name == name)
}

fn read_class<'a, 'x>(
    classes: &BTreeMap<u32, Class>,
    types: &mut TypeReader<'_, 'a, 'x>,
    definition: Definition<'a, 'x>,
) -> Result<Class> {
    let node = definition.node;
    let id = number_attribute(node, "LFBClassID")?;
    let name = required_text(node, "name")?;
    let version = required_text(node, "version")?;
    let mut class = Class::new(id, name, version, &synopsis(node));

    if let Some(parent_name) = definition.parent {
        let Some(parent) = class_named(classes, parent_name) else {
            return Err(fault(node, format!("there is no class {parent_name:?} to derive from")));
        };
        types.charge(node, footprint::of_class(parent))?;
        class = inherit(class, parent);
    }

    for port in list_items(node, "inputPorts") {
        class.inputs.push(read_port(port)?);
    }
    for port in list_items(node, "outputPorts") {
        class.outputs.push(read_port(port)?);
    }
    add_components(&mut class, types, node)?;
    add_events(&mut class, node)?;
    Ok(class)
}

/// A class with the identity of `derived`, and the ports, components and events of `parent`.
fn inherit(derived: Class, parent: &Class) -> Class {
    let Class { id, name, version, synopsis, .. } = derived;
    Class { id, name, version, synopsis, ..parent.clone() }
}

fn read_port(node: Node<'_, '_>) -> Result<PortDef> {
    let name = required_text(node, "name")?.into();
    let group = matches!(node.attribute("group"), Some("true" | "1"));
    Ok(PortDef { name, group })
}

/// Adds components and capabilities, which share one space of IDs with the inherited ones.
fn add_components<'a, 'x>(
    class: &mut Class,
    types: &mut TypeReader<'_, 'a, 'x>,
    node: Node<'a, 'x>,
) -> Result<()> {
    let mut ids: BTreeSet<_> =
        class.components.iter().map(|component| component.field.id).collect();
    for member in list_items(node, "components").chain(list_items(node, "capabilities")) {
        let component = read_component(types, member)?;
        let id = component.field.id;
        if !ids.insert(id) {
            return Err(fault(member, format!("component {id} is defined twice")));
        }
        class.components.push(component);
    }
    Ok(())
}

fn read_component<'a, 'x>(
    types: &mut TypeReader<'_, 'a, 'x>,
    node: Node<'a, 'x>,
) -> Result<ComponentDef> {
    let access = read_access(node)?;
    let field = types.read_field(node, 0)?;

    let mut component = ComponentDef::new(field, access);
    component.alias = child(node, "alias").is_some();
    if let Some(default) = child(node, "defaultValue") {
        component.default = Value::parse(&component.field.ty, content(default));
    }
    Ok(component)
}

/// Reads the `access` attribute. If it lists several modes, the first in [`Access::IN_XML`] wins.
fn read_access(node: Node<'_, '_>) -> Result<Access> {
    if tag_of(node) == "capability" {
        return Ok(Access::Capability);
    }
    let Some(modes) = node.attribute("access") else {
        return Ok(Access::ReadWrite);
    };

    for (access, name) in Access::IN_XML {
        if modes.split_whitespace().any(|mode| mode == name) {
            return Ok(access);
        }
    }
    Err(fault(node, format!("there is no access mode {modes:?}")))
}

fn add_events(class: &mut Class, node: Node<'_, '_>) -> Result<()> {
    if let Some(events) = child(node, "events")
        && let Some(base) = events.attribute("baseID")
    {
        class.event_base = Some(parse_number(node, base)?);
    }
    for event in list_items(node, "events") {
        class.events.push(read_event(event)?);
    }
    Ok(())
}

fn read_event(node: Node<'_, '_>) -> Result<EventDef> {
    let id = number_attribute(node, "eventID")?;
    let name = required_text(node, "name")?;
    let Some(target) = child(node, "eventTarget") else {
        return Err(fault(node, "the event has no target"));
    };

    Ok(EventDef {
        id,
        name: name.into(),
        synopsis: synopsis(node),
        target: read_steps(target),
        condition: read_condition(node)?,
        reports: list_items(node, "eventReports").map(read_steps).collect(),
    })
}

fn read_condition(event: Node<'_, '_>) -> Result<Condition> {
    for (condition, tag) in Condition::IN_XML {
        if child(event, tag).is_some() {
            return Ok(condition);
        }
    }
    Err(fault(event, "the event has no condition"))
}

/// Reads an `<eventTarget>` or an `<eventReport>`. The names in it are not checked, because RFC
/// 5812's and RFC 7409's own libraries misspell some.
fn read_steps(path: Node<'_, '_>) -> Vec<Step> {
    let mut steps = Vec::new();
    for step in path.children() {
        match tag_of(step) {
            "eventField" => steps.push(Step::Field(content(step).into())),
            "eventSubscript" => steps.push(Step::Subscript(content(step).into())),
            _ => {}
        }
    }
    steps
}
