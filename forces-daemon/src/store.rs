//! What operators have committed, on disk. docs/ce.md describes the files.
//!
//! A change writes a new file of images, and then replaces the manifest that names the files. That
//! one rename is the moment at which the change is made, for all of its FEs.

mod folder;
mod image_file;
mod manifest;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use forces_image::{HostPlan, Image};
use forces_proto::Id;

use self::folder::{Folder, FolderLock};
use self::manifest::{Entry, FileNumber, ImageKey, Manifest, Trial, VERSION_WITH_PLANS};
use crate::clock::UnixTime;
use crate::protocol::Verdict;

/// What an operator has committed for one FE.
#[derive(Clone, Default)]
pub struct Record {
    /// The number of the change that wrote the record, or 0 if none has.
    pub revision: u64,
    pub image: Image,
    /// What the FE's mirror gives Linux.
    pub plan: Arc<HostPlan>,
}

/// What a file of images holds of one record.
#[derive(Clone, Default)]
pub struct Contents {
    pub image: Image,
    pub plan: Arc<HostPlan>,
}

impl From<Image> for Contents {
    fn from(image: Image) -> Self {
        Self { image, plan: Arc::default() }
    }
}

/// What [`Store::undo`] needs to take a write back: the manifest from before that write.
pub struct Undo(Manifest);

/// The records of all FEs, and the trial.
///
/// `images` has every image that `manifest` needs. Several CEs may share the folder, so a running
/// daemon holds [`Store::lock_folder`] while it changes anything.
pub struct Store {
    /// `None` if the records are kept only in memory.
    folder: Option<Folder>,
    manifest: Manifest,
    images: BTreeMap<ImageKey, Contents>,
}

impl Store {
    /// Reads the records in a folder, which is created if it is missing.
    pub fn open(path: Option<PathBuf>) -> io::Result<Self> {
        let folder = path.map(Folder::create).transpose()?;
        let mut store = Self { folder, manifest: Manifest::new(), images: BTreeMap::new() };
        // Another CE may remove a file of images after this one has read the manifest that names it.
        if store.refresh().is_err() {
            store.refresh()?;
        }
        Ok(store)
    }

    /// Keeps other CEs from changing the folder while the result lives, and reads their changes.
    pub fn lock_folder(&mut self) -> io::Result<Option<FolderLock>> {
        let Some(folder) = &self.folder else { return Ok(None) };
        let lock = folder.lock()?;
        self.refresh()?;
        Ok(Some(lock))
    }

    /// Reads what another CE has written.
    pub fn refresh(&mut self) -> io::Result<()> {
        let Some(folder) = &self.folder else { return Ok(()) };
        let Some(manifest) = folder.read_manifest()? else { return Ok(()) };
        if manifest == self.manifest {
            return Ok(());
        }

        let needed = manifest.needed_images();
        for key in &needed {
            if self.images.contains_key(key) {
                continue;
            }
            for (fe, image) in folder.read_images(key.file)? {
                self.images.insert(ImageKey { file: key.file, fe }, image);
            }
            if !self.images.contains_key(key) {
                return Err(folder.damaged_images(key.file));
            }
        }

        self.images.retain(|key, _| needed.contains(key));
        self.manifest = manifest;
        Ok(())
    }

    /// An FE's record, which is empty if nothing has been committed for the FE.
    pub fn record(&self, fe: Id) -> Record {
        let Entry { revision, file } = self.manifest.entry(fe);
        let Contents { image, plan } =
            self.images.get(&ImageKey { file, fe }).cloned().unwrap_or_default();
        Record { revision, image, plan }
    }

    /// A revision above every one so far. It is the time where that is higher, so that CEs with
    /// folders of their own agree on which change is newer.
    pub fn next_revision(&self, now: UnixTime) -> u64 {
        now.0.max(self.manifest.revision.saturating_add(1))
    }

