//! Chooses the notes that the operator of a mirrored FE is shown.

use forces_image::Image;
use forces_mirror::{Note, Topic};
use forces_proto::lfb::ExtClassifier;

use crate::layers::has_urpf;

const SKIPPED_RULES: &str = "packets with options or a low TTL reach Linux past the rules, since the FE is of an earlier release";

/// The mirror's notes that matter with this record, and the daemon's own.
pub fn relevant(mirror_notes: &[Note], record: &Image, exceptions_skip_rules: bool) -> Vec<Note> {
    let mut notes = mirror_notes.to_vec();
    if !has_urpf(record) {
        notes.retain(|note| note.topic != Topic::ReversePath);
    }

    let has_rules = record.rows(ExtClassifier::RuleTable).next().is_some();
    if has_rules && exceptions_skip_rules {
        notes.push(Note::forwarding(SKIPPED_RULES, "upgrade it"));
    }
    notes
}

/// Whether a note should be logged. Only its summary counts, since its detail may change with every
/// route.
pub fn is_new(note: &Note, shown: &[Note]) -> bool {
    shown.iter().all(|old| old.summary != note.summary)
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::Rule;

    use super::*;
    use crate::testing::{strict_urpf, urpf_note};

    #[test]
    fn a_note_on_urpf_needs_a_record_with_urpf() {
        let notes = [Note::forwarding("left to Linux", ""), urpf_note()];
        assert_eq!(relevant(&notes, &Image::default(), false), notes[..1]);
        assert_eq!(relevant(&notes, &strict_urpf(), false), notes);
    }

    #[test]
    fn an_fe_of_an_earlier_release_gets_a_note_only_if_it_has_rules() {
        let mut record = Image::default();
        assert_eq!(relevant(&[], &record, true), []);

        record.set_row(ExtClassifier::RuleTable, 0, &Rule::default());
        assert_eq!(relevant(&[], &record, false), []);
        assert_eq!(relevant(&[], &record, true), [Note::forwarding(SKIPPED_RULES, "upgrade it")]);
    }

    #[test]
    fn a_note_is_new_only_if_its_summary_is() {
        let shown = [Note::forwarding("via fe80::1", "1 such as 10.0.0.0/8")];
        assert!(!is_new(&Note::forwarding("via fe80::1", "2 such as 10.1.0.0/16"), &shown));
        assert!(is_new(&Note::forwarding("via fe80::2", "1 such as 10.0.0.0/8"), &shown));
    }
}
