//! The rows of one family's prefix table, within the FE's capacity.
//!
//! A prefix that does not fit cannot just be left out: a shorter prefix would take its packets the wrong
//! way. So it *waits* under a *cover*, a row that leaves a whole block of addresses to Linux. A few rows
//! are kept for covers, and the blocks are as small as that number allows. Longer prefixes inside a block
//! keep their own rows, and stay in XDP.

#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};

use forces_image::Image;
use forces_image::rows::{self, HopIndex, Selector};
use forces_proto::lfb::{ExtHost, Ipv4Prefix};
use ipnet::IpNet;

use super::hops::LEFT_TO_LINUX;
use super::indices::Indices;

/// One row in this many is kept for covers once the table is full, up to [`MOST_COVERS`].
const ROWS_PER_COVER: usize = 64;
const MOST_COVERS: usize = 4096;
/// Sharing the rows out takes time in proportion to the waiting prefixes, and route changes wait meanwhile.
/// So for each so many of them, one call of [`PrefixTable::refill`] does nothing.
const WAITING_PER_SKIPPED_REFILL: usize = 10_000;
const LONGEST_PREFIX: u8 = 128;

#[derive(Clone, Copy)]
struct Row {
    index: u32,
    selector: Selector,
}

/// After [`Self::settle`], the rows of `installed` and `covers` together are within `limit`, and the
/// longest row that contains a waiting prefix leads to Linux.
pub struct PrefixTable {
    limit: usize,
    installed: HashMap<IpNet, Row>,
    indices: Indices,

    waiting: HashMap<IpNet, Selector>,
    /// The waiting prefixes that have come since the last [`Self::settle`].
    uncovered: Vec<IpNet>,
    /// The covers that have a row of their own, with its index.
    covers: HashMap<IpNet, u32>,
    /// The installed prefixes whose own rows serve as covers.
    overridden: HashSet<IpNet>,
    /// How long a block is, unless its waiting prefix is shorter or an installed one is in the way.
    block_length: u8,
    /// Whether a prefix has gone since the rows were last shared out.
    may_have_room: bool,
    skipped_refills: usize,

    /// Every row.
    pub all: Image,
    /// Only the routes to the router's own addresses, at the same indices.
    pub local: Image,
    /// Those again, if they are IPv4, as Ext-Host's OwnSourceTable.
    pub own_sources: Image,
    own_source_indices: HashSet<u32>,
}

fn is_local(selector: Selector) -> bool {
    selector == HopIndex::LOCAL.into()
}

/// A waiting prefix, and the length of the longest installed prefix that contains it.
#[derive(Clone, Copy)]
struct Gap {
    prefix: IpNet,
    floor: u8,
}

impl Gap {
    /// The block that covers the prefix. A shorter one than `floor` would not get the prefix's packets.
    fn block(self, block_length: u8) -> IpNet {
        shorten(self.prefix, block_length.max(self.floor))
    }
}

/// The prefix of at most this length that contains `prefix`.
fn shorten(prefix: IpNet, length: u8) -> IpNet {
    IpNet::new(prefix.addr(), length.min(prefix.prefix_len())).map_or(prefix, |net| net.trunc())
}

impl PrefixTable {
    pub fn new() -> Self {
        Self {
            limit: usize::MAX,
            installed: HashMap::new(),
            indices: Indices::new(0..u32::MAX),
            waiting: HashMap::new(),
            uncovered: Vec::new(),
            covers: HashMap::new(),
            overridden: HashSet::new(),
            block_length: LONGEST_PREFIX,
            may_have_room: false,
            skipped_refills: 0,
            all: Image::default(),
            local: Image::default(),
            own_sources: Image::default(),
            own_source_indices: HashSet::new(),
        }
    }

    /// How many rows the FE is given.
    pub fn row_count(&self) -> usize {
        self.installed.len() + self.covers.len()
    }

    /// The prefixes that do not fit.
    pub fn waiting(&self) -> impl ExactSizeIterator<Item = &IpNet> {
        self.waiting.keys()
    }

