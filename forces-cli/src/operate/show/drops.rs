//! `forces show drops`.

use anyhow::Result;
use forces_proto::lfb::ExtDrops;
use serde_json::json;

use crate::operate::remote::RemoteFe;
use crate::output::{Format, Table};

/// The packets dropped for each reason. Only JSON lists the reasons that have not occurred.
pub fn table(fe: &RemoteFe<'_>, format: Format) -> Result<Table> {
    let mut table = Table::new(&["reason", "packets"], format);
    for row in fe.get(ExtDrops::DropTable)?.values() {
        if row.packets > 0 || format == Format::Json {
            table.add([json!(row.reason.0), json!(row.packets)]);
        }
    }
    Ok(table)
}
