//! The rows of the two prefix tables.

use std::collections::HashMap;

use forces_image::Image;
use forces_image::rows::{self, HopIndex, Selector};
use ipnet::IpNet;

use super::indices::Indices;
use crate::family::ByFamily;

#[derive(Clone, Copy)]
struct RouteRow {
    index: u32,
    selector: Selector,
}

pub struct RouteRows {
    by_prefix: HashMap<IpNet, RouteRow>,
    indices: ByFamily<Indices>,
    /// Every route.
    pub all: Image,
    /// Only the routes to the router's own addresses, at the same indices, and the next hop for them.
    pub local: Image,
}

impl RouteRows {
    pub fn new() -> Self {
        let mut local = Image::default();
        rows::write_fixed_hops(&mut local);
        Self {
            by_prefix: HashMap::new(),
            indices: ByFamily::default(),
            all: Image::default(),
            local,
        }
    }

    /// Makes a prefix lead to `selector`, or without one removes the prefix.
    pub fn set(&mut self, prefix: IpNet, selector: Option<Selector>) {
        let old = self.by_prefix.get(&prefix).copied();
        if old.map(|old| old.selector) == selector {
            return;
        }
        let indices = &mut self.indices[prefix.into()];
        let index = old.map_or_else(|| indices.take(), |old| old.index);
        if old.is_some_and(|old| old.selector == HopIndex::LOCAL.into()) {
            rows::delete_route(&mut self.local, index, prefix);
        }

        let Some(selector) = selector else {
            rows::delete_route(&mut self.all, index, prefix);
            self.by_prefix.remove(&prefix);
            indices.give_back(index);
            return;
        };
        self.by_prefix.insert(prefix, RouteRow { index, selector });
        rows::write_route(&mut self.all, index, prefix, selector);
        if selector == HopIndex::LOCAL.into() {
            rows::write_route(&mut self.local, index, prefix, selector);
        }
    }
}
