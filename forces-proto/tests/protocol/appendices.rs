//! RFC 5810 appendices C and D. The bytes are put together here, from the RFC's layouts.

use forces_proto::lfb::FEObject;
use forces_proto::model::{Table, Text};
use forces_proto::{lfb_class, lfb_struct};

use crate::hex;
use crate::toy::Pairing;

lfb_class! {
    /// Appendix D's LFB, then appendix C's structs.
    Appendix = 9, "1.0" {
        /// foo1.
        1 ReadWrite Foo1: u32,
        /// foo2.
        2 ReadWrite Foo2: u32,
        /// table1.
        3 ReadWrite Table1: Table<Row1>,
        /// table2.
        4 ReadWrite Table2: Table<Row2>,
        /// table3.
        5 ReadWrite Table3: Table<Row3>,
        /// table4.
        6 ReadWrite Table4: Table<Row4>,
        /// table5.
        7 ReadWrite Table5: Table<Row5>,
        /// table6.
        8 ReadWrite Table6: Table<Row6>,
        /// Example 1.
        11 ReadWrite Ss: Table<S>,
        /// Example 2.
        12 ReadWrite Ts: Table<T>,
        /// Example 3.
        13 ReadWrite Us: Table<U>,
        /// Example 4.
        14 ReadWrite Vs: Table<V>,
    }
}

macro_rules! rows {
    ($($name:ident $(key $key:tt)? { $($id:literal $([$flag:ident])? $field:ident: $ty:ty),+ })+) => {
        lfb_struct! { $(
            /// A row of the RFC's.
            $name = "Row" $(key 1 $key)? { $(
                /// A field.
                $id $([$flag])? "field" $field: $ty,
            )+ }
        )+ }
    };
}

rows! {
    Row1 key (2) { 1 t1: u32, 2 t2: u32 }
    Row2 key (1, 2) { 1 j1: u32, 2 j2: u32 }
    Row3 { 1 someid: u32, 2 name: Text }
    Row4 key (1) { 1 j1: u32, 2 j2: u32, 3 j3: u32, 4 j4: u32 }
    Row5 { 1 p1: u32, 2 p2: Table<TypeX> }
    TypeX key (1) { 1 x1: u32, 2 x2: u32 }
    Row6 { 1 p1: u32, 2 p2: Table<TypeA> }
    TypeA { 1 a1: u32, 2 a2: Table<TypeB> }
    TypeB { 1 b1: u32, 2 b2: u32 }
    S { 1 a: u16, 2 b: u16, 3 c: u16 }
    T { 1 a: u16, 2 [optional] b: u16, 3 [optional] c: u16 }
    U { 1 a: u16, 2 [optional] b: Text, 3 [optional] c: u16 }
    V { 1 x: u32, 2 y: u32, 3 z: Table<U> }
}

const SET: u16 = 1;
const DEL: u16 = 5;
const GET: u16 = 7;
const SUCCESS: &str = "0114 0008 00000000";

fn padded(value: &str) -> (usize, String) {
    let length = hex(value).len();
    (length, format!("{value} {}", "00".repeat(length.next_multiple_of(4) - length)))
}

fn tlv(kind: u16, value: &str) -> String {
    let (length, value) = padded(value);
    format!("{kind:04x} {:04x} {value} ", 4 + length)
}

fn ilv(id: u32, value: &str) -> String {
    let (length, value) = padded(value);
    format!("{id:08x} {:08x} {value} ", 8 + length)
}

fn words(numbers: &[u32]) -> String {
    numbers.iter().map(|number| format!("{number:08x} ")).collect()
}

fn path(ids: &[u32], rest: &str) -> String {
    tlv(0x0110, &format!("0000 {:04x} {} {rest}", ids.len(), words(ids)))
}

fn keyed(ids: &[u32], key: &[u32], rest: &str) -> String {
    let key = tlv(0x0111, &format!("00000001 {}", full(key)));
    tlv(0x0110, &format!("0001 {:04x} {} {key} {rest}", ids.len(), words(ids)))
}

fn full(numbers: &[u32]) -> String {
    tlv(0x0112, &words(numbers))
}

fn each(indices: impl IntoIterator<Item = u32>, rest: impl Fn(u32) -> String) -> String {
    indices.into_iter().map(|index| path(&[index], &rest(index))).collect()
}

struct Fe(Pairing, u32);

impl Fe {
    fn new() -> Self {
        Self(Pairing::with(Appendix::class()), Appendix::ID)
    }

    /// Sends one LFBselect, and checks the whole response.
    fn operations(&mut self, kind: u8, request: &str, response: &str) {
        let message = |kind: u8, addresses: &str, flags: &str, operations: &str| {
            let select = tlv(0x1000, &format!("{} {operations}", words(&[self.1, 1])));
            hex(&format!(
                "10 {kind:02x} {:04x} {addresses} 0000000000000007 {flags} {select}",
                6 + hex(&select).len() / 4
            ))
        };
        let expected = message(kind | 0x10, "00000002 40000001", "20400000", response);
        let request = message(kind, "40000001 00000002", "e0400000", request);
        assert_eq!(self.0.deliver(&request), [expected]);
    }

