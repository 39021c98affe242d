//! The Debian package, and the proof that an installed `forces` needs no checkout.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use forces_toolchain::output;

use crate::process::{Result, as_root, cargo, run};

/// Folders of the repository, and where their files go.
const FILES: [(&str, &str); 3] = [
    ("packaging/systemd", "lib/systemd/system"),
    ("examples", "usr/share/doc/forces/examples"),
    ("docs", "usr/share/doc/forces/docs"),
];
const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "usr/share/bash-completion/completions/forces"),
    ("zsh", "usr/share/zsh/vendor-completions/_forces"),
    ("fish", "usr/share/fish/vendor_completions.d/forces.fish"),
];

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap_or(Path::new(".."))
}

fn io<T>(result: std::io::Result<T>) -> Result<T> {
    result.map_err(|error| format!("cannot build the package: {error}"))
}

fn write(path: &Path, bytes: impl AsRef<[u8]>) -> Result {
    io(path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(path, bytes)))
}

fn copy(from: &Path, to: &Path) -> Result {
    write(to, io(fs::read(from))?)
}

/// Packs `program` in `folder`, and returns the package's path.
pub fn build(program: &Path, folder: &Path, compression: &str) -> Result<PathBuf> {
    crate::setup::install_packager()?;
    let (source, root) = (repository(), folder.join("root"));
    let _ = fs::remove_dir_all(folder);
    run(Command::new("install")
        .args(["-D", "--strip"])
        .arg(program)
        .arg(root.join("usr/bin/forces")))?;
    for (from, to) in FILES {
        for file in io(fs::read_dir(source.join(from)))?.flatten() {
            copy(&file.path(), &root.join(to).join(file.file_name()))?;
        }
    }
    for (from, to) in [
        ("README.md", "README.md"),
        ("LICENSE-MIT", "copyright"),
        ("LICENSE-APACHE", "LICENSE-APACHE"),
    ] {
        copy(&source.join(from), &root.join("usr/share/doc/forces").join(to))?;
    }
    for (shell, to) in COMPLETIONS {
        write(
            &root.join(to),
            output(program, &["completions", shell]).ok_or("the program prints no completions")?
                + "\n",
        )?;
    }
    let manual = root.join("usr/share/man/man1");
    io(fs::create_dir_all(&manual).and_then(|()| fs::create_dir_all(root.join("etc/forces"))))?;
    run(Command::new(program).arg("manual").arg(&manual))?;
    run(Command::new("gzip").args(["-9nr"]).arg(&manual))?;

    // dpkg-shlibdeps wants to be in a source package.
    write(&folder.join("debian/control"), "")?;
    let depends = io(Command::new("dpkg-shlibdeps")
        .args(["-O", "root/usr/bin/forces"])
        .current_dir(folder)
        .output())?;
    let depends = String::from_utf8_lossy(&depends.stdout);
    let depends =
        depends.trim().strip_prefix("shlibs:Depends=").ok_or("dpkg-shlibdeps has failed")?;
    let (version, architecture) = (
        env!("CARGO_PKG_VERSION"),
        output("dpkg", &["--print-architecture"]).ok_or("the package needs Debian")?,
    );
    let control = io(fs::read_to_string(source.join("packaging/control")))?;
    write(
        &root.join("DEBIAN/control"),
        control
            .replace("@VERSION@", version)
            .replace("@ARCHITECTURE@", &architecture)
            .replace("@LIBRARIES@", depends),
    )?;
    run(Command::new("install").arg(source.join("packaging/postinst")).arg(root.join("DEBIAN")))?;
    run(Command::new("chmod").args(["-R", "u=rwX,go=rX"]).arg(&root))?;
    let deb = folder.join(format!("forces_{version}_{architecture}.deb"));
    run(Command::new("dpkg-deb")
        .args(["--root-owner-group", &format!("-Z{compression}"), "--build"])
        .args([&root, &deb]))
    .map(|()| deb)
}

/// Has `install` fill an empty folder, and runs the demo from `program` in it, with the repository hidden.
fn run_demo(program: &str, install: impl FnOnce(&Path) -> Result) -> Result {
    let folder = PathBuf::from(output("mktemp", &["-d"]).ok_or("cannot make a temporary folder")?);
    let result = install(&folder).and_then(|()| {
        let script = r#"mount -t tmpfs tmpfs "$1" && exec "$2" demo"#;
        run(as_root("unshare")
            .args(["--mount", "sh", "-c", script, "sh"])
            .arg(repository())
            .arg(folder.join(program))
            .current_dir(&folder))
    });
    let _ = fs::remove_dir_all(folder);
    result
}

pub fn verify(deb: &Path) -> Result {
    run_demo("usr/bin/forces", |folder| {
        run(Command::new("dpkg").arg("--extract").args([deb, folder]))?;
        let wanted = [
            "usr/share/man/man1/forces-apply.1.gz",
            "lib/systemd/system/forces-fe.service",
            "usr/share/doc/forces/examples/ce.toml",
            COMPLETIONS[0].1,
        ];
        wanted
            .iter()
            .find(|file| !folder.join(file).exists())
            .map_or(Ok(()), |file| Err(format!("the package lacks {file}")))
    })
}

/// Installs the last commit.
pub fn verify_cargo_install(target: &Path) -> Result {
    run_demo("bin/forces", |folder| {
        let mut install = cargo([
            "install",
            "--locked",
            "--git",
            &format!("file://{}", repository().display()),
            "forces-cli",
        ]);
        run(install
            .arg("--root")
            .arg(folder)
            .arg("--target-dir")
            .arg(target.join("install"))
            .current_dir(folder))
    })
}
