//! The calls by which the daemon configures an FE.

use forces_ce::{Changes, Committed, Fe, Result, Transaction};

/// An associated FE: an [`Fe`] in the daemon, and a fake in unit tests.
pub trait FeHandle: Send + Sync {
    /// A transaction that the FE has prepared. Dropping it aborts it.
    type Prepared<'a>: Send
    where
        Self: 'a;
    /// A transaction that is in effect and can still be undone. Dropping it completes it.
    type Committed<'a>: Send
    where
        Self: 'a;

    /// The host that the FE has connected from.
    fn peer(&self) -> &str;

    /// Tears the association down.
    fn disconnect(&self, cause: &str);

    /// Makes changes that fit in one all-or-none message.
    fn apply_changes(&self, changes: &Changes) -> Result;

    /// Prepares one transaction with all of `parts`, and calls `progress` before each message. After
    /// an error the transaction is aborted.
    fn prepare(&self, parts: &[&Changes], progress: &dyn Fn()) -> Result<Self::Prepared<'_>>;

    /// Puts a prepared transaction into effect.
    fn commit<'a>(prepared: Self::Prepared<'a>) -> Result<Self::Committed<'a>>
    where
        Self: 'a;

    /// Discards a prepared transaction.
    fn abort(prepared: Self::Prepared<'_>) -> Result;

    /// Makes a committed transaction final.
    fn complete(committed: Self::Committed<'_>) -> Result;

    /// Undoes a committed transaction.
    fn roll_back(committed: Self::Committed<'_>) -> Result;
}

impl FeHandle for Fe {
    type Prepared<'a> = Transaction<'a>;
    type Committed<'a> = Committed<'a>;

    fn peer(&self) -> &str {
        Fe::peer(self)
    }

    fn disconnect(&self, cause: &str) {
        Fe::disconnect(self, cause);
    }

    fn apply_changes(&self, changes: &Changes) -> Result {
        Fe::apply_changes(self, changes)
    }

    fn prepare(&self, parts: &[&Changes], progress: &dyn Fn()) -> Result<Transaction<'_>> {
        let mut transaction = self.transaction();
        for changes in parts {
            transaction = transaction.prepare_with_progress(changes, progress)?;
        }
        Ok(transaction)
    }

    fn commit<'a>(prepared: Transaction<'a>) -> Result<Committed<'a>>
    where
        Self: 'a,
    {
        prepared.commit()
    }

    fn abort(prepared: Transaction<'_>) -> Result {
        prepared.abort()
    }

    fn complete(committed: Committed<'_>) -> Result {
        committed.complete()
    }

    fn roll_back(committed: Committed<'_>) -> Result {
        committed.roll_back()
    }
}
