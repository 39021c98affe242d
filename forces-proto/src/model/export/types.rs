//! Writes data types (RFC 5812 section 4.5).

use std::ops::RangeInclusive;

use super::writer::Writer;
use crate::model::{Field, Key, Kind, Type, base_type};

/// Writes the `<dataTypeDef>` of a named type.
pub fn write_definition<'a>(writer: &mut Writer<'a>, name: &str, ty: &'a Type) {
    writer.open("dataTypeDef", "");
    writer.heading(name, &ty.synopsis);
    write_kind(writer, &ty.kind);
    writer.close("dataTypeDef");
}

/// Writes a type where it is used: by name if it has one, and otherwise in full.
pub fn write_type<'a>(writer: &mut Writer<'a>, ty: &'a Type) {
    match refer_to(writer, ty) {
        Some(name) => writer.leaf("typeRef", &name),
        None => write_kind(writer, &ty.kind),
    }
}

/// The name by which `<typeRef>` and `<alias>` can refer to `ty`, if there is one. If the name is
/// not built in, the writer notes that the document must define it.
pub fn refer_to<'a>(writer: &mut Writer<'a>, ty: &'a Type) -> Option<String> {
    match &ty.name {
        Some(name) => {
            writer.referenced.insert(name, ty);
            Some(name.clone())
        }
        None if is_restricted(&ty.kind) => None,
        None => base_type::name(&ty.kind),
    }
}

/// Whether the type is an integer with ranges or named values, which its base type lacks.
fn is_restricted(kind: &Kind) -> bool {
    match kind {
        Kind::Integer { ranges, names, .. } => !ranges.is_empty() || !names.is_empty(),
        _ => false,
    }
}

fn write_kind<'a>(writer: &mut Writer<'a>, kind: &'a Kind) {
    match kind {
        Kind::Struct(fields) => writer.list("struct", fields, write_field),
        Kind::Union(fields) => writer.list("union", fields, write_field),
        Kind::Array { row, keys, length, fixed } => {
            writer.open("array", &array_attributes(*length, *fixed));
            write_type(writer, row);
            for key in keys {
                write_key(writer, row, key);
            }
            writer.close("array");
        }
        Kind::Integer { ranges, names, .. } if is_restricted(kind) => {
            writer.open("atomic", "");
            writer.leaf("baseType", &base_type::name(kind).unwrap_or_default());
            writer.list("rangeRestriction", ranges, write_range);
            writer.list("specialValues", names, write_special_value);
            writer.close("atomic");
        }
        _ => writer.leaf("typeRef", &base_type::name(kind).unwrap_or_default()),
    }
}

fn write_field<'a>(writer: &mut Writer<'a>, field: &'a Field) {
    open_member(writer, "component", "", field);
    write_type(writer, &field.ty);
    writer.close("component");
}

/// Starts the element of a field, component or capability, and writes all that precedes its type.
pub fn open_member(writer: &mut Writer<'_>, tag: &str, attributes: &str, field: &Field) {
    writer.open(tag, &format!(r#" componentID="{}"{attributes}"#, field.id));
    writer.heading(&field.name, &field.synopsis);
    if field.optional {
        writer.line("<optional/>");
    }
}

fn write_range(writer: &mut Writer<'_>, range: &RangeInclusive<i128>) {
    writer.line(&format!(r#"<allowedRange min="{}" max="{}"/>"#, range.start(), range.end()));
}

fn write_special_value(writer: &mut Writer<'_>, (value, name): &(i128, String)) {
    writer.open("specialValue", &format!(r#" value="{value}""#));
    writer.heading(name, "");
    writer.close("specialValue");
}

fn array_attributes(length: Option<u32>, fixed: bool) -> String {
    match length {
        Some(length) if fixed => format!(r#" type="fixed-size" length="{length}""#),
        Some(length) => format!(r#" maxLength="{length}""#),
        None => String::new(),
    }
}

fn write_key(writer: &mut Writer<'_>, row: &Type, key: &Key) {
    writer.open("contentKey", &format!(r#" contentKeyID="{}""#, key.id));
    for path in &key.fields {
        writer.leaf("contentKeyField", &key_field_name(row, path));
    }
    writer.close("contentKey");
}

/// The names of the fields along `path` within a row, joined by dots. The row itself is `*`.
fn key_field_name(row: &Type, path: &[u32]) -> String {
    if path.is_empty() {
        return "*".into();
    }

    let mut names = Vec::new();
    let mut ty = row;
    for &id in path {
        if let Some(field) = ty.field_with_id(id) {
            names.push(field.name.as_str());
        }
        let Some(member) = ty.member(id) else { break };
        ty = member;
    }
    names.join(".")
}
