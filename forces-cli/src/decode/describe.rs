//! A message as JSON, with the names that a library has.

use forces_capture::Captured;
use forces_proto::Lfb;
use forces_proto::model::{Library, Type, Value};
use forces_proto::wire::{
    Body, Data, Header, Message, MessageType, OpKind, Outcome, PathData, Redirect, Selector,
};
use serde_json::{Map, Value as Json, json};

use crate::values::{hex, to_json};

pub fn message(library: &Library, Captured { origin, ppid, frame, .. }: &Captured) -> Json {
    let mut out = json!({
        "packet": origin.number,
        "time": format!("{}.{:06}", origin.time.as_secs(), origin.time.subsec_micros()),
        "source": origin.source.to_string(),
        "destination": origin.destination.to_string(),
        "transport": if ppid.is_some() { "sctp" } else { "tcp" },
    });
    ppid.inspect(|ppid| out["ppid"] = json!(ppid));
    if let Some(header) = Header::peek(frame) {
        out["type"] = header.kind.to_string().into();
        (out["from"], out["to"]) =
            (header.source.to_string().into(), header.destination.to_string().into());
        // A string, since JSON's numbers are not safe beyond 53 bits.
        out["correlator"] = format!("{:#x}", header.correlator).into();
        out["priority"] = header.priority.into();
        if matches!(header.kind, MessageType::CONFIG | MessageType::HEARTBEAT) {
            out["ack"] = format!("{:?}", header.ack).into();
        }
        header
            .mode
            .filter(|_| header.kind == MessageType::CONFIG)
            .inspect(|mode| out["mode"] = format!("{mode:?}").into());
        header
            .phase
            .inspect(|phase| out["phase"] = ["SOT", "MOT", "EOT", "ABT"][*phase as usize].into());
    }
    match Message::decode(frame) {
        Ok(message) => body(library, &message.body, &mut out),
        Err(error) => (out["error"], out["bytes"]) = (error.to_string().into(), hex(frame)),
    }
    out
}

pub fn body(library: &Library, body: &Body, out: &mut Json) {
    body.setup_result.inspect(|result| out["result"] = result.to_string().into());
    body.teardown_reason.inspect(|reason| out["reason"] = reason.to_string().into());
    let mut operations = Vec::new();
    for select in &body.selects {
        for operation in &select.operations {
            let mut walk =
                Walk { library, lfb: select.lfb, kind: operation.kind, out: &mut operations };
            operation.paths.iter().for_each(|path| walk.path(&[], None, path));
            if operation.paths.is_empty() {
                walk.path(
                    &[],
                    None,
                    &PathData::new(&[], operation.result.clone().map_or(Data::None, Data::Result)),
                );
            }
        }
    }
    let redirects = body.redirects.iter().map(|packet| redirect(library, packet)).collect();
    let other = body
        .other
        .iter()
        .map(|(kind, value)| json!({ "tlv": format!("{kind:#06x}"), "data": hex(value) }))
        .collect();
    for (name, list) in [("operations", operations), ("redirects", redirects), ("other", other)] {
        if !list.is_empty() {
            out[name] = Json::Array(list);
        }
    }
}

/// Lists an operation's leaves, each with its whole path.
struct Walk<'a> {
    library: &'a Library,
    lfb: Lfb,
    kind: OpKind,
    out: &'a mut Vec<Json>,
}

impl Walk<'_> {
    /// `keyed` is the place in the path of a row that a key chose, and that key.
    fn path(&mut self, parent: &[u32], mut keyed: Option<(usize, Json)>, path: &PathData) {
        let mut ids = [parent, &path.ids].concat();
        if let Some(Selector::Key { id, value }) = path.selector.as_deref() {
            keyed = Some((ids.len(), json!({ "id": id, "data": hex(value) })));
            ids.push(0);
        }
        if let Data::Nested(paths) = &path.data {
            return paths.iter().for_each(|path| self.path(&ids, keyed.clone(), path));
        }
        let (mut name, ty) = self.library.describe(self.lfb, &ids);
        if let Some((place, _)) = keyed {
            name = name
                .split('/')
                .enumerate()
                .map(|(at, part)| if at == place + 1 { "[key]" } else { part })
                .collect::<Vec<_>>()
                .join("/");
        }
        let mut out = json!({ "operation": self.kind.to_string().replace('_', "-"), "path": name });
        keyed.into_iter().for_each(|(_, key)| out["key"] = key);
        if let Some(Selector::Range(first, last)) = path.selector.as_deref() {
            out["range"] = json!([first, last]);
        }
        // Properties have types of their own, which the path does not tell.
        let ty = ty.filter(|_| !matches!(self.kind, OpKind::SET_PROP | OpKind::GET_PROP_RESPONSE));
        match &path.data {
            Data::Result(Outcome { code, cause }) => {
                out["result"] = code.to_string().into();
                cause
                    .iter()
                    .filter(|cause| !cause.is_empty())
                    .for_each(|cause| out["cause"] = json!(cause));
            }
            data @ (Data::Full(bytes) | Data::Sparse(bytes)) => match typed(ty.as_ref(), data) {
                Some(value) => out["value"] = value,
                None => out["data"] = hex(bytes),
            },
            _ => {}
        }
        self.out.push(out);
    }
}

fn redirect(library: &Library, redirect: &Redirect) -> Json {
    let metadatum = |(id, bytes): (u32, &[u8])| {
        let known = library.metadata().get(&id);
        let value = typed(known.map(|known| &known.ty), &Data::Full(bytes.to_vec().into()));
        (
            known.map_or_else(|| format!("{id:#x}"), |known| known.name.clone()),
            value.unwrap_or_else(|| hex(bytes)),
        )
    };
    json!({ "metadata": redirect.metadata().map(metadatum).collect::<Map<_, _>>(), "data": hex(&redirect.packet) })
}

fn typed(ty: Option<&Type>, data: &Data) -> Option<Json> {
    Some(to_json(ty?, &Value::from_data(ty?, data).ok()?))
}
