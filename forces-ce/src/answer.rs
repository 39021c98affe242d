//! What an FE has answered to a GET.

use forces_proto::Code;
use forces_proto::ce::{Failure, assemble};
use forces_proto::model::{Address, Codec, Component};
use forces_proto::wire::{Data, Message, PathData};

use crate::error::{Error, Result};

/// A successful response to a GET, which may have come in several messages.
#[derive(Clone, Debug)]
pub struct Answer {
    paths: Vec<PathData>,
}

impl Answer {
    /// Joins the messages of one response, such as [`Fe::query`](crate::Fe::query) returns.
    ///
    /// # Errors
    /// If any of them reports a failure.
    pub fn new(parts: Vec<Message>) -> Result<Self> {
        let mut paths = Vec::new();
        for part in parts {
            check_results(&part)?;
            for select in part.body.selects {
                for operation in select.operations {
                    paths.extend(operation.paths);
                }
            }
        }
        // RFC 7391 ends a response of several messages with a bare result.
        paths.retain(|path| !matches!(path.data, Data::Result(_)));
        Ok(Self { paths })
    }

    /// The paths that carry data, in the order in which they came.
    pub fn into_paths(self) -> Vec<PathData> {
        self.paths
    }

    /// The value of the component that was asked for.
    ///
    /// # Errors
    /// If the data is for another place, or does not fit the type.
    pub fn value_of<T: Codec>(&self, component: Component<T>) -> Result<T> {
        self.typed(&Address::new(component.lfb, &[component.id], T::ty()))
    }

    pub(crate) fn typed<T: Codec>(&self, address: &Address) -> Result<T> {
        Ok(T::from_bytes(&self.full_data(address)?)?)
    }

    /// The FULLDATA of the place that was asked for, whichever form the FE has answered in.
    ///
    /// # Errors
    /// If the data is for another place, or lacks a field.
    pub fn full_data(&self, address: &Address) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        for path in &self.paths {
            match &path.data {
                Data::Full(part) if path.ids[..] == address.ids[..] => {
                    bytes.extend_from_slice(part)
                }
                _ => return self.assemble_full_data(address),
            }
        }
        Ok(bytes)
    }

    /// Another FE may answer sparsely, or field by field (RFC 6984 section 5.1).
    fn assemble_full_data(&self, address: &Address) -> Result<Vec<u8>> {
        match assemble(address, &self.paths)?.to_data(&address.ty)? {
            Data::Full(bytes) => Ok(bytes.into()),
            _ => Err(Code::INVALID_PARAMETERS.because("a field is missing").into()),
        }
    }
}

/// Turns the first failure in a response into an error.
pub(crate) fn check_results(response: &Message) -> Result {
    match Failure::find(&response.body.selects) {
        Some(failure) => Err(Error::Refused(failure)),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use forces_proto::lfb::{FEPO, IPv4UcastLPM, Ipv4LpmStats};
    use forces_proto::wire::{Body, Header, LfbSelect, MessageType, OpKind};
    use forces_proto::{Id, Lfb};

    use super::*;

    fn response(lfb: Lfb, paths: &[(&[u32], &[u8])]) -> Message {
        let paths =
            paths.iter().map(|(ids, data)| PathData::new(ids, Data::Full(data.to_vec().into())));
        let selects = vec![LfbSelect::new(lfb, OpKind::GET_RESPONSE, paths.collect())];
        let header = Header::new(MessageType::QUERY_RESPONSE, Id(2), Id(0x4000_0001));
        Message { header, body: Body { selects, ..Body::default() } }
    }

    #[test]
    fn a_table_is_joined_from_its_parts() {
        let table = FEPO::BackupCEs;
        let first = response(table.lfb, &[(&[table.id], &[0, 0, 0, 1, 0, 0, 0, 7])]);
        let second = response(table.lfb, &[(&[table.id], &[0, 0, 0, 2, 0, 0, 0, 8])]);
        let rows = Answer::new(vec![first, second]).unwrap().value_of(table).unwrap();
        assert_eq!(rows.into_iter().collect::<Vec<_>>(), [(1, 7), (2, 8)]);
    }

    #[test]
    fn a_struct_may_come_field_by_field_but_must_be_whole() {
        let stats = IPv4UcastLPM::IPv4UcastLPMStats;
        let fields: [(&[u32], &[u8]); 3] = [
            (&[stats.id, 1], &5_u64.to_be_bytes()),
            (&[stats.id, 2], &3_u64.to_be_bytes()),
            (&[stats.id, 3], &2_u64.to_be_bytes()),
        ];
        let whole = Answer::new(vec![response(stats.lfb, &fields)]).unwrap();
        let expected = Ipv4LpmStats { received: 5, forwarded: 3, no_route: 2 };
        assert_eq!(whole.value_of(stats).unwrap(), expected);

        let partial = Answer::new(vec![response(stats.lfb, &fields[..2])]).unwrap();
        assert!(partial.value_of(stats).is_err());
    }
}
