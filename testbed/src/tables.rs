//! Internet-sized prefix tables. Their addresses go into tables and test runs, never onto a link.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, Ipv6Addr};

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
        if self == Self::V4 { V4_LENGTHS } else { V6_LENGTHS }
    }

    /// The real table, if the reference material is present.
    pub fn real(self) -> Result<Option<Vec<IpNet>>> {
        let name = if self == Self::V4 { "routes/ipv4.txt.gz" } else { "routes/ipv6.txt.gz" };
        let read = |path| {
            BufReader::new(MultiGzDecoder::new(File::open(path)?))
                .lines()
                .map(|line| Ok(line?.parse()?))
                .collect()
        };
        crate::reference(name).map(read).transpose()
    }

    /// The size of the real table.
    pub fn real_size(self) -> usize {
        self.lengths().iter().map(|(_, count)| count).sum()
    }

    /// `count` distinct prefixes, in order, with the real table's mix of lengths. They are spread
    /// evenly, which takes more memory than real ones do.
    pub fn generate(self, count: usize, seed: u64) -> Vec<IpNet> {
        let lengths: Vec<u8> = self
            .lengths()
            .iter()
            .flat_map(|&(length, count)| std::iter::repeat_n(length, count))
            .collect();
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut prefixes = BTreeSet::new();
        while prefixes.len() < count {
            let address = match self {
                Self::V4 => Ipv4Addr::from_bits(rng.u32(1 << 24..224 << 24)).into(),
                Self::V6 => Ipv6Addr::from_bits(rng.u128(1 << 125..1 << 126)).into(),
            };
            prefixes
                .insert(IpNet::new_assert(address, lengths[rng.usize(..lengths.len())]).trunc());
        }
        prefixes.into_iter().collect()
    }
}