    /// Whether OwnSourceTable is full, and so may lack an address.
    pub fn has_too_many_own_sources(&self) -> bool {
        self.own_source_indices.len() >= ExtHost::MAX_OWN_SOURCES as usize
    }

    /// Sets the most rows that the FE is given.
    pub fn set_limit(&mut self, limit: usize) {
        let limit = limit.max(1);
        let has_changed = std::mem::replace(&mut self.limit, limit) != limit;
        if has_changed && (self.row_count() > limit || !self.waiting.is_empty()) {
            self.share_out();
        }
    }

    /// Makes a prefix lead to `selector`, or without one removes the prefix. [`Self::settle`] must follow.
    pub fn set(&mut self, prefix: IpNet, selector: Option<Selector>) {
        match (self.installed.get(&prefix).copied(), selector) {
            (Some(old), Some(selector)) if old.selector == selector => {}
            (Some(old), Some(selector)) => self.write(prefix, Row { selector, ..old }),
            (Some(_), None) => {
                self.uninstall(prefix);
                self.may_have_room = true;
            }
            (None, Some(selector))
                if !self.is_overflowing() && self.installed.len() < self.limit =>
            {
                self.install(prefix, selector)
            }
            (None, Some(selector)) => {
                if self.waiting.insert(prefix, selector) != Some(selector) {
                    self.uncovered.push(prefix);
                }
            }
            (None, None) => self.may_have_room |= self.waiting.remove(&prefix).is_some(),
        }
    }

    fn is_overflowing(&self) -> bool {
        !self.waiting.is_empty() || !self.covers.is_empty() || !self.overridden.is_empty()
    }

    /// Covers the prefixes that have begun to wait.
    pub fn settle(&mut self) {
        if self.is_overflowing() && self.installed.len() + self.waiting.len() <= self.limit {
            return self.share_out();
        }
        for prefix in std::mem::take(&mut self.uncovered) {
            let Some(selector) = self.waiting.get(&prefix) else { continue };
            // Only a row of its own gets an address of the router its class of redirect.
            if is_local(*selector) || !self.cover(self.gap(prefix).block(self.block_length)) {
                return self.share_out();
            }
        }
    }

    /// Gives waiting prefixes any rows that have become free.
    pub fn refill(&mut self) {
        if !self.may_have_room || !self.is_overflowing() {
            return;
        }
        if self.skipped_refills < self.waiting.len() / WAITING_PER_SKIPPED_REFILL {
            self.skipped_refills += 1;
        } else {
            self.share_out();
        }
    }

    /// Decides anew which prefixes have rows, and covers the others.
    fn share_out(&mut self) {
        self.uncover_all();
        let wanted = self.installed.len() + self.waiting.len();
        let reserve = (self.limit / ROWS_PER_COVER).clamp(1, MOST_COVERS);
        let room = if wanted <= self.limit { self.limit } else { self.limit - reserve };

        let waiting_locals = self.waiting.values().filter(|selector| is_local(**selector)).count();
        self.evict_down_to(room.saturating_sub(waiting_locals));
        self.admit_up_to(room);

        let gaps: Vec<_> = self.waiting.keys().map(|prefix| self.gap(*prefix)).collect();
        let lengths: Vec<_> = (1..=LONGEST_PREFIX).collect();
        // Blocks of length 0 need one row at most, and longer blocks need more and more.
        self.block_length = lengths.partition_point(|length| self.blocks_fit(&gaps, *length)) as u8;
        for gap in gaps {
            self.cover(gap.block(self.block_length));
        }
    }

    fn uncover_all(&mut self) {
        self.uncovered.clear();
        self.may_have_room = false;
        self.skipped_refills = 0;
        for (block, index) in std::mem::take(&mut self.covers) {
            rows::delete_route(&mut self.all, index, block);
            self.indices.give_back(index);
        }
        for prefix in std::mem::take(&mut self.overridden) {
            self.write(prefix, self.installed[&prefix]);
        }
    }

