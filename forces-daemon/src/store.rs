//! What has been committed, on disk. docs/ce.md describes the files.
//!
//! A change writes a new file of images, and then replaces the manifest that names the files. That
//! one rename is the moment at which the change is made, for all of its FEs.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use forces_proto::Id;
use serde::{Deserialize, Serialize};

use super::{Image, TICK};

const VERSION: u32 = 1;
const MANIFEST: &str = "manifest.json";
const MAGIC: &[u8] = b"forces images 1\n";
/// How long a change waits for that of another CE in the same folder.
const LOCK_PATIENCE: Duration = Duration::from_secs(30);

/// What an operator has committed for one FE. Revision 0 is nothing.
#[derive(Clone, Default)]
pub struct Record {
    pub revision: u64,
    pub image: Image,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Entry {
    revision: u64,
    /// The number of the file that has the image, or 0 for an empty one.
    file: u64,
}

/// A change that is reverted unless it is confirmed.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Trial {
    /// Milliseconds since 1970.
    deadline: u64,
    earlier_files: BTreeMap<u32, u64>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Manifest {
    version: u32,
    revision: u64,
    fes: BTreeMap<u32, Entry>,
    trial: Option<Trial>,
}

impl Manifest {
    /// Each FE with each file that it needs.
    fn needs(&self) -> BTreeSet<(u64, u32)> {
        let earlier =
            self.trial.iter().flat_map(|trial| &trial.earlier_files).map(|(fe, file)| (*file, *fe));
        self.fes
            .iter()
            .map(|(fe, entry)| (entry.file, *fe))
            .chain(earlier)
            .filter(|(file, _)| *file != 0)
            .collect()
    }

    /// By the clock where that is ahead, so that CEs with folders of their own agree which is newer.
    fn next_revision(&self) -> u64 {
        now().max(self.revision.saturating_add(1))
    }
}

/// What [`Store::undo`] needs.
pub struct Undo(Manifest);

pub struct Store {
    folder: Option<PathBuf>,
    manifest: Manifest,
    images: BTreeMap<(u64, u32), Image>,
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64)
}

fn at(path: &Path) -> impl FnOnce(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}

fn damaged(path: &Path) -> io::Error {
    at(path)(io::Error::new(
        ErrorKind::InvalidData,
        "it is damaged; restore the folder from a backup, or remove it",
    ))
}

fn replace(folder: &Path, name: &str, bytes: &[u8]) -> io::Result<()> {
    let (partial, path) = (folder.join("partial"), folder.join(name));
    let write = || {
        let mut file = File::create(&partial)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&partial, &path)?;
        File::open(folder)?.sync_all()
    };
    write().inspect_err(|_| _ = fs::remove_file(&partial)).map_err(at(&path))
}

fn file_name(file: u64) -> String {
    format!("{file}.images")
}

fn encode(images: &BTreeMap<Id, Image>) -> Vec<u8> {
    let mut bytes = MAGIC.to_vec();
    for (fe, image) in images {
        let image = image.to_bytes();
        bytes.extend([fe.0, image.len() as u32].map(u32::to_be_bytes).as_flattened());
        bytes.extend(image);
    }
    bytes.extend(crc32fast::hash(&bytes).to_be_bytes());
    bytes
}

fn decode(bytes: &[u8]) -> Option<Vec<(u32, Image)>> {
    let (content, _) = bytes
        .split_last_chunk()
        .filter(|(content, sum)| crc32fast::hash(content).to_be_bytes() == **sum)?;
    let (mut rest, mut images) = (content.strip_prefix(MAGIC)?, Vec::new());
    while let Some((fe, after)) = rest.split_first_chunk() {
        let (length, after) = after.split_first_chunk()?;
        let (image, after) = after.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        images.push((u32::from_be_bytes(*fe), Image::from_bytes(image)?));
        rest = after;
    }
    Some(images)
}

impl Store {
    pub fn open(folder: Option<PathBuf>) -> io::Result<Self> {
        let make = |folder: &PathBuf| {
            DirBuilder::new().recursive(true).mode(0o750).create(folder).map_err(at(folder))
        };
        folder.iter().try_for_each(make)?;
        let mut store = Self {
            folder,
            manifest: Manifest { version: VERSION, ..Manifest::default() },
            images: BTreeMap::new(),
        };
        // Another CE may remove a file between the reading of the manifest and its own.
        store.refresh().or_else(|_| store.refresh()).map(|_| store)
    }

