//! A message as JSON, with the names that a library has.

use forces_capture::Captured;
use forces_proto::Lfb;
use forces_proto::model::{Library, Type};
use forces_proto::wire::{
    Body, Data, Header, Message, MessageType, OpKind, Outcome, PathData, Phase, Redirect, Selector,
};
use serde_json::{Map, Value as Json, json};

use crate::values::{data_to_json, to_hex};

/// Describes a captured message. A malformed one has the keys `error` and `bytes`.
pub fn message(library: &Library, captured: &Captured) -> Json {
    let Captured { origin, ppid, frame, .. } = captured;
    let mut out = json!({
        "packet": origin.number,
        "time": format!("{}.{:06}", origin.time.as_secs(), origin.time.subsec_micros()),
        "source": origin.source.to_string(),
        "destination": origin.destination.to_string(),
        "transport": if ppid.is_some() { "sctp" } else { "tcp" },
    });
    if let Some(ppid) = ppid {
        out["ppid"] = json!(ppid);
    }

    // The header is read by itself, so that a message with a malformed body still shows it.
    if let Some(header) = Header::peek(frame) {
        add_header(&header, &mut out);
    }
    match Message::decode(frame) {
        Ok(message) => add_body(library, &message.body, &mut out),
        Err(error) => {
            out["error"] = error.to_string().into();
            out["bytes"] = to_hex(frame).into();
        }
    }
    out
}

fn add_header(header: &Header, out: &mut Json) {
    out["type"] = header.kind.to_string().into();
    out["from"] = header.source.to_string().into();
    out["to"] = header.destination.to_string().into();
    // A string, since JSON's numbers are not safe beyond 53 bits.
    out["correlator"] = format!("{:#x}", header.correlator).into();
    out["priority"] = header.priority.into();

    if matches!(header.kind, MessageType::CONFIG | MessageType::HEARTBEAT) {
        out["ack"] = format!("{:?}", header.ack).into();
    }
    if header.kind == MessageType::CONFIG
        && let Some(mode) = header.mode
    {
        out["mode"] = format!("{mode:?}").into();
    }
    if let Some(phase) = header.phase {
        out["phase"] = phase_name(phase).into();
    }
}

/// RFC 5810's abbreviation for a phase of a transaction.
fn phase_name(phase: Phase) -> &'static str {
    match phase {
        Phase::Start => "SOT",
        Phase::Middle => "MOT",
        Phase::End => "EOT",
        Phase::Abort => "ABT",
    }
}

fn add_body(library: &Library, body: &Body, out: &mut Json) {
    if let Some(result) = body.setup_result {
        out["result"] = result.to_string().into();
    }
    if let Some(reason) = body.teardown_reason {
        out["reason"] = reason.to_string().into();
    }

    add_list("operations", operations(library, body), out);

    let mut redirects = Vec::new();
    for redirect in body.redirects.iter() {
        let metadata = metadata(library, redirect);
        redirects.push(json!({ "metadata": metadata, "data": to_hex(&redirect.packet) }));
    }
    add_list("redirects", redirects, out);

    let mut other = Vec::new();
    for (kind, value) in &body.other {
        other.push(json!({ "tlv": format!("{kind:#06x}"), "data": to_hex(value) }));
    }
    add_list("other", other, out);
}

/// Adds a list unless it is empty.
fn add_list(key: &str, list: Vec<Json>, out: &mut Json) {
    if !list.is_empty() {
        out[key] = Json::Array(list);
    }
}

/// An object for each leaf of each operation in `body`, with the leaf's whole path.
pub fn operations(library: &Library, body: &Body) -> Vec<Json> {
    let mut leaves = Vec::new();
    for select in &body.selects {
        for operation in &select.operations {
            let walk = PathWalk { library, lfb: select.lfb, kind: operation.kind };
            for path in &operation.paths {
                walk.visit(&[], None, path, &mut leaves);
            }

            // An operation such as COMMIT has no path, but it still needs a line.
            if operation.paths.is_empty() {
                let data = operation.result.clone().map_or(Data::None, Data::Result);
                walk.visit(&[], None, &PathData::new(&[], data), &mut leaves);
            }
        }
    }
    leaves
}

/// A redirected packet's metadata by name. What the library cannot decode is hexadecimal.
pub fn metadata(library: &Library, redirect: &Redirect) -> Json {
    let mut object = Map::new();
    for (id, bytes) in redirect.metadata() {
        let Some(definition) = library.metadata().get(&id) else {
            object.insert(format!("{id:#x}"), to_hex(bytes).into());
            continue;
        };
        let value = data_to_json(&definition.ty, &Data::Full(bytes.to_vec().into()));
        object.insert(definition.name.clone(), value.unwrap_or_else(|| to_hex(bytes).into()));
    }
    Json::Object(object)
}

