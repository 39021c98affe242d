//! Type definitions, which may refer to one another in any order.

use std::collections::{BTreeMap, BTreeSet};

use roxmltree::Node;

use super::{Result, attribute, child, children, content, fault, listed, number, synopsis, text};
use crate::model::{Field, Key, Kind, Type};

/// The deepest nesting of types, through references too.
const MAX_DEPTH: usize = 32;
/// A reference copies its type, so a short document could describe a vast one. This is the most
/// bytes, roughly, that one document's types and classes may take.
const MAX_WEIGHT: usize = 128 << 20;

pub struct Types<'l, 'a, 'x> {
    known: &'l mut BTreeMap<String, Type>,
    /// This document's definitions that have not been read yet, and those being read.
    unread: BTreeMap<&'a str, Node<'a, 'x>>,
    open: BTreeSet<&'a str>,
    weight: usize,
}

/// A type's depth, and roughly the memory that it takes.
pub fn measure(ty: &Type) -> (usize, usize) {
    let own = 200 + ty.synopsis.len() + ty.name.as_ref().map_or(0, String::len);
    let (depth, weight) = match &ty.kind {
        Kind::Array { row, keys, .. } => {
            let (depth, weight) = measure(row);
            (
                depth,
                weight
                    + keys
                        .iter()
                        .flat_map(|key| &key.fields)
                        .map(|path| 64 + path.len() * 4)
                        .sum::<usize>(),
            )
        }
        Kind::Integer { ranges, names, .. } => {
            (0, ranges.len() * 48 + names.iter().map(|(_, name)| 48 + name.len()).sum::<usize>())
        }
        _ => ty.fields().iter().fold((0, 0), |(depth, weight), field| {
            let inner = measure(&field.ty);
            (inner.0.max(depth), weight + inner.1 + field.name.len() + field.synopsis.len())
        }),
    };
    (depth + 1, own + weight)
}

impl<'l, 'a, 'x> Types<'l, 'a, 'x> {
    /// Reads the document's type definitions into `known`.
    pub fn new(known: &'l mut BTreeMap<String, Type>, root: Node<'a, 'x>) -> Result<Self> {
        let mut types = Self { known, unread: BTreeMap::new(), open: BTreeSet::new(), weight: 0 };
        for node in listed(root, "dataTypeDefs") {
            if types.unread.insert(text(node, "name")?, node).is_some() {
                return Err(fault(node, "the type is defined twice"));
            }
        }
        while let Some((name, node)) = types.unread.first_key_value() {
            types.named(*node, name, 0)?;
        }
        Ok(types)
    }

    pub fn charge(&mut self, node: Node<'_, '_>, weight: usize) -> Result<()> {
        self.weight += weight;
        if self.weight > MAX_WEIGHT {
            Err(fault(node, format!("the types expand to over {} MiB", MAX_WEIGHT >> 20)))
        } else {
            Ok(())
        }
    }

    fn named(&mut self, user: Node<'a, 'x>, name: &'a str, depth: usize) -> Result<Type> {
        if self.open.contains(name) {
            return Err(fault(user, format!("the type {name:?} contains itself")));
        }
        if let Some(node) = self.unread.remove(name) {
            self.open.insert(name);
            let ty = self.declared(node, depth + 1)?.named(name, &synopsis(node));
            self.open.remove(name);
            self.known.insert(name.into(), ty);
        }
        let ty = self.known.get(name).cloned().or_else(|| built_in(name).map(Type::from));
        let ty = ty.ok_or_else(|| fault(user, format!("there is no type {name:?}")))?;
        let (inner, weight) = measure(&ty);
        if inner > MAX_DEPTH {
            return Err(too_deep(user));
        }
        self.charge(user, weight).map(|()| ty)
    }

    /// The type that one of `node`'s children declares.
    pub fn declared(&mut self, node: Node<'a, 'x>, depth: usize) -> Result<Type> {
        if depth > MAX_DEPTH {
            return Err(too_deep(node));
        }
        for inner in node.children() {
            return match inner.tag_name().name() {
                "typeRef" | "alias" => self.named(inner, content(inner), depth),
                "atomic" => self.atomic(inner, depth),
                "array" => self.array(inner, depth),
                "struct" => Ok(Kind::Struct(self.fields(inner, depth)?).into()),
                "union" => Ok(Kind::Union(self.fields(inner, depth)?).into()),
                _ => continue,
            };
        }
        Err(fault(node, format!("<{}> has no type", node.tag_name().name())))
    }

