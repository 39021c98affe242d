//! The three-colour meters of RFC 2697 and RFC 2698.
//!
//! All CPUs share a meter's [`Bucket`], under a lock. Each also has a [`Loan`], with which it colours
//! most packets alone: tokens that it has taken ahead, or the knowledge that there are none.

use bytemuck::{Pod, Zeroable};

/// The highest rate, in tokens a second. It keeps the arithmetic within 64 bits.
pub const MAX_RATE: u64 = 1 << 40;
/// The action, or DSCP, that leaves a packet alone. Lower values are DSCPs to set.
pub const KEEP: u8 = 64;
/// The action that drops a packet.
pub const DROP: u8 = 65;

/// A [`Loan`] holds at most a burst size divided by this.
pub const LOAN_SHARE: u64 = 8;
/// Stands for the time where the clock has not been read. It is later than any real time.
pub const UNKNOWN_TIME: u64 = NEXT_TICK - 1;

/// The most packets in a row that a flooded CPU holds back without reading the clock.
const MAX_BLIND: u64 = 256;
/// From this length on, a run of packets that were held back is taken for a flood.
const LONG_RUN: u64 = 8;
/// Stands for the time at which a [`Loan`] ends anyway.
const NEXT_TICK: u64 = u64::MAX;
/// As [`Loan::run_start`] it is ahead of any count, so that the run never has a length.
const NO_RUN: u64 = u64::MAX;
/// The index of Tc.
const COMMITTED: usize = 0;
/// The index of Te or Tp.
const OTHER: usize = 1;
const SECOND: u64 = 1_000_000_000;
/// The most nanoseconds, and seconds, that may be multiplied by a rate.
const MAX_FACTOR: u64 = 1 << 23;

/// A colour, as an index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Colour {
    /// Within the committed rate.
    Green,
    /// Within the excess burst or the peak rate.
    Yellow,
    /// Beyond both.
    Red,
}

impl Colour {
    /// The colour with this index. An index that no colour has gives red.
    #[inline(always)]
    pub fn from_index(index: u64) -> Self {
        match index {
            0 => Self::Green,
            1 => Self::Yellow,
            _ => Self::Red,
        }
    }

    /// The drop precedence of an Assured Forwarding DSCP; any other is green.
    #[inline(always)]
    pub fn of(dscp: u8) -> Self {
        // AFxy has the class x in its top three bits, and twice the precedence y in the others.
        match (dscp >> 3, dscp & 7) {
            (1..=4, 4) => Self::Yellow,
            (1..=4, 6) => Self::Red,
            _ => Self::Green,
        }
    }
}

/// A meter's settings, which belong to a version.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Meter {
    /// CIR.
    pub committed_rate: u64,
    /// PIR, or 0 in a single-rate meter.
    pub peak_rate: u64,
    /// CBS.
    pub committed_burst: u32,
    /// EBS or PBS.
    pub other_burst: u32,
    /// The index of the meter's [`Bucket`].
    pub bucket: u32,
    /// Whether packets come with a colour.
    pub aware: u8,
    /// By [`Colour`]: [`KEEP`], [`DROP`] or a DSCP.
    pub actions: [u8; 3],
    /// Differs between different settings, so that a commit which changes them ends every loan.
    pub fingerprint: u32,
    /// The nanoseconds within which the kernel's next tick is sure to come.
    pub tick_bound: u32,
}

impl Meter {
    /// What a [`Loan`] is valid for: these settings, during one of the kernel's ticks.
    #[inline(always)]
    pub fn term(&self, tick: u64) -> u64 {
        tick ^ (u64::from(self.fingerprint) << 32)
    }

    #[inline(always)]
    fn is_single_rate(&self) -> bool {
        self.peak_rate == 0
    }

    #[inline(always)]
    fn burst(&self, which: usize) -> u64 {
        if which == COMMITTED { self.committed_burst.into() } else { self.other_burst.into() }
    }

    /// The highest rate at which one of the two buckets fills.
    #[inline(always)]
    fn rate(&self, which: usize) -> u64 {
        if which == COMMITTED || self.is_single_rate() {
            self.committed_rate
        } else {
            self.peak_rate
        }
    }
}

/// A packet that is to be coloured.
#[derive(Clone, Copy)]
pub struct Request {
    /// The packet's cost in tokens.
    pub size: u64,
    /// The colour that the packet comes with.
    pub colour: Colour,
    /// The present [`Meter::term`].
    pub term: u64,
    /// The time in nanoseconds. Only a [`Loan`] can do with [`UNKNOWN_TIME`].
    pub now: u64,
}

/// A meter's state, which all CPUs share under a lock and no commit touches.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Bucket {
    /// When tokens were last added; 0 before the first packet, which finds the buckets full.
    pub updated: u64,
    /// Tc, then Te or Tp.
    pub tokens: [u64; 2],
    /// Billionths of a token that are on their way to each bucket.
    pub fractions: [u64; 2],
    /// The packets that were coloured under the lock, by [`Colour`].
    pub packets: [u64; 3],
    /// When a packet was last coloured red under the lock. In a flood that happens in every tick.
    pub last_red: u64,
}

