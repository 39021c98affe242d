//! Reads data types (RFC 5812 section 4.5), which may refer to one another in any order.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use roxmltree::Node;

use super::element::{
    child, children, content, fault, list_items, number_attribute, parse_number, required_text,
    synopsis, tag_of,
};
use super::{Result, footprint};
use crate::model::{Field, Key, Kind, ModelError, Type, base_type};

/// The deepest nesting of types, through references too.
const MAX_DEPTH: usize = 32;
/// The most memory that one document's types and classes may take, by [`footprint`]'s estimate.
const MAX_FOOTPRINT_MIB: usize = 128;

/// Reads the types of one document.
///
/// A definition is read when it is first needed, so it moves from `unread` through `in_progress` to
/// `known`. The `depth` that the methods take counts the types and references around a node.
pub struct TypeReader<'l, 'a, 'x> {
    /// The library's named types, from this document and from earlier ones.
    known: &'l mut BTreeMap<String, Type>,
    /// This document's `<dataTypeDef>`s that have not been read yet, by name.
    unread: BTreeMap<&'a str, Node<'a, 'x>>,
    /// The definitions that are being read. A reference to one of these is a cycle.
    in_progress: BTreeSet<&'a str>,
    /// The estimated bytes of all the copies that the document has caused.
    footprint: usize,
}

impl<'l, 'a, 'x> TypeReader<'l, 'a, 'x> {
    /// A reader that looks types up in `known`, and adds to it.
    pub fn new(known: &'l mut BTreeMap<String, Type>) -> Self {
        Self { known, unread: BTreeMap::new(), in_progress: BTreeSet::new(), footprint: 0 }
    }

    /// Reads all of the document's `<dataTypeDef>`s.
    pub fn read_definitions(&mut self, root: Node<'a, 'x>) -> Result<()> {
        for node in list_items(root, "dataTypeDefs") {
            let name = required_text(node, "name")?;
            if self.unread.insert(name, node).is_some() {
                return Err(fault(node, "the type is defined twice"));
            }
        }

        // Resolving a name takes its definition out of `unread`, with all that the definition uses.
        while let Some((&name, &node)) = self.unread.first_key_value() {
            self.resolve(node, name, 0)?;
        }
        Ok(())
    }

    /// Counts a copy that `node` causes towards the document's limit on memory.
    pub fn charge(&mut self, node: Node<'_, '_>, bytes: usize) -> Result<()> {
        self.footprint += bytes;
        if self.footprint > MAX_FOOTPRINT_MIB << 20 {
            return Err(fault(node, format!("the types expand to over {MAX_FOOTPRINT_MIB} MiB")));
        }
        Ok(())
    }

    /// Reads the type that one of the children of `node` declares.
    pub fn read_type(&mut self, node: Node<'a, 'x>, depth: usize) -> Result<Type> {
        if depth > MAX_DEPTH {
            return Err(too_deep(node));
        }

        for declaration in node.children() {
            let kind = match tag_of(declaration) {
                "typeRef" | "alias" => {
                    return self.resolve(declaration, content(declaration), depth);
                }
                "atomic" => self.read_atomic(declaration, depth)?,
                "array" => self.read_array(declaration, depth)?,
                "struct" => Kind::Struct(self.read_fields(declaration, depth)?),
                "union" => Kind::Union(self.read_fields(declaration, depth)?),
                _ => continue,
            };
            return Ok(kind.into());
        }
        Err(fault(node, format!("<{}> has no type", tag_of(node))))
    }

    /// Reads a `<component>` or a `<capability>`.
    pub fn read_field(&mut self, node: Node<'a, 'x>, depth: usize) -> Result<Field> {
        let id = number_attribute(node, "componentID")?;
        let name = required_text(node, "name")?;
        let ty = self.read_type(node, depth + 1)?;

        let mut field = Field::new(id, name, &synopsis(node), ty);
        field.optional = child(node, "optional").is_some();
        Ok(field)
    }

    /// A copy of the type called `name`, which the element `reference` refers to.
    fn resolve(&mut self, reference: Node<'a, 'x>, name: &'a str, depth: usize) -> Result<Type> {
        if self.in_progress.contains(name) {
            return Err(fault(reference, format!("the type {name:?} contains itself")));
        }
        if let Some(definition) = self.unread.remove(name) {
            self.in_progress.insert(name);
            let ty = self.read_type(definition, depth + 1)?;
            self.in_progress.remove(name);
            self.known.insert(name.into(), ty.named(name, &synopsis(definition)));
        }

        let ty = if let Some(ty) = self.known.get(name) {
            ty.clone()
        } else if let Some(kind) = base_type::parse(name) {
            kind.into()
        } else {
            return Err(fault(reference, format!("there is no type {name:?}")));
        };

        // `depth` does not see into a type that was read earlier.
        if nesting(&ty) > MAX_DEPTH {
            return Err(too_deep(reference));
        }
        self.charge(reference, footprint::of_type(&ty))?;
        Ok(ty)
    }

