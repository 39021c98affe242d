//! SET, DEL and GET along paths. A table behaves the same whether it is bound by rows or whole.

use forces_proto::Code;
use forces_proto::wire::{Data, ExecutionMode, OpKind, Outcome, PathData, Selector};

use crate::hex;
use crate::toy::{Pairing, bare, full, request};

const TABLES: [u32; 2] = [2, 3];

impl Pairing {
    fn edit(&mut self, kind: OpKind, path: PathData) -> Code {
        let mut request = request(kind, vec![path]);
        // This mode undoes nothing, so a failed edit must itself leave no trace.
        request.header.mode = Some(ExecutionMode::ContinueOnFailure);
        self.codes(&request)[0]
    }

    fn set(&mut self, path: PathData) {
        assert_eq!(self.edit(OpKind::SET, path), Code::SUCCESS);
    }

    fn holds(&mut self, ids: &[u32], data: &str) {
        assert_eq!(self.get(bare(ids)), full(ids, data));
    }
}

fn selecting(table: u32, selector: Selector) -> PathData {
    PathData { selector: Some(Box::new(selector)), ..bare(&[table]) }
}

fn result(code: Code) -> Data {
    Data::Result(Outcome { code, cause: None })
}

#[test]
fn a_row_can_be_written_in_every_form() {
    for table in TABLES {
        let mut pairing = Pairing::new();
        pairing.set(full(&[table], "00000001 0000000a 000b"));
        pairing.set(full(&[table, 2], "00000014 0015"));
        pairing.set(PathData::new(
            &[table, 3],
            Data::Nested(vec![full(&[1], "0000001e"), full(&[2], "001f")]),
        ));
        pairing.set(PathData::new(
            &[table],
            Data::Sparse(hex(
                "00000004 00000020  00000002 0000000a 0029 0000  00000001 0000000c 00000028",
            )),
        ));
        pairing.set(full(&[table, 1, 2], "000c"));
        pairing.set(PathData::new(&[table, 2], Data::Sparse(hex("00000002 0000000a 0016 0000"))));
        pairing.holds(&[table], "00000001 0000000a 000c  00000002 00000014 0016  00000003 0000001e 001f  00000004 00000028 0029");
        pairing.holds(&[table, 3, 2], "001f");
        pairing.set(full(&[table], "00000009 00000001 0002"));
        pairing.holds(&[table], "00000009 00000001 0002");
    }
}

#[test]
fn a_bad_edit_gets_its_code_and_leaves_no_trace() {
    for table in TABLES {
        let mut pairing = Pairing::new();
        pairing.set(full(&[table, 1], "0000000a 000b"));
        for (kind, path, code) in [
            (OpKind::SET, full(&[table, 2, 1], "00000001"), Code::COMPONENT_DOES_NOT_EXIST),
            (OpKind::SET, full(&[table, 1, 3], "00"), Code::INVALID_PATH),
            (OpKind::SET, full(&[table, 1], "0000000a"), Code::INVALID_PARAMETERS),
            (OpKind::SET, full(&[table, 1], "0000000a 000b 00"), Code::CONTENTS_TOO_LONG),
            (
                OpKind::SET,
                full(&[table], "00000002 0000000a 000b  00000002 0000000a 000b"),
                Code::INVALID_PARAMETERS,
            ),
            (
                OpKind::SET,
                PathData::new(&[table, 2], Data::Sparse(hex("00000002 0000000a 0016 0000"))),
                Code::INVALID_PARAMETERS,
            ),
            (
                OpKind::SET,
                full(&[2], "00000002 0000000a 000b  00000003 0000000d 000b"),
                Code::VALUE_OUT_OF_RANGE,
            ),
            (OpKind::DEL, bare(&[table, 2]), Code::NOT_FOUND),
            (OpKind::DEL, bare(&[table, 1, 1]), Code::INVALID_OP),
            (OpKind::DEL, selecting(table, Selector::Range(2, 9)), Code::EMPTY),
            (OpKind::DEL, selecting(1, Selector::Range(0, 9)), Code::INVALID_TFLAGS),
        ] {
            let before = pairing.state.clone();
            assert_eq!(
                (pairing.edit(kind, path.clone()), &pairing.state),
                (code, &before),
                "{path:?}"
            );
        }
        assert_eq!(pairing.get(bare(&[table, 2])).data, result(Code::COMPONENT_DOES_NOT_EXIST));
    }
}

#[test]
fn rows_are_selected_by_key_and_by_range() {
    for table in TABLES {
        let mut pairing = Pairing::new();
        pairing.set(full(
            &[table],
            "00000001 0000000a 000b  00000005 00000014 0015  ffffffff 0000001e 001f",
        ));
        let key = |value| selecting(table, Selector::Key { id: 1, value: hex(value) });
        assert_eq!(pairing.get(key("00000014")), full(&[table, 5], "00000014 0015"));
        assert_eq!(pairing.get(key("00000015")).data, result(Code::NOT_FOUND));
        let row = "00000005 00000020  00000001 0000000c 00000014  00000002 0000000a 0015 0000";
        assert_eq!(
            pairing.get(selecting(table, Selector::Range(2, 5))).data,
            Data::Sparse(hex(row))
        );
        assert_eq!(pairing.get(selecting(table, Selector::Range(2, 4))).data, result(Code::EMPTY));
        assert_eq!(
            pairing.edit(OpKind::DEL, selecting(table, Selector::Range(5, u32::MAX))),
            Code::SUCCESS
        );
        pairing.holds(&[table], "00000001 0000000a 000b");
        assert_eq!(pairing.edit(OpKind::DEL, key("0000000a")), Code::SUCCESS);
        pairing.holds(&[table], "");
    }
}

#[test]
fn strings_and_inner_tables_have_tlvs_of_their_own() {
    let mut pairing = Pairing::new();
    pairing.set(full(&[4, 7], "0112 0006 6869 0000  0112 0004"));
    pairing.set(full(&[4, 7, 2, 3], "0000000a 000b"));
    pairing.holds(&[4], "00000007  0112 0006 6869 0000  0112 000e 00000003 0000000a 000b 0000");
    pairing.holds(&[4, 7, 1], "6869");
    assert_eq!(
        pairing.edit(OpKind::SET, full(&[4, 7, 1], "616263646566676869")),
        Code::CONTENTS_TOO_LONG
    );
}
