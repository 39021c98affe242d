//! Internet-sized prefix tables. Their addresses go into tables and test runs, never onto a link.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::Range;

use anyhow::Result;
use flate2::read::MultiGzDecoder;
use ipnet::IpNet;

/// An address family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// IPv4.
    V4,
    /// IPv6.
    V6,
}

/// From 1.0.0.0 up to the multicast addresses.
const V4_UNICAST: Range<u32> = 1 << 24..224 << 24;
/// 2000::/3.
const V6_UNICAST: Range<u128> = 1 << 125..1 << 126;

/// Prefixes of each length in the Internet table of January 2024 (test data of gaissmai/bart, MIT).
#[rustfmt::skip]
const V4_LENGTHS: &[(u8, usize)] = &[
    (8, 16), (9, 13), (10, 38), (11, 103), (12, 299), (13, 581), (14, 1203), (15, 2100),
    (16, 13490), (17, 8235), (18, 13798), (19, 24870), (20, 42611), (21, 50750), (22, 108_623),
    (23, 96510), (24, 537_698), (25, 20), (26, 3), (27, 11), (28, 18), (29, 17), (30, 3), (31, 3),
    (32, 886),
];
#[rustfmt::skip]
const V6_LENGTHS: &[(u8, usize)] = &[
    (16, 1), (19, 1), (20, 16), (21, 3), (22, 7), (23, 8), (24, 30), (25, 8), (26, 15), (27, 20),
    (28, 193), (29, 4371), (30, 650), (31, 284), (32, 22548), (33, 2926), (34, 2603), (35, 1043),
    (36, 5996), (37, 880), (38, 1617), (39, 1377), (40, 13418), (41, 903), (42, 2301), (43, 1001),
    (44, 14365), (45, 1553), (46, 3039), (47, 3153), (48, 75488), (49, 11), (50, 3), (52, 1),
    (55, 1), (56, 24), (58, 20), (60, 2), (64, 184), (112, 2), (122, 1), (124, 4), (125, 9),
    (126, 19), (127, 42), (128, 6),
];

impl Family {
    fn lengths(self) -> &'static [(u8, usize)] {
        match self {
            Self::V4 => V4_LENGTHS,
            Self::V6 => V6_LENGTHS,
        }
    }

    /// The real table, if the reference material is present.
    pub fn real(self) -> Result<Option<Vec<IpNet>>> {
        let name = match self {
            Self::V4 => "routes/ipv4.txt.gz",
            Self::V6 => "routes/ipv6.txt.gz",
        };
        let Some(path) = crate::reference(name) else {
            return Ok(None);
        };

        let mut prefixes = Vec::new();
        for line in BufReader::new(MultiGzDecoder::new(File::open(path)?)).lines() {
            prefixes.push(line?.parse()?);
        }
        Ok(Some(prefixes))
    }

    /// The size of the real table.
    pub fn real_size(self) -> usize {
        self.lengths().iter().map(|(_, count)| count).sum()
    }

    /// `count` distinct prefixes, in order, with the real table's mix of lengths. They are spread
    /// evenly, which takes more memory than real ones do.
    pub fn generate(self, count: usize, seed: u64) -> Vec<IpNet> {
        // One entry for each real prefix, so that a random entry has the real odds.
        let mut lengths = Vec::new();
        for &(length, prefixes) in self.lengths() {
            lengths.extend(std::iter::repeat_n(length, prefixes));
        }

        let mut rng = fastrand::Rng::with_seed(seed);
        let mut prefixes = BTreeSet::new();
        while prefixes.len() < count {
            let address: IpAddr = match self {
                Self::V4 => Ipv4Addr::from_bits(rng.u32(V4_UNICAST)).into(),
                Self::V6 => Ipv6Addr::from_bits(rng.u128(V6_UNICAST)).into(),
            };
            let length = lengths[rng.usize(..lengths.len())];
            prefixes.insert(IpNet::new_assert(address, length).trunc());
        }
        prefixes.into_iter().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::Family;

    #[test]
    fn the_lengths_add_up_to_the_real_tables() {
        assert_eq!(Family::V4.real_size(), 901_899);
        assert_eq!(Family::V6.real_size(), 160_147);
    }

    #[test]
    fn a_generated_table_is_distinct_ordered_and_repeatable() {
        let table = Family::V6.generate(1000, 7);
        assert_eq!(table.len(), 1000);
        assert!(table.is_sorted_by(|earlier, later| earlier < later));
        assert_eq!(table, Family::V6.generate(1000, 7));
    }
}