/// What one CPU knows of a [`Bucket`]. With it a packet needs no lock, and seldom the clock.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Loan {
    /// The [`Meter::term`] that the loan is valid for.
    pub term: u64,
    /// The tokens that the CPU has taken ahead from each bucket.
    pub tokens: [u32; 2],
    /// Until `retry_at`, each bucket counts as having no more than this.
    pub ceiling: [u32; 2],
    /// When each bucket is worth asking again; 0 if it was not short.
    pub retry_at: [u64; 2],
    /// The packets that were coloured without the lock, by [`Colour`].
    pub packets: [u64; 3],
    /// How many tokens to lend. The number doubles at each visit within a term, so that a CPU with
    /// little traffic holds none that others could use.
    pub wanted: u64,
    /// [`Self::held_back`] when the loan was renewed; `u64::MAX` if every packet must read the clock.
    pub run_start: u64,
    /// Until [`Self::held_back`] reaches this, `retry_at` is taken not to have come.
    pub blind_until: u64,
}

impl Loan {
    /// Colours a packet, unless that needs the shared bucket.
    #[inline(always)]
    pub fn colour(&mut self, meter: &Meter, request: Request) -> Option<Colour> {
        if self.term != request.term {
            return None;
        }
        let size = request.size as u32;
        if request.colour == Colour::Green {
            if size <= self.tokens[COMMITTED] {
                if meter.is_single_rate() || size <= self.tokens[OTHER] {
                    self.tokens[COMMITTED] -= size;
                    if !meter.is_single_rate() {
                        self.tokens[OTHER] -= size;
                    }
                    return Some(self.count(Colour::Green));
                }
            } else if !self.is_short(COMMITTED, request) {
                // An empty peak bucket makes the packet red, whatever the committed one holds.
                if meter.is_single_rate() || !self.is_short(OTHER, request) {
                    return None;
                }
            }
        }
        if request.colour == Colour::Red {
            Some(self.count(Colour::Red))
        } else if size <= self.tokens[OTHER] {
            self.tokens[OTHER] -= size;
            Some(self.count(Colour::Yellow))
        } else if self.is_short(OTHER, request) {
            Some(self.count(Colour::Red))
        } else {
            None
        }
    }

    /// Colours a packet for which the clock has been read, unless that needs the shared bucket.
    ///
    /// The clock costs as much as all the rest of a packet. So the longer a run of packets that a
    /// shortage holds back, the more of them follow this one without it.
    #[inline(always)]
    pub fn colour_by_clock(&mut self, meter: &Meter, request: Request) -> Option<Colour> {
        self.blind_until = 0;
        let colour = self.colour(meter, request)?;
        let run = self.held_back().saturating_sub(self.run_start);
        // A short run has few tokens at stake, of which each packet would be a large share.
        let blind = if run < LONG_RUN { run / 4 } else { run * 3 / 4 };
        self.blind_until = self.held_back() + blind.min(MAX_BLIND);
        Some(colour)
    }

    /// The packets that the loan has coloured yellow or red.
    #[inline(always)]
    fn held_back(&self) -> u64 {
        self.packets[Colour::Yellow as usize] + self.packets[Colour::Red as usize]
    }

    /// Whether a bucket is known to lack the packet's tokens.
    #[inline(always)]
    fn is_short(&self, which: usize, request: Request) -> bool {
        let retry_at = self.retry_at[which];
        request.size > self.ceiling[which].into()
            && (request.now < retry_at || (retry_at != 0 && self.held_back() < self.blind_until))
    }

    #[inline(always)]
    fn count(&mut self, colour: Colour) -> Colour {
        self.packets[colour as usize] += 1;
        colour
    }
}

/// The whole tokens that `elapsed` nanoseconds bring.
#[inline(always)]
fn accrue(rate: u64, elapsed: u64, fraction: &mut u64) -> u64 {
    let (whole, billionths) = if elapsed < MAX_FACTOR {
        (0, elapsed * rate + *fraction)
    } else {
        // Split into seconds and nanoseconds, so that no product overflows.
        let seconds = (elapsed / SECOND).min(MAX_FACTOR);
        let nanos = elapsed % SECOND;
        (seconds * rate + nanos * (rate / SECOND), nanos * (rate % SECOND) + *fraction)
    };
    *fraction = billionths % SECOND;
    whole + billionths / SECOND
}

impl Bucket {
    /// Colours a packet that `loan` could not, and renews the loan.
    #[inline(always)]
    pub fn serve(&mut self, meter: &Meter, loan: &mut Loan, request: Request) -> Colour {
        self.refill(meter, loan, request.now);
        self.withdraw(meter, loan, request, 0)
    }

