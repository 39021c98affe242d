//! What the tests of the files share.

use std::path::Path;

use anyhow::Result;

/// Saves `text` as `file` in a new folder, and loads it. An error's message omits the folder.
pub fn load_text<T>(text: &str, load: impl FnOnce(&Path) -> Result<T>) -> Result<T, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("file");
    std::fs::write(&path, text).unwrap();

    let prefix = format!("{}/", folder.path().display());
    load(&path).map_err(|error| format!("{error:#}").replace(&prefix, ""))
}

/// Asserts that `result` is an error whose message begins with `start`.
#[track_caller]
pub fn assert_refused<T>(result: Result<T, String>, start: &str) {
    match result {
        Ok(_) => panic!("accepted, instead of: {start}"),
        Err(message) => assert!(message.starts_with(start), "{message}"),
    }
}
