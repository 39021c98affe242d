//! `forces apply`.

mod difference;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, ensure};
use forces_daemon::{Applied, FeStatus, LinuxPart, Plan};
use forces_proto::Id;
use forces_proto::lfb::ExtElement;
use forces_proto::model::Library;
use serde_json::json;

use super::remote::RemoteCe;
use crate::config::router::RouterConfig;
use crate::config::{has_table, network};
use crate::output::{Format, progress_bar, spinner};
use difference::Difference;

/// Gives FEs the configuration of `file`, and prints what that changes.
pub fn run(
    ce: &RemoteCe,
    file: &Path,
    dry_run: bool,
    confirm_within: Option<Duration>,
    format: Format,
) -> Result<()> {
    let statuses = ce.client.statuses()?;
    let files = router_files(ce, &statuses, file)?;

    let reading = spinner("reading");
    let mut plan = Plan { dry_run, confirm_within, ..Plan::default() };
    for status in &statuses {
        if let Some(file) = files.get(&Id(status.id)) {
            add_router(&mut plan, ce, status, file)?;
        }
    }
    drop(reading);

    let differences = submit(ce, plan, format)?;
    let last_line = match format {
        Format::Text => conclusion(&differences, dry_run, confirm_within),
        Format::Json => json!({ "committed": !dry_run, "fes": differences }).to_string(),
    };
    Ok(writeln!(io::stdout(), "{last_line}")?)
}

/// The ROUTER.toml of each FE to configure: `file` itself, or those that its `[[fe]]` tables name.
fn router_files(
    ce: &RemoteCe,
    statuses: &[FeStatus],
    file: &Path,
) -> Result<BTreeMap<Id, PathBuf>> {
    if !has_table(file, "fe")? {
        return Ok(BTreeMap::from([(ce.fe()?.id, file.into())]));
    }

    ensure!(ce.named_fe.is_none(), "{} names its FEs itself; leave --fe out", file.display());
    let known: Vec<_> = statuses.iter().map(|status| Id(status.id)).collect();
    network::load(file, &known)
}

/// Reads a ROUTER.toml, checks that it suits the FE, and adds it to the plan.
fn add_router(plan: &mut Plan, ce: &RemoteCe, status: &FeStatus, file: &Path) -> Result<()> {
    let id = Id(status.id);
    let config = RouterConfig::load(file, Some(status.mirrored))?;
    if config.contradicts_mirror {
        eprintln!(
            "warning: {}: mirror = {} has no effect, because FE {id} runs with mirror = {}; \
             only a restart changes that",
            file.display(),
            !status.mirrored,
            status.mirrored
        );
    }

    let ports: Vec<_> = ce.client.get(id, ExtElement::Interfaces)?.values().cloned().collect();
    let names: Vec<_> = ports.iter().map(|port| port.name.0.clone()).collect();
    ensure!(
        names.starts_with(&config.interfaces),
        "{}: the ports of FE {id} are {names:?}; list them in that order",
        file.display()
    );

    plan.images.push((status.id, config.router.image(&ports).to_bytes()));
    if status.mirrored {
        let host_plan = config.host_plan();
        // A file of rules alone must not take a router's addresses away.
        let leaves_linux_alone = !host_plan.has_network() && !config.lists_routes;
        plan.linux.push(LinuxPart { fe: id.0, plan: host_plan.to_bytes(), leaves_linux_alone });
    }
    Ok(())
}

/// Sends the plan to the CE, and shows its progress. Returns what the plan changes in each FE.
fn submit(ce: &RemoteCe, plan: Plan, format: Format) -> Result<Vec<Difference>> {
    let library = Library::builtin();
    let mut bar = None;
    let mut differences = Vec::new();

    ce.client.apply(plan, |news| match news {
        Applied::Difference(encoded) => {
            let difference = Difference::decode(&library, &encoded);
            if format == Format::Text {
                // The change goes on although nobody reads.
                let _ = difference.write(&mut io::stdout().lock());
            }
            differences.push(difference);
        }
        Applied::Progress(done, total) => {
            let bar = bar.get_or_insert_with(|| progress_bar("committing", total));
            bar.set_position(done);
        }
    })?;
    Ok(differences)
}

/// The last line of the text for people.
fn conclusion(
    differences: &[Difference],
    dry_run: bool,
    confirm_within: Option<Duration>,
) -> String {
    if let Some(time) = confirm_within {
        let time = humantime::format_duration(time);
        format!("committed; it is reverted in {time} unless you run `forces confirm`")
    } else if differences.iter().all(Difference::is_empty) {
        "nothing to change".into()
    } else if dry_run {
        "nothing has changed, since this is a dry run".into()
    } else {
        "committed".into()
    }
}
