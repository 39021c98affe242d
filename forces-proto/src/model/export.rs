//! A library as LFB XML (RFC 7408 section 3).

use std::collections::BTreeMap;

use super::{
    Access, Class, ComponentDef, Condition, EventDef, Field, Kind, Library, PortDef, Step, Type,
    Value,
};

const ANY_FRAME: &str = "Arbitrary";

#[derive(Default)]
struct Writer<'a> {
    text: String,
    depth: usize,
    /// The named types that have been referred to.
    types: BTreeMap<&'a str, &'a Type>,
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

impl Library {
    /// One self-contained document that provides the library under `name`.
    pub fn to_xml(&self, name: &str) -> String {
        let mut rest = Writer { depth: 1, ..Writer::default() };
        rest.list("metadataDefs", self.metadata.values(), Writer::metadatum);
        rest.list("LFBClassDefs", self.classes.values(), Writer::class);

        // Writing a definition can bring in more.
        let (mut definitions, mut pending) = (BTreeMap::new(), rest.types);
        while let Some((name, ty)) = pending.pop_first() {
            let mut writer = Writer { depth: 2, ..Writer::default() };
            writer.element("dataTypeDef", "", |writer| {
                writer.heading(name, &ty.synopsis);
                writer.shape(&ty.kind);
            });
            definitions.insert(name, writer.text);
            pending.extend(
                writer.types.into_iter().filter(|(name, _)| !definitions.contains_key(name)),
            );
        }

        let mut all = Writer::default();
        all.line("<?xml version=\"1.0\" encoding=\"UTF-8\"?>");
        let attributes = format!(
            " xmlns=\"urn:ietf:params:xml:ns:forces:lfbmodel:1.1\" provides=\"{}\"",
            escape(name)
        );
        all.element("LFBLibrary", &attributes, |all| {
            all.list("frameDefs", [ANY_FRAME], |all, name| {
                all.element("frameDef", "", |all| all.heading(name, "Any packet."))
            });
            all.list("dataTypeDefs", definitions.values(), |all, text| all.text += text);
            all.text += &rest.text;
        });
        all.text
    }
}

impl<'a> Writer<'a> {
    fn line(&mut self, line: &str) {
        self.text += &format!("{}{line}\n", "  ".repeat(self.depth));
    }

    fn leaf(&mut self, tag: &str, text: &str) {
        self.line(&format!("<{tag}>{}</{tag}>", escape(text)));
    }

    fn element(&mut self, tag: &str, attributes: &str, content: impl FnOnce(&mut Self)) {
        self.line(&format!("<{tag}{attributes}>"));
        self.depth += 1;
        content(self);
        self.depth -= 1;
        self.line(&format!("</{tag}>"));
    }

