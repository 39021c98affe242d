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
struct File {
    fe: Vec<Fe>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an [[fe]] table")]
struct Fe {
    id: Spanned<u32>,
    file: Spanned<String>,
}

/// `known` are the CE's FEs.
pub fn load(path: &Path, known: &[Id]) -> Result<BTreeMap<Id, PathBuf>> {
    let ((document, file), mut files) = (Document::load::<File>(path)?, BTreeMap::new());
    for Fe { id: item, file } in &file.fe {
        let id = Id(*item.get_ref());
        if !known.contains(&id) {
            return Err(document
                .error(item, format!("the CE has no FE {id}; `forces show fes` lists them")));
        }
        if files.insert(id, document.relative(file)).is_some() {
            return Err(document.error(item, format!("FE {id} is given twice; remove one")));
        }
    }
    if files.is_empty() {
        Err(document.general_error("there is no FE; add an [[fe]] table"))
    } else {
        Ok(files)
    }
}
