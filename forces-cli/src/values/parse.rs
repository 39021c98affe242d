//! Reads the value that `forces set` is given.

use std::collections::BTreeMap;
use std::net::IpAddr;

use anyhow::{Context, Error, Result, anyhow, bail};
use forces_proto::lfb::Rule;
use forces_proto::model::{Field, Kind, Mac, Type, Value};
use forces_proto::wire::MAX_NESTING;
use ipnet::IpNet;
use serde_json::{Map, Value as Json, json};

use super::hex::from_hex;
use crate::config::text::quoted;
use crate::config::{addresses, words};

/// Reads one value, a JSON object, or words like `Field=value` and `Table/3/Field=value`.
pub fn parse(ty: &Type, words: &[String]) -> Result<Value> {
    let is_compound = matches!(ty.kind, Kind::Array { .. }) || !ty.fields().is_empty();
    if !is_compound {
        let [only] = words else {
            bail!("this takes one value; put it in quotes if it has spaces")
        };
        return scalar(ty, only);
    }

    let json = match words {
        [only] if only.trim_start().starts_with('{') => {
            serde_json::from_str(only).context("the value is no JSON")?
        }
        _ => assignments_to_json(ty, words)?,
    };
    from_json(ty, &json)
}

/// Turns words like `Ports/Last=80` into an object like `{"Ports": {"Last": "80"}}`.
fn assignments_to_json(ty: &Type, words: &[String]) -> Result<Json> {
    let mut root = json!({});
    for word in words {
        let Some((path, text)) = word.split_once('=') else {
            bail!("{} is no Field=value{}", quoted(word), field_advice(ty, word));
        };
        let Some(place) = vacant_place(&mut root, path) else {
            bail!("{} is given twice", quoted(path));
        };
        *place = text.into();
    }
    Ok(root)
}

/// Makes the objects along `path`, and returns the last one.
///
/// Returns `None` if a value has been put at that place, above it or below it.
fn vacant_place<'a>(root: &'a mut Json, path: &str) -> Option<&'a mut Json> {
    let mut place = root;
    for name in path.split('/').take(MAX_NESTING) {
        place = place.as_object_mut()?.entry(name.trim()).or_insert(json!({}));
    }
    let is_vacant = place.as_object().is_some_and(Map::is_empty);
    is_vacant.then_some(place)
}

/// The end of a message that says what may stand in place of the name `wrong`.
fn field_advice(ty: &Type, wrong: &str) -> String {
    let names: Vec<_> = ty.fields().iter().map(|field| field.name.as_str()).collect();
    if names.is_empty() {
        return "; a row is named by its index".into();
    }
    words::suggestion(wrong, names.iter().copied())
        .unwrap_or_else(|| format!("; the fields are {}", names.join(", ")))
}

fn from_json(ty: &Type, json: &Json) -> Result<Value> {
    match json {
        Json::Object(object) => from_object(ty, object),
        Json::String(text) => scalar(ty, text),
        other => scalar(ty, &other.to_string()),
    }
}

/// Reads a struct's fields or an array's rows.
fn from_object(ty: &Type, object: &Map<String, Json>) -> Result<Value> {
    let mut members = BTreeMap::new();
    for (name, json) in object {
        let Some((id, member_type)) = find_member(ty, name) else {
            bail!("there is no {}{}", quoted(name), field_advice(ty, name));
        };

        // An address stands for a whole prefix, unless it is bare and its length is given apart.
        let value = if let Some(length) = length_field(ty, name)
            && let Some(text) = json.as_str()
            && (text.contains('/') || !has_field(object, length))
        {
            let prefix = addresses::host_or_prefix(text.trim()).map_err(Error::msg)?;
            fill_length_and_family(ty, length, prefix, &mut members);
            scalar(member_type, &prefix.addr().to_string())
        } else {
            from_json(member_type, json)
        };
        members.insert(id, value.with_context(|| name.clone())?);
    }
    Ok(Value::Members(members))
}

