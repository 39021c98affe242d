use super::*;
use crate::wire::Data;

fn integer(bytes: usize, signed: bool) -> Type {
    Kind::plain_integer(bytes, signed).into()
}

/// A mandatory `Port` of two bytes, and an optional `Label`.
fn fields() -> Vec<Field> {
    vec![
        Field::new(1, "Port", "", integer(2, false)),
        Field::new(2, "Label", "", Kind::Text(None).into()).optional(),
    ]
}

fn members<const N: usize>(members: [(u32, Value); N]) -> Value {
    Value::Members(members.into())
}

fn assert_encoding(ty: &Type, value: &Value, data: &Data) {
    assert_eq!(&value.to_data(ty).unwrap(), data);
    assert_eq!(&Value::from_data(ty, data).unwrap(), value);
}

#[test]
fn an_integer_must_fit_its_size_and_sign() {
    for (ty, least, greatest) in [
        (integer(1, true), -128, 127),
        (integer(2, false), 0, 65_535),
        (integer(8, true), i64::MIN.into(), i64::MAX.into()),
        (integer(8, false), 0, u64::MAX.into()),
    ] {
        for inside in [least, greatest] {
            let data = Value::Integer(inside).to_data(&ty).unwrap();
            assert_eq!(Value::from_data(&ty, &data), Ok(Value::Integer(inside)));
        }
        for outside in [least - 1, greatest + 1] {
            let error = Value::Integer(outside).to_data(&ty).unwrap_err();
            assert_eq!(error.code, Code::VALUE_OUT_OF_RANGE);
        }
    }
}

#[test]
fn a_complete_struct_is_fulldata() {
    let value = members([(1, Value::Integer(80)), (2, Value::Text("a".into()))]);
    let data = Data::Full(vec![0, 80, 0x01, 0x12, 0, 5, b'a', 0, 0, 0].into());
    assert_encoding(&Kind::Struct(fields()).into(), &value, &data);
}

#[test]
fn a_partial_struct_and_a_union_are_sparsedata() {
    let value = members([(1, Value::Integer(80))]);
    let data = Data::Sparse(vec![0, 0, 0, 1, 0, 0, 0, 10, 0, 80, 0, 0].into());
    assert_encoding(&Kind::Struct(fields()).into(), &value, &data);
    assert_encoding(&Kind::Union(fields()).into(), &value, &data);
}

#[test]
fn an_octet_string_may_be_shorter_than_its_limit_but_not_longer() {
    let ty = Kind::Octets(2).into();
    assert_eq!(Value::from_full(&ty, &[9]), Ok(Value::Bytes(vec![9])));
    assert_eq!(Value::from_full(&ty, &[9; 3]).unwrap_err().code, Code::CONTENTS_TOO_LONG);
    assert_eq!(Value::Bytes(vec![9; 3]).to_data(&ty), Err(mismatch()));
}

#[test]
fn a_merge_keeps_what_the_update_lacks() {
    let mut table = members([(7, members([(1, Value::Integer(1)), (2, Value::Integer(2))]))]);
    table.merge(members([(7, members([(2, Value::Integer(20))])), (8, members([]))]));

    assert_eq!(table.at(&[7, 1]), Some(&Value::Integer(1)));
    assert_eq!(table.at(&[7, 2]), Some(&Value::Integer(20)));
    assert_eq!(table.at(&[8]), Some(&members([])));
}

#[test]
fn a_stored_struct_needs_its_mandatory_fields_and_a_union_holds_one() {
    let only_port = members([(1, Value::Integer(80))]);
    let only_label = members([(2, Value::Text("a".into()))]);
    let structure = Kind::Struct(fields()).into();
    assert_eq!(only_port.check_whole(&structure), Ok(()));
    assert_eq!(only_label.check_whole(&structure).unwrap_err().cause, "Port is missing");

    let both = Value::blank(&structure);
    let union = Kind::Union(fields()).into();
    assert_eq!(only_label.check_whole(&union), Ok(()));
    assert_eq!(both.check_whole(&union).unwrap_err().cause, "a union holds one field");
}

#[test]
fn only_a_fixed_array_limits_its_indices() {
    let row = Value::Boolean(true);
    let last_row = members([(1, row.clone())]);
    let high_index = members([(2, row.clone())]);
    let three_rows = members([(0, row.clone()), (1, row.clone()), (2, row)]);

    for fixed in [false, true] {
        let row = Box::new(Kind::Boolean.into());
        let ty = Kind::Array { row, keys: Vec::new(), length: Some(2), fixed }.into();
        assert_eq!(last_row.check_whole(&ty), Ok(()));
        assert_eq!(high_index.check_whole(&ty).is_err(), fixed);
        assert_eq!(three_rows.check_whole(&ty).unwrap_err().code, Code::INVALID_ARRAY_CREATION);
    }
}
