//! The three-colour meters of RFC 2697 and RFC 2698, which also limit redirects.

use bytemuck::{Pod, Zeroable};

/// The highest rate, in tokens a second. It keeps the arithmetic within 64 bits.
pub const MAX_RATE: u64 = 1 << 40;
/// The action, or DSCP, that leaves a packet alone. Lower values are DSCPs to set.
pub const KEEP: u8 = 64;
/// The action that drops a packet.
pub const DROP: u8 = 65;

/// A [`Loan`] is the smaller burst size divided by this.
pub const LOAN_SHARE: u32 = 1024;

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
    /// The inverse of a cast. What is no colour is red.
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
    /// The index of its [`Bucket`].
    pub bucket: u32,
    /// Whether packets come with a colour.
    pub aware: u8,
    /// By [`Colour`]: [`KEEP`], [`DROP`] or a DSCP.
    pub actions: [u8; 3],
    /// The tokens in a [`Loan`].
    pub loan: u64,
}

/// A meter's state, which all CPUs share under a lock and no commit touches.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Bucket {
    /// When tokens were last added; 0 before the first packet, which finds the buckets full.
    pub updated: u64,
    /// Tc, then Te or Tp.
    pub tokens: [u64; 2],
    /// Billionths of a token that are on their way to each.
    pub fractions: [u64; 2],
    /// Packets by [`Colour`].
    pub packets: [u64; 3],
    /// When the last red packet came.
    pub last_red: u64,
}

/// Tokens that one CPU has taken from a [`Bucket`] ahead of its packets, which then need neither the
/// lock nor the clock. They count as having come when it was made, so it lasts for one tick at most.
#[repr(C)]
#[derive(Clone, Copy, Default, Pod, Zeroable)]
pub struct Loan {
    /// The kernel's tick when it was made.
    pub tick: u64,
    /// What is left of it.
    pub tokens: u64,
    /// The packets that loans have made green.
    pub packets: u64,
}

impl Loan {
    /// Pays for a green packet, if it can.
    #[inline(always)]
    pub fn take(&mut self, meter: &Meter, tick: u64, size: u64) -> bool {
        let enough = self.tick == tick && size <= self.tokens && self.tokens <= meter.loan;
        if enough {
            self.tokens -= size;
            self.packets += 1;
        }
        enough
    }
}

/// The whole tokens that `elapsed` nanoseconds bring.
#[inline(always)]
fn accrue(rate: u64, elapsed: u64, fraction: &mut u64) -> u64 {
    let (whole, billionths) = if elapsed < MAX_FACTOR {
        (0, elapsed * rate + *fraction)
    } else {
        let (seconds, nanos) = ((elapsed / SECOND).min(MAX_FACTOR), elapsed % SECOND);
        (seconds * rate + nanos * (rate / SECOND), nanos * (rate % SECOND) + *fraction)
    };
    *fraction = billionths % SECOND;
    whole + billionths / SECOND
}

impl Bucket {
    /// Takes back what is left of a loan. It comes before [`take`](Self::take), which caps the tokens.
    #[inline(always)]
    pub fn recall(&mut self, meter: &Meter, loan: &mut Loan) {
        let tokens = core::mem::take(&mut loan.tokens);
        self.tokens[0] += tokens;
        self.tokens[1] += if meter.peak_rate == 0 { 0 } else { tokens };
    }

    /// Makes a loan that is worth a packet of `size`, if the buckets are half full, so that no other
    /// CPU goes short.
    #[inline(always)]
    pub fn lend(&mut self, meter: &Meter, tick: u64, size: u64, loan: &mut Loan) {
        let single = meter.peak_rate == 0;
        if meter.loan >= size
            && self.tokens[0] * 2 >= meter.committed_burst.into()
            && (single || self.tokens[1] * 2 >= meter.other_burst.into())
        {
            (loan.tick, loan.tokens) = (tick, meter.loan);
            self.tokens[0] -= meter.loan;
            self.tokens[1] -= if single { 0 } else { meter.loan };
        }
    }

    /// Colours a packet of `size` tokens that arrives at `now`, in nanoseconds.
    #[inline(always)]
    pub fn take(&mut self, meter: &Meter, now: u64, size: u64, colour: Colour) -> Colour {
        let (committed_burst, other_burst) =
            (u64::from(meter.committed_burst), u64::from(meter.other_burst));
        if self.updated == 0 {
            (self.updated, self.tokens[0], self.tokens[1]) = (now, committed_burst, other_burst);
        }
        // Another CPU may have read the clock later and got the lock first.
        let elapsed = now.saturating_sub(self.updated);
        self.updated += elapsed;
        let single = meter.peak_rate == 0;
        let committed = self.tokens[0].min(committed_burst)
            + accrue(meter.committed_rate, elapsed, &mut self.fractions[0]);
        let gained = if single {
            committed.saturating_sub(committed_burst)
        } else {
            accrue(meter.peak_rate, elapsed, &mut self.fractions[1])
        };
        let (mut committed, mut other) =
            (committed.min(committed_burst), (self.tokens[1] + gained).min(other_burst));

        let colour = if colour == Colour::Green && committed >= size && (single || other >= size) {
            committed -= size;
            other -= if single { 0 } else { size };
            self.packets[0] += 1;
            Colour::Green
        } else if colour != Colour::Red && other >= size {
            other -= size;
            self.packets[1] += 1;
            Colour::Yellow
        } else {
            self.packets[2] += 1;
            self.last_red = now;
            Colour::Red
        };
        (self.tokens[0], self.tokens[1]) = (committed, other);
        colour
    }
}