    /// Reads the fields of a `<struct>` or `<union>`. Inherited fields come first.
    fn read_fields(&mut self, node: Node<'a, 'x>, depth: usize) -> Result<Vec<Field>> {
        let mut fields = match derived_from(node) {
            Some(parent) => self.resolve(parent, content(parent), depth)?.fields().to_vec(),
            None => Vec::new(),
        };

        let mut ids: BTreeSet<_> = fields.iter().map(|field| field.id).collect();
        for member in children(node, "component") {
            let field = self.read_field(member, depth)?;
            if !ids.insert(field.id) {
                return Err(fault(member, format!("component {} is defined twice", field.id)));
            }
            fields.push(field);
        }

        if fields.is_empty() {
            return Err(fault(node, "the type has no component"));
        }
        Ok(fields)
    }

    /// Reads an `<atomic>`. Its ranges replace those of its base type, and its special values add
    /// to those of its base type. Both are ignored unless the base type is an integer.
    fn read_atomic(&mut self, node: Node<'a, 'x>, depth: usize) -> Result<Kind> {
        let base_name = required_text(node, "baseType")?;
        let mut kind = self.resolve(node, base_name, depth)?.kind;

        if let Kind::Integer { ranges, names, .. } = &mut kind {
            let own_ranges = read_ranges(node)?;
            if !own_ranges.is_empty() {
                *ranges = own_ranges;
            }
            for special in list_items(node, "specialValues") {
                let value = number_attribute(special, "value")?;
                let name = required_text(special, "name")?;
                names.push((value, name.into()));
            }
        }
        Ok(kind)
    }

    fn read_array(&mut self, node: Node<'a, 'x>, depth: usize) -> Result<Kind> {
        let row = self.read_type(node, depth + 1)?;

        let mut keys = Vec::new();
        for key in children(node, "contentKey") {
            keys.push(read_key(&row, key)?);
        }

        let fixed = node.attribute("type") == Some("fixed-size");
        let length_attribute = if fixed { "length" } else { "maxLength" };
        let length = match node.attribute(length_attribute) {
            Some(text) => Some(parse_number(node, text)?),
            None => None,
        };
        Ok(Kind::Array { row: Box::new(row), keys, length, fixed })
    }
}

/// The `<derivedFrom>` of a struct or union: in the type itself, or in the definition around it.
fn derived_from<'a, 'x>(node: Node<'a, 'x>) -> Option<Node<'a, 'x>> {
    if let Some(parent) = child(node, "derivedFrom") {
        return Some(parent);
    }
    let definition = node.parent().filter(|outer| tag_of(*outer) == "dataTypeDef")?;
    child(definition, "derivedFrom")
}

fn read_ranges(atomic: Node<'_, '_>) -> Result<Vec<RangeInclusive<i128>>> {
    let mut ranges = Vec::new();
    for range in list_items(atomic, "rangeRestriction") {
        let min = number_attribute(range, "min")?;
        let max = number_attribute(range, "max")?;
        ranges.push(min..=max);
    }
    Ok(ranges)
}

/// Reads a `<contentKey>` of an array of `row`s.
fn read_key(row: &Type, node: Node<'_, '_>) -> Result<Key> {
    let id = number_attribute(node, "contentKeyID")?;
    let mut fields = Vec::new();
    for field in children(node, "contentKeyField") {
        let path = key_field_path(row, content(field));
        fields.push(path.ok_or_else(|| fault(field, "the row has no such field"))?);
    }
    Ok(Key { id, fields })
}

/// The IDs of the fields that `dotted_names` leads through within a row.
fn key_field_path(row: &Type, dotted_names: &str) -> Option<Vec<u32>> {
    let mut path = Vec::new();
    let mut ty = row;
    for name in dotted_names.split('.') {
        // `*` is the row itself.
        if name == "*" {
            continue;
        }
        let field = ty.fields().iter().find(|field| field.name == name)?;
        path.push(field.id);
        ty = &field.ty;
    }
    Some(path)
}

/// The number of levels in a type. An atomic type has one.
fn nesting(ty: &Type) -> usize {
    let below = match &ty.kind {
        Kind::Array { row, .. } => nesting(row),
        _ => ty.fields().iter().map(|field| nesting(&field.ty)).max().unwrap_or(0),
    };
    below + 1
}

fn too_deep(node: Node<'_, '_>) -> ModelError {
    fault(node, format!("types are nested more than {MAX_DEPTH} deep"))
}