    fn check(&mut self, operation: u16, request: &str, response: &str) {
        let (kind, answer) = match operation {
            SET => (3, 3),
            DEL => (3, 6),
            _ => (4, 9),
        };
        self.operations(kind, &tlv(operation, request), &tlv(answer, response));
    }

    fn set(&mut self, ids: &[u32], data: &str) {
        self.check(SET, &path(ids, data), &path(ids, SUCCESS));
    }

    fn get(&mut self, ids: &[u32], data: &str) {
        self.check(GET, &path(ids, ""), &path(ids, data));
    }
}

#[test]
fn the_helpers_agree_with_bytes_written_out() {
    assert_eq!(
        hex(&keyed(&[3], &[10], &path(&[2], &tlv(0x0112, "616263")))),
        hex(
            "0110 0030 0001 0001 00000003  0111 0010 00000001 0112 0008 0000000a  0110 0014 0000 0001 00000002  0112 0007 616263 00"
        )
    );
}

#[test]
fn c1_fixed_mandatory_fields() {
    let mut fe = Fe::new();
    fe.set(&[11, 0], "0113 0028  00000001 0000000a 0001 0000  00000002 0000000a 0002 0000  00000003 0000000a 0003 0000");
    fe.get(&[11, 0], "0112 000a 0001 0002 0003 0000");
    fe.set(&[11, 0], "0113 001c  00000001 0000000a 0004 0000  00000003 0000000a 0006 0000");
    fe.get(&[11, 0], "0112 000a 0004 0002 0006 0000");
    fe.set(&[11, 0], "0112 000a 0007 0008 0009 0000");
    fe.get(&[11, 0, 2], "0112 0006 0008 0000");
}

#[test]
fn c2_optional_fields() {
    let mut fe = Fe::new();
    let subset = "0113 001c  00000001 0000000a 0004 0000  00000003 0000000a 0006 0000";
    fe.set(&[12, 0], "0113 0028  00000001 0000000a 0001 0000  00000002 0000000a 0002 0000  00000003 0000000a 0003 0000");
    fe.get(&[12, 0], "0112 000a 0001 0002 0003 0000");
    fe.set(&[12, 1], subset);
    fe.get(&[12, 1], subset);
    fe.set(&[12, 2], "0112 000a 0004 0005 0006 0000");
    fe.check(DEL, &path(&[12, 2, 2], ""), &path(&[12, 2, 2], SUCCESS));
    fe.get(&[12, 2], subset);
}

#[test]
fn c3_a_string_among_the_fields() {
    let mut fe = Fe::new();
    let (subset, whole) = (
        "0113 001c  00000001 0000000a 0004 0000  00000003 0000000a 0006 0000",
        "0112 0010 0001  0112 0007 616263 00  0003",
    );
    fe.set(&[13, 0], "0113 0028  00000001 0000000a 0001 0000  00000002 0000000b 616263 00  00000003 0000000a 0003 0000");
    fe.get(&[13, 0], whole);
    fe.set(&[13, 1], subset);
    fe.get(&[13, 1], subset);
    fe.set(&[13, 2], whole);
    fe.get(&[13, 2, 2], "0112 0007 616263 00");
}

#[test]
fn c4_an_array_in_a_struct() {
    let mut fe = Fe::new();
    let rows = ilv(10, &(ilv(1, "0001") + &ilv(2, "6869")))
        + &ilv(15, &(ilv(1, "0002") + &ilv(3, "0003")));
    let data = tlv(0x0113, &(ilv(1, "00000007") + &ilv(2, "00000008") + &ilv(3, &rows)));
    fe.set(&[14, 0], &data);
    fe.get(&[14, 0], &data);
}

#[test]
fn d1_d2_scalars() {
    let mut fe = Fe::new();
    fe.get(&[1], "0112 0008 00000000");
    fe.set(&[2], "0112 0008 0000000a");
    fe.get(&[2], &full(&[10]));
}

#[test]
fn d3_to_d9_rows_and_dumps() {
    let mut fe = Fe::new();
    let (rows, results) =
        (|base: u32| move |index: u32| full(&[base + index, 200 + index]), |_| SUCCESS.to_owned());
    // 4, then 7 and 6.
    fe.check(SET, &path(&[4], &each(0..=5, rows(100))), &path(&[4], &each(0..=5, results)));
    fe.check(
        GET,
        &path(&[4], &each(0..=5, |_| String::new())),
        &path(&[4], &each(0..=5, rows(100))),
    );
    fe.get(&[4, 0], &full(&[100, 200]));
    // 5 and 8, then 3.
    fe.check(SET, &path(&[4], &each([0, 2], rows(300))), &path(&[4], &each([0, 2], results)));
    fe.set(&[4, 5], &full(&[55, 56]));
    fe.get(
        &[4],
        &full(&[0, 300, 200, 1, 101, 201, 2, 302, 202, 3, 103, 203, 4, 104, 204, 5, 55, 56]),
    );
    // The note to 3, then 9.
    for table in [4, 3] {
        fe.set(&[table], &full(&[7, 1, 2, 9, 3, 4]));
        fe.get(&[table], &full(&[7, 1, 2, 9, 3, 4]));
    }
}

