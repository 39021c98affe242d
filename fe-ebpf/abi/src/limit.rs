//! The limit on one class of redirect: a token bucket that the ports share fairly.
//!
//! The more a port has taken lately, the more tokens it must leave in the bucket. A flood so holds the
//! bucket a quarter full, and what is in it is there for quieter ports. A flood that is alone still
//! gets the whole rate, and all ports together never get more.

use bytemuck::{Pod, Zeroable};

use crate::MAX_PORTS;
use crate::meter::{Bucket, Colour, Loan, Meter, Request};

/// RedirectIn and the ports, rounded up so that a mask bounds an index.
const PLACES: usize = (MAX_PORTS + 1).next_power_of_two();
/// The [`Usage::level`] of a port that takes the whole rate.
const FULL: u64 = 1 << 32;

/// The state of one class, which all CPUs share under a lock and no commit touches.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
pub struct Limit {
    /// The tokens of all ports.
    pub bucket: Bucket,
    /// How many tokens the rate has ever brought. Usage fades by this clock.
    accrued: u64,
    ports: [Usage; PLACES],
}

/// What one port has taken lately.
#[repr(C)]
#[derive(Clone, Copy, Pod, Zeroable)]
struct Usage {
    /// The port's share of the last burst's worth of tokens, up to [`FULL`].
    level: u64,
    /// [`Limit::accrued`] when `level` was worked out.
    as_of: u64,
}

impl Limit {
    /// Admits a packet that the port's `loan` could not judge, or not, and renews the loan.
    #[inline(always)]
    pub fn serve(
        &mut self,
        meter: &Meter,
        port: usize,
        loan: &mut Loan,
        request: Request,
    ) -> Colour {
        let burst = u64::from(meter.committed_burst).max(1);
        let per_token = FULL / burst;
        let usage = &mut self.ports[port % PLACES];
        let unspent = u64::from(loan.tokens[0]);
        self.accrued = self.accrued.wrapping_add(self.bucket.refill(meter, loan, request.now));

        // The unspent tokens of the loan no longer count as used, and the rest fades with age.
        let level = usage.level.saturating_sub(unspent * per_token);
        let age = self.accrued.wrapping_sub(usage.as_of).min(burst);
        let level = level - level * age / burst;

        // A port that takes the whole rate leaves a quarter of the burst. Both divisions round.
        let most_reserved = (burst + 2) / 4;
        let reserve = (most_reserved * level + FULL / 2) / FULL;

        let before = self.bucket.tokens[0];
        let colour = self.bucket.withdraw(meter, loan, request, reserve);
        let taken = before - self.bucket.tokens[0];
        *usage = Usage { level: (level + taken * per_token).min(FULL), as_of: self.accrued };
        colour
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::meter::UNKNOWN_TIME;
    use crate::meter::tests::{SECOND, meter, request};

    const SECONDS: u64 = 4;
    const FLOOD: u64 = 500_000;

    /// What each port gets through in a second, when each offers so many, on a CPU of its own.
    fn admitted(rate: u64, burst: u32, offered: &[u64]) -> Vec<u64> {
        let meter = meter(rate, burst);
        let mut limit = Limit::zeroed();
        let mut loans = vec![Loan::default(); offered.len()];
        let mut passed = vec![0; offered.len()];
        let mut arrivals = Vec::new();
        for (port, rate) in offered.iter().enumerate() {
            let times = (0..rate * SECONDS).map(|number| 1 + number * SECOND / rate);
            arrivals.extend(times.map(|time| (time, port)));
        }
        arrivals.sort_unstable();
        for (now, port) in arrivals {
            let request = request(&meter, 1, now);
            let loan = &mut loans[port];
            let colour = loan.colour(&meter, Request { now: UNKNOWN_TIME, ..request });
            let colour = colour.or_else(|| loan.colour_by_clock(&meter, request));
            let colour = colour.unwrap_or_else(|| limit.serve(&meter, port, loan, request));
            passed[port] += u64::from(colour == Colour::Green);
        }
        let total: u64 = passed.iter().sum();
        assert!(total <= rate * SECONDS + u64::from(burst), "{total} exceed the limit");
        let visits: u64 = limit.bucket.packets.iter().sum();
        assert!(visits < offered.iter().sum::<u64>() * SECONDS / 20, "{visits} took the lock");
        passed.into_iter().map(|packets| packets / SECONDS).collect()
    }

    #[test]
    fn a_flood_that_is_alone_gets_the_whole_rate() {
        for (rate, burst) in [(1000, 100), (20_000, 500), (100, 1), (5000, 4)] {
            let got = admitted(rate, burst, &[FLOOD])[0];
            assert!(got >= rate * 99 / 100, "{got} of {rate}");
        }
    }

    #[test]
    fn quieter_ports_lose_nothing_to_floods() {
        for (rate, burst) in [(1000, 100), (20_000, 500), (2000, 500), (100, 20)] {
            let quiet = [rate / 100, rate / 10];
            let got = admitted(rate, burst, &[FLOOD, quiet[0], FLOOD, quiet[1]]);
            assert_eq!([got[1], got[3]], quiet, "{rate} a second");
        }
    }

    #[test]
    fn floods_share_the_rate_whatever_their_sizes() {
        let got = admitted(1000, 100, &[FLOOD, FLOOD / 10, FLOOD / 100]);
        assert!(got.iter().all(|share| (250..420).contains(share)), "{got:?}");
    }
}
