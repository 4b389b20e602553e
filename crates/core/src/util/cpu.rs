//! Chooses the instruction set at run time, so that one binary is fast on every processor.

#![allow(unsafe_code)]

use std::sync::OnceLock;

/// An instruction set that this processor is known to support.
///
/// The field is private, so a value can only come from feature detection or be the portable
/// fallback. The `unsafe` code that calls vector instructions relies on this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Isa(Level);

/// The instruction sets that kernels are compiled for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// Whatever the compilation target guarantees.
    Portable,
    /// AVX2 with BMI1, BMI2 and POPCNT.
    #[cfg(target_arch = "x86_64")]
    Avx2,
    /// All of `Avx2`, and AVX-512 F, BW, DQ, VL, VBMI2 and VPOPCNTDQ.
    #[cfg(target_arch = "x86_64")]
    Avx512,
    /// Arm's 128-bit vectors.
    #[cfg(target_arch = "aarch64")]
    Neon,
}

static CHOSEN: OnceLock<Isa> = OnceLock::new();

impl Isa {
    /// The fallback that runs anywhere.
    pub const PORTABLE: Self = Self(Level::Portable);

    /// Every instruction set that this processor supports, slowest first.
    pub fn available() -> Vec<Self> {
        let mut found = vec![Self::PORTABLE];
        #[cfg(target_arch = "x86_64")]
        {
            use std::arch::is_x86_feature_detected as has;
            if has!("avx2") && has!("bmi1") && has!("bmi2") && has!("popcnt") {
                found.push(Self(Level::Avx2));
                let wide = has!("avx512f") && has!("avx512bw") && has!("avx512dq");
                if wide && has!("avx512vl") && has!("avx512vbmi2") && has!("avx512vpopcntdq") {
                    found.push(Self(Level::Avx512));
                }
            }
        }
        #[cfg(target_arch = "aarch64")]
        if std::arch::is_aarch64_feature_detected!("neon") {
            found.push(Self(Level::Neon));
        }
        found
    }

    /// The instruction set in use. It is the fastest available one, unless [`Isa::choose`] was
    /// called first.
    #[inline]
    pub fn current() -> Self {
        *CHOSEN.get_or_init(|| Self::available().pop().unwrap_or(Self::PORTABLE))
    }

    /// Makes this the instruction set of the process, if none is in use yet.
    pub fn choose(self) {
        CHOSEN.get_or_init(|| self);
    }

    /// Which instruction set this is.
    pub fn level(self) -> Level {
        self.0
    }

    /// The name of this instruction set, as `--isa` accepts it.
    pub fn name(self) -> String {
        format!("{:?}", self.0).to_lowercase()
    }

    /// Runs `kernel` compiled for this instruction set.
    ///
    /// The closure and its callees must be `#[inline(always)]`: only inlined code is recompiled.
    #[inline(always)]
    pub fn vectorise<R>(self, kernel: impl FnOnce() -> R) -> R {
        match self.0 {
            Level::Portable => kernel(),
            // SAFETY: only `available` constructs this level, and it does so after detecting every
            // feature that the called function enables.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { with_avx2(kernel) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { with_avx512(kernel) },
            // SAFETY: as above.
            #[cfg(target_arch = "aarch64")]
            Level::Neon => unsafe { with_neon(kernel) },
        }
    }
}

/// Starts loading the cache line of `address`, without waiting for it. It does nothing on other
/// processors than x86-64.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    // SAFETY: every x86-64 processor has SSE. A prefetch is only a hint, and no address faults.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast())
    };
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn with_avx2<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi2,avx512vpopcntdq")]
fn with_avx512<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

#[cfg(target_arch = "aarch64")]
#[target_feature(enable = "neon")]
fn with_neon<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}