    /// Keeps other CEs from changing the folder while the result lives, and reads what they have changed.
    pub fn lock(&mut self) -> io::Result<Option<File>> {
        let Some(path) = self.folder.as_ref().map(|folder| folder.join("lock")) else {
            return Ok(None);
        };
        let (file, start) = (File::create(&path).map_err(at(&path))?, Instant::now());
        loop {
            match file.try_lock() {
                Ok(()) => return self.refresh().map(|_| Some(file)),
                Err(TryLockError::WouldBlock) if start.elapsed() < LOCK_PATIENCE => {
                    std::thread::sleep(TICK / 10)
                }
                Err(TryLockError::WouldBlock) => {
                    return Err(at(&path)(io::Error::other("another CE is making a change")));
                }
                Err(TryLockError::Error(error)) => return Err(at(&path)(error)),
            }
        }
    }

    /// Reads what another CE has written. Returns whether there was any.
    pub fn refresh(&mut self) -> io::Result<bool> {
        let Some(folder) = &self.folder else { return Ok(false) };
        let path = folder.join(MANIFEST);
        let json: serde_json::Value = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
            other => {
                serde_json::from_slice(&other.map_err(at(&path))?).map_err(|_| damaged(&path))?
            }
        };
        if let Some(version) = json["version"].as_u64().filter(|version| *version > VERSION.into())
        {
            return Err(at(&path)(io::Error::other(format!(
                "its format is version {version}; use a newer forces"
            ))));
        }
        let manifest: Manifest = serde_json::from_value(json).map_err(|_| damaged(&path))?;
        if manifest == self.manifest {
            return Ok(false);
        }
        let needs = manifest.needs();
        for need @ (file, _) in &needs {
            let path = folder.join(file_name(*file));
            if !self.images.contains_key(need) {
                let images = decode(&fs::read(&path).map_err(at(&path))?).unwrap_or_default();
                self.images.extend(images.into_iter().map(|(fe, image)| ((*file, fe), image)));
            }
            self.images.get(need).ok_or_else(|| damaged(&path))?;
        }
        self.images.retain(|key, _| needs.contains(key));
        self.manifest = manifest;
        Ok(true)
    }

    pub fn record(&self, fe: Id) -> Record {
        let Entry { revision, file } = self.manifest.fes.get(&fe.0).copied().unwrap_or_default();
        Record { revision, image: self.images.get(&(file, fe.0)).cloned().unwrap_or_default() }
    }

    /// A revision above every one so far.
    pub fn next_revision(&self) -> u64 {
        self.manifest.next_revision()
    }

    /// The time that the change on trial has left.
    pub fn trial(&self) -> Option<Duration> {
        self.manifest
            .trial
            .as_ref()
            .map(|trial| Duration::from_millis(trial.deadline.saturating_sub(now())))
    }

    /// Records images under the next revision.
    pub fn write(
        &mut self,
        images: BTreeMap<Id, Image>,
        trial: Option<Duration>,
    ) -> io::Result<Undo> {
        self.write_as(self.next_revision(), images, trial)
    }

    pub fn write_as(
        &mut self,
        revision: u64,
        images: BTreeMap<Id, Image>,
        trial: Option<Duration>,
    ) -> io::Result<Undo> {
        let (undo, mut manifest, file) = (
            Undo(self.manifest.clone()),
            self.manifest.clone(),
            self.next_revision().max(revision),
        );
        manifest.revision = file;
        let entries = images.keys().map(|fe| {
            (fe.0, manifest.fes.insert(fe.0, Entry { revision, file }).unwrap_or_default().file)
        });
        let earlier_files = entries.collect();
        if let Some(time) = trial {
            manifest.trial = Some(Trial {
                deadline: now().saturating_add(time.as_millis() as u64),
                earlier_files,
            });
        }
        self.folder
            .iter()
            .try_for_each(|folder| replace(folder, &file_name(file), &encode(&images)))?;
        self.images.extend(images.into_iter().map(|(fe, image)| ((file, fe.0), image)));
        self.publish(manifest).map(|()| undo)
    }

    /// Takes the last write back. That is a change too, so that no FE seems newer than the record.
    pub fn undo(&mut self, Undo(earlier): Undo) -> io::Result<()> {
        let file = |fe: &u32| earlier.fes.get(fe).map_or(0, |entry| entry.file);
        let changed = self.manifest.fes.iter().filter(|(fe, entry)| entry.file != file(fe));
        self.return_to(changed.map(|(fe, _)| (*fe, file(fe))).collect(), earlier.trial.clone())
    }

    /// Ends the trial.
    pub fn decide(&mut self, keep: bool) -> io::Result<()> {
        let earlier =
            self.manifest.trial.as_ref().filter(|_| !keep).map(|trial| trial.earlier_files.clone());
        self.return_to(earlier.unwrap_or_default(), None)
    }

    fn return_to(&mut self, files: BTreeMap<u32, u64>, trial: Option<Trial>) -> io::Result<()> {
        let revision = self.next_revision();
        let mut manifest = Manifest { revision, trial, ..self.manifest.clone() };
        manifest.fes.extend(files.into_iter().map(|(fe, file)| (fe, Entry { revision, file })));
        self.publish(manifest)
    }

    fn publish(&mut self, manifest: Manifest) -> io::Result<()> {
        let json = serde_json::to_vec_pretty(&manifest)?;
        self.folder.iter().try_for_each(|folder| replace(folder, MANIFEST, &json))?;
        self.manifest = manifest;
        Ok(())
    }

    /// Removes the images that nothing can return to. Call it under the lock.
    pub fn tidy(&mut self) {
        // After a failed write the manifest on disk may be either one.
        if self.refresh().is_err() {
            return;
        }
        let needs = self.manifest.needs();
        self.images.retain(|key, _| needs.contains(key));
        for entry in self.folder.iter().flat_map(fs::read_dir).flatten().flatten() {
            let file = entry
                .file_name()
                .to_str()
                .and_then(|name| name.strip_suffix(".images")?.parse().ok());
            if file.is_some_and(|file| needs.range((file, 0)..=(file, u32::MAX)).next().is_none()) {
                let _ = fs::remove_file(entry.path());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::ExtEcmp;

    use super::*;

    /// Version 1, as it was first written: FE 2 has HashSeed 7.
    const IMAGES: &[u8] = b"forces images 1\n\0\0\0\x02\0\0\0\x1c\0\x01\x86\xa3\0\0\0\x01\0\0\0\x02\0\0\0\x01\0\0\0\0\0\0\0\x04\0\0\0\x07";
    const FIRST: &str = r#"{"version":1,"revision":5,"fes":{"2":{"revision":5,"file":5}},"trial":{"deadline":9,"earlier_files":{"2":0}}}"#;

    #[test]
    fn version_1_opens_and_any_damage_is_named() {
        let folder = tempfile::tempdir().unwrap();
        let open = |manifest: &str, images: &[u8]| {
            fs::write(folder.path().join(MANIFEST), manifest).unwrap();
            fs::write(folder.path().join("5.images"), images).unwrap();
            Store::open(Some(folder.path().into())).map_err(|error| error.to_string())
        };
        let whole = [IMAGES, &crc32fast::hash(IMAGES).to_be_bytes()].concat();
        let mut store = open(FIRST, &whole).unwrap();
        assert_eq!(
            (store.record(Id(2)).image.get(ExtEcmp::HashSeed), store.trial()),
            (Some(7), Some(Duration::ZERO))
        );
        assert_eq!(encode(&[(Id(2), store.record(Id(2)).image)].into()), whole);
        store.decide(false).unwrap();
        assert_eq!(store.record(Id(2)).image, Image::default());
        for at in 0..whole.len() {
            let mut flipped = whole.clone();
            flipped[at] ^= 1;
            for bytes in [&flipped, &whole[..at]] {
                assert!(open(FIRST, bytes).err().unwrap().contains("5.images: it is damaged"));
            }
        }
        assert!(open(&FIRST[..40], &whole).err().unwrap().contains("manifest.json: it is damaged"));
        assert!(open(r#"{"version":2}"#, &whole).err().unwrap().ends_with("use a newer forces"));
    }
}