    pub fn field(&mut self, node: Node<'a, 'x>, depth: usize) -> Result<Field> {
        let field = Field::new(
            attribute(node, "componentID")?,
            text(node, "name")?,
            &synopsis(node),
            self.declared(node, depth + 1)?,
        );
        Ok(if child(node, "optional").is_some() { field.optional() } else { field })
    }

    fn fields(&mut self, node: Node<'a, 'x>, depth: usize) -> Result<Vec<Field>> {
        // The parent is named in the struct, or in the definition around it.
        let definition = node.parent().filter(|parent| parent.tag_name().name() == "dataTypeDef");
        let parent = child(node, "derivedFrom").or_else(|| child(definition?, "derivedFrom"));
        let mut fields = match parent {
            Some(parent) => self.named(parent, content(parent), depth)?.fields().to_vec(),
            None => Vec::new(),
        };
        let mut ids: BTreeSet<_> = fields.iter().map(|field| field.id).collect();
        for member in children(node, "component") {
            let field = self.field(member, depth)?;
            if !ids.insert(field.id) {
                return Err(fault(member, format!("component {} is defined twice", field.id)));
            }
            fields.push(field);
        }
        if fields.is_empty() { Err(fault(node, "the type has no component")) } else { Ok(fields) }
    }

    fn atomic(&mut self, node: Node<'a, 'x>, depth: usize) -> Result<Type> {
        let mut kind = self.named(node, text(node, "baseType")?, depth)?.kind;
        if let Kind::Integer { ranges, names, .. } = &mut kind {
            let own = listed(node, "rangeRestriction")
                .map(|range| Ok(attribute(range, "min")?..=attribute(range, "max")?))
                .collect::<Result<Vec<_>>>()?;
            if !own.is_empty() {
                *ranges = own;
            }
            for special in listed(node, "specialValues") {
                names.push((attribute(special, "value")?, text(special, "name")?.into()));
            }
        }
        Ok(kind.into())
    }

    fn array(&mut self, node: Node<'a, 'x>, depth: usize) -> Result<Type> {
        let row = self.declared(node, depth + 1)?;
        let key = |key: Node<'_, '_>| {
            let fields = children(key, "contentKeyField").map(|field| {
                key_path(&row, content(field))
                    .ok_or_else(|| fault(field, "the row has no such field"))
            });
            Ok(Key { id: attribute(key, "contentKeyID")?, fields: fields.collect::<Result<_>>()? })
        };
        let keys = children(node, "contentKey").map(key).collect::<Result<_>>()?;
        let fixed = node.attribute("type") == Some("fixed-size");
        let length = node
            .attribute(if fixed { "length" } else { "maxLength" })
            .map(|length| number(node, length))
            .transpose()?;
        Ok(Kind::Array { row: Box::new(row), keys, length, fixed }.into())
    }
}

fn too_deep(node: Node<'_, '_>) -> crate::model::ModelError {
    fault(node, format!("types are nested more than {MAX_DEPTH} deep"))
}

/// `*` is the row itself.
fn key_path(mut ty: &Type, dotted: &str) -> Option<Vec<u32>> {
    let step = |name| {
        let field = ty.fields().iter().find(|field| field.name == name)?;
        ty = &field.ty;
        Some(field.id)
    };
    dotted.split('.').filter(|name| *name != "*").map(step).collect()
}

fn built_in(name: &str) -> Option<Kind> {
    let integer =
        |bytes, signed| Kind::Integer { bytes, signed, ranges: Vec::new(), names: Vec::new() };
    if let Some((base, length)) = name.strip_suffix(']').and_then(|name| name.split_once('[')) {
        let length = length.parse::<u32>().ok()? as usize;
        return [
            ("byte", Kind::Bytes(length)),
            ("string", Kind::Text(Some(length))),
            ("octetstring", Kind::Octets(length)),
        ]
        .into_iter()
        .find_map(|(name, kind)| (name == base && length > 0).then_some(kind));
    }
    Some(match name {
        "char" | "uchar" => integer(1, name == "char"),
        "int16" | "uint16" => integer(2, name == "int16"),
        "int32" | "uint32" => integer(4, name == "int32"),
        "int64" | "uint64" => integer(8, name == "int64"),
        "float32" => Kind::Float(4),
        "float64" => Kind::Float(8),
        "boolean" => Kind::Boolean,
        "string" => Kind::Text(None),
        _ => return None,
    })
}
