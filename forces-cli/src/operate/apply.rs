//! `forces apply`.

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use forces_daemon::{Applied, Client, FeDifference, FeStatus, Plan, RowDifference};
use forces_proto::Id;
use forces_proto::lfb::ExtElement;
use forces_proto::model::{Library, Value};
use forces_proto::wire::Data;
use serde_json::{Value as Json, json};

use crate::arguments::Target;
use crate::output::{inline, progress};
use crate::{config, values};

pub fn run(
    file: &Path,
    dry_run: bool,
    confirm_within: Option<Duration>,
    target: &Target,
) -> Result<()> {
    let (client, statuses) = (target.client(), target.client().statuses()?);
    let files = if config::has_table(file, "fe")? {
        ensure!(target.fe.is_none(), "{} names its FEs itself; leave --fe out", file.display());
        config::network::load(
            file,
            &statuses.iter().map(|status| Id(status.id)).collect::<Vec<_>>(),
        )?
    } else {
        [(target.element()?.id, file.into())].into()
    };
    let reading = progress("reading", None);
    let named = statuses.iter().filter_map(|status| Some((status, files.get(&Id(status.id))?)));
    let images = named
        .map(|(status, file)| Ok((status.id, image(&client, status, file)?)))
        .collect::<Result<_>>()?;
    drop(reading);
    let (library, mut bar, mut differences) = (Library::builtin(), None, Vec::new());
    client.apply(Plan { images, dry_run, confirm_within }, |news| match news {
        Applied::Difference(difference) => {
            let difference = describe(&library, &difference);
            // The change goes on although nobody reads.
            let _ = (!target.json).then(|| print(&difference));
            differences.push(difference);
        }
        Applied::Progress(done, total) => {
            bar.get_or_insert_with(|| progress("committing", Some(total))).set_position(done)
        }
    })?;
    drop(bar);
    let differs = differences.iter().any(|fe| fe["rows"] != json!([]));
    let last = match confirm_within {
        _ if target.json => json!({ "committed": !dry_run, "fes": differences }).to_string(),
        Some(time) => format!(
            "committed; it is reverted in {} unless you run `forces confirm`",
            humantime::format_duration(time)
        ),
        None if !differs => "nothing to change".into(),
        None if dry_run => "nothing has changed, since this is a dry run".into(),
        None => "committed".into(),
    };
    Ok(writeln!(std::io::stdout(), "{last}")?)
}

fn image(client: &Client, status: &FeStatus, file: &Path) -> Result<Vec<u8>> {
    let (setup, id) = (config::router::load(file, Some(status.mirrored))?, Id(status.id));
    let interfaces: Vec<_> = client.get(id, ExtElement::Interfaces)?.values().cloned().collect();
    let names: Vec<_> = interfaces.iter().map(|interface| interface.name.0.clone()).collect();
    ensure!(
        names.starts_with(&setup.interfaces),
        "{}: the ports of FE {id} are {names:?}; list them in that order",
        file.display()
    );
    ensure!(
        !status.mirrored || [None, status.plan].contains(&setup.router.host_plan().digest()),
        "{}: FE {id} follows Linux, so change its addresses, VLANs, MTUs, neighbours and routes there, with `ip` or a routing daemon",
        file.display()
    );
    Ok(setup.router.image(&interfaces).to_bytes())
}

fn describe(
    library: &Library,
    FeDifference { id, counts: [added, changed, removed], rows }: &FeDifference,
) -> Json {
    let row = |RowDifference { place, index, data }: &RowDifference| {
        let (path, ty) =
            library.describe(place.lfb(), &[place.id, *index][..1 + usize::from(place.is_table())]);
        let [old, new] = data.clone().map(|bytes| {
            let ty = ty.as_ref()?;
            Some(values::to_json(ty, &Value::from_data(ty, &Data::Full(bytes?.into())).ok()?))
        });
        json!({ "path": path, "old": old, "new": new })
    };
    json!({ "id": id, "added": added, "changed": changed, "removed": removed, "rows": rows.iter().map(row).collect::<Json>() })
}

fn print(fe: &Json) -> std::io::Result<()> {
    let (mut out, rows) =
        (std::io::stdout().lock(), fe["rows"].as_array().map_or(&[][..], Vec::as_slice));
    writeln!(
        out,
        "FE {}: {} to add, {} to change, {} to remove",
        fe["id"], fe["added"], fe["changed"], fe["removed"]
    )?;
    for row in rows {
        let (sign, text) = match (&row["old"], &row["new"]) {
            (Json::Null, new) => ('+', inline(new)),
            (old, Json::Null) => ('-', inline(old)),
            (old, Json::Object(new)) => {
                let changed = new.iter().filter(|(name, value)| old[name] != **value);
                (
                    '~',
                    changed
                        .map(|(name, value)| {
                            format!("{name}: {} -> {}", inline(&old[name]), inline(value))
                        })
                        .collect::<Vec<_>>()
                        .join(", "),
                )
            }
            (old, new) => ('~', format!("{} -> {}", inline(old), inline(new))),
        };
        writeln!(out, "  {sign} {} {text}", inline(&row["path"]))?;
    }
    match ["added", "changed", "removed"]
        .iter()
        .filter_map(|count| fe[count].as_u64())
        .sum::<u64>()
        .saturating_sub(rows.len() as u64)
    {
        0 => Ok(()),
        more => writeln!(out, "  and {more} more"),
    }
}
