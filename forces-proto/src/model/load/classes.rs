//! Class definitions.

use std::collections::{BTreeMap, BTreeSet};

use roxmltree::Node;

use super::types::{Types, measure};
use super::{Result, attribute, child, content, fault, listed, number, synopsis, text};
use crate::model::{Access, Class, ComponentDef, Condition, EventDef, PortDef, Step, Value};

const MAX_CLASSES: usize = 1024;

pub fn add<'a, 'x>(
    classes: &mut BTreeMap<u32, Class>,
    types: &mut Types<'_, 'a, 'x>,
    root: Node<'a, 'x>,
) -> Result<()> {
    let mut pending: Vec<_> = listed(root, "LFBClassDefs")
        .map(|node| (node, child(node, "derivedFrom").map(content)))
        .collect();
    if pending.len() > MAX_CLASSES {
        return Err(fault(root, format!("there are over {MAX_CLASSES} classes")));
    }
    while !pending.is_empty() {
        let parent_of = |name: &str| classes.values().find(|class| class.name == name);
        // A parent may be defined after its child.
        let (node, parent) = pending.remove(
            pending
                .iter()
                .position(|(_, parent)| parent.is_none_or(|name| parent_of(name).is_some()))
                .unwrap_or(0),
        );
        let mut class = Class::new(
            attribute(node, "LFBClassID")?,
            text(node, "name")?,
            text(node, "version")?,
            &synopsis(node),
        );
        if let Some(name) = parent {
            let parent = parent_of(name)
                .ok_or_else(|| fault(node, format!("there is no class {name:?} to derive from")))?;
            types.charge(node, weight(parent))?;
            class = Class {
                id: class.id,
                name: class.name,
                version: class.version,
                synopsis: class.synopsis,
                ..parent.clone()
            };
        }
        fill(&mut class, types, node)?;
        classes.insert(class.id, class);
    }
    Ok(())
}

/// Roughly the memory that a copy of `class` takes.
fn weight(class: &Class) -> usize {
    let components = class.components.iter().map(|ComponentDef { field, default, .. }| {
        measure(&field.ty).1
            + field.name.len()
            + field.synopsis.len()
            + if let Some(Value::Text(text)) = default { text.len() } else { 0 }
    });
    let steps = |event: &EventDef| {
        event
            .reports
            .iter()
            .flatten()
            .chain(&event.target)
            .map(|(Step::Field(text) | Step::Subscript(text))| 64 + text.len())
            .sum::<usize>()
    };
    let events = class.events.iter().map(|event| {
        200 + event.name.len() + event.synopsis.len() + event.reports.len() * 24 + steps(event)
    });
    components
        .chain(events)
        .chain(class.inputs.iter().chain(&class.outputs).map(|port| 64 + port.name.len()))
        .sum()
}

fn fill<'a, 'x>(
    class: &mut Class,
    types: &mut Types<'_, 'a, 'x>,
    node: Node<'a, 'x>,
) -> Result<()> {
    for (tag, ports) in [("inputPorts", &mut class.inputs), ("outputPorts", &mut class.outputs)] {
        for port in listed(node, tag) {
            ports.push(PortDef {
                name: text(port, "name")?.into(),
                group: matches!(port.attribute("group"), Some("true" | "1")),
            });
        }
    }
    let mut ids: BTreeSet<_> =
        class.components.iter().map(|component| component.field.id).collect();
    for member in listed(node, "components").chain(listed(node, "capabilities")) {
        let component = component(types, member)?;
        if !ids.insert(component.field.id) {
            return Err(fault(
                member,
                format!("component {} is defined twice", component.field.id),
            ));
        }
        class.components.push(component);
    }
    if let Some(base) = child(node, "events").and_then(|events| events.attribute("baseID")) {
        class.event_base = Some(number(node, base)?);
    }
    class.events.extend(listed(node, "events").map(event).collect::<Result<Vec<_>>>()?);
    Ok(())
}

fn component<'a, 'x>(types: &mut Types<'_, 'a, 'x>, node: Node<'a, 'x>) -> Result<ComponentDef> {
    let modes = node.attribute("access").unwrap_or("read-write");
    let access = match Access::IN_XML
        .iter()
        .find(|(_, name)| modes.split_whitespace().any(|mode| mode == *name))
    {
        _ if node.tag_name().name() == "capability" => Access::Capability,
        Some((access, _)) => *access,
        None => return Err(fault(node, format!("there is no access mode {modes:?}"))),
    };
    let mut component = ComponentDef::new(types.field(node, 0)?, access);
    component.alias = child(node, "alias").is_some();
    component.default = child(node, "defaultValue")
        .and_then(|default| Value::parse(&component.field.ty, content(default)));
    Ok(component)
}

/// Names are not checked: RFC 5812's and RFC 7409's own libraries misspell some.
fn event(node: Node<'_, '_>) -> Result<EventDef> {
    let steps = |path: Node<'_, '_>| {
        let step = |step: Node<'_, '_>| match step.tag_name().name() {
            "eventField" => Some(Step::Field(content(step).into())),
            "eventSubscript" => Some(Step::Subscript(content(step).into())),
            _ => None,
        };
        path.children().filter_map(step).collect()
    };
    let condition = Condition::IN_XML.iter().find(|(_, tag)| child(node, tag).is_some());
    Ok(EventDef {
        id: attribute(node, "eventID")?,
        name: text(node, "name")?.into(),
        synopsis: synopsis(node),
        target: child(node, "eventTarget")
            .map(steps)
            .ok_or_else(|| fault(node, "the event has no target"))?,
        condition: condition.ok_or_else(|| fault(node, "the event has no condition"))?.0,
        reports: listed(node, "eventReports").map(steps).collect(),
    })
}