    /// The time that the change on trial has left. `None` if no change is on trial.
    pub fn trial_time_left(&self, now: UnixTime) -> Option<Duration> {
        let trial = self.manifest.trial.as_ref()?;
        Some(trial.deadline.saturating_duration_since(now))
    }

    /// Whether a change is on trial, and its time is over.
    pub fn has_expired_trial(&self, now: UnixTime) -> bool {
        self.trial_time_left(now) == Some(Duration::ZERO)
    }

    /// Makes `images` the records of their FEs. With `confirm_within`, the change is on trial.
    pub fn write(
        &mut self,
        revision: u64,
        images: BTreeMap<Id, Contents>,
        confirm_within: Option<Duration>,
        now: UnixTime,
    ) -> io::Result<Undo> {
        let undo = Undo(self.manifest.clone());

        // A revision that is taken over from an FE may be below the store's, and a file's number
        // must be new.
        let mut manifest = self.manifest.clone();
        manifest.revision = self.next_revision(now).max(revision);
        let file = FileNumber(manifest.revision);
        if image_file::has_plans(&images) {
            manifest.version = VERSION_WITH_PLANS;
        }

        let mut earlier_files = BTreeMap::new();
        for fe in images.keys() {
            earlier_files.insert(fe.0, manifest.entry(*fe).file);
            manifest.fes.insert(fe.0, Entry { revision, file });
        }
        if let Some(time) = confirm_within {
            manifest.trial = Some(Trial { deadline: now.saturating_add(time), earlier_files });
        }

        if let Some(folder) = &self.folder {
            folder.write_images(file, &images)?;
        }
        for (fe, image) in images {
            self.images.insert(ImageKey { file, fe }, image);
        }
        self.publish(manifest)?;
        Ok(undo)
    }

    /// Takes the last write back. That is a change too, so that no FE seems newer than the record.
    pub fn undo(&mut self, Undo(earlier): Undo, now: UnixTime) -> io::Result<()> {
        let mut earlier_files = BTreeMap::new();
        for (fe, entry) in &self.manifest.fes {
            let earlier_file = earlier.entry(Id(*fe)).file;
            if entry.file != earlier_file {
                earlier_files.insert(*fe, earlier_file);
            }
        }
        self.return_to(earlier_files, earlier.trial, now)
    }

    /// Keeps or reverts the change that is on trial.
    pub fn end_trial(&mut self, verdict: Verdict, now: UnixTime) -> io::Result<()> {
        let earlier_files = match (verdict, &self.manifest.trial) {
            (Verdict::Revert, Some(trial)) => trial.earlier_files.clone(),
            _ => BTreeMap::new(),
        };
        self.return_to(earlier_files, None, now)
    }

    /// Gives some FEs the images in earlier files, under a new revision, and replaces the trial.
    fn return_to(
        &mut self,
        earlier_files: BTreeMap<u32, FileNumber>,
        trial: Option<Trial>,
        now: UnixTime,
    ) -> io::Result<()> {
        let revision = self.next_revision(now);
        let mut manifest = Manifest { revision, trial, ..self.manifest.clone() };
        for (fe, file) in earlier_files {
            manifest.fes.insert(fe, Entry { revision, file });
        }
        self.publish(manifest)
    }

    fn publish(&mut self, manifest: Manifest) -> io::Result<()> {
        if let Some(folder) = &self.folder {
            folder.write_manifest(&manifest)?;
        }
        self.manifest = manifest;
        Ok(())
    }

    /// Removes the images that neither a record nor the trial needs. The folder must be locked, and
    /// no [`Undo`] may be used afterwards.
    pub fn remove_unused_images(&mut self) {
        // After a failed write, the manifest on disk may be the old one or the new one.
        if self.refresh().is_err() {
            return;
        }
        let needed = self.manifest.needed_images();
        self.images.retain(|key, _| needed.contains(key));
        if let Some(folder) = &self.folder {
            folder.remove_images_except(&needed.iter().map(|key| key.file).collect());
        }
    }
}
