//! Debian's kernels for the QEMU guest. They are unpacked, and never installed.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use forces_toolchain::output;

use crate::apt;
use crate::process::{Context, Result, run};

/// Names the kernel that the guest boots: a metapackage, or a folder of packages.
pub const VARIABLE: &str = "FORCES_GUEST_KERNEL";
/// Debian 12's kernel, the oldest that is supported.
pub const OLDEST: &str = "linux-image-amd64";
pub const NEWER: &str = "linux-image-6.12-amd64";

const FAILURE: &str = "cannot unpack the guest's kernel";

/// A folder with a kernel's image and modules.
pub struct Kernel {
    folder: PathBuf,
    version: String,
}

impl Kernel {
    /// Unpacks `source` into `folder`, unless that was done before. See [`VARIABLE`] for `source`.
    pub fn unpack(source: &str, folder: PathBuf) -> Result<Self> {
        if let Some(version) = unpacked_version(&folder) {
            return Ok(Self { folder, version });
        }

        // The folder appears by a rename, so an interrupted run is never taken for a finished one.
        let partial = folder.with_file_name("partial");
        let _ = fs::remove_dir_all(&partial);
        fs::create_dir_all(&partial).context(FAILURE)?;

        if Path::new(source).is_dir() {
            extract_packages(Path::new(source), &partial)?;
        } else {
            download(source, &partial)?;
            extract_packages(&partial, &partial)?;
        }

        // Since Debian 13 the modules are under /usr.
        if !partial.join("lib").exists() {
            std::os::unix::fs::symlink("usr/lib", partial.join("lib")).context(FAILURE)?;
        }
        let version = unpacked_version(&partial).ok_or(format!("{source} has no modules"))?;
        run(Command::new("/sbin/depmod").arg("-b").arg(&partial).arg(&version))?;

        fs::rename(partial, &folder).context(FAILURE)?;
        Ok(Self { folder, version })
    }

    /// The folder that has `lib/modules`.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The file to boot.
    pub fn image(&self) -> PathBuf {
        let in_boot = self.folder.join(format!("boot/vmlinuz-{}", self.version));
        if in_boot.exists() {
            return in_boot;
        }
        // Newer packages keep the image beside the modules, and copy it to /boot when installed.
        self.folder.join(format!("lib/modules/{}/vmlinuz", self.version))
    }

    /// The files of some modules and of their dependencies, in the order in which to load them.
    /// `None` if the kernel lacks one of the modules.
    pub fn module_files(&self, modules: &[&str]) -> Option<Vec<PathBuf>> {
        let folder = self.folder.to_string_lossy();
        let mut arguments = vec!["--all", "--show-depends"];
        arguments.extend(["--dirname", &folder, "--set-version", &self.version]);
        arguments.extend(modules);

        let commands = output("/sbin/modprobe", &arguments)?;
        let files = commands.lines().filter_map(|line| line.strip_prefix("insmod "));
        Some(files.map(|file| PathBuf::from(file.trim())).collect())
    }
}

fn unpacked_version(folder: &Path) -> Option<String> {
    let mut versions = fs::read_dir(folder.join("lib/modules")).ok()?;
    let version = versions.next()?.ok()?;
    version.file_name().into_string().ok()
}

/// Downloads the kernel that a metapackage stands for.
fn download(metapackage: &str, folder: &Path) -> Result {
    apt::update()?;
    let depends = output("apt-cache", &["depends", metapackage]).unwrap_or_default();
    // The first word is the metapackage itself.
    let mut words = depends.split_whitespace().skip(1);
    let package = words.find(|word| word.starts_with("linux-image-"));
    let package = package.ok_or(format!("apt has no {metapackage}"))?;

    eprintln!("Downloading {package} with apt, into {}, for the QEMU guest", folder.display());
    run(Command::new("apt-get").args(["download", "-qq", package]).current_dir(folder))
}

/// Extracts every `.deb` in the folder `from`.
fn extract_packages(from: &Path, into: &Path) -> Result {
    let entries: Vec<_> = fs::read_dir(from).context(FAILURE)?.flatten().collect();
    for entry in entries {
        let file = entry.path();
        if file.extension().is_some_and(|extension| extension == "deb") {
            run(Command::new("dpkg").arg("-x").arg(&file).arg(into))?;
        }
    }
    Ok(())
}