    /// Makes installed prefixes wait: the router's own last, and else the latest first.
    fn evict_down_to(&mut self, count: usize) {
        if self.installed.len() <= count {
            return;
        }
        let mut rows: Vec<_> = self.installed.iter().map(|(prefix, row)| (*prefix, *row)).collect();
        rows.select_nth_unstable_by_key(count, |(_, row)| (!is_local(row.selector), row.index));
        for (prefix, row) in &rows[count..] {
            self.uninstall(*prefix);
            self.waiting.insert(*prefix, row.selector);
        }
    }

    /// Installs waiting prefixes: the router's own first, and then the shortest, which carry most traffic.
    fn admit_up_to(&mut self, count: usize) {
        let free = count.saturating_sub(self.installed.len());
        if free == 0 {
            return;
        }
        let mut waiting: Vec<_> = self.waiting.iter().map(|(prefix, to)| (*prefix, *to)).collect();
        waiting.sort_unstable_by_key(|(prefix, to)| (!is_local(*to), prefix.prefix_len(), *prefix));
        for (prefix, selector) in waiting.into_iter().take(free) {
            self.waiting.remove(&prefix);
            self.install(prefix, selector);
        }
    }

    fn gap(&self, prefix: IpNet) -> Gap {
        let mut supernets = std::iter::successors(prefix.supernet(), IpNet::supernet);
        let floor = supernets.find(|supernet| self.installed.contains_key(supernet));
        Gap { prefix, floor: floor.map_or(0, |floor| floor.prefix_len()) }
    }

    fn blocks_fit(&self, gaps: &[Gap], block_length: u8) -> bool {
        let free = self.limit - self.installed.len();
        let mut new_rows = HashSet::new();
        for gap in gaps {
            let block = gap.block(block_length);
            if !self.installed.contains_key(&block)
                && new_rows.insert(block)
                && new_rows.len() > free
            {
                return false;
            }
        }
        true
    }

    /// Makes a block lead to Linux. Returns false if that needs a row, and none is free.
    fn cover(&mut self, block: IpNet) -> bool {
        if let Some(row) = self.installed.get(&block).copied() {
            if self.overridden.insert(block) {
                self.write(block, row);
            }
        } else if !self.covers.contains_key(&block) {
            if self.row_count() >= self.limit {
                return false;
            }
            let Some(index) = self.indices.take() else { return false };
            self.covers.insert(block, index);
            rows::write_route(&mut self.all, index, block, LEFT_TO_LINUX.into());
        }
        true
    }

    fn install(&mut self, prefix: IpNet, selector: Selector) {
        // No table has 2^32 rows.
        if let Some(index) = self.indices.take() {
            self.write(prefix, Row { index, selector });
        }
    }

    fn uninstall(&mut self, prefix: IpNet) {
        let Some(row) = self.installed.remove(&prefix) else { return };
        self.delete_local(prefix, row);
        if self.overridden.remove(&prefix) {
            // The row leads to Linux, and waiting prefixes still need it.
            self.covers.insert(prefix, row.index);
        } else {
            rows::delete_route(&mut self.all, row.index, prefix);
            self.indices.give_back(row.index);
        }
    }

    fn write(&mut self, prefix: IpNet, row: Row) {
        if let Some(old) = self.installed.insert(prefix, row) {
            self.delete_local(prefix, old);
        }
        let selector =
            if self.overridden.contains(&prefix) { LEFT_TO_LINUX.into() } else { row.selector };
        rows::write_route(&mut self.all, row.index, prefix, selector);
        if !is_local(row.selector) {
            return;
        }

        rows::write_route(&mut self.local, row.index, prefix, row.selector);
        if let IpNet::V4(prefix) = prefix
            && !self.has_too_many_own_sources()
            && let Ok(source) = Ipv4Prefix::new(prefix.addr(), prefix.prefix_len(), 0)
        {
            self.own_source_indices.insert(row.index);
            self.own_sources.set_row(ExtHost::OwnSourceTable, row.index, &source);
        }
    }

    fn delete_local(&mut self, prefix: IpNet, row: Row) {
        if is_local(row.selector) {
            rows::delete_route(&mut self.local, row.index, prefix);
            self.own_source_indices.remove(&row.index);
            self.own_sources.delete_row(ExtHost::OwnSourceTable, row.index);
        }
    }
}
