//! `forces wait`.

use std::time::{Duration, Instant};

use anyhow::Result;
use forces_daemon::{Refusal, RefusalKind, Role};

use super::remote::RemoteCe;
use crate::output::lowercase_name;

const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Waits until each FE has its configuration or has another master. After `timeout`, fails with the last cause.
pub fn run(ce: &RemoteCe, timeout: Duration) -> Result<()> {
    let start = Instant::now();
    loop {
        let Err(error) = check_ready(ce) else { return Ok(()) };

        // A CE that has yet to start is a refusal too. An FE that the CE does not know is not.
        let may_pass = error.is::<Refusal>();
        if !may_pass || start.elapsed() > timeout {
            return Err(error);
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}

fn check_ready(ce: &RemoteCe) -> Result<()> {
    for fe in ce.statuses()? {
        if !fe.role.is_configured() && fe.role != Role::Standby {
            let cause = fe.cause.unwrap_or_else(|| lowercase_name(fe.role));
            let message = format!("FE {} is not ready: {cause}", fe.id);
            return Err(Refusal { kind: RefusalKind::Unreachable, message }.into());
        }
    }
    Ok(())
}
