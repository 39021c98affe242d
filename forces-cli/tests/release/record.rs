//! A CE's state folder that the release wrote, in the middle of a trial.

use serde_json::Value as Json;

use crate::facts::{assert_kept, is_to_be_written};
use crate::lab::Lab;
use crate::{copy_files, fixture, site};

/// The components that a record can hold, and that no file sets.
const EDITS: [&str; 10] = [
    "FEObject/FEName edge --fe 2",
    "FEObject/FENeighbors/4 NeighborID=3 InterfaceToNeighbor=p2 NeighborInterface=p3 --fe 2",
    "FEPO/MulticastFEIDs/0 0xc0000001 --fe 2",
    "FEPO/FEHBPolicy 1 --fe 2",
    "FEPO/FEHI 700 --fe 2",
    "FEPO/CEHBPolicy 1 --fe 2",
    "FEPO/CEFTI 123000 --fe 2",
    "EtherMACIn.2/LocalMACAddresses/1 02:00:00:00:02:99 --fe 2",
    "BasicMetadataDispatch/MetadataDispatchTable/9 MetadataValue=77 OutputIndex=2 --fe 2",
    "FEObject/FEState AdminDisable --fe 3",
];

/// Makes the fixture. It is run once, by the release.
fn write_record() {
    let lab = site::lab();
    let _processes = site::start_network(&lab);
    lab.ok("apply network.toml");
    for edit in EDITS {
        lab.ok(&format!("set {edit}"));
    }
    // The rows are those that the FEs had then, so they owe nothing to the reading of a record.
    assert_kept("record-fe2.txt", &site::rows(&lab, 2));
    assert_kept("record-fe3.txt", &site::rows(&lab, 3));
    lab.ok("apply trial.toml --fe 3 --confirm-within 1h");
    assert_kept("record-fe3-trial.txt", &site::rows(&lab, 3));
    copy_files(&lab.path("state"), &fixture("record"));
}

fn manifest() -> Json {
    serde_json::from_slice(&std::fs::read(fixture("record/manifest.json")).unwrap()).unwrap()
}

/// A lab with the record, whose trial ends at `deadline`, in milliseconds since 1970.
fn lab_with_record(deadline: u64) -> Lab {
    let lab = site::lab();
    copy_files(&fixture("record"), &lab.path("state"));
    let text = std::fs::read_to_string(lab.path("state/manifest.json")).unwrap();
    let written = format!("\"deadline\": {}", manifest()["trial"]["deadline"]);
    assert!(text.contains(&written));
    lab.write("state/manifest.json", &text.replace(&written, &format!("\"deadline\": {deadline}")));
    lab
}

#[test]
#[ignore = "needs root"]
fn the_record_is_restored_whole_and_its_trial_can_end_either_way() {
    if is_to_be_written("record") {
        write_record();
    }
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
    for (decision, rows) in [("confirm", "record-fe3-trial.txt"), ("revert", "record-fe3.txt")] {
        let lab = lab_with_record(now + 3_600_000);
        let processes = site::start_network(&lab);
        assert_kept("record-fe2.txt", &site::rows(&lab, 2));
        assert_kept("record-fe3-trial.txt", &site::rows(&lab, 3));
        assert_eq!(lab.json("get Ext-Element/Revision --fe 2"), manifest()["fes"]["2"]["revision"]);
        lab.ok(decision);

        // Today's CE has now written a manifest of its own, which names the release's images.
        drop(processes);
        let _processes = site::start_network(&lab);
        assert_kept("record-fe2.txt", &site::rows(&lab, 2));
        assert_kept(rows, &site::rows(&lab, 3));
    }
}
