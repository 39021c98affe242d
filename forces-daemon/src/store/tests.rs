use std::fs;
use std::path::Path;

use forces_proto::lfb::ExtEcmp;

use super::*;
use crate::testing::{blackhole, seed};

/// Version 1, as it was first written: FE 2 has HashSeed 7.
const IMAGES: &[u8] = b"forces images 1\n\0\0\0\x02\0\0\0\x1c\0\x01\x86\xa3\0\0\0\x01\0\0\0\x02\0\0\0\x01\0\0\0\0\0\0\0\x04\0\0\0\x07";
const MANIFEST: &str = r#"{"version":1,"revision":5,"fes":{"2":{"revision":5,"file":5}},"trial":{"deadline":9,"earlier_files":{"2":0}}}"#;

const FE: Id = Id(2);
const NOW: UnixTime = UnixTime(1000);
const MINUTE: Duration = Duration::from_secs(60);

fn images_with_checksum() -> Vec<u8> {
    [IMAGES, &crc32fast::hash(IMAGES).to_be_bytes()].concat()
}

fn open(folder: &Path) -> Store {
    Store::open(Some(folder.into())).unwrap()
}

fn open_files(folder: &Path, manifest: &str, images: &[u8]) -> Result<Store, String> {
    fs::write(folder.join("manifest.json"), manifest).unwrap();
    fs::write(folder.join("5.images"), images).unwrap();
    Store::open(Some(folder.into())).map_err(|error| error.to_string())
}

fn write_seed(store: &mut Store, value: u32, confirm_within: Option<Duration>) -> Undo {
    let revision = store.next_revision(NOW);
    store.write(revision, [(FE, seed(value).into())].into(), confirm_within, NOW).unwrap()
}

fn recorded_seed(store: &Store) -> Option<u32> {
    store.record(FE).image.get(ExtEcmp::HashSeed)
}

fn file_names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn version_1_opens() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = open_files(folder.path(), MANIFEST, &images_with_checksum()).unwrap();
    assert_eq!(recorded_seed(&store), Some(7));
    assert!(store.has_expired_trial(NOW));

    store.end_trial(Verdict::Revert, NOW).unwrap();
    assert_eq!(store.record(FE).image, Image::default());
}

#[test]
fn version_1_is_written() {
    let folder = tempfile::tempdir().unwrap();
    let confirm_within = Some(Duration::from_millis(4));
    open(folder.path())
        .write(5, [(FE, seed(7).into())].into(), confirm_within, UnixTime(5))
        .unwrap();

    let manifest = fs::read_to_string(folder.path().join("manifest.json")).unwrap();
    assert_eq!(manifest.replace([' ', '\n'], ""), MANIFEST);
    assert_eq!(fs::read(folder.path().join("5.images")).unwrap(), images_with_checksum());
}

#[test]
fn a_plan_makes_version_2_and_a_trial_can_return_to_version_1() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = open(folder.path());
    write_seed(&mut store, 1, None);
    let contents = Contents { image: seed(2), plan: Arc::new(blackhole(1)) };
    store.write(2000, [(FE, contents)].into(), Some(MINUTE), NOW).unwrap();

    let mut store = open(folder.path());
    assert_eq!(store.manifest.version, 2);
    assert_eq!((recorded_seed(&store), &*store.record(FE).plan), (Some(2), &blackhole(1)));
    store.end_trial(Verdict::Revert, NOW).unwrap();
    assert_eq!((recorded_seed(&store), store.record(FE).plan), (Some(1), Arc::default()));
}

#[test]
fn any_damage_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let whole = images_with_checksum();
    for at in 0..whole.len() {
        let mut flipped = whole.clone();
        flipped[at] ^= 1;
        for bytes in [&flipped, &whole[..at]] {
            let error = open_files(folder.path(), MANIFEST, bytes).err().unwrap();
            assert!(error.contains("5.images: it is damaged"));
        }
    }

    let of_another_fe = image_file::encode(&[(Id(3), seed(7).into())].into());
    let error = open_files(folder.path(), MANIFEST, &of_another_fe).err().unwrap();
    assert!(error.contains("5.images: it is damaged"));

    let error = open_files(folder.path(), &MANIFEST[..40], &whole).err().unwrap();
    assert!(error.contains("manifest.json: it is damaged"));

    let error = open_files(folder.path(), r#"{"version":3}"#, &whole).err().unwrap();
    assert!(error.ends_with("use a newer forces"));
}

#[test]
fn revisions_rise_although_the_clock_goes_back() {
    let mut store = Store::open(None).unwrap();
    write_seed(&mut store, 1, None);
    assert_eq!(store.record(FE).revision, 1000);
    assert_eq!(store.next_revision(UnixTime(3)), 1001);
    assert_eq!(store.next_revision(UnixTime(2000)), 2000);
}

#[test]
fn an_undone_write_leaves_the_old_image_under_a_newer_revision() {
    let mut store = Store::open(None).unwrap();
    store.write(1, [(Id(3), seed(9).into())].into(), None, UnixTime(1)).unwrap();
    write_seed(&mut store, 1, None);
    let undo = write_seed(&mut store, 2, Some(MINUTE));
    store.undo(undo, NOW).unwrap();

    assert_eq!(recorded_seed(&store), Some(1));
    assert_eq!(store.record(FE).revision, 1002);
    assert_eq!(store.record(Id(3)).revision, 1);
    assert_eq!(store.trial_time_left(NOW), None);
}

#[test]
fn a_trial_and_its_earlier_image_outlive_the_process() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = open(folder.path());
    write_seed(&mut store, 1, None);
    write_seed(&mut store, 2, None);
    write_seed(&mut store, 3, Some(MINUTE));
    store.remove_unused_images();
    assert_eq!(file_names(folder.path()), ["1001.images", "1002.images", "manifest.json"]);

    let mut store = open(folder.path());
    assert_eq!(store.trial_time_left(UnixTime(21_000)), Some(Duration::from_secs(40)));
    store.end_trial(Verdict::Revert, NOW).unwrap();
    store.remove_unused_images();
    assert_eq!(recorded_seed(&store), Some(2));
    assert_eq!(file_names(folder.path()), ["1001.images", "manifest.json"]);
}

#[test]
fn the_lock_shows_what_another_ce_has_written() {
    let folder = tempfile::tempdir().unwrap();
    let mut ours = open(folder.path());
    write_seed(&mut open(folder.path()), 4, None);
    assert_eq!(recorded_seed(&ours), None);

    let _lock = ours.lock_folder().unwrap();
    assert_eq!(recorded_seed(&ours), Some(4));
}