    /// Takes back what is left of a loan, and adds the tokens that time has brought. Returns how many
    /// the committed rate has brought.
    #[inline(always)]
    pub(crate) fn refill(&mut self, meter: &Meter, loan: &mut Loan, now: u64) -> u64 {
        let committed_burst = meter.burst(COMMITTED);
        let other_burst = meter.burst(OTHER);
        if self.updated == 0 {
            self.updated = now;
            self.tokens = [committed_burst, other_burst];
        }
        // Another CPU may have read the clock later and got the lock first.
        let elapsed = now.saturating_sub(self.updated);
        self.updated += elapsed;

        let accrued = accrue(meter.committed_rate, elapsed, &mut self.fractions[COMMITTED]);
        let returned = u64::from(loan.tokens[COMMITTED]);
        let committed = (self.tokens[COMMITTED] + returned).min(committed_burst) + accrued;
        let gained = if meter.is_single_rate() {
            committed.saturating_sub(committed_burst)
        } else {
            accrue(meter.peak_rate, elapsed, &mut self.fractions[OTHER])
        };
        let other = self.tokens[OTHER] + u64::from(loan.tokens[OTHER]) + gained;
        self.tokens = [committed.min(committed_burst), other.min(other_burst)];
        accrued
    }

    /// Colours a packet and makes a new loan, leaving `reserve` committed tokens untouched. It
    /// follows [`Self::refill`].
    #[inline(always)]
    pub(crate) fn withdraw(
        &mut self,
        meter: &Meter,
        loan: &mut Loan,
        request: Request,
        reserve: u64,
    ) -> Colour {
        let Request { size, colour, term, now } = request;
        loan.run_start = loan.held_back();
        loan.blind_until = 0;
        let has_committed = self.note_shortage(meter, loan, request, COMMITTED, reserve);
        let has_other = self.note_shortage(meter, loan, request, OTHER, 0);
        let colour =
            if colour == Colour::Green && has_committed && (meter.is_single_rate() || has_other) {
                self.tokens[COMMITTED] -= size;
                if !meter.is_single_rate() {
                    self.tokens[OTHER] -= size;
                }
                self.packets[Colour::Green as usize] += 1;
                Colour::Green
            } else if colour != Colour::Red && has_other {
                self.tokens[OTHER] -= size;
                self.packets[Colour::Yellow as usize] += 1;
                Colour::Yellow
            } else {
                self.packets[Colour::Red as usize] += 1;
                self.last_red = now;
                Colour::Red
            };

        loan.wanted =
            if loan.term == term { (loan.wanted * 2 + size).min(u32::MAX.into()) } else { 0 };
        loan.term = term;
        self.lend(meter, loan, size, COMMITTED, reserve);
        self.lend(meter, loan, size, OTHER, 0);
        colour
    }

    /// Returns whether a bucket has the packet's tokens. If not, tells the loan when to ask again.
    #[inline(always)]
    fn note_shortage(
        &self,
        meter: &Meter,
        loan: &mut Loan,
        request: Request,
        which: usize,
        reserve: u64,
    ) -> bool {
        let available = self.tokens[which].saturating_sub(reserve);
        if request.size <= available {
            loan.retry_at[which] = 0;
            return true;
        }
        if request.size > meter.burst(which) {
            loan.ceiling[which] = meter.burst(which) as u32;
            loan.retry_at[which] = NEXT_TICK;
            return false;
        }
        // Tokens that come while the CPU stays away are not lost unless the bucket overflows. Only
        // where it could do so before the next tick does the CPU need the clock.
        let time_for = |tokens: u64| (tokens * SECOND).checked_div(meter.rate(which));
        let room = meter.burst(which) - self.tokens[which];
        let worthwhile = (room / 4).max(request.size - available);
        loan.ceiling[which] = available as u32;
        loan.retry_at[which] = match (time_for(room), time_for(worthwhile)) {
            (Some(until_full), Some(wait)) if until_full < meter.tick_bound.into() => {
                if worthwhile > room / 2 {
                    // The bucket holds about one such packet. Smaller ones may fit sooner, and it
                    // overflows soon after that time, which must not be missed.
                    loan.ceiling[which] = request.size as u32 - 1;
                    loan.run_start = NO_RUN;
                }
                request.now + wait
            }
            _ => NEXT_TICK,
        };
        false
    }

    /// Lends from a bucket that is not short, if the loan is worth a packet of `size`. Half of what
    /// the bucket has stays for other CPUs.
    #[inline(always)]
    fn lend(&mut self, meter: &Meter, loan: &mut Loan, size: u64, which: usize, reserve: u64) {
        let spare = self.tokens[which].saturating_sub(reserve) / 2;
        let mut tokens = loan.wanted.min(meter.burst(which) / LOAN_SHARE).min(spare);
        if tokens < size || loan.retry_at[which] != 0 {
            tokens = 0;
        }
        self.tokens[which] -= tokens;
        loan.tokens[which] = tokens as u32;
    }
}

#[cfg(test)]
pub(crate) mod tests;