/// A row that a path chooses by a key rather than by its index.
struct KeyedRow {
    /// Where among the path's IDs the row's index would be.
    position: usize,
    /// The key's ID and data.
    key: Json,
}

impl KeyedRow {
    /// Puts `[key]` in place of the row's index in the name of a path.
    fn mark_in(&self, name: &str) -> String {
        let mut parts: Vec<_> = name.split('/').collect();
        // The first part names the LFB.
        if let Some(index) = parts.get_mut(self.position + 1) {
            *index = "[key]";
        }
        parts.join("/")
    }
}

/// Walks the nested paths of one operation.
struct PathWalk<'a> {
    library: &'a Library,
    lfb: Lfb,
    kind: OpKind,
}

impl PathWalk<'_> {
    /// Adds the leaves of `path` to `leaves`. The paths around it give `parent` and `outer_key`.
    fn visit(
        &self,
        parent: &[u32],
        outer_key: Option<&KeyedRow>,
        path: &PathData,
        leaves: &mut Vec<Json>,
    ) {
        let mut ids = [parent, &path.ids].concat();
        let mut own_key = None;
        if let Some(Selector::Key { id, value }) = path.selector.as_deref() {
            let key = json!({ "id": id, "data": to_hex(value) });
            own_key = Some(KeyedRow { position: ids.len(), key });
            // All rows have one type, so any index serves to look up the names below the row.
            ids.push(0);
        }
        let keyed = own_key.as_ref().or(outer_key);

        if let Data::Nested(children) = &path.data {
            for child in children {
                self.visit(&ids, keyed, child, leaves);
            }
        } else {
            leaves.push(self.leaf(&ids, keyed, path));
        }
    }

    fn leaf(&self, ids: &[u32], keyed: Option<&KeyedRow>, path: &PathData) -> Json {
        let (name, ty) = self.library.describe(self.lfb, ids);
        let mut out = json!({ "operation": self.kind.to_string().replace('_', "-"), "path": name });
        if let Some(row) = keyed {
            out["path"] = row.mark_in(&name).into();
            out["key"] = row.key.clone();
        }
        if let Some(Selector::Range(first, last)) = path.selector.as_deref() {
            out["range"] = json!([first, last]);
        }

        // Properties have types of their own, which the path does not tell.
        let holds_properties = matches!(self.kind, OpKind::SET_PROP | OpKind::GET_PROP_RESPONSE);
        let ty = if holds_properties { None } else { ty };
        add_data(ty.as_ref(), &path.data, &mut out);
        out
    }
}

/// Adds a leaf's result, or its value, or its bytes if they cannot be read as `ty`.
fn add_data(ty: Option<&Type>, data: &Data, out: &mut Json) {
    match data {
        Data::Result(Outcome { code, cause }) => {
            out["result"] = code.to_string().into();
            if let Some(cause) = cause
                && !cause.is_empty()
            {
                out["cause"] = json!(cause);
            }
        }
        Data::Full(bytes) | Data::Sparse(bytes) => match ty.and_then(|ty| data_to_json(ty, data)) {
            Some(value) => out["value"] = value,
            None => out["data"] = to_hex(bytes).into(),
        },
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::EtherMACOut;

    use super::*;

    fn leaves(kind: OpKind, bytes: &[u8]) -> Vec<Json> {
        let library = Library::builtin();
        let mtu = EtherMACOut::MTU.of(2);
        let path = PathData::new(&[mtu.id], Data::Full(bytes.to_vec().into()));

        let mut leaves = Vec::new();
        PathWalk { library: &library, lfb: mtu.lfb, kind }.visit(&[], None, &path, &mut leaves);
        leaves
    }

    #[test]
    fn a_leaf_has_its_name_and_its_value() {
        assert_eq!(
            leaves(OpKind::SET, &[0, 0, 5, 220]),
            [json!({ "operation": "SET", "path": "EtherMACOut.2/MTU", "value": 1500 })]
        );
    }

    #[test]
    fn properties_and_malformed_values_stay_bytes() {
        assert_eq!(leaves(OpKind::SET_PROP, &[0, 0, 5, 220])[0]["data"], "000005dc");
        assert_eq!(leaves(OpKind::SET, &[5])[0]["data"], "05");
    }

    #[test]
    fn a_key_takes_the_place_of_the_index() {
        let row = KeyedRow { position: 1, key: Json::Null };
        assert_eq!(row.mark_in("Lfb.1/Table/0/Field"), "Lfb.1/Table/[key]/Field");
        assert_eq!(row.mark_in("Lfb.1"), "Lfb.1");
    }
}
