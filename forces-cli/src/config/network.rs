//! The file that gives several FEs a ROUTER.toml each.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use forces_proto::Id;
use serde::Deserialize;
use toml::Spanned;

use super::document::Document;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NetworkFile {
    fe: Vec<FeFileTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an [[fe]] table")]
struct FeFileTable {
    id: Spanned<u32>,
    file: Spanned<String>,
}

/// Returns the path of each FE's ROUTER.toml. The file may name only the FEs in `known`.
pub fn load(path: &Path, known: &[Id]) -> Result<BTreeMap<Id, PathBuf>> {
    let (document, file) = Document::load::<NetworkFile>(path)?;

    let mut routers = BTreeMap::new();
    for fe in &file.fe {
        let id = Id(*fe.id.get_ref());
        if !known.contains(&id) {
            let message = format!("the CE has no FE {id}; `forces show fes` lists them");
            return Err(document.error(&fe.id, message));
        }
        if routers.contains_key(&id) {
            return Err(document.error(&fe.id, format!("FE {id} is given twice; remove one")));
        }
        routers.insert(id, document.path(&fe.file));
    }

    if routers.is_empty() {
        return Err(document.general_error("there is no FE; add an [[fe]] table"));
    }
    Ok(routers)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::testing::{assert_refused, load_text};

    const FE_2: &str = "[[fe]]\nid = 2\nfile = '/two.toml'\n";

    #[test]
    fn each_known_fe_is_named_at_most_once() {
        let routers = load_text(FE_2, |path| load(path, &[Id(1), Id(2)]));
        assert_eq!(routers, Ok([(Id(2), "/two.toml".into())].into()));

        assert_refused(load_text(FE_2, |path| load(path, &[Id(1)])), "file:2: the CE has no FE 2");
        assert_refused(
            load_text(&FE_2.repeat(2), |path| load(path, &[Id(2)])),
            "file:5: FE 2 is given twice",
        );
        assert_refused(load_text("fe = []", |path| load(path, &[])), "file: there is no FE");
    }
}
