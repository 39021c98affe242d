//! Values of components as JSON, with the names that their types give.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};

use forces_proto::model::{Codec, Kind, Mac, Type, Value};
use forces_proto::wire::Data;
use serde_json::{Map, Value as Json, json};

use super::hex::to_hex;

/// Decodes FULLDATA or SPARSEDATA. Returns `None` if the data is not of the type.
pub fn data_to_json(ty: &Type, data: &Data) -> Option<Json> {
    let value = Value::from_data(ty, data).ok()?;
    Some(to_json(ty, &value))
}

/// A struct becomes an object keyed by field names, and an array an object keyed by row indices.
pub fn to_json(ty: &Type, value: &Value) -> Json {
    match value {
        Value::Integer(number) => integer(ty, *number),
        Value::Float(number) => json!(number),
        Value::Boolean(flag) => json!(flag),
        Value::Text(text) => json!(text),
        Value::Bytes(bytes) => address(ty, bytes).unwrap_or_else(|| to_hex(bytes)).into(),
        Value::Members(members) => object(ty, members),
        _ => Json::Null,
    }
}

/// The number's name if the type gives it one, and otherwise the number.
fn integer(ty: &Type, number: i128) -> Json {
    let Kind::Integer { names, .. } = &ty.kind else { return Json::Null };
    if let Some((_, name)) = names.iter().find(|(named, _)| *named == number) {
        return json!(name);
    }
    match i64::try_from(number) {
        Ok(signed) => json!(signed),
        // No type is wider than 64 bits, so the number is a large uint64.
        Err(_) => json!(number as u64),
    }
}

/// The usual notation of an address, if `ty` is one of the base library's address types.
fn address(ty: &Type, bytes: &[u8]) -> Option<String> {
    let text = match ty.name.as_deref()? {
        "IPv4Addr" => Ipv4Addr::from_bytes(bytes).ok()?.to_string(),
        "IPv6Addr" => Ipv6Addr::from_bytes(bytes).ok()?.to_string(),
        "IEEEMAC" => Mac::from_bytes(bytes).ok()?.to_string(),
        _ => return None,
    };
    Some(text)
}

fn object(ty: &Type, members: &BTreeMap<u32, Value>) -> Json {
    let mut object = Map::new();
    for (&id, member) in members {
        let Ok(member_type) = ty.at(&[id]) else { continue };
        let name = match ty.fields().iter().find(|field| field.id == id) {
            Some(field) => field.name.clone(),
            None => id.to_string(),
        };
        object.insert(name, to_json(member_type, member));
    }
    Json::Object(object)
}

#[cfg(test)]
mod tests {
    use forces_proto::model::Library;

    use super::*;

    fn type_of(path: &str) -> Type {
        Library::builtin().resolve(path).unwrap().ty
    }

    #[test]
    fn a_number_has_its_name_if_there_is_one() {
        let status = type_of("EtherMACIn/AdminStatus");
        assert_eq!(to_json(&status, &Value::Integer(1)), json!("Up"));
        assert_eq!(to_json(&status, &Value::Integer(9)), json!(9));
    }

    #[test]
    fn a_counter_keeps_all_64_bits() {
        let counter = type_of("EtherMACIn/MACInStats/NumPacketsReceived");
        assert_eq!(to_json(&counter, &Value::Integer(u64::MAX.into())), json!(u64::MAX));
    }

    #[test]
    fn an_address_of_the_wrong_length_is_hexadecimal() {
        let address = type_of("IPv4UcastLPM/IPv4PrefixTable/0/IPv4Address");
        assert_eq!(to_json(&address, &Value::Bytes(vec![192, 0, 2, 1])), json!("192.0.2.1"));
        assert_eq!(to_json(&address, &Value::Bytes(vec![192, 0])), json!("c000"));
    }

    #[test]
    fn data_must_be_of_its_type() {
        let mtu = type_of("EtherMACOut/MTU");
        assert_eq!(data_to_json(&mtu, &Data::Full(vec![0, 0, 5, 220].into())), Some(json!(1500)));
        assert_eq!(data_to_json(&mtu, &Data::Full(vec![5].into())), None);
    }
}
