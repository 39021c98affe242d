//! The files in the state folder. Every error names its file.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use forces_proto::Id;

use super::manifest::{FileNumber, Manifest, VERSION_WITH_PLANS};
use super::{Contents, image_file};

const MANIFEST: &str = "manifest.json";
const IMAGES_SUFFIX: &str = ".images";
/// The name of a file while it is being written.
const PARTIAL: &str = "partial";
const LOCK: &str = "lock";
const FOLDER_MODE: u32 = 0o750;

/// How long a change waits for that of another CE in the same folder.
const LOCK_TIMEOUT: Duration = Duration::from_secs(30);
const LOCK_RETRY_INTERVAL: Duration = Duration::from_millis(10);

/// A state folder that exists.
pub struct Folder(PathBuf);

/// Keeps other CEs from changing a folder, until it is dropped.
pub struct FolderLock {
    _file: File,
}

impl Folder {
    /// Creates the folder if it is missing.
    pub fn create(path: PathBuf) -> io::Result<Self> {
        match DirBuilder::new().recursive(true).mode(FOLDER_MODE).create(&path) {
            Ok(()) => Ok(Self(path)),
            Err(error) => Err(with_path(&path, error)),
        }
    }

    /// Waits until no other CE is changing the folder.
    pub fn lock(&self) -> io::Result<FolderLock> {
        let path = self.0.join(LOCK);
        lock_file(&path).map_err(|error| with_path(&path, error))
    }

    /// The manifest, unless none has been written yet.
    pub fn read_manifest(&self) -> io::Result<Option<Manifest>> {
        let path = self.0.join(MANIFEST);
        let manifest = match fs::read(&path) {
            Ok(bytes) => parse_manifest(&bytes),
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            Err(error) => Err(error),
        };
        manifest.map(Some).map_err(|error| with_path(&path, error))
    }

    pub fn write_manifest(&self, manifest: &Manifest) -> io::Result<()> {
        let json = serde_json::to_vec_pretty(manifest)?;
        self.replace(&self.0.join(MANIFEST), &json)
    }

    pub fn read_images(&self, file: FileNumber) -> io::Result<BTreeMap<Id, Contents>> {
        let path = self.images_path(file);
        let bytes = fs::read(&path).map_err(|error| with_path(&path, error))?;
        image_file::decode(&bytes).ok_or_else(|| self.damaged_images(file))
    }

    pub fn write_images(
        &self,
        file: FileNumber,
        images: &BTreeMap<Id, Contents>,
    ) -> io::Result<()> {
        self.replace(&self.images_path(file), &image_file::encode(images))
    }

    /// The error for a file of images that does not have what it should.
    pub fn damaged_images(&self, file: FileNumber) -> io::Error {
        with_path(&self.images_path(file), damaged())
    }

    /// Removes the files of images that are not `needed`. A file that cannot be removed is left for the
    /// next call.
    pub fn remove_images_except(&self, needed: &BTreeSet<FileNumber>) {
        let Ok(entries) = fs::read_dir(&self.0) else { return };
        for entry in entries.flatten() {
            let path = entry.path();
            if file_number(&path).is_some_and(|file| !needed.contains(&file)) {
                let _ = fs::remove_file(path);
            }
        }
    }

    fn images_path(&self, file: FileNumber) -> PathBuf {
        self.0.join(format!("{}{IMAGES_SUFFIX}", file.0))
    }

    /// Replaces a file, so that a crash leaves either the old contents or the new.
    fn replace(&self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let partial = self.0.join(PARTIAL);
        if let Err(error) = self.write_and_rename(&partial, path, bytes) {
            let _ = fs::remove_file(&partial);
            return Err(with_path(path, error));
        }
        Ok(())
    }

    fn write_and_rename(&self, partial: &Path, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let mut file = File::create(partial)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(partial, path)?;
        // A rename is on disk only once its folder is.
        File::open(&self.0)?.sync_all()
    }
}

fn lock_file(path: &Path) -> io::Result<FolderLock> {
    let file = File::create(path)?;
    let start = Instant::now();
    loop {
        match file.try_lock() {
            Ok(()) => return Ok(FolderLock { _file: file }),
            Err(TryLockError::WouldBlock) if start.elapsed() < LOCK_TIMEOUT => {
                thread::sleep(LOCK_RETRY_INTERVAL);
            }
            Err(TryLockError::WouldBlock) => {
                return Err(io::Error::other("another CE is making a change"));
            }
            Err(TryLockError::Error(error)) => return Err(error),
        }
    }
}

fn parse_manifest(bytes: &[u8]) -> io::Result<Manifest> {
    // The version is read by itself, so that a newer format is not taken for damage.
    let json: serde_json::Value = serde_json::from_slice(bytes).map_err(|_| damaged())?;
    if let Some(version) = json["version"].as_u64()
        && version > VERSION_WITH_PLANS.into()
    {
        let message = format!("its format is version {version}; use a newer forces");
        return Err(io::Error::other(message));
    }
    serde_json::from_value(json).map_err(|_| damaged())
}

/// The number in a file's name, if it is a file of images.
fn file_number(path: &Path) -> Option<FileNumber> {
    let name = path.file_name()?.to_str()?;
    let number = name.strip_suffix(IMAGES_SUFFIX)?.parse().ok()?;
    Some(FileNumber(number))
}

fn damaged() -> io::Error {
    let message = "it is damaged; restore the folder from a backup, or remove it";
    io::Error::new(ErrorKind::InvalidData, message)
}

fn with_path(path: &Path, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}