/// The ID and the type of the member that `name` stands for.
///
/// `name` is the name or the ID of a field, or the index of a row.
fn find_member<'a>(ty: &'a Type, name: &str) -> Option<(u32, &'a Type)> {
    let id = match ty.fields().iter().find(|field| field.name.eq_ignore_ascii_case(name)) {
        Some(field) => field.id,
        None => name.parse().ok()?,
    };
    let member_type = ty.at(&[id]).ok()?;
    Some((id, member_type))
}

/// The field after the field `name`, if that next field holds a prefix length.
fn length_field<'a>(ty: &'a Type, name: &str) -> Option<&'a Field> {
    let fields = ty.fields();
    let position = fields.iter().position(|field| field.name.eq_ignore_ascii_case(name))?;
    let next = fields.get(position + 1)?;
    let is_length = next.name == "Prefixlen" || next.name.ends_with("Length");
    is_length.then_some(next)
}

fn has_field(object: &Map<String, Json>, field: &Field) -> bool {
    object.keys().any(|key| key.eq_ignore_ascii_case(&field.name))
}

/// Sets the field `length` from a prefix, and a rule's family unless that is set already.
fn fill_length_and_family(
    ty: &Type,
    length: &Field,
    prefix: IpNet,
    members: &mut BTreeMap<u32, Value>,
) {
    members.insert(length.id, Value::Integer(prefix.prefix_len().into()));

    if let Some(family) = ty.fields().iter().find(|field| field.name == "Family") {
        let ip_version = match prefix {
            IpNet::V4(_) => 4,
            IpNet::V6(_) => 6,
        };
        members.entry(family.id).or_insert(Value::Integer(ip_version));
    }
}

/// Reads a value that has no parts. Only a string keeps the spaces around it.
fn scalar(ty: &Type, text: &str) -> Result<Value> {
    let word = text.trim();
    match (ty.name.as_deref(), &ty.kind) {
        (Some("IPv4Addr"), _) => ipv4_address(word),
        (Some("IPv6Addr"), _) => ipv6_address(word),
        (Some("IEEEMAC"), _) => {
            let Mac(octets) = addresses::mac(word).map_err(Error::msg)?;
            Ok(Value::Bytes(octets.into()))
        }
        (_, Kind::Bytes(_) | Kind::Octets(_)) => {
            Ok(Value::Bytes(from_hex(word).map_err(Error::msg)?))
        }
        (_, Kind::Text(_)) => Ok(Value::Text(text.into())),
        (_, Kind::Integer { names, .. }) if !names.is_empty() => named_integer(names, word),
        _ => Value::parse(ty, &word.to_lowercase()).ok_or_else(|| unreadable(ty, word)),
    }
}

fn ipv4_address(word: &str) -> Result<Value> {
    match addresses::address(word).map_err(Error::msg)? {
        IpAddr::V4(address) => Ok(Value::Bytes(address.octets().into())),
        IpAddr::V6(address) => bail!("{address} is not an IPv4 address"),
    }
}

/// Takes an IPv4 address too, because a rule holds the addresses of both families in this type.
fn ipv6_address(word: &str) -> Result<Value> {
    let address = addresses::address(word).map_err(Error::msg)?;
    Ok(Value::Bytes(Rule::address(address).octets().into()))
}

/// Reads a number, or one of `names` in any case.
fn named_integer(names: &[(i128, String)], word: &str) -> Result<Value> {
    if let Ok(number) = word.parse() {
        return Ok(Value::Integer(number));
    }
    let choices: Vec<_> =
        names.iter().map(|(number, name)| (name.to_lowercase(), *number)).collect();
    let number = words::choice(&word.to_lowercase(), &choices).map_err(Error::msg)?;
    Ok(Value::Integer(number))
}

fn unreadable(ty: &Type, word: &str) -> Error {
    match ty.kind {
        Kind::Boolean => anyhow!("{} is neither true nor false", quoted(word)),
        Kind::Integer { .. } | Kind::Float(_) => anyhow!("{} is not a number", quoted(word)),
        _ => anyhow!(
            "this has parts, which are written like Part/Field=value{}",
            field_advice(ty, "")
        ),
    }
}

#[cfg(test)]
mod tests {
    use forces_proto::model::Library;

    use super::*;
    use crate::values::json::to_json;

