//! A component's tie to the state, with its Rust type erased.

use std::ops::{ControlFlow, RangeInclusive};

use super::occupancy::Occupancy;
use crate::model::{Codec, Table, Type, Value};
use crate::wire::Data;
use crate::{Code, Result};

/// The largest encoding of a component that is not bound row by row.
pub(super) const MAX_WHOLE: usize = 60_000;
/// The range that holds every row of a table.
pub(super) const ALL_ROWS: RangeInclusive<u32> = 0..=u32::MAX;

/// Reads the component of the instance with this ID.
type ReadFn<S> = Box<dyn Fn(&S, u32) -> Result<Value>>;
/// Replaces the component of the instance with this ID.
type WriteFn<S> = Box<dyn Fn(&mut S, u32, Value) -> Result>;
/// Gets a row's index and FULLDATA, and says whether the scan goes on.
type RowVisitor<'a> = &'a mut dyn FnMut(u32, &[u8]) -> Result<ControlFlow<()>>;
/// Visits the rows in a range, in ascending order.
type ScanFn<S> = Box<dyn Fn(&S, RangeInclusive<u32>, RowVisitor<'_>) -> Result>;
/// Sets the row at an index from FULLDATA, or removes the row if given `None`.
type PutFn<S> = Box<dyn Fn(&mut S, u32, Option<&[u8]>) -> Result>;
type OccupancyFn<S> = Box<dyn Fn(&S) -> Result<Occupancy>>;

/// How one component is read from and written to a state of type `S`.
pub(super) enum Binding<S> {
    Whole(WholeBinding<S>),
    Rows(RowsBinding<S>),
}

impl<S> Binding<S> {
    /// Whether the FE can change the component, whatever access the class allows.
    pub fn is_writable(&self) -> bool {
        match self {
            Self::Whole(whole) => whole.write.is_some(),
            Self::Rows(_) => true,
        }
    }
}

/// A small component, read and written in one piece.
pub(super) struct WholeBinding<S> {
    read: ReadFn<S>,
    /// `None` if only the present value is accepted.
    write: Option<WriteFn<S>>,
}

impl<S: 'static> WholeBinding<S> {
    /// A component that the FE cannot change.
    pub fn fixed<T: Codec>(read: impl Fn(&S, u32) -> Result<T> + 'static) -> Self {
        let ty = T::ty();
        Self {
            read: Box::new(move |state, instance| {
                let bytes = read(state, instance)?.to_bytes()?;
                Value::from_full(&ty, &bytes)
            }),
            write: None,
        }
    }

    /// A component that the FE can change.
    pub fn writable<T: Codec>(
        read: impl Fn(&S, u32) -> Result<T> + 'static,
        write: impl Fn(&mut S, u32, T) -> Result + 'static,
    ) -> Self {
        let mut binding = Self::fixed(read);
        binding.write =
            Some(Box::new(move |state, instance, value| write(state, instance, value.to_typed()?)));
        binding
    }

    /// A component that the FE can change, and that has no Rust type.
    pub fn untyped(
        read: impl Fn(&S, u32) -> Result<Value> + 'static,
        write: impl Fn(&mut S, u32, Value) -> Result + 'static,
    ) -> Self {
        Self { read: Box::new(read), write: Some(Box::new(write)) }
    }
}

impl<S> WholeBinding<S> {
    pub fn read(&self, state: &S, instance: u32) -> Result<Value> {
        (self.read)(state, instance)
    }

    /// Checks that `value` is a complete `ty` within [`MAX_WHOLE`], and stores the value.
    pub fn write(&self, state: &mut S, instance: u32, ty: &Type, value: Value) -> Result {
        value.check_whole(ty)?;
        if let Data::Full(bytes) | Data::Sparse(bytes) = value.to_data(ty)?
            && bytes.len() > MAX_WHOLE
        {
            let cause = format!("the component holds {MAX_WHOLE} bytes");
            return Err(Code::MEMORY_ERROR.because(cause));
        }

        if let Some(write) = &self.write {
            return write(state, instance, value);
        }
        if value != self.read(state, instance)? {
            return Err(Code::NOT_SUPPORTED.because("this FE cannot change that value"));
        }
        Ok(())
    }
}

/// A table of any size, of which an operation touches only the rows that it names.
///
/// The binding gets no instance ID, so all instances of the class share the table.
pub(super) struct RowsBinding<S> {
    scan: ScanFn<S>,
    put: PutFn<S>,
    occupancy: OccupancyFn<S>,
}

