//! ROUTER.toml's `[redirect]` table: how many packets of each class go to a CE, and to which CE.

use std::collections::BTreeMap;

use anyhow::Result;
use forces_ce::Router;
use forces_proto::Id;
use forces_proto::lfb::{RedirectClass, RedirectLimit, Steering};
use serde::Deserialize;
use toml::Spanned;

use super::document::Document;
use super::transport;
use super::words::{self, Parsed};

/// The settings of one class in the `[redirect]` table.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with a rate and a burst")]
pub struct RedirectTable {
    rate: Option<u32>,
    burst: Option<u32>,
    ce: Option<Spanned<u32>>,
    #[serde(default)]
    copy: bool,
}

/// Applies the settings of each class that the `[redirect]` table names.
pub fn configure(
    document: &Document<'_>,
    tables: &BTreeMap<Spanned<String>, RedirectTable>,
    router: &mut Router,
) -> Result<()> {
    for (key, table) in tables {
        let class = document.parse(key, parse_class)?;
        if let Some(steering) = table.steering(document)? {
            router.steer(class, steering);
        }
        router.set_limit(class, table.limit(class)).map_err(|error| document.error(key, error))?;
    }
    Ok(())
}

impl RedirectTable {
    /// Where the class's packets go, if the table says.
    fn steering(&self, document: &Document<'_>) -> Result<Option<Steering>> {
        let ce = match &self.ce {
            Some(item) => transport::ce_id(document, item)?,
            None if self.copy => Id::default(),
            None => return Ok(None),
        };
        Ok(Some(Steering { ce: ce.0, copy: self.copy }))
    }

    fn limit(&self, class: RedirectClass) -> RedirectLimit {
        let default = class.default_limit();
        RedirectLimit {
            rate: self.rate.unwrap_or(default.rate),
            burst: self.burst.unwrap_or(default.burst),
        }
    }
}

fn parse_class(key: &str) -> Parsed<RedirectClass> {
    let classes = RedirectClass::ALL.map(|class| (key_of(class), class));
    words::choice(&key.replace("neighbor", "neighbour"), &classes)
}

fn key_of(class: RedirectClass) -> String {
    match class {
        RedirectClass::NoRoute => "no_route".into(),
        RedirectClass::TooBig => "too_big".into(),
        one_word => format!("{one_word:?}").to_lowercase(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn classes_are_named_in_snake_case_and_in_both_spellings() {
        assert_eq!(parse_class("no_route"), Ok(RedirectClass::NoRoute));
        assert_eq!(parse_class("expired"), Ok(RedirectClass::Expired));
        assert_eq!(parse_class("neighbor").unwrap(), parse_class("neighbour").unwrap());
        assert!(parse_class("noroute").is_err());
    }
}
