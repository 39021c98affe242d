//! ROUTER.toml's `[redirect]` table: how many packets of each class go to a CE, and to which CE.

use std::collections::BTreeMap;
use std::fmt::Debug;

use anyhow::Result;
use forces_ce::Router;
use forces_proto::Id;
use forces_proto::lfb::{HostClass, RedirectClass, RedirectLimit, Steering};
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

/// What a key of the `[redirect]` table names.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Class {
    Common(RedirectClass),
    /// A class that only a mirrored router has.
    Host(HostClass),
}

/// Applies the settings of each class that the `[redirect]` table names.
pub fn configure(
    document: &Document<'_>,
    tables: &BTreeMap<Spanned<String>, RedirectTable>,
    router: &mut Router,
) -> Result<()> {
    for (key, table) in tables {
        let class = document.parse(key, parse_class)?;
        let result = match (class, table.steering(document)?) {
            (Class::Common(class), steering) => {
                if let Some(steering) = steering {
                    router.steer(class, steering);
                }
                router.set_limit(class, table.limit(class.default_limit()))
            }
            (Class::Host(class), None) => {
                router.set_host_limit(class, table.limit(class.default_limit()))
            }
            (Class::Host(class), Some(_)) => {
                let own = key_of(class);
                let other = key_of(class.redirect_class());
                let message = format!("{own} goes where {other} does; set ce and copy there");
                return Err(document.error(key, message));
            }
        };
        result.map_err(|error| document.error(key, error))?;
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

    fn limit(&self, default: RedirectLimit) -> RedirectLimit {
        RedirectLimit {
            rate: self.rate.unwrap_or(default.rate),
            burst: self.burst.unwrap_or(default.burst),
        }
    }
}

fn parse_class(key: &str) -> Parsed<Class> {
    let mut classes =
        RedirectClass::ALL.map(|class| (key_of(class), Class::Common(class))).to_vec();
    classes.extend(HostClass::ALL.iter().map(|class| (key_of(class), Class::Host(*class))));
    words::choice(&key.replace("neighbor", "neighbour"), &classes)
}

/// A class's name in snake case.
fn key_of(class: impl Debug) -> String {
    let mut key = String::new();
    for letter in format!("{class:?}").chars() {
        if letter.is_ascii_uppercase() && !key.is_empty() {
            key.push('_');
        }
        key.push(letter.to_ascii_lowercase());
    }
    key
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn classes_are_named_in_snake_case_and_in_both_spellings() {
        assert_eq!(parse_class("no_route"), Ok(Class::Common(RedirectClass::NoRoute)));
        assert_eq!(parse_class("expired"), Ok(Class::Common(RedirectClass::Expired)));
        assert_eq!(parse_class("neighbor").unwrap(), parse_class("neighbour").unwrap());
        assert_eq!(parse_class("link_routing"), Ok(Class::Host(HostClass::LinkRouting)));
        assert!(parse_class("noroute").is_err());
    }
}