    /// The schema allows no empty list.
    fn list<T>(
        &mut self,
        tag: &str,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Self, T),
    ) {
        let mut items = items.into_iter().peekable();
        if items.peek().is_some() {
            self.element(tag, "", |writer| items.for_each(|item| write(writer, item)));
        }
    }

    fn heading(&mut self, name: &str, synopsis: &str) {
        self.leaf("name", name);
        self.leaf("synopsis", synopsis);
    }

    /// What `typeRef` and `alias` can call the type, if anything.
    fn reference(&mut self, ty: &'a Type) -> Option<String> {
        let Some(name) = &ty.name else {
            return is_plain(&ty.kind).then(|| base_name(&ty.kind)).flatten();
        };
        self.types.insert(name, ty);
        Some(name.clone())
    }

    fn ty(&mut self, ty: &'a Type) {
        match self.reference(ty) {
            Some(name) => self.leaf("typeRef", &name),
            None => self.shape(&ty.kind),
        }
    }

    fn shape(&mut self, kind: &'a Kind) {
        match kind {
            Kind::Struct(fields) => self.list("struct", fields, Self::field),
            Kind::Union(fields) => self.list("union", fields, Self::field),
            Kind::Array { row, keys, length, fixed } => {
                let attributes = match (length, fixed) {
                    (Some(length), true) => format!(" type=\"fixed-size\" length=\"{length}\""),
                    (Some(length), false) => format!(" maxLength=\"{length}\""),
                    (None, _) => String::new(),
                };
                self.element("array", &attributes, |writer| {
                    writer.ty(row);
                    for key in keys {
                        writer.element(
                            "contentKey",
                            &format!(" contentKeyID=\"{}\"", key.id),
                            |writer| {
                                key.fields.iter().for_each(|path| {
                                    writer.leaf("contentKeyField", &dotted(row, path))
                                });
                            },
                        );
                    }
                });
            }
            Kind::Integer { ranges, names, .. } if !is_plain(kind) => {
                self.element("atomic", "", |writer| {
                    writer.leaf("baseType", &base_name(kind).unwrap_or_default());
                    writer.list("rangeRestriction", ranges, |writer, range| {
                        writer.line(&format!(
                            "<allowedRange min=\"{}\" max=\"{}\"/>",
                            range.start(),
                            range.end()
                        ));
                    });
                    writer.list("specialValues", names, |writer, (value, name)| {
                        writer.element("specialValue", &format!(" value=\"{value}\""), |writer| {
                            writer.heading(name, "")
                        });
                    });
                })
            }
            _ => self.leaf("typeRef", &base_name(kind).unwrap_or_default()),
        }
    }

    fn member(
        &mut self,
        tag: &str,
        attributes: &str,
        field: &'a Field,
        content: impl FnOnce(&mut Self),
    ) {
        self.element(tag, &format!(" componentID=\"{}\"{attributes}", field.id), |writer| {
            writer.heading(&field.name, &field.synopsis);
            if field.optional {
                writer.line("<optional/>");
            }
            content(writer);
        });
    }

    fn field(&mut self, field: &'a Field) {
        self.member("component", "", field, |writer| writer.ty(&field.ty));
    }

    fn component(&mut self, component: &'a ComponentDef) {
        let (tag, attributes) =
            match Access::IN_XML.iter().find(|(access, _)| *access == component.access) {
                Some((_, access)) => ("component", format!(" access=\"{access}\"")),
                None => ("capability", String::new()),
            };
        self.member(tag, &attributes, &component.field, |writer| {
            match writer.reference(&component.field.ty) {
                Some(name) if component.alias => writer.leaf("alias", &name),
                _ => writer.ty(&component.field.ty),
            }
            match &component.default {
                Some(Value::Integer(value)) => writer.leaf("defaultValue", &value.to_string()),
                Some(Value::Boolean(value)) => writer.leaf("defaultValue", &value.to_string()),
                Some(Value::Float(value)) => writer.leaf("defaultValue", &value.to_string()),
                Some(Value::Text(value)) => writer.leaf("defaultValue", value),
                _ => {}
            }
        });
    }

    fn metadatum(&mut self, metadatum: &'a Field) {
        self.element("metadataDef", "", |writer| {
            writer.heading(&metadatum.name, &metadatum.synopsis);
            writer.leaf("metadataID", &metadatum.id.to_string());
            writer.ty(&metadatum.ty);
        });
    }

    fn port(&mut self, port: &PortDef, [tag, traffic, frames]: [&str; 3]) {
        self.element(tag, &format!(" group=\"{}\"", port.group), |writer| {
            writer.heading(&port.name, "");
            writer.line(&format!(
                "<{traffic}><{frames}><ref>{ANY_FRAME}</ref></{frames}></{traffic}>"
            ));
        });
    }

    fn steps(&mut self, tag: &str, steps: &[Step]) {
        self.list(tag, steps, |writer, step| match step {
            Step::Field(name) => writer.leaf("eventField", name),
            Step::Subscript(index) => writer.leaf("eventSubscript", index),
        });
    }

    fn event(&mut self, event: &EventDef) {
        self.element("event", &format!(" eventID=\"{}\"", event.id), |writer| {
            writer.heading(&event.name, &event.synopsis);
            writer.steps("eventTarget", &event.target);
            Condition::IN_XML
                .iter()
                .filter(|(condition, _)| *condition == event.condition)
                .for_each(|(_, tag)| writer.line(&format!("<{tag}/>")));
            writer.list("eventReports", &event.reports, |writer, report| {
                writer.steps("eventReport", report)
            });
        });
    }

    fn class(&mut self, class: &'a Class) {
        self.element("LFBClassDef", &format!(" LFBClassID=\"{}\"", class.id), |writer| {
            writer.heading(&class.name, &class.synopsis);
            writer.leaf("version", &class.version);
            writer.list("inputPorts", &class.inputs, |writer, port| {
                writer.port(port, ["inputPort", "expectation", "frameExpected"])
            });
            writer.list("outputPorts", &class.outputs, |writer, port| {
                writer.port(port, ["outputPort", "product", "frameProduced"])
            });
            let (capabilities, components): (Vec<_>, Vec<_>) = class
                .components
                .iter()
                .partition(|component| component.access == Access::Capability);
            writer.list("components", components, Self::component);
            writer.list("capabilities", capabilities, Self::component);
            if let Some(base) = class.event_base.filter(|_| !class.events.is_empty()) {
                writer.element("events", &format!(" baseID=\"{base}\""), |writer| {
                    class.events.iter().for_each(|event| writer.event(event))
                });
            }
        });
    }
}

fn is_plain(kind: &Kind) -> bool {
    !matches!(kind, Kind::Integer { ranges, names, .. } if !ranges.is_empty() || !names.is_empty())
}

/// The built-in type under an atomic one.
fn base_name(kind: &Kind) -> Option<String> {
    Some(match kind {
        Kind::Integer { bytes: 1, signed, .. } => if *signed { "char" } else { "uchar" }.into(),
        Kind::Integer { bytes, signed, .. } => {
            format!("{}int{}", if *signed { "" } else { "u" }, bytes * 8)
        }
        Kind::Float(bytes) => format!("float{}", bytes * 8),
        Kind::Boolean => "boolean".into(),
        Kind::Bytes(length) => format!("byte[{length}]"),
        Kind::Octets(length) => format!("octetstring[{length}]"),
        Kind::Text(Some(length)) => format!("string[{length}]"),
        Kind::Text(None) => "string".into(),
        _ => return None,
    })
}

fn dotted(row: &Type, path: &[u32]) -> String {
    let name = |depth: usize| {
        Some(
            row.at(&path[..depth])
                .ok()?
                .fields()
                .iter()
                .find(|field| field.id == path[depth])?
                .name
                .as_str(),
        )
    };
    (0..path.len()).filter_map(name).collect::<Vec<_>>().join(".")
}