    const ROUTE: &str = "IPv4UcastLPM/IPv4PrefixTable/0";
    const RULE: &str = "Ext-Classifier/RuleTable/0";

    /// What `forces set PATH WORDS` would write, as JSON, or its message.
    fn set(path: &str, words: &[&str]) -> Result<Json, String> {
        let ty = Library::builtin().resolve(path).unwrap().ty;
        let words: Vec<_> = words.iter().map(ToString::to_string).collect();
        let value = parse(&ty, &words).map_err(|error| format!("{error:#}"))?;
        Ok(to_json(&ty, &value))
    }

    #[test]
    fn scalars_take_their_usual_notation() {
        assert_eq!(set("EtherMACOut/MTU", &[" 0x5DC "]), Ok(json!(1500)));
        assert_eq!(set("EtherMACOut/AdminStatus", &["DOWN"]), Ok(json!("Down")));
        assert_eq!(set("EtherMACOut/AdminStatus", &["1"]), Ok(json!("Up")));
        assert_eq!(set("EtherMACIn/PromiscuousMode", &["True"]), Ok(json!(true)));
        assert_eq!(
            set("EtherMACIn/LocalMACAddresses", &["3=02:00:00:00:00:0A"]),
            Ok(json!({ "3": "02:00:00:00:00:0a" }))
        );
    }

    #[test]
    fn a_prefix_fills_its_length() {
        assert_eq!(
            set(ROUTE, &["ipv4address=192.0.2.0/24", "HopSelector=3"]),
            Ok(json!({ "IPv4Address": "192.0.2.0", "Prefixlen": 24, "HopSelector": 3 }))
        );
        assert_eq!(set(ROUTE, &["IPv4Address=192.0.2.1"]).unwrap()["Prefixlen"], 32);
        assert_eq!(set(ROUTE, &["Prefixlen=8", "IPv4Address=10.0.0.0"]).unwrap()["Prefixlen"], 8);
    }

    #[test]
    fn a_prefix_fills_the_family_of_a_rule() {
        let rule = set(RULE, &["Source=192.0.2.0/24", "DestinationPorts/Last=80"]).unwrap();
        assert_eq!(rule["Family"], "IPv4");
        assert_eq!(rule["Source"], "::ffff:192.0.2.0");
        assert_eq!(rule["DestinationPorts"], json!({ "Last": 80 }));

        assert_eq!(set(RULE, &["Source=2001:db8::/32"]).unwrap()["Family"], "IPv6");
        assert_eq!(set(RULE, &["Family=any", "Source=::/0"]).unwrap()["Family"], "Any");
    }

    #[test]
    fn json_reads_back_as_it_is_printed() {
        let row = json!({ "IPv4Address": "10.0.0.0", "Prefixlen": 8, "ECMPFlag": true });
        assert_eq!(set(ROUTE, &[&row.to_string()]), Ok(row));
    }

    #[test]
    fn mistakes_are_explained() {
        let cases: [(&str, &[&str], &str); 10] = [
            ("EtherMACOut/MTU", &["1", "2"], "this takes one value"),
            ("EtherMACOut/MTU", &["big"], "\"big\" is not a number"),
            (ROUTE, &["{"], "the value is no JSON"),
            (ROUTE, &["7"], "\"7\" is no Field=value; the fields are IPv4Address, "),
            (ROUTE, &["HopSelectr=1"], "there is no \"HopSelectr\"; did you mean HopSelector?"),
            (ROUTE, &["ECMPFlag=maybe"], "ECMPFlag: \"maybe\" is neither true nor false"),
            (ROUTE, &["IPv4Address=::1"], "IPv4Address: ::1 is not an IPv4 address"),
            (RULE, &["SourcePorts/Last=1", "SourcePorts=2"], "\"SourcePorts\" is given twice"),
            (RULE, &["SourcePorts=2"], "SourcePorts: this has parts"),
            ("IPv4UcastLPM/IPv4PrefixTable", &["x=1"], "there is no \"x\"; a row is named by"),
        ];
        for (path, words, start) in cases {
            let message = set(path, words).unwrap_err();
            assert!(message.starts_with(start), "{message}");
        }
    }
}