impl<S: 'static> RowsBinding<S> {
    /// Rows that are stored in the state.
    pub fn table<T: Codec>(
        table: fn(&S) -> &Table<T>,
        put: impl Fn(&mut S, u32, Option<T>) -> Result + 'static,
    ) -> Self {
        Self {
            scan: Box::new(move |state, range, visit| {
                let rows = table(state).range(range).map(|(index, row)| Ok((*index, row.clone())));
                visit_encoded(rows, visit)
            }),
            put: Box::new(move |state, index, bytes| {
                let row = bytes.map(T::from_bytes).transpose()?;
                put(state, index, row)
            }),
            occupancy: Box::new(move |state| {
                let table = table(state);
                let highest = table.get_max().map(|(index, _)| *index);
                Ok(Occupancy::new(table.len(), highest, table.keys()))
            }),
        }
    }

    /// Rows that are worked out when they are read. Removing a row resets it.
    pub fn counters<T: Codec>(
        indices: fn(&S, RangeInclusive<u32>) -> Result<Vec<u32>>,
        read: impl Fn(&S, u32) -> Result<T> + 'static,
        reset: impl Fn(&mut S, u32) -> Result + 'static,
    ) -> Self {
        Self {
            scan: Box::new(move |state, range, visit| {
                let indices = indices(state, range)?;
                let rows = indices.into_iter().map(|index| Ok((index, read(state, index)?)));
                visit_encoded(rows, visit)
            }),
            put: Box::new(move |state, index, _| reset(state, index)),
            occupancy: Box::new(move |state| {
                let all = indices(state, ALL_ROWS)?;
                Ok(Occupancy::new(all.len(), all.last().copied(), all.iter()))
            }),
        }
    }
}

/// Gives `visit` each row as FULLDATA, until `visit` stops the scan.
fn visit_encoded<T: Codec>(
    rows: impl Iterator<Item = Result<(u32, T)>>,
    visit: RowVisitor<'_>,
) -> Result {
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

impl<S> RowsBinding<S> {
    /// Visits the rows in `range`, in ascending order.
    pub fn scan(&self, state: &S, range: RangeInclusive<u32>, visit: RowVisitor<'_>) -> Result {
        (self.scan)(state, range, visit)
    }

    pub fn occupancy(&self, state: &S) -> Result<Occupancy> {
        (self.occupancy)(state)
    }

    /// The index and value of the first row in `range` that `test` accepts.
    pub fn find(
        &self,
        state: &S,
        range: RangeInclusive<u32>,
        row_type: &Type,
        test: impl Fn(&Value) -> bool,
    ) -> Result<Option<(u32, Value)>> {
        let mut found = None;
        self.scan(state, range, &mut |index, bytes| {
            let row = Value::from_full(row_type, bytes)?;
            if !test(&row) {
                return Ok(ControlFlow::Continue(()));
            }
            found = Some((index, row));
            Ok(ControlFlow::Break(()))
        })?;
        Ok(found)
    }

    /// The row at `index`, if there is one.
    pub fn read(&self, state: &S, index: u32, row_type: &Type) -> Result<Option<Value>> {
        let found = self.find(state, index..=index, row_type, |_| true)?;
        Ok(found.map(|(_, row)| row))
    }

    /// The indices in `range` that have a row.
    pub fn indices(&self, state: &S, range: RangeInclusive<u32>) -> Result<Vec<u32>> {
        let mut indices = Vec::new();
        self.scan(state, range, &mut |index, _| {
            indices.push(index);
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(indices)
    }

    /// Creates or replaces a row.
    pub fn write(&self, state: &mut S, index: u32, row_type: &Type, row: &Value) -> Result {
        let mut bytes = Vec::new();
        row.put_full(row_type, &mut bytes)?;
        self.write_encoded(state, index, &bytes)
    }

    /// Creates or replaces a row from its FULLDATA.
    pub fn write_encoded(&self, state: &mut S, index: u32, row: &[u8]) -> Result {
        (self.put)(state, index, Some(row))
    }

    /// Removes rows. After a failure, the earlier rows stay removed.
    pub fn remove(&self, state: &mut S, indices: &[u32]) -> Result {
        for &index in indices {
            (self.put)(state, index, None)?;
        }
        Ok(())
    }
}

/// The type of each row of `table`.
pub(super) fn row_type(table: &Type) -> Result<&Type> {
    // Any index leads to the same type.
    table.at(&[0])
}
