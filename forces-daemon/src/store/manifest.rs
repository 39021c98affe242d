//! The contents of `manifest.json`. The names of the fields here are its format.

use std::collections::{BTreeMap, BTreeSet};

use forces_proto::Id;
use serde::{Deserialize, Serialize};

use crate::clock::UnixTime;

/// A folder has this version until it first holds a plan, so that an earlier CE can still share it.
const FIRST_VERSION: u32 = 1;
/// The newest version of the format that this program knows.
pub const VERSION_WITH_PLANS: u32 = 2;

/// Says which file has each FE's record.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    pub version: u32,
    /// No revision and no file number so far is higher.
    pub revision: u64,
    /// The records, by FE ID.
    pub fes: BTreeMap<u32, Entry>,
    pub trial: Option<Trial>,
}

/// Where one FE's record is.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub revision: u64,
    pub file: FileNumber,
}

/// A change that is reverted unless it is confirmed.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Trial {
    pub deadline: UnixTime,
    /// The file that each FE of the change returns to, by FE ID.
    pub earlier_files: BTreeMap<u32, FileNumber>,
}

/// The number in the name of a file of images. The default is [`FileNumber::NONE`].
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct FileNumber(pub u64);

impl FileNumber {
    /// Stands for an empty image, which needs no file.
    const NONE: Self = Self(0);
}

/// Names one FE's image in one file.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ImageKey {
    pub file: FileNumber,
    pub fe: Id,
}

impl Manifest {
    /// The manifest of a store without records.
    pub fn new() -> Self {
        Self { version: FIRST_VERSION, revision: 0, fes: BTreeMap::new(), trial: None }
    }

    /// An FE's entry. An FE without a record has revision 0 and an empty image.
    pub fn entry(&self, fe: Id) -> Entry {
        self.fes.get(&fe.0).copied().unwrap_or_default()
    }

    /// The images of the records, and those that reverting the trial would return to.
    pub fn needed_images(&self) -> BTreeSet<ImageKey> {
        let mut needed = BTreeSet::new();
        for (fe, entry) in &self.fes {
            needed.insert(ImageKey { file: entry.file, fe: Id(*fe) });
        }
        if let Some(trial) = &self.trial {
            for (fe, file) in &trial.earlier_files {
                needed.insert(ImageKey { file: *file, fe: Id(*fe) });
            }
        }
        needed.retain(|key| key.file != FileNumber::NONE);
        needed
    }
}