#[test]
fn d10_d11_keys() {
    let mut fe = Fe::new();
    fe.set(&[6], &full(&[9, 99, 0, 0, 0, 10, 100, 2, 3, 4]));
    fe.check(GET, &keyed(&[6], &[100], ""), &path(&[6, 10], &full(&[100, 2, 3, 4])));
    fe.set(&[4], &full(&[14, 100, 201, 15, 100, 200]));
    fe.check(DEL, &keyed(&[4], &[100, 200], ""), &path(&[4, 15], SUCCESS));
    fe.get(&[4], &full(&[14, 100, 201]));
}

#[test]
fn d12_a_table_with_strings() {
    let mut fe = Fe::new();
    fe.set(&[5, 1], "0112 0010 0000000b 0112 0007 6f6e65 00");
    fe.set(&[5, 4], "0112 0010 0000002c 0112 0008 666f7572");
    fe.get(
        &[5],
        "0112 0024  00000001 0000000b 0112 0007 6f6e65 00  00000004 0000002c 0112 0008 666f7572",
    );
}

/// The example echoes the data in its results, which table 2 of the RFC does not allow.
#[test]
fn d13_two_operations_at_once() {
    let mut fe = Fe::new();
    fe.set(&[3, 16], &full(&[1, 10]));
    fe.operations(
        3,
        &(tlv(SET, &path(&[4, 20], &full(&[5, 6])))
            + &tlv(SET, &keyed(&[3], &[10], &path(&[2], &full(&[20]))))),
        &(tlv(3, &path(&[4, 20], SUCCESS)) + &tlv(3, &path(&[3, 16], &path(&[2], SUCCESS)))),
    );
    fe.get(&[3, 16], &full(&[1, 20]));
}

#[test]
fn d14_selective_setting() {
    let (mut fe, indices) = (Fe::new(), [1, 3, 5, 7, 9]);
    indices.iter().for_each(|index| fe.set(&[6, *index], &full(&[0, 0, 0, *index])));
    fe.check(
        SET,
        &path(&[6], &each(indices, |_| each(1..=3, |field| full(&[field * 100])))),
        &path(&[6], &each(indices, |_| each(1..=3, |_| SUCCESS.into()))),
    );
    indices.iter().for_each(|index| fe.get(&[6, *index], &full(&[100, 200, 300, *index])));
}

#[test]
fn d15_d16_a_table_in_a_table() {
    let mut fe = Fe::new();
    fe.set(&[7, 10], &tlv(0x0112, &(words(&[1]) + &full(&[4, 41, 42, 11, 10, 112]))));
    fe.get(&[7, 10, 2, 4, 1], &full(&[41]));
    fe.check(
        GET,
        &keyed(&[7, 10, 2], &[10], &path(&[2], "")),
        &path(&[7, 10, 2, 11], &path(&[2], &full(&[112]))),
    );
}

/// The example writes table6 as 6, and in its flat form p2 and a2 as 1; these are the declared IDs.
#[test]
fn d17_nested_and_flat_paths() {
    let table = |p1, a1, b1| {
        let inner = tlv(0x0112, &(words(&[20, a1]) + &full(&[30, b1, 9])));
        tlv(0x0112, &(words(&[p1]) + &inner))
    };
    let nested = |[p1, a1, b1]: [&str; 3]| {
        path(
            &[8, 10],
            &(path(&[1], p1) + &path(&[2, 20], &(path(&[1], a1) + &path(&[2, 30, 1], b1)))),
        )
    };
    let flat = |[p1, a1, b1]: [&str; 3]| {
        path(&[8, 10, 1], p1) + &path(&[8, 10, 2, 20, 1], a1) + &path(&[8, 10, 2, 20, 2, 30, 1], b1)
    };
    for form in [nested, flat] {
        let mut fe = Fe::new();
        fe.set(&[8, 10], &table(0, 0, 0));
        fe.check(SET, &form([&full(&[111]), &full(&[222]), &full(&[333])]), &form([SUCCESS; 3]));
        fe.get(&[8, 10], &table(111, 222, 333));
    }
}

#[test]
fn d18_a_whole_lfb() {
    let mut fe = Fe(Pairing::with(FEObject::class()), FEObject::ID);
    fe.set(&[2, 0], &full(&[1, 1]));
    fe.set(&[3], "0112 0006 6665 0000");
    fe.set(&[4], &full(&[2]));
    fe.set(&[7], "0112 0005 02 000000");
    fe.get(&[], "0112 0031  0112 0004  0112 0010 00000000 00000001 00000001  0112 0006 6665 0000  00000002  0112 0004  0112 0004  02  0112 0004  000000");
}
