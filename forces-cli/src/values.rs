//! Values of components, as people write them and as JSON.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::{Context, Result, anyhow, bail};
use forces_proto::lfb::Rule;
use forces_proto::model::{Codec, Kind, Mac, Type, Value};
use serde_json::{Value as Json, json};

use crate::config::text::quoted;
use crate::config::{shared, words};

pub fn hex(bytes: &[u8]) -> Json {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>().into()
}

/// Spaces and colons may stand between the digits.
pub fn unhex(text: &str) -> Result<Vec<u8>, String> {
    let digits: Option<Vec<_>> =
        text.chars().filter(|c| !c.is_whitespace() && *c != ':').map(|c| c.to_digit(16)).collect();
    let digits = digits
        .filter(|digits| digits.len() % 2 == 0)
        .ok_or_else(|| format!("{} is not pairs of hexadecimal digits", quoted(text)))?;
    Ok(digits.as_chunks().0.iter().map(|[high, low]| (high << 4 | low) as u8).collect())
}

pub fn to_json(ty: &Type, content: &Value) -> Json {
    match (content, &ty.kind) {
        (Value::Integer(number), Kind::Integer { names, .. }) => match names
            .iter()
            .find(|(named, _)| named == number)
        {
            Some((_, name)) => json!(name),
            None => i64::try_from(*number).map_or(json!(*number as u64), |number| json!(number)),
        },
        (Value::Float(number), _) => json!(number),
        (Value::Boolean(flag), _) => json!(flag),
        (Value::Text(text), _) => json!(text),
        (Value::Bytes(bytes), _) => {
            let address = match ty.name.as_deref() {
                Some("IPv4Addr") => {
                    Ipv4Addr::from_bytes(bytes).map(|address| address.to_string()).ok()
                }
                Some("IPv6Addr") => {
                    Ipv6Addr::from_bytes(bytes).map(|address| address.to_string()).ok()
                }
                Some("IEEEMAC") => Mac::from_bytes(bytes).map(|address| address.to_string()).ok(),
                _ => None,
            };
            address.map_or_else(|| hex(bytes), Json::String)
        }
        (Value::Members(members), _) => {
            let name = |id: &u32| {
                ty.fields()
                    .iter()
                    .find(|field| field.id == *id)
                    .map_or_else(|| id.to_string(), |field| field.name.clone())
            };
            Json::Object(
                members
                    .iter()
                    .filter_map(|(id, member)| {
                        Some((name(id), to_json(ty.at(&[*id]).ok()?, member)))
                    })
                    .collect(),
            )
        }
        _ => Json::Null,
    }
}

/// Reads one value, a JSON object, or words like `Field=value` and `Table/3/Field=value`.
pub fn parse(ty: &Type, words: &[String]) -> Result<Value> {
    let compound = matches!(ty.kind, Kind::Array { .. }) || !ty.fields().is_empty();
    match words {
        [only] if !compound => scalar(ty, only),
        _ if !compound => bail!("this takes one value; put it in quotes if it has spaces"),
        [only] if only.trim_start().starts_with('{') => {
            from_json(ty, &serde_json::from_str(only).context("the value is no JSON")?)
        }
        _ => {
            let mut json = json!({});
            for word in words {
                let (path, text) = word.split_once('=').with_context(|| {
                    format!("{} is no Field=value{}", quoted(word), choices(ty, word))
                })?;
                let place = path.split('/').take(forces_proto::wire::MAX_NESTING).try_fold(
                    &mut json,
                    |json, name| {
                        Some(json.as_object_mut()?.entry(name.trim()).or_insert(json!({})))
                    },
                );
                *place
                    .filter(|place| **place == json!({}))
                    .with_context(|| format!("{} is given twice", quoted(path)))? = text.into();
            }
            from_json(ty, &json)
        }
    }
}

fn choices(ty: &Type, wrong: &str) -> String {
    let names = || ty.fields().iter().map(|field| field.name.as_str());
    match words::suggestion(wrong, names()) {
        _ if ty.fields().is_empty() => "; a row is named by its index".into(),
        Some(suggestion) => suggestion,
        None => format!("; the fields are {}", names().collect::<Vec<_>>().join(", ")),
    }
}

fn from_json(ty: &Type, json: &Json) -> Result<Value> {
    let Json::Object(object) = json else {
        return scalar(ty, &json.as_str().map_or_else(|| json.to_string(), Into::into));
    };
    let (fields, mut members) = (ty.fields(), BTreeMap::new());
    for (name, json) in object {
        let at = fields.iter().position(|field| field.name.eq_ignore_ascii_case(name));
        let id = at.map(|at| fields[at].id).or(name.parse().ok());
        let (id, member) = id
            .and_then(|id| Some((id, ty.at(&[id]).ok()?)))
            .ok_or_else(|| anyhow!("there is no {}{}", quoted(name), choices(ty, name)))?;
        // A prefix fills the length that follows its address, and a rule's family.
        let length = at
            .and_then(|at| fields.get(at + 1))
            .filter(|next| next.name == "Prefixlen" || next.name.ends_with("Length"));
        let value = match (length, json.as_str()) {
            (Some(length), Some(text))
                if text.contains('/')
                    || !object.keys().any(|key| key.eq_ignore_ascii_case(&length.name)) =>
            {
                let prefix =
                    shared::host_or_prefix(text.trim()).map_err(|advice| anyhow!(advice))?;
                members.insert(length.id, Value::Integer(prefix.prefix_len().into()));
                if let Some(family) = fields.iter().find(|field| field.name == "Family") {
                    members
                        .entry(family.id)
                        .or_insert(Value::Integer(if prefix.addr().is_ipv4() { 4 } else { 6 }));
                }
                scalar(member, &prefix.addr().to_string())
            }
            _ => from_json(member, json),
        };
        members.insert(id, value.with_context(|| name.clone())?);
    }
    Ok(Value::Members(members))
}

fn scalar(ty: &Type, text: &str) -> Result<Value> {
    let (word, said) = (text.trim(), |advice| anyhow!("{advice}"));
    Ok(match (&ty.kind, ty.name.as_deref()) {
        (_, Some("IPv4Addr")) => match shared::address(word).map_err(said)? {
            IpAddr::V4(address) => Value::Bytes(address.octets().into()),
            IpAddr::V6(address) => bail!("{address} is not an IPv4 address"),
        },
        (_, Some("IPv6Addr")) => {
            Value::Bytes(Rule::address(shared::address(word).map_err(said)?).octets().into())
        }
        (_, Some("IEEEMAC")) => Value::Bytes(
            word.parse::<Mac>()
                .map_err(|advice| anyhow!("cannot read {}; {advice}", quoted(word)))?
                .0
                .into(),
        ),
        (Kind::Bytes(_) | Kind::Octets(_), _) => Value::Bytes(unhex(word).map_err(said)?),
        (Kind::Text(_), _) => Value::Text(text.into()),
        (Kind::Integer { names, .. }, _) if !names.is_empty() => {
            let names: Vec<_> =
                names.iter().map(|(value, name)| (name.to_lowercase(), *value)).collect();
            Value::Integer(
                word.parse()
                    .or_else(|_| words::choice(&word.to_lowercase(), &names))
                    .map_err(said)?,
            )
        }
        (kind, _) => Value::parse(ty, &word.to_lowercase()).with_context(|| match kind {
            Kind::Boolean => format!("{} is neither true nor false", quoted(word)),
            Kind::Integer { .. } | Kind::Float(_) => format!("{} is not a number", quoted(word)),
            _ => format!(
                "this has parts, which are written like Part/Field=value{}",
                choices(ty, "")
            ),
        })?,
    })
}
