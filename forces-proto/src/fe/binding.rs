//! A component's tie to the state, with its Rust type erased.

use std::ops::{ControlFlow, RangeInclusive};

use super::properties::occupancy;
use crate::model::{Codec, Table, Type, Value};
use crate::wire::Data;
use crate::{Code, Result};

/// The largest encoding of a component that is not bound row by row.
pub(super) const MAX_WHOLE: usize = 60_000;

type Read<S> = Box<dyn Fn(&S, u32) -> Result<Value>>;
type Write<S> = Box<dyn Fn(&mut S, u32, Value) -> Result>;
/// Gets each row's index and FULLDATA.
pub(super) type Visit<'a> = &'a mut dyn FnMut(u32, &[u8]) -> Result<ControlFlow<()>>;
type Scan<S> = Box<dyn Fn(&S, RangeInclusive<u32>, Visit<'_>) -> Result>;
type Occupancy<S> = Box<dyn Fn(&S) -> Result<[u32; 3]>>;
type Put<S> = Box<dyn Fn(&mut S, u32, Option<&[u8]>) -> Result>;

pub(super) enum Binding<S> {
    Whole(Whole<S>),
    Rows(Rows<S>),
}

/// A small component, read and written in one piece.
pub(super) struct Whole<S> {
    pub read: Read<S>,
    /// `None` if only the present value is accepted.
    pub write: Option<Write<S>>,
}

/// A table of any size, of which an operation touches only the rows that it names.
pub(super) struct Rows<S> {
    pub scan: Scan<S>,
    pub put: Put<S>,
    pub occupancy: Occupancy<S>,
}

impl<S> Binding<S> {
    pub fn is_writable(&self) -> bool {
        !matches!(self, Self::Whole(Whole { write: None, .. }))
    }
}

impl<S: 'static> Whole<S> {
    pub fn reading<T: Codec>(read: impl Fn(&S, u32) -> Result<T> + 'static) -> Self {
        let ty = T::ty();
        Self {
            read: Box::new(move |state, instance| {
                Value::from_full(&ty, &read(state, instance)?.to_bytes()?)
            }),
            write: None,
        }
    }

    pub fn writing<T: Codec>(self, write: impl Fn(&mut S, u32, T) -> Result + 'static) -> Self {
        let write: Write<S> =
            Box::new(move |state, instance, value| write(state, instance, value.to_typed()?));
        Self { write: Some(write), ..self }
    }
}

impl<S> Whole<S> {
    pub fn store(&self, state: &mut S, instance: u32, ty: &Type, value: Value) -> Result {
        value.check_whole(ty)?;
        if matches!(value.to_data(ty)?, Data::Full(bytes) | Data::Sparse(bytes) if bytes.len() > MAX_WHOLE)
        {
            return Err(
                Code::MEMORY_ERROR.because(format!("the component holds {MAX_WHOLE} bytes"))
            );
        }
        match &self.write {
            Some(write) => write(state, instance, value),
            None if value == (self.read)(state, instance)? => Ok(()),
            None => Err(Code::NOT_SUPPORTED.because("this FE cannot change that value")),
        }
    }
}

impl<S: 'static> Rows<S> {
    pub fn new<T: Codec>(
        table: fn(&S) -> &Table<T>,
        put: impl Fn(&mut S, u32, Option<T>) -> Result + 'static,
    ) -> Self {
        Self {
            occupancy: Box::new(move |state| {
                let table = table(state);
                Ok(occupancy(table.len(), table.get_max().map(|(index, _)| *index), table.keys()))
            }),
            scan: Box::new(move |state, range, visit| {
                scan(table(state).range(range).map(|(index, row)| Ok((*index, row.clone()))), visit)
            }),
            put: Box::new(move |state, index, bytes| {
                put(state, index, bytes.map(T::from_bytes).transpose()?)
            }),
        }
    }
}

impl<S: 'static> Rows<S> {
    /// Rows that are worked out when they are read. Removing one resets it.
    pub fn counters<T: Codec>(
        indices: fn(&S, RangeInclusive<u32>) -> Result<Vec<u32>>,
        read: impl Fn(&S, u32) -> Result<T> + 'static,
        reset: impl Fn(&mut S, u32) -> Result + 'static,
    ) -> Self {
        Self {
            scan: Box::new(move |state, range, visit| {
                scan(
                    indices(state, range)?
                        .into_iter()
                        .map(|index| Ok((index, read(state, index)?))),
                    visit,
                )
            }),
            put: Box::new(move |state, index, _| reset(state, index)),
            occupancy: Box::new(move |state| {
                indices(state, 0..=u32::MAX)
                    .map(|all| occupancy(all.len(), all.last().copied(), all.iter()))
            }),
        }
    }
}

fn scan<T: Codec>(rows: impl Iterator<Item = Result<(u32, T)>>, visit: Visit<'_>) -> Result {
    let mut bytes = Vec::new();
    for row in rows {
        let (index, row) = row?;
        bytes.clear();
        row.encode(&mut bytes)?;
        if visit(index, &bytes)?.is_break() {
            break;
        }
    }
    Ok(())
}

impl<S> Rows<S> {
    /// The first row in `range` that `test` accepts.
    pub fn find(
        &self,
        state: &S,
        range: RangeInclusive<u32>,
        ty: &Type,
        test: impl Fn(&Value) -> bool,
    ) -> Result<Option<(u32, Value)>> {
        let mut found = None;
        (self.scan)(state, range, &mut |index, bytes| {
            found = Some((index, Value::from_full(ty, bytes)?)).filter(|(_, row)| test(row));
            Ok(if found.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        Ok(found)
    }

    pub fn row(&self, state: &S, index: u32, ty: &Type) -> Result<Option<Value>> {
        Ok(self.find(state, index..=index, ty, |_| true)?.map(|(_, row)| row))
    }

    pub fn indices(&self, state: &S, range: RangeInclusive<u32>) -> Result<Vec<u32>> {
        let mut indices = Vec::new();
        (self.scan)(state, range, &mut |index, _| {
            indices.push(index);
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(indices)
    }

    pub fn write(&self, state: &mut S, index: u32, ty: &Type, row: &Value) -> Result {
        let mut bytes = Vec::new();
        row.put_full(ty, &mut bytes)?;
        (self.put)(state, index, Some(&bytes))
    }
}
