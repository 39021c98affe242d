//! Chooses the notes and the differences that the operator of a mirrored FE is shown.

use forces_image::{DifferenceKind, Image};
use forces_mirror::{Note, Topic};
use forces_proto::Id;
use forces_proto::lfb::ExtClassifier;

use crate::layers::has_urpf;
use crate::protocol::MirrorDifference;

const SKIPPED_RULES: &str = "packets with options or a low TTL reach Linux past the rules, since the FE is of an earlier release";
const FALLBACK: &str = "the FE holds none of Linux's routes";

/// What decides, besides the mirror, which notes an FE has.
#[derive(Clone, Copy, Default)]
pub struct NoteContext {
    has_urpf: bool,
    has_skipped_rules: bool,
    /// Whether the operator acknowledges the kind of difference that a fallback is.
    pub accepts_full_table: bool,
}

impl NoteContext {
    pub fn new(record: &Image, exceptions_skip_rules: bool) -> Self {
        let has_rules = record.rows(ExtClassifier::RuleTable).next().is_some();
        Self {
            has_urpf: has_urpf(record),
            has_skipped_rules: has_rules && exceptions_skip_rules,
            accepts_full_table: false,
        }
    }

    /// The mirror's notes that matter, and the daemon's own. `fallback` is why the FE has the fallback.
    pub fn relevant(self, mirror_notes: &[Note], fallback: Option<&str>) -> Vec<Note> {
        let mut notes = mirror_notes.to_vec();
        if !self.has_urpf {
            notes.retain(|note| note.topic != Topic::ReversePath);
        }
        if self.has_skipped_rules {
            notes.push(Note::forwarding(SKIPPED_RULES, "upgrade it"));
        }
        if let Some(cause) = fallback {
            let kind = DifferenceKind::TableFull;
            let topic = Topic::Difference { kind, is_acknowledged: self.accepts_full_table };
            notes.push(Note { topic, ..Note::forwarding(FALLBACK, cause) });
        }
        notes
    }
}

/// Logs the notes that have appeared and the differences that have gone. Returns whether any difference
/// has done either, or has been acknowledged.
pub fn log_changes(fe: Id, old: &[Note], new: &[Note]) -> bool {
    let mut has_news = false;
    for note in new.iter().filter(|note| is_new(note, old)) {
        let Some(difference) = MirrorDifference::of(note) else {
            tracing::warn!(fe = fe.0, "{note}");
            continue;
        };
        has_news = true;
        let kind = difference.kind.name();
        if difference.is_acknowledged {
            tracing::info!(fe = fe.0, kind, "an acknowledged difference from Linux: {note}");
        } else {
            let remedy = difference.remedy();
            tracing::warn!(fe = fe.0, kind, "the FE differs from Linux: {note}; {remedy}");
        }
    }

    for MirrorDifference { kind, summary, .. } in old.iter().filter_map(MirrorDifference::of) {
        if new.iter().all(|note| note.summary != summary) {
            has_news = true;
            tracing::info!(fe = fe.0, kind = kind.name(), "a difference has gone: {summary}");
        }
    }
    has_news
}

/// A note's detail does not count, since it may change with every route.
fn is_new(note: &Note, shown: &[Note]) -> bool {
    !shown.iter().any(|old| old.summary == note.summary && old.topic == note.topic)
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::Rule;

    use super::*;
    use crate::testing::{strict_urpf, urpf_note};

    #[test]
    fn a_note_on_urpf_needs_a_record_with_urpf() {
        let notes = [Note::forwarding("left to Linux", ""), urpf_note()];
        assert_eq!(NoteContext::new(&Image::default(), false).relevant(&notes, None), notes[..1]);
        assert_eq!(NoteContext::new(&strict_urpf(), false).relevant(&notes, None), notes);
    }

    #[test]
    fn an_fe_of_an_earlier_release_gets_a_note_only_if_it_has_rules() {
        let mut record = Image::default();
        assert_eq!(NoteContext::new(&record, true).relevant(&[], None), []);

        record.set_row(ExtClassifier::RuleTable, 0, &Rule::default());
        assert_eq!(NoteContext::new(&record, false).relevant(&[], None), []);
        let notes = NoteContext::new(&record, true).relevant(&[], None);
        assert_eq!(notes, [Note::forwarding(SKIPPED_RULES, "upgrade it")]);
    }

    #[test]
    fn a_note_is_new_only_if_its_summary_is() {
        let shown = [Note::forwarding("via fe80::1", "1 such as 10.0.0.0/8")];
        assert!(!is_new(&Note::forwarding("via fe80::1", "2 such as 10.1.0.0/16"), &shown));
        assert!(is_new(&Note::forwarding("via fe80::2", "1 such as 10.0.0.0/8"), &shown));
    }
}
